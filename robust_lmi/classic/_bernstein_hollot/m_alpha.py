"""The robustness test of Bernstein and Hollot (1989) for sampled-data loops."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._budget import Budget
from ..._errors import MethodError, warn_of_truth
from ..._model.family import Family
from ..._model.sampled import SampledDataSystem
from ..._model.system import as_family
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.arithmetic import Arithmetic, Array, floats, norm_bound, positive_definite
from ..._numerics.process import quietly
from ..._numerics.scalar_search import bracket
from ..._numerics.validation import positive_number
from ..._proofs.acceptance import ANY_RATE, Accepts, require_real
from ..._proofs.certificate import Certificate
from ..._proofs.claim import STABILITY
from .._shared.assumptions import not_affine, require, varies_in_time
from .._shared.eigenvalue_bounds import symmetric
from .._shared.enclosure import centrings, direction_count, uncertain_variables
from .._shared.ranges import well_posed
from .._shared.search import OVERSHOOT, TOLERANCE, Maker, best_of
from .operator import MOST_NORM, Loop, Operator, loop_units

_MOST_ENTRIES = 2_000_000  # in the stack of directions, which every term of the series multiplies
_MOST_TURNS = 40  # of retuning the weights
_ROOT_TOLERANCE = 1e-7  # relative; well inside `TOLERANCE`
_LEAST_ALPHA = 1e-6  # relative to the best; an interval that reaches it is taken to start at zero
_HUGE = 1e30  # stands for a spectral radius that overflows
_LEAST_SHARE = 1e-20  # of the start; a radius that is not below one there is taken never to be
_SETTLED = 1e-9  # a relative fall of the radius, far inside `TOLERANCE`, at which retuning ends


@dataclass(frozen=True, eq=False)
class MAlphaTest:
    """The spectral radius of ``M_alpha`` over the declared uncertainty.

    Attributes
    ----------
    stable
        Whether `certificate` proves every member stable. False says nothing either way.
    alpha, radius
        The best alpha, or the one given, and the spectral radius there.
    interval
        The alphas with a radius below one, or None.
    alphas, radii
        The curve of the radius against alpha.
    P
        The solution of ``P - M_alpha(P) = I``, or None. ``x' inv(P) x`` falls at each sample.
    dual
        Whether the test, and so `P`, is that of the transposed loop.
    """

    stable: bool
    alpha: float
    radius: float
    interval: tuple[float, float] | None
    alphas: Array
    radii: Array
    P: Array | None
    dual: bool
    certificate: Certificate | None

    def __bool__(self) -> bool:
        warn_of_truth(".stable, or the .verdict of stability_margin")
        return True


@quietly()
def m_alpha(system: Any, alpha: float | None = None, *, dual: bool | None = None) -> MAlphaTest:
    """Theorem 3.1 of Bernstein and Hollot (1989): the loop is stable if ``rho(M_alpha) < 1``.

    Parameters
    ----------
    system
        A loop from `sampled_data` with one period, affine in its uncertainty.
    alpha
        By default the best. The sides of a box share it out in the best proportions.
    dual
        Test the transposed loop, in which uncertainty in ``C`` acts as that in ``B`` does. It needs
        constant parameters. By default it is used where ``C`` is uncertain and it does better.

    Examples
    --------
    >>> from robust_lmi.examples import bernstein_hollot_loop
    >>> [round(alpha, 2) for alpha in m_alpha(bernstein_hollot_loop()).interval]
    [0.61, 3.01]
    """
    system = as_family(system)
    require_real(system, "this method")
    require(objection(system), "M_alpha")
    alpha = None if alpha is None else positive_number(alpha, "alpha")
    if dual and (reason := _dual_objection(system)):
        raise MethodError(f"the dual test is not valid for this model: {reason}; use dual=False")
    budget, h = Budget(), system.period[1]
    searches = _searches(system, budget, None if dual is None else bool(dual))
    tuned = [(*search.minimised(1.0), search) for search in searches]
    _, weights, search = min(tuned, key=lambda item: item[0])
    count = len(search.loop(1.0).flow_balls)
    best = weights[:count].sum() / h

    def shared(alpha: float) -> Array:
        return np.r_[weights[:count] * (alpha / best), weights[count:]]

    def radius(alpha: float) -> float:
        return search.radius(1.0, shared(alpha))

    alpha, interval = alpha or best, None
    if radius(best) < 1:
        low = 1 / _crossing(
            lambda inverse: radius(1 / inverse), 1 / best, 1 / (_LEAST_ALPHA * best)
        )
        high = _crossing(radius, best, MOST_NORM / h)
        interval = (0.0 if low < 2 * _LEAST_ALPHA * best else low), high
    low, high = interval or (best / 2, 2 * best)
    alphas = np.geomspace(max(low, high / 1e3) / 2, 1.5 * high, 60 if system.nstates < 9 else 12)
    radii, value = np.array([radius(a) for a in alphas]), radius(alpha)
    certificate = search.certificate(1.0, shared(alpha)) if value < 1 else None
    P = None
    if certificate and certificate.verify():
        units = search.units[: system.nstates]
        P = Operator(search.loop(1.0), shared(alpha)).lyapunov(np.diag(units**-2.0), budget)
        P = P * np.outer(units, units)
    stable = P is not None
    certificate = certificate if stable else None
    return MAlphaTest(
        stable, float(alpha), value, interval, alphas, radii, P, search.dual, certificate
    )


def transposed(system: SampledDataSystem) -> SampledDataSystem:
    """The loop of the transposed plant and controller, which has the same poles."""
    plant, controller = (
        side._with([side.A.T, side.C.T, side.B.T, side.D.T])
        for side in (system.plant, system.controller)
    )
    return SampledDataSystem(plant, controller, system.period)


@dataclass(frozen=True, eq=False, repr=False)
class MAlphaCertificate(Certificate):
    """``Phi P Phi' <= M_alpha(P) < P`` for each step ``Phi``, in the states ``x / units``."""

    _method = "m-alpha"
    accepts = Accepts((Scalar, Simplex, Block), ANY_RATE, (SampledDataSystem,), (STABILITY,))

    dual: bool
    units: Array
    centred: bool
    weights: Array
    P: Array

    def _holds(self, lift: Arithmetic) -> bool:
        system = self.system
        if not isinstance(system, SampledDataSystem) or objection(system):
            return False
        if not well_posed(system, self.scale, lift) or (self.dual and _dual_objection(system)):
            return False
        system = transposed(system) if self.dual else system
        loop = Loop.of(system, self.scale, self.units, self.centred, lift)
        P = symmetric(lift(self.P))
        above = Operator(loop, self.weights, lift).upper(P)
        return positive_definite(P) and positive_definite(P - above)


def _crossing(radius: Callable[[float], float], start: float, limit: float) -> float:
    """A point just short of where a radius passes one, or `limit`. Zero if it is never below."""
    from scipy.optimize import brentq

    least = _LEAST_SHARE * min(start, limit)
    low, high = bracket(lambda x: radius(x) < 1, start, least, limit, 0.25)
    if not low or high == math.inf:
        return low
    ends = math.log(low), math.log(high)
    root = brentq(
        lambda x: math.log(radius(math.exp(x)) + 1e-300), *ends, xtol=_ROOT_TOLERANCE, disp=False
    )
    return math.exp(root - 2 * _ROOT_TOLERANCE)


class _Search:
    """The weights and the scale, for one choice of loop and centre."""

    def __init__(
        self, system: SampledDataSystem, dual: bool, centred: bool, budget: Budget
    ) -> None:
        self.system, self.dual, self.centred, self.budget = system, dual, centred, budget
        self.tested = transposed(system) if dual else system
        self.units = loop_units(self.tested)
        self.right: Array | None = None
        self.left: Array | None = None
        self.reached: tuple[float, Array] | None = None

    def loop(self, scale: float) -> Loop:
        return Loop.of(self.tested, scale, self.units, self.centred, floats)

    def radius(self, scale: float, weights: Array) -> float:
        if self.budget.expired:
            raise TimeoutError
        try:
            value, self.right = Operator(self.loop(scale), weights).dominant(
                self.budget, self.right
            )
        except (ValueError, ArithmeticError):
            return _HUGE
        return min(max(value, 0.0), _HUGE)

    def improved(self, scale: float, weights: Array) -> tuple[float, Array]:
        """The radius and the weights after one step, which never makes the radius worse."""
        value = self.radius(scale, weights)
        if value == _HUGE or self.right is None:
            return value, weights
        try:
            operator = Operator(self.loop(scale), weights)
            _, self.left = operator.dominant(self.budget, self.left, adjoint=True)
            change = operator.retuned(self.right, self.left) / weights
        except (ValueError, ArithmeticError):
            return value, weights
        for power in (1, 0.5, 0.2):
            trial = weights * change**power
            if (lower := self.radius(scale, trial)) < value:
                return lower, trial
        return value, weights

    def minimised(self, scale: float) -> tuple[float, Array]:
        value, weights = math.inf, self.loop(scale).natural_weights()
        for _ in range(_MOST_TURNS):
            before, (value, weights) = value, self.improved(scale, weights)
            if value > before * (1 - _SETTLED):
                break
        return value, weights

    def grow(self, limit: float) -> None:
        """Raise the scale and retune in turn. `reached` holds the scale and weights per scale."""
        shape = self.loop(1.0).natural_weights()
        scale = 0.05 / shape.sum()

        def radius(scale: float) -> float:
            value = self.radius(scale, scale * shape)
            # Noted at once, so that a search that runs out of time has something to show.
            if value < 1 and (self.reached is None or scale > self.reached[0]):
                self.reached = scale, shape
            return value

        for turn in range(_MOST_TURNS):
            before, scale = scale if turn else 0.0, _crossing(radius, scale, limit)
            if scale and (self.reached is None or scale > self.reached[0]):
                self.reached = scale, shape
            if scale == limit or scale <= before * (1 + TOLERANCE / 4):
                return
            shape = self.improved(scale, scale * shape)[1] / scale

    def certificate(self, scale: float, weights: Array) -> MAlphaCertificate | None:
        try:
            operator = Operator(self.loop(scale), weights)
            P = operator.lyapunov(np.eye(self.system.nstates), self.budget)
        except (ValueError, ArithmeticError, TimeoutError):
            return None
        return MAlphaCertificate(
            self.system, scale, self.dual, self.units, self.centred, weights, P
        )


def _searches(system: Any, budget: Budget, dual: bool | None = None) -> list[_Search]:
    jump = system._jump._lft
    helps = jump.occurrences or jump.core.variables & uncertain_variables(system)
    duals = (True, False) if helps and not _dual_objection(system) else (False,)
    # A centred box is never larger than the box about the nominal.
    centres = centrings(system)[: 1 if system._space.region == "box" else 2]
    return [
        _Search(system, side, centred, budget)
        for side in (duals if dual is None else (dual,))
        for centred in centres
    ]


def _not_affine(system: SampledDataSystem) -> str | None:
    return not_affine(system, system._flow._lft, "the plant's A and B") or not_affine(
        system, system._jump._lft, "the sampled control and the controller's update"
    )


def _dual_objection(system: Any) -> str | None:
    moving = varies_in_time(system, system._flow._lft, system._jump._lft)
    return moving or _not_affine(transposed(system))


def objection(system: Family) -> str | None:
    if not isinstance(system, SampledDataSystem):
        return "it needs a loop from sampled_data"
    if system.period[0] < system.period[1]:
        return "it needs one fixed sampling period"
    if not system.nstates:
        return "it needs a model with at least one state"
    count = direction_count(system._flow._lft) + direction_count(system._jump._lft)
    if (count + 1) * system._flow.shape[0] ** 2 > _MOST_ENTRIES:
        return "its matrices, one for each uncertain entry, would be too large for memory"
    if reason := _not_affine(system):
        return reason
    if 4 * norm_bound(Loop.of(system, 0.0, loop_units(system), False, floats).F) > MOST_NORM:
        return "the plant is too fast for its period, so the series would be too long"
    return None


def prove(system: Family, max_scale: float, budget: Budget) -> Certificate | None:
    options: list[tuple[float, Maker]] = []
    with quietly():
        # The rest of the time is kept for the Lyapunov matrix and its check.
        for search in _searches(system, budget.share(0.8)):
            with contextlib.suppress(TimeoutError):
                search.grow(max_scale * OVERSHOOT)
            if search.reached:
                search.budget = budget
                options.append((search.reached[0], _maker(search, search.reached[1])))
        return best_of(options, max_scale, budget)


def _maker(search: _Search, shape: Array) -> Maker:
    return lambda scale: search.certificate(scale, scale * shape)
