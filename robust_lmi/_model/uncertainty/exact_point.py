"""Whether a point lies in a scaled set, without the rounding of `ParameterSpace.gauge`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._numerics.allowance import afford
from ..._numerics.arithmetic import Array, balls, positive_definite, rational_matrix, rationals
from .space import REGIONS, ParameterSpace

_EXACT_BLOCK = 12  # columns; a wider block's norm is enclosed in doubles
_RATIONAL_ENTRIES = 200  # what a square matrix of rationals costs to make, in products


def exact_point(space: ParameterSpace, point: Array) -> Array:
    """The point in rationals, with weights that sum to exactly one."""
    afford(math.isqrt(len(point)), _RATIONAL_ENTRIES)
    exact = rationals(point)
    for span in (space.slices[simplex.name] for simplex in space.simplices):
        exact[span] = exact[span] / exact[span].sum()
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
    limit = rationals(scale)[()]
    exact = exact_point(space, point[: space.size - sum(len(b.variables) for b in space.blocks)])
    weights = (s.count * weight for s in space.simplices for weight in exact[space.slices[s.name]])
    return (
        _scalars_within(space, exact, limit)
        and all(1 - weight <= limit for weight in weights)
        and all(
            _has_norm_within(point[space.slices[b.name]].reshape(b.shape), b.bound, scale)
            for b in space.blocks
        )
    )


def _scalars_within(space: ParameterSpace, exact: Array, limit: Any) -> bool:
    ratios = []
    for scalar, value in zip(space.scalars, exact, strict=False):
        low, nominal, high = rationals([scalar.low, scalar.nominal, scalar.high])
        if value != nominal:
            reach = (high if value > nominal else low) - nominal
            if reach == 0:
                return False
            ratios.append((value - nominal) / reach)
    if space.region == "box":
        return all(ratio <= limit for ratio in ratios)
    power = int(REGIONS[space.region])
    return bool(sum(ratio**power for ratio in ratios) <= limit**power)


def _has_norm_within(matrix: Array, bound: float, scale: float) -> bool:
    if not (bound and scale and matrix.any()):
        return not matrix.any()
    tall = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    identity = np.eye(tall.shape[1])
    if len(identity) > _EXACT_BLOCK:
        enclosed = balls(tall) / bound / scale
        return positive_definite(identity - enclosed.T @ enclosed)
    # The eigenvalues of the difference are real, so none is positive if no coefficient is negative.
    exact = rational_matrix(tall) / rationals([bound, scale]).prod()
    difference = exact.transpose() * exact - rational_matrix(identity)
    return all(coefficient >= 0 for coefficient in difference.charpoly().coeffs())
