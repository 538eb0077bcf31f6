"""Where a denominator reaches zero, found without the poles of any member."""

from __future__ import annotations

import numpy as np

from .._model.family import Family
from .._numerics.arithmetic import Array
from .ascent import corners, differences

_CORNERS, _STEPS = 64, 32  # rays, and points on each
_HALVINGS = 60  # which reach the last digit
_AT_ZERO = 1e-14  # of a width: a coordinate so near to zero is off it by rounding


def nearest_ill_posed(system: Family, scale: float) -> Array | None:
    """The nearest such point within the scale, on rays to corners of the set."""
    space = system._space
    count = system._posedness(space.nominal[None]).shape[1]
    if not (count and space.widths.any()):
        return None

    def steepest(place: int) -> Array:
        slope = differences(space, lambda x: -system._posedness(space.nominal + x)[:, place], 1.0)
        return slope(np.zeros(space.size))

    slopes = np.array([steepest(place) for place in range(count)])
    rays = np.vstack([space.extreme(slopes), corners(space, _CORNERS, np.random.default_rng(0))])
    for reach in np.linspace(0, scale, _STEPS + 1)[1:]:
        if len(past := rays[~_is_posed(system, reach * rays)]):
            points = np.array([last_posed(system, reach * ray) for ray in past[:_STEPS]])
            return points[space.gauge(points).argmin()]
    return None


def last_posed(system: Family, offset: Array) -> Array:
    """The point, to rounding, at which the way to an offset that is not well-posed ceases to be."""
    space, low, high = system._space, 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _is_posed(system, middle * offset[None])[0] else (low, middle)
    point = space.nominal + high * offset
    return np.where(abs(point) < _AT_ZERO * space.widths, 0.0, point)


def _is_posed(system: Family, offsets: Array) -> Array:
    return np.asarray((system._posedness(system._space.nominal + offsets) > 0).all(axis=1))
