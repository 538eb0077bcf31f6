"""The search for the largest scale at which a closed-form test gives a certificate."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

from ..._budget import Budget
from ..._model.family import Family
from ..._numerics.arithmetic import Array, floats
from ..._numerics.process import quietly
from ..._numerics.scalar_search import bisect, bracket
from ..._proofs.certificate import Certificate
from .assumptions import state_matrix
from .enclosure import centrings, unit_choices

TOLERANCE = 2e-5  # relative; the papers print four or five digits
OVERSHOOT = 1 + 1e-5  # past a limit, so that a certificate just below the estimate still reaches it
_LEAST_SCALE, _MOST_SCALE = 1e-30, 1e100  # stand for zero and infinity, and can still be squared
_ROOMS = (1e-6, 5e-5)  # left below an estimate for the rounding of the check, in turn
_WORTH_CHECKING = 1e-4  # the share by which an estimate must beat the best certificate
Maker = Callable[[float], Certificate | None]
Attempt = Callable[[float, Array, bool], tuple[float, Maker | None]]


def _largest(holds: Callable[[float], bool], start: float, limit: float, budget: Budget) -> float:
    """The largest scale up to `limit` at which a test holds, by bisection. Zero if none does."""
    low, high = bracket(holds, start, _LEAST_SCALE, min(limit, _MOST_SCALE), stop=budget.is_expired)
    return bisect(holds, low, high, TOLERANCE, budget.is_expired)[0] if low else 0.0


def largest_verified(make: Maker, start: float, limit: float, budget: Budget) -> Certificate | None:
    """The certificate of the largest scale that verifies."""
    attempt = functools.cache(lambda scale: _verified(make, scale))
    scale = _largest(lambda scale: attempt(scale) is not None, start, limit, budget)
    return attempt(scale) if scale else None


def _verified(make: Maker, scale: float) -> Certificate | None:
    certificate = make(scale)
    return certificate if certificate and certificate.verify() else None


def _just_below(make: Maker, estimate: float, limit: float, budget: Budget) -> Certificate | None:
    """A certificate that verifies, as near below the estimated scale as rounding allows."""
    if not estimate > 0:
        return None
    first, second = (min(estimate * (1 - room), limit) for room in _ROOMS)
    found = _verified(make, first)
    if not found and second < first and not budget.expired:
        found = _verified(make, second)
    return found or largest_verified(make, second / 2, second, budget)


def best_of(
    options: Sequence[tuple[float, Maker]], limit: float, budget: Budget
) -> Certificate | None:
    """The best certificate from several estimates, verifying no more of them than need be."""
    best = None
    for estimate, make in sorted(options, key=lambda option: -option[0]):
        if best and (budget.expired or min(estimate, limit) <= best.scale * (1 + _WORTH_CHECKING)):
            break
        found = _just_below(make, estimate, limit, budget)
        if found and (best is None or found.scale > best.scale):
            best = found
    return best


def prove_in_best_units(
    system: Family, attempt: Attempt, limit: float, budget: Budget, proportional: bool = True
) -> Certificate | None:
    """Try a method in each choice of state units and of centre.

    ``attempt(scale, units, centred)`` returns the factor by which the set at that scale could grow
    about its centre, and a maker of certificates about that centre. Unless the set grows in
    proportion to the scale about a fixed centre, the scale is found by bisection.
    """
    options: list[tuple[float, Maker]] = []
    with quietly():
        for centred in reversed(centrings(system)):
            for units in unit_choices(state_matrix(system), system):
                if budget.expired or any(estimate > limit for estimate, _ in options):
                    break
                option = _reach(attempt, units, centred, proportional, limit, budget)
                options += [option] if option else []
        return best_of(options, limit, budget)


def _reach(
    attempt: Attempt, units: Array, centred: bool, proportional: bool, limit: float, budget: Budget
) -> tuple[float, Maker] | None:
    makers: dict[float, tuple[float, Maker | None]] = {}

    def tried(scale: float) -> tuple[float, Maker | None]:
        if scale not in makers:
            try:
                makers[scale] = attempt(scale, floats(units), centred)
            except (ValueError, ArithmeticError):  # overflow, or a centre that is not stable
                makers[scale] = 0.0, None
        return makers[scale]

    if proportional and not centred:
        factor, make = tried(1.0)
        return (factor, make) if make else None

    reach = _largest(lambda scale: tried(scale)[0] > 1 + _ROOMS[0], 1.0, limit * OVERSHOOT, budget)

    def remake(scale: float) -> Certificate | None:
        make = tried(scale)[1]
        return make(scale) if make else None

    return (reach, remake) if reach else None
