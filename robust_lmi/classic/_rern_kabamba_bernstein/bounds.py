"""The guardian-map bounds of Rern, Kabamba and Bernstein."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._budget import Budget
from ..._lti.lyapunov import solve_lyapunov
from ..._model.family import Family
from ..._model.system import UncertainSystem, as_family
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, floats, positive_definite
from ..._numerics.process import quietly
from ..._numerics.scalar_search import maximise
from ..._numerics.validation import real_number
from ..._proofs.acceptance import CONSTANT, Accepts, require_real
from ..._proofs.certificate import Certificate
from ..._proofs.claim import STABILITY
from .._shared.assumptions import (
    nominal_unstable,
    not_affine,
    require,
    state_matrix,
    varies_in_time,
    wrong_time_base,
)
from .._shared.eigenvalue_bounds import symmetric
from .._shared.enclosure import direction_count, enclose
from .._shared.pencil import (
    absolute_load,
    ball_load,
    entrywise_load,
    intercepts,
    load,
    reciprocal,
    scalar_directions,
    stays_definite,
)
from .._shared.ranges import well_posed
from .._shared.search import Maker, prove_in_best_units

_MOST_STATES = 30  # the Kronecker sum has the square of this many rows
_MOST_ENTRIES = 8_000_000  # in the stack of Kronecker sums
_FEW_STATES = 10  # past this, each trial of alpha is so dear that the search is coarse
_FINE, _COARSE = (11, 1e-4), (5, 1e-2)  # the points of its grid, and its tolerance


@dataclass(frozen=True, eq=False)
class GuardianRegion:
    """One region's `size` at its best `alpha`, and its size at each alpha of the grid."""

    size: Any
    alpha: float
    curve: Array


@dataclass(frozen=True, eq=False)
class GuardianBounds:
    """Stable regions of ``q``, each parameter's offset from its nominal over its width.

    Attributes
    ----------
    parameters
        The names, in the order of ``q``.
    ball
        Stable for ``|q|_2 < size``: the paper's (3.2).
    diamond
        Stable for ``sum(|q| / size) < 1``: (3.3). The best alpha has the largest least size.
    entrywise_box, spectral_box
        Stable for ``max|q| < size``: (3.4) and (3.5).
    alphas
        The grid of the curves.
    """

    parameters: tuple[str, ...]
    ball: GuardianRegion
    diamond: GuardianRegion
    entrywise_box: GuardianRegion
    spectral_box: GuardianRegion
    alphas: Array


def kronecker_sum(stack: Lifted) -> Lifted:
    n = stack.shape[-1]
    first = stack[:, :, None, :, None] * np.eye(n)[:, None, :]
    second = stack[:, None, :, None, :] * np.eye(n)[:, None, :, None]
    return (first + second).reshape(-1, n * n, n * n)


class _Factors:
    """The singular value decomposition ``U S V`` of ``A (+) A``, split as ``S^a S^(1 - a)``."""

    def __init__(self, A: Array) -> None:
        self.U, self.S, self.V = np.linalg.svd(kronecker_sum(A[None])[0])

    def rotated(self, stack: Array) -> Array:
        return self.U.T @ kronecker_sum(stack) @ self.V.T

    def weighted(self, rotated: Array, alpha: float) -> Array:
        return symmetric(rotated * np.outer(self.S**-alpha, self.S ** (alpha - 1)))

    def sides(self, alpha: float) -> tuple[Array, Array]:
        return (self.U * self.S**-alpha).T, self.V.T * self.S ** (alpha - 1)


@quietly()
def guardian_map(system: Any, alpha: float | None = None) -> GuardianBounds:
    """The four regions of Theorem 3.1 of Rern, Kabamba and Bernstein.

    Parameters
    ----------
    system
        In continuous time, with ``A`` affine in constant scalar parameters.
    alpha
        How the singular values are split. By default each region takes its best in [0, 1].

    Examples
    --------
    >>> from robust_lmi.examples import rern_kabamba_bernstein
    >>> round(guardian_map(rern_kabamba_bernstein()).ball.size, 4)
    1.7443
    """
    system = as_family(system)
    require_real(system, "this method")
    require(objection(system) or nominal_unstable(system), "the guardian map")
    names, A, directions = scalar_directions(system)
    factors = _Factors(A)
    rotated = factors.rotated(directions)
    alphas = np.linspace(0, 1, 51 if len(A) <= 10 else 11)
    if alpha is not None:
        alphas = np.array([real_number(alpha, "alpha")])

    def region(size: Callable[[Array], Any]) -> GuardianRegion:
        sizes = {a: size(factors.weighted(rotated, a)) for a in alphas}

        def least(a: float) -> float:
            return np.min(sizes[a] if a in sizes else size(factors.weighted(rotated, a)))

        best, _ = maximise(least, alphas)
        curve = np.array(list(sizes.values()))
        return GuardianRegion(size(factors.weighted(rotated, best)), best, curve)

    return GuardianBounds(
        names,
        region(lambda M: reciprocal(ball_load(M))),
        region(intercepts),
        region(lambda M: reciprocal(entrywise_load(M))),
        region(lambda M: reciprocal(absolute_load(M))),
        alphas,
    )


@dataclass(frozen=True, eq=False, repr=False)
class GuardianCertificate(Certificate):
    """`P` proves the centre stable, and no eigenvalue can reach the imaginary axis from there.

    ``left (A (+) A) right`` has a positive definite symmetric part on the whole set, so the
    Kronecker sum is never singular. The states are ``x / units``.
    """

    _method = "guardian"
    accepts = Accepts((Scalar, Simplex, Block), (CONSTANT,), (UncertainSystem,), (STABILITY,))

    units: Array
    centred: bool
    P: Array
    left: Array
    right: Array

    def _holds(self, lift: Arithmetic) -> bool:
        system = self.system
        if objection(system) or not well_posed(system, self.scale, lift):
            return False
        if not self.left.shape == self.right.shape == (system.nstates**2,) * 2:
            return False
        A = enclose(state_matrix(system), system, self.scale, lift, self.centred)
        A, P = A.in_units(self.units), symmetric(lift(self.P))
        if not (positive_definite(P) and positive_definite(-symmetric(P @ A.centre))):
            return False
        left, right = lift(self.left), lift(self.right)
        pencil = A.map(lambda stack: symmetric(left @ kronecker_sum(stack) @ right))
        return stays_definite(pencil, lift)


def objection(system: Family) -> str | None:
    if reason := wrong_time_base(system, discrete=False):
        return reason
    A, n = state_matrix(system), system.nstates
    if n > _MOST_STATES or direction_count(A) * n**4 > _MOST_ENTRIES:
        return f"its {n * n} by {n * n} matrices would be too large for memory and time"
    return varies_in_time(system, A) or not_affine(system, A)


def prove(system: Family, max_scale: float, budget: Budget) -> Certificate | None:
    grid, tolerance = _FINE if system.nstates <= _FEW_STATES else _COARSE

    def attempt(scale: float, units: Array, centred: bool) -> tuple[float, Maker | None]:
        A = enclose(state_matrix(system), system, scale, floats, centred).in_units(units)
        P = solve_lyapunov(A.centre, 2 * np.eye(system.nstates), discrete=False)
        factors = _Factors(A.centre)
        rotated = A.map(factors.rotated)

        def room(alpha: float) -> float:
            if budget.expired:
                return 0.0
            pencil = rotated.map(lambda stack: factors.weighted(stack, alpha))
            return reciprocal(load(pencil, floats))

        alpha, factor = maximise(room, np.linspace(0, 1, grid), tolerance)
        sides = factors.sides(alpha)
        return factor, lambda scale: GuardianCertificate(system, scale, units, centred, P, *sides)

    return prove_in_best_units(system, attempt, max_scale, budget)
