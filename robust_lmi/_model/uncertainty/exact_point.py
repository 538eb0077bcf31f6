"""Whether a point lies in a scaled set, without the rounding of `ParameterSpace.gauge`."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.allowance import afford
from ..._numerics.arithmetic import Array, rationals
from .space import ParameterSpace

_RATIONAL_ENTRIES = 200  # what a square matrix of rationals costs to make, in products


def exact_point(space: ParameterSpace, point: Array) -> Array:
    """The point in rationals, with weights that sum to exactly one."""
    afford(math.isqrt(len(point)), _RATIONAL_ENTRIES)
    exact = rationals(point)
    for part, span in space.sets:
        exact[span] = part.exact(exact[span])
    return exact


def enclosing_scale(space: ParameterSpace, point: Array) -> float:
    """The gauge, rounded up: the set at this scale holds the point for certain."""
    estimate = float(space.gauge(point[None])[0])
    if not estimate < math.inf:
        return math.inf
    # The nominal and the edge of the declared set decide verdicts, so they are tried as they are.
    if abs(estimate - round(estimate)) < 1e-15 and lies_within(space, point, round(estimate)):
        return float(round(estimate))
    scale, step = max(estimate, 0.0), math.ulp(estimate or 1e-16)
    while scale < math.inf and not lies_within(space, point, scale):
        scale, step = scale + step, 8 * step
    return scale


def pulled_in(space: ParameterSpace, points: Array) -> Array:
    """Undo rounding that put a point of the declared set, or several, just outside it.

    All are moved alike, so that coordinates which agree still do.
    """
    points = points.copy()
    for place, scalar in enumerate(space.scalars):
        points[..., place] = np.clip(points[..., place], scalar.low, scalar.high)
    for share in (1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 1):
        if all(lies_within(space, points[at], 1) for at in np.ndindex(points.shape[:-1])):
            break
        points = space.nominal + (points - space.nominal) * (1 - share)
    return points


def lies_within(space: ParameterSpace, point: Array, scale: float) -> bool:
    return all(part.holds(point[span], scale) for part, span in space.sets)
