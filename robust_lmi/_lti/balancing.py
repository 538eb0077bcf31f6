"""Diagonal scaling of a matrix by powers of two, which involves no rounding."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgebal

from .._numerics.arithmetic import Array


def balancing_units(matrix: Array) -> Array:
    """The `units` for which ``matrix * units / units[:, None]`` has like rows and columns.

    `scipy.linalg.matrix_balance` gives the same, but warns when they span more than 2**63.
    """
    return dgebal(np.asarray_chkfinite(matrix), scale=1, permute=0)[3]


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two ``t`` for which ``x = t * x_new`` evens out rows and columns (Osborne 1960)."""
    n = len(A)
    links = np.zeros((n + 1, n + 1))
    links[:n, :n], links[:n, n], links[n, :n] = A, abs(B).sum(axis=1), abs(C).sum(axis=0)
    np.fill_diagonal(links, 0)
    scales = dgebal(links, scale=1, permute=0)[3]
    return scales[:n] / scales[n]


def balanced_system(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    scales = state_scales(A, B, C)
    return A * scales / scales[:, None], B / scales[:, None], C * scales
