"""A disc that certainly holds an eigenvalue, by a fixed point of Newton's method (Rump 2001).

Let ``x`` be near an eigenvector for ``pole``, with its largest entry 1. The vector ``y`` corrects
the other entries, and holds in that entry's place the correction of the pole. Then the eigenvalue
equation is ``r + J y - y_k y' = 0``, where ``y'`` is ``y`` without that entry.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from .allowance import afford
from .arithmetic import Ball, balls, magnitude

_COST = 24.0, 16.0  # products and matrices, in complex numbers
_NUDGE = 1e-14  # of the matrix: so far from the pole, it can still be factorised
_ITERATIONS, _INFLATIONS = 3, 6
_PADDING = 1 + 1e-9  # covers the rounding of sums of positive numbers


def eigenvalue_radius(A: Ball, pole: complex) -> float | None:
    """Every matrix in `A` has an eigenvalue this near to `pole`. None for a repeated one."""
    n, shift = len(A), complex(pole) if pole.imag else pole.real
    afford(n, *(cost / (1 if pole.imag else 3) for cost in _COST))
    identity, x = np.eye(n), np.cos(np.arange(1.0, n + 1))
    nudged = A.mid - (shift + _NUDGE * abs(A.mid).max()) * identity
    factors = scipy.linalg.lu_factor(nudged, check_finite=False)
    for _ in range(_ITERATIONS):
        x = scipy.linalg.lu_solve(factors, x, check_finite=False)
        x = x / x[k := int(abs(x).argmax())]
    if not np.isfinite(x).all():
        return None
    x[k] = 1
    J: Any = A - balls(shift * identity)
    residual = J @ x
    J[:, k] = balls(-x)
    try:
        W = np.linalg.inv(J.mid)
    except np.linalg.LinAlgError:
        return None
    first, defect, size = magnitude(W @ residual), magnitude(identity - W @ J), magnitude(balls(W))
    error = first
    for _ in range(_INFLATIONS):
        error = 1.5 * error + 1e-140
        with np.errstate(over="ignore", invalid="ignore"):
            image = (first + defect @ error + size @ error * error[k]) * _PADDING + 1e-290
        if (image < error).all():  # so W is invertible, and the map has a fixed point (Brouwer)
            return float(image[k])
        error = image
    return None
