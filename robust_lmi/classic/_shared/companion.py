"""Reading the characteristic polynomial off a companion matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._model.family import Family
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, concatenate
from ..._numerics.rational import Rational
from .assumptions import state_matrix, wrong_time_base


@dataclass(frozen=True)
class Companion:
    """A matrix that is zero but for its last `row` and the constant `chain` above its diagonal."""

    row: Rational
    chain: Array

    def weights(self, lift: Arithmetic) -> Lifted:
        """What multiplies each entry of the row to give the coefficient of that power of ``s``."""
        products = [lift([-1.0])]
        for link in self.chain[::-1]:
            products.append(products[-1] * link)
        return concatenate(products[::-1])


def companion(system: Family) -> Companion:
    """Any of the four companion forms, with any state scaling. Raises `ValueError` otherwise."""
    matrix, n = state_matrix(system), system.nstates
    if not matrix.occurrences:
        flipped = matrix.core[slice(None, None, -1), slice(None, None, -1)]
        for A in (matrix.core, flipped, matrix.core.T, flipped.T):
            top = A[slice(n - 1), slice(None)].constant()
            if top is None:
                continue
            chain = np.diagonal(top, 1)
            if chain.all() and np.count_nonzero(top) == n - 1:
                return Companion(A[slice(n - 1, None), slice(None)], chain)
    raise ValueError("the state matrix is not a companion matrix")


def not_companion(system: Family) -> str | None:
    if reason := wrong_time_base(system, discrete=False):
        return reason
    if state_matrix(system).occurrences:
        return "it does not cover a norm-bounded block"
    try:
        companion(system)
    except ValueError:
        return "it needs a transfer function from utf, or an A in companion form"
    if any(part._lft.parts()[3].variables for part in system._block_loops):
        return "it cannot prove a loop through a parameter and a norm-bounded block well-posed"
    return None
