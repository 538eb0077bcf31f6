"""From one start to a local optimum on a fixed set of members."""

from __future__ import annotations

import math
from dataclasses import replace

from ..._budget import Budget
from ..._numerics.bfgs import minimize
from .merit import Merit
from .problem import CONSTRAINT_ROOM, Problem, Trial

_PENALTIES = (3.0, 30.0, 1000.0)  # on violated constraints, raised until they are met
_BARELY_STABLE = 1e-6  # a decay, as a share of the plant's rate, too slow to start from
_SAFE_DECAY = 1e-2  # the same, at which stabilising ends
_STALLED = 1e-7  # progress in that decay, a tenth of `_BARELY_STABLE`, at which it is given up
# A descent need not be much finer than what its barrier gives up, which is about the weight.
_TOL_PER_WEIGHT, _COARSEST_TOL = 0.02, 1e-3


def stabilise(problem: Problem, trial: Trial, budget: Budget) -> Trial | None:
    """Push the poles of the members that must be stable to the left (Burke and others 2006)."""
    if not problem.spec.covers_set:
        problem = replace(problem, offsets=problem.offsets[:1])
    growth = Merit(problem, trial, None)
    x, value = growth.start, growth(growth.start)[0]
    if value >= -_BARELY_STABLE:
        x, value = minimize(
            growth,
            x,
            iterations=300,
            tolerance=_STALLED,
            target=-_SAFE_DECAY,
            stop=budget.is_expired,
        )
    return growth.outcome(x)[0] if value < 0 else None


def descend(
    problem: Problem, trial: Trial, weight: float, iterations: int, budget: Budget
) -> Trial | None:
    """A tuned trial that is stable and meets the constraints on the members, if one is found."""
    inside = _enter(problem, trial, weight)
    if inside is None:
        stable = stabilise(problem, trial, budget)
        inside = stable and _enter(problem, stable, weight)
    if inside is None:
        return None
    for penalty in _PENALTIES:
        merit = Merit(problem, inside, weight, penalty)
        tolerance = min(_TOL_PER_WEIGHT * weight, _COARSEST_TOL)
        x, value = minimize(
            merit, merit.start, iterations=iterations, tolerance=tolerance, stop=budget.is_expired
        )
        if value == math.inf:
            break
        inside, violation = merit.outcome(x)
        if violation < -CONSTRAINT_ROOM / 2:
            return inside
    return None


def _enter(problem: Problem, trial: Trial, weight: float) -> Trial | None:
    """The trial with its scale cut until the merit is finite, if that can be done."""
    scale = min(trial.scale, (1 - weight / 2) * problem.max_scale) if problem.scales else 1.0
    for cuts in range(24 if problem.scales else 1):
        trial = replace(trial, scale=scale)
        merit = Merit(problem, trial, weight)
        if merit(merit.start)[0] < math.inf:
            return trial
        scale /= 1 + min(weight * 2**cuts, 3)
    return None
