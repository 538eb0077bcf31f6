"""Tight bounds on eigenvalues and norms, estimated in floats and then proved.

On plain floats each function returns the estimate alone, which is what a search needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..._numerics.allowance import SYMMETRIC_EIGENVECTORS, afford
from ..._numerics.arithmetic import Array, Ball, Lifted, midpoint, norm_bound, positive_definite

_PADDING = 1e-8  # relative room in which a Cholesky factorisation can succeed


def rounded_up(value: float) -> float:
    """Above the exact result of a few float operations on numbers that are not negative."""
    return value * (1 + 1e-13)


def total(values: Iterable[float]) -> float:
    """Above the sum of numbers that are not negative."""
    return rounded_up(math.fsum(values))


def is_plain(values: Lifted) -> bool:
    return not isinstance(values, Ball) and values.dtype != object


def symmetric(matrices: Lifted) -> Lifted:
    return (matrices + matrices.swapaxes(-1, -2)) * 0.5


def combine(weights: Lifted, stack: Lifted) -> Lifted:
    """``sum(weights[i] * stack[i])``, for each row if `weights` is a matrix."""
    count, *shape = stack.shape
    rows = weights.reshape(-1, count) @ stack.reshape(count, -1)
    return rows.reshape(*weights.shape[:-1], *shape)


def stack_sum(stack: Lifted) -> Lifted:
    return combine(np.ones(len(stack)), stack)


def _padding(matrix: Lifted, eigenvalues: Array) -> float:
    return _PADDING * abs(eigenvalues).max() + 2 * norm_bound(matrix - midpoint(matrix)) + 1e-150


def eigenvalue_bound(matrix: Lifted) -> float:
    """Above the largest eigenvalue of a symmetric matrix, and not negative."""
    afford(len(matrix), SYMMETRIC_EIGENVECTORS)
    eigenvalues = np.linalg.eigvalsh(midpoint(matrix))
    bound = max(float(eigenvalues[-1]), 0.0)
    if is_plain(matrix):
        return bound
    bound = float(bound + _padding(matrix, eigenvalues))
    if not positive_definite(bound * np.eye(len(matrix)) - matrix):
        raise ArithmeticError("an eigenvalue bound could not be proved")
    return bound


def spectral_bound(matrix: Lifted) -> float:
    """Above the largest singular value."""
    rows, columns = matrix.shape
    if not rows * columns:
        return 0.0
    gram = matrix.T @ matrix if columns <= rows else matrix @ matrix.T
    return rounded_up(math.sqrt(eigenvalue_bound(gram)))


def absolute_bound(matrix: Lifted) -> Array:
    """A float matrix above both `matrix` and its negative: nearly the root of its square."""
    afford(len(matrix), SYMMETRIC_EIGENVECTORS)
    eigenvalues, vectors = np.linalg.eigh(midpoint(matrix))
    if is_plain(matrix):
        return (vectors * abs(eigenvalues)) @ vectors.T
    bound = symmetric((vectors * (abs(eigenvalues) + _padding(matrix, eigenvalues))) @ vectors.T)
    if not (positive_definite(bound - matrix) and positive_definite(bound + matrix)):
        raise ArithmeticError("a matrix bound could not be proved")
    return bound
