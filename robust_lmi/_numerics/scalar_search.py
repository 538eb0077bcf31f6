"""Searches over one number: for where a test stops holding, and for a maximum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .arithmetic import Array
from .process import quietly

Test = Callable[[float], bool]
Stop = Callable[[], bool]  # asked between steps; true once the search should end with what it has


def never() -> bool:
    return False


def bracket(
    holds: Test, start: float, least: float, most: float, step: float = 1.0, stop: Stop = never
) -> tuple[float, float]:
    """A positive number at which a test holds, and a greater one at which it fails.

    The search moves from `start` in growing strides, the first by the factor ``1 + step``, and
    stays within `least` and `most`. The ends are zero and infinity where none was found.
    """
    low, high, x = 0.0, math.inf, min(start, most)
    while not stop():
        low, high = (x, high) if holds(x) else (low, x)
        if (low and high < math.inf) or low >= most or high <= least:
            break
        x = min(x * (1 + step), most) if low else max(x / (1 + step), least)
        step *= 3
    return low, high


def bisect(
    holds: Test, low: float, high: float, tolerance: float, stop: Stop = never
) -> tuple[float, float]:
    """Narrow ``0 <= low < high`` to a relative `tolerance`.

    The test is taken to hold at `low` and to fail at `high`, and is not tried there. The same is
    true of the ends that come back. An infinite `high` is left as it is.
    """
    while high - low > tolerance * high and not stop():
        middle = math.sqrt(low) * math.sqrt(high) if low else high / 2
        if not low < middle < high:
            break
        low, high = (middle, high) if holds(middle) else (low, middle)
    return float(low), float(high)


def maximise(
    function: Callable[[float], float], grid: Sequence[float] | Array, tolerance: float = 1e-5
) -> tuple[float, float]:
    """The best point of a grid, refined between its neighbours, and the value there."""
    from scipy.optimize import minimize_scalar

    values = np.nan_to_num([function(x) for x in grid], nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    best = int(values.argmax())
    if len(grid) > 1 and np.isfinite(values[best]):
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        with quietly():
            found = minimize_scalar(
                lambda x: -function(x), bounds=bounds, options={"xatol": tolerance}
            )
        if -found.fun > values[best]:
            return float(found.x), float(-found.fun)
    return float(grid[best]), float(values[best])
