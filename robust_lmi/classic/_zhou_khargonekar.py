"""The Lyapunov bounds of Zhou and Khargonekar (1987)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._budget import Budget
from .._lti.lyapunov import solve_lyapunov
from .._model.family import Family
from .._model.system import UncertainSystem, as_family
from .._model.uncertainty.block import Block
from .._model.uncertainty.scalar import Scalar
from .._model.uncertainty.simplex import Simplex
from .._numerics.arithmetic import Arithmetic, Array, floats, positive_definite
from .._numerics.process import quietly
from .._proofs.acceptance import ANY_RATE, Accepts, require_real
from .._proofs.certificate import Certificate
from .._proofs.claim import STABILITY
from ._shared.assumptions import (
    nominal_lyapunov,
    nominal_unstable,
    not_affine,
    require,
    state_matrix,
    wrong_time_base,
)
from ._shared.eigenvalue_bounds import symmetric
from ._shared.enclosure import direction_count, enclose
from ._shared.pencil import (
    ball_load,
    entrywise_load,
    intercepts,
    load,
    reciprocal,
    scalar_directions,
    stays_definite,
)
from ._shared.ranges import well_posed
from ._shared.search import Maker, prove_in_best_units

_MOST_ENTRIES = 20_000_000  # in the stack of directions


@dataclass(frozen=True, eq=False)
class ZhouKhargonekarBounds:
    """Stable regions of ``q``, each parameter's offset from its nominal over its width.

    Attributes
    ----------
    parameters
        The names, in the order of ``q``.
    ball, diamond, box
        Stable for ``|q|_2 < ball``, for ``sum(|q| / diamond) < 1`` and for ``max|q| < box``.
    P
        The solution of ``A' P + P A = -2 I``, a Lyapunov matrix for all three regions.
    """

    parameters: tuple[str, ...]
    ball: float
    diamond: Array
    box: float
    P: Array


@quietly()
def zhou_khargonekar(system: Any) -> ZhouKhargonekarBounds:
    """The three regions of Zhou and Khargonekar (1987), for an affine ``A`` in continuous time.

    They hold however fast the parameters vary.
    """
    system = as_family(system)
    require_real(system, "this method")
    require(objection(system) or nominal_unstable(system), "the Zhou-Khargonekar bound")
    names, A, directions = scalar_directions(system)
    P = nominal_lyapunov(A, 2 * np.eye(len(A)), discrete=False)
    M = symmetric(P @ directions)
    ball, box = map(reciprocal, (ball_load(M), entrywise_load(M)))
    return ZhouKhargonekarBounds(names, ball, intercepts(M), box, P)


@dataclass(frozen=True, eq=False, repr=False)
class ZhouKhargonekarCertificate(Certificate):
    """``A' P + P A < 0`` on the whole set, in the states ``x / units``."""

    _method = "zhou-khargonekar"
    accepts = Accepts((Scalar, Simplex, Block), ANY_RATE, (UncertainSystem,), (STABILITY,))

    units: Array
    centred: bool
    P: Array

    def _holds(self, lift: Arithmetic) -> bool:
        system = self.system
        if objection(system) or not well_posed(system, self.scale, lift):
            return False
        A = enclose(state_matrix(system), system, self.scale, lift, self.centred)
        P = symmetric(lift(self.P))
        pencil = A.in_units(self.units).map(lambda stack: -symmetric(P @ stack))
        return positive_definite(P) and stays_definite(pencil, lift)


def objection(system: Family) -> str | None:
    if reason := wrong_time_base(system, discrete=False):
        return reason
    if direction_count(state_matrix(system)) * system.nstates**2 > _MOST_ENTRIES:
        return "its matrices, one for each uncertain entry, would be too large for memory"
    return not_affine(system, state_matrix(system))


def prove(system: Family, max_scale: float, budget: Budget) -> Certificate | None:
    def attempt(scale: float, units: Array, centred: bool) -> tuple[float, Maker | None]:
        A = enclose(state_matrix(system), system, scale, floats, centred).in_units(units)
        P = solve_lyapunov(A.centre, 2 * np.eye(system.nstates), discrete=False)
        total = load(A.map(lambda stack: -symmetric(P @ stack)), floats)
        return (
            reciprocal(total),
            lambda scale: ZhouKhargonekarCertificate(system, scale, units, centred, P),
        )

    return prove_in_best_units(system, attempt, max_scale, budget)
