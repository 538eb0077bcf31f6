"""Local searches over the parameter set, in offsets from the nominal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._budget import Budget
from .._model.uncertainty.space import ParameterSpace
from .._numerics.allowance import in_chunks
from .._numerics.arithmetic import Array
from .._numerics.process import quietly

Objective = Callable[[Array], Array]  # of a stack of offsets
Slope = Callable[[Array], Array]  # at one offset

_STEPS = np.array([1.0, 0.4, 0.12, 0.03])  # of the way to a corner, all judged in one batch
_MAX_POLISHED = 60  # coordinates; the cost of a step grows with their cube
_STATIONARY = 1e-5  # of the slope's reach: a smaller gain is the error of its differences
_MOST_FACETS = 6  # dimensions of a diamond whose faces are listed, as they double with each
_LEAST_GAIN = 1e-9  # relative; a start that gains less has stopped, and costs no more slopes
_POLISHED = 1e-9  # SLSQP's tolerance on a goal of order one, finer than a crossing is placed
DIFFERENCE_STEP = 1e-6  # of each width: far above rounding, and short enough to see no curvature


def climb(
    space: ParameterSpace,
    objective: Objective,
    slope: Slope,
    offsets: Array,
    scale: float,
    rounds: int,
    budget: Budget,
    enough: float = np.inf,
) -> tuple[Array, Array]:
    """Frank-Wolfe steps from several starts, in the set at `scale`, until a value is `enough`."""
    offsets, values = offsets.copy(), objective(offsets)
    moving = np.arange(len(offsets))
    for _ in range(rounds):
        if not len(moving) or values.max() >= enough or budget.expired:
            break
        here = offsets[moving]
        ways = scale * space.extreme(np.array([slope(offset) for offset in here])) - here
        trials = here[:, None] + _STEPS[:, None] * ways[:, None]
        results = objective(trials.reshape(-1, space.size)).reshape(len(moving), -1)
        best = results.argmax(axis=1), results.max(axis=1)
        better = best[1] > values[moving] + _LEAST_GAIN * abs(values[moving])
        moving = moving[better]
        offsets[moving], values[moving] = trials[better, best[0][better]], best[1][better]
    return offsets, values


def is_stationary(space: ParameterSpace, offset: Array, slope: Array, scale: float) -> bool:
    """Whether no move within the set at `scale` gains anything to first order."""
    best = scale * space.extreme(slope[None])[0] @ slope
    return bool(best - offset @ slope <= _STATIONARY * abs(best))


def polish(
    space: ParameterSpace,
    objective: Objective,
    slope: Slope,
    offset: Array,
    scale: float,
    shrink: bool,
) -> Array:
    """Sequential quadratic programming from one offset.

    It maximises the objective in the set at `scale`, or, with `shrink`, finds the least scale at
    which the objective reaches zero. The result may lie a little outside: the caller judges it.
    """
    active = np.flatnonzero(space.widths)
    if len(active) > _MAX_POLISHED:
        return offset
    from scipy.optimize import minimize

    unit = scale * space.widths[active]
    size = np.linalg.norm(slope(offset)[active] * unit)
    if not 0 < size < np.inf:
        return offset

    def expand(y: Array) -> Array:
        full = np.zeros(space.size)
        full[active] = y[:-1] * unit
        return project(space, full, clip=False)

    def value(y: Array) -> float:
        return float(np.clip(objective(expand(y)[None])[0] / size, -1e6, 1e6))

    def gradient(y: Array) -> Array:
        slopes = project(space, slope(expand(y)), clip=False)
        return np.append(slopes[active] * unit / size, 0.0)

    inside = {"type": "ineq", "fun": lambda y: room_inside(space, expand(y) / scale, y[-1])}
    last = np.eye(len(active) + 1)[-1]
    if shrink:
        goal = (lambda y: y[-1]), (lambda y: last)
        other = {"type": "ineq", "fun": value, "jac": gradient}
    else:
        goal = (lambda y: -value(y)), (lambda y: -gradient(y))
        other = {"type": "eq", "fun": lambda y: y[-1] - 1, "jac": lambda y: last}
    with quietly(Warning):
        result = minimize(
            goal[0],
            np.append(offset[active] / unit, 1.0),
            jac=goal[1],
            method="SLSQP",
            bounds=[(-2, 2)] * len(active) + [(0, 2)],
            constraints=[inside, other],
            options={"maxiter": 40, "ftol": _POLISHED},
        )
    return project(space, expand(result.x)) if np.isfinite(result.x).all() else offset


def project(space: ParameterSpace, offset: Array, clip: bool = True) -> Array:
    """Keep weights summing to one and, with `clip`, stay off a side that has no width."""
    offset = offset.copy()
    for simplex in space.simplices:
        offset[space.slices[simplex.name]] -= offset[space.slices[simplex.name]].mean()
    if clip:
        offset[np.where(offset > 0, space.above, space.below) == 0] = 0
    return offset


def room_inside(space: ParameterSpace, offset: Array, scale: float) -> Array:
    """Smooth functions that are not negative where the offset is in the set at `scale`."""
    count = len(space.scalars)
    live = np.flatnonzero(space.widths[:count])
    x, below, above, widths = (a[live] for a in (offset, space.below, space.above, space.widths))
    room: list[Any] = [(scale * above - x) / widths, (scale * below + x) / widths]
    reach = np.where(x > 0, above, below)
    ratios = x / np.where(reach > 0, reach, widths)
    if space.region == "diamond" and len(live) <= _MOST_FACETS:
        room.append(scale - np.array(list(itertools.product((-1, 1), repeat=len(live)))) @ ratios)
    elif space.region != "box":
        room.append([scale - np.linalg.norm(ratios, 2 if space.region == "ball" else 1)])
    for simplex in space.simplices:
        room.append(scale + simplex.count * offset[space.slices[simplex.name]])
    for block in (block for block in space.blocks if block.bound):
        matrix = offset[space.slices[block.name]].reshape(block.shape) / block.bound
        room.append(scale - np.linalg.svd(matrix, compute_uv=False))
    return np.concatenate(room)


def differences(space: ParameterSpace, objective: Objective, scale: float) -> Slope:
    """The objective's gradient by forward differences."""
    active = np.flatnonzero(space.widths)
    steps = DIFFERENCE_STEP * scale * space.widths[active]

    def slope(offset: Array) -> Array:
        def nudged(places: Array) -> Array:
            """The last place stands for the offset itself."""
            moved, inner = np.tile(offset, (len(places), 1)), places[places < len(active)]
            moved[np.arange(len(inner)), active[inner]] += steps[inner]
            return objective(moved)

        values = in_chunks(nudged, np.arange(len(active) + 1), math.isqrt(space.size), 1, 4)
        slopes = np.zeros(space.size)
        with np.errstate(invalid="ignore"):
            slopes[active] = (values[:-1] - values[-1]) / steps
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    return slope


def corners(space: ParameterSpace, count: int, rng: np.random.Generator) -> Array:
    """Distinct extreme offsets: all the corners of a small box, else up to `count` at random."""
    active = np.flatnonzero(space.widths)
    if (
        space.region == "box"
        and not (space.simplices or space.blocks)
        and 2 ** len(active) <= count
    ):
        signs = np.zeros((2 ** len(active), space.size))
        signs[:, active] = list(itertools.product((-1, 1), repeat=len(active)))
        return space.extreme(signs)
    return np.unique(space.random_corners(count, rng), axis=0)
