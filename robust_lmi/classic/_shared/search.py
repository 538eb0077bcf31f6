"""The search for the largest scale at which a closed-form test gives a certificate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..._budget import Budget
from ..._model.family import Family
from ..._numerics.arithmetic import Array, floats
from ..._numerics.process import quietly
from ..._numerics.scalar_search import bisect, bracket
from ..._proofs.certificate import Certificate
from .assumptions import state_matrix
from .enclosure import centrings, unit_choices

TOLERANCE = 2e-5  # relative; the papers print four or five digits
_LEAST_SCALE, _MOST_SCALE = 1e-30, 1e100  # stand for zero and infinity, and can still be squared
Proof = TypeVar("Proof", bound=Certificate)
Maker = Callable[[float], Certificate | None]
Attempt = Callable[[float, Array, bool], tuple[float, Maker | None]]


def largest(holds: Callable[[float], bool], start: float, limit: float, budget: Budget) -> float:
    """The largest scale up to `limit` at which a test holds, by bisection. Zero if none does."""
    low, high = bracket(holds, start, _LEAST_SCALE, min(limit, _MOST_SCALE), stop=budget.is_expired)
    return bisect(holds, low, high, TOLERANCE, budget.is_expired)[0] if low else 0.0


def verified(
    make: Callable[[float], Proof | None], estimate: float, limit: float, budget: Budget
) -> Proof | None:
    """A certificate that verifies, as near below the estimated scale as rounding allows."""
    found: list[Proof] = []

    def holds(scale: float) -> bool:
        certificate = make(scale)
        if certificate is None or not certificate.verify():
            return False
        found.append(certificate)
        return True

    if not estimate > 0:
        return None
    first, second = (min(estimate * (1 - room), limit) for room in (1e-6, 5e-5))
    if not (holds(first) or (second < first and not budget.expired and holds(second))):
        largest(holds, second / 2, second, budget)
    return found[-1] if found else None


def best_of(
    options: Sequence[tuple[float, Maker]], limit: float, budget: Budget
) -> Certificate | None:
    """The best certificate from several estimates, verifying no more of them than need be."""
    best = None
    for estimate, make in sorted(options, key=lambda option: -option[0]):
        if best and (budget.expired or min(estimate, limit) <= best.scale * (1 + 1e-4)):
            break
        found = verified(make, estimate, limit, budget)
        if found and (best is None or found.scale > best.scale):
            best = found
    return best


def prove_in_best_frame(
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

    reach = largest(lambda scale: tried(scale)[0] > 1 + 1e-6, 1.0, limit * (1 + 1e-5), budget)

    def remake(scale: float) -> Certificate | None:
        make = tried(scale)[1]
        return make(scale) if make else None

    return (reach, remake) if reach else None
