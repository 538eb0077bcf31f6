"""The state coordinates in which a statement is proved."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._numerics.arithmetic import Array
from ..._numerics.process import quietly
from ..._proofs.claim import H2
from ..._proofs.domain.coordinates import Coordinates
from ..._proofs.lyapunov.statement import Statement
from ..._solvers.conditioning import SEVERE, TOLERABLE, balanced, conditioned
from .guess import NEARBY, guessed_from
from .norm_guess import member_parts

_LARGE = 100  # states, from which long numbers take seconds
_HARMLESS = 10.0  # mismatch, where no solver is needed


@quietly()
def good_coordinates(statement: Statement) -> Coordinates:
    """The model's own, unless rounding is magnified too much in them."""
    system, is_norm = statement.system, bool(statement.claim.norm)
    own, units, part = guessed_from(statement, system._space.nominal)
    tolerable = TOLERABLE if is_norm or system.nstates <= _LARGE else SEVERE

    def view(coordinates: Coordinates) -> Array:
        changed, matrices = replace(statement, coordinates=coordinates), own
        if coordinates.factors:
            matrices = guessed_from(changed, system._space.nominal)[0]
        return np.concatenate([matrices, _closed_by_gain(changed)]) if is_norm else matrices

    found = conditioned(view, part, units, tolerable)
    if not found.factors:
        return found
    return balanced(view, part, found, 0.0 if system._space.uncertain else _HARMLESS)


def _closed_by_gain(statement: Statement) -> Array:
    """A bound on a gain is like one more uncertainty, from the outputs to the inputs."""
    A, B, C, D = member_parts(statement, statement.system._space.nominal)
    size = NEARBY * statement.claim.inverse_gain / math.sqrt(D.size)
    if statement.claim.kind == H2:  # which is about a peak times the root of a typical speed
        motion = A - bool(statement.system.dt) * np.eye(len(A))
        size *= np.exp(np.linalg.slogdet(motion)[1] / len(A) / 2)
    return A + B @ np.random.default_rng(0).normal(size=(4, *D.T.shape)) @ C * size
