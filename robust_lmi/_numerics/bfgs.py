"""BFGS for functions that have kinks, and are infinite outside their domain."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .arithmetic import Array
from .scalar_search import Stop, never

Function: TypeAlias = Callable[[Array], tuple[float, Array]]

_DECREASE, _CURVATURE = 1e-4, 0.7  # of the Wolfe conditions
_MAX_TRIES, _MAX_DOUBLINGS = 30, 12  # in one line search
_FIRST_STEP, _SHORTEST = 0.3, 1e-9  # lengths, relative to the point or to one
_LEAST_COSINE = 1e-12  # of a step and its change of gradient; below it the update is rounding


def minimize(
    function: Function,
    x: Array,
    *,
    iterations: int,
    tolerance: float,
    target: float = -math.inf,
    stop: Stop = never,
) -> tuple[Array, float]:
    """A point no worse than `x`, and its value (Lewis and Overton 2013).

    `function` returns a value and a gradient. The search ends below `target`, or when a run of
    steps gains less than `tolerance`. SciPy's BFGS asks for the strong Wolfe condition, which no
    step across a kink can meet.
    """
    value, gradient = function(x)
    if not (math.isfinite(value) and len(x)):
        return x, value
    window = 10 + min(len(x), 30)
    history, best = [value], x
    H = np.eye(len(x))
    for _ in range(iterations):
        if value < target or stop():
            break
        direction = -H @ gradient
        length, longest = np.linalg.norm(direction), max(1.0, float(np.linalg.norm(x)))
        if not (length > 0 and direction @ gradient < 0):
            break
        if len(history) == 1:
            H *= _FIRST_STEP * longest / length
            direction *= _FIRST_STEP * longest / length
        elif length > longest:
            direction *= longest / length
        found = _line_search(function, x, value, gradient, direction, target, stop)
        if found is None:
            break
        step, value, new_gradient = found
        x, change, gradient = x + step, new_gradient - gradient, new_gradient
        curvature = step @ change
        if curvature > _LEAST_COSINE * np.linalg.norm(step) * np.linalg.norm(change):
            bent = H @ change
            half = np.outer(step, (1 + change @ bent / curvature) / 2 * step - bent) / curvature
            H += half + half.T
        if value < history[-1]:
            best = x
        history.append(min(value, history[-1]))
        if len(history) > window and history[-window] - history[-1] < tolerance:
            break
    return best, history[-1]


def _line_search(
    function: Function,
    x: Array,
    value: float,
    gradient: Array,
    direction: Array,
    target: float,
    stop: Stop,
) -> tuple[Array, float, Array] | None:
    """A step that meets the weak Wolfe conditions, or failing that one that descends.

    From a kink no step may descend. A very short one then crosses it, so that the update learns it.
    """
    slope = gradient @ direction
    shortest = _SHORTEST * max(1.0, float(np.linalg.norm(x))) / np.linalg.norm(direction)
    low, high, t = 0.0, math.inf, 1.0
    best = None
    for _ in range(_MAX_TRIES):
        new_value, new_gradient = function(x + t * direction)
        if new_value < value + _DECREASE * t * slope:
            best, low = (t * direction, new_value, new_gradient), t
            flatter = new_gradient @ direction > _CURVATURE * slope
            if flatter or new_value < target or t >= 2**_MAX_DOUBLINGS:
                break
        elif t < shortest and best is None:
            return (t * direction, new_value, new_gradient) if new_value < math.inf else None
        else:
            high = t
        if stop() or high - low < shortest < low:
            break
        if high == math.inf:
            t *= 2
        else:
            t = (low + high) / 2 if low else high * min(0.3, high**0.25 / 2)
    return best
