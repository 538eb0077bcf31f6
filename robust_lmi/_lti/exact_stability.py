"""Stability of one polynomial or matrix, decided in rational or long arithmetic."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from .._numerics.arithmetic import Array, exact_arithmetic, rational_matrix
from .regions import pole_excess

_BITS_PER_DEGREE = 64  # each row of Routh's table loses some; too few only cost time


def is_hurwitz(coefficients: Array) -> bool:
    """For descending coefficients, which must lead with a positive one."""
    if not (np.isfinite(coefficients).all() and coefficients[0] > 0):
        return False
    return bool(_passes_routh(rational_matrix(coefficients[None]).entries()))


def is_exactly_stable(A: Array, discrete: bool) -> bool:
    """For a matrix of floats or rationals."""
    from flint import arb_poly

    polynomial = rational_matrix(A).charpoly()
    with exact_arithmetic(_BITS_PER_DEGREE * (len(A) + 4)):  # Routh's rationals grow very long
        stable = has_stable_roots(arb_poly(polynomial.coeffs()), discrete)
    return bool(has_stable_roots(polynomial, discrete)) if stable is None else stable


def has_stable_roots(polynomial: Any, discrete: bool) -> bool | None:
    """For a monic FLINT polynomial of rationals or balls. None if the balls are too wide."""
    n, kind = polynomial.degree(), type(polynomial)
    if discrete:  # z = (1 + s) / (1 - s) takes the disc to the half-plane
        plus, minus = kind([1, 1]), kind([1, -1])
        terms = (plus**k * minus ** (n - k) * c for k, c in enumerate(polynomial.coeffs()))
        polynomial = sum(terms, kind([]))
    return polynomial.degree() == n and _passes_routh(polynomial.coeffs()[::-1])


def _passes_routh(coefficients: list[Any]) -> bool | None:
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        if not upper[0] * lower[0] > 0:
            return False if upper[0] * lower[0] <= 0 else None
        ratio = upper[0] / lower[0]
        pairs = itertools.zip_longest(upper[1:], lower[1:], fillvalue=0)
        upper, lower = lower, [above - ratio * below for above, below in pairs]
    return True


def unstable_fixed_modes(A: Array, B: Array, discrete: bool) -> list[complex]:
    """The poles, not stable, that no input through `B` can move, each as often as it occurs."""
    from flint import fmpq_poly

    modes = _uncontrollable_polynomial(A, B)
    # A root on the boundary is its own mirror image; of any other mirrored pair, one is unstable.
    mirror = fmpq_poly(modes.coeffs()[::-1]) if discrete else modes(fmpq_poly([0, -1]))
    with exact_arithmetic():
        roots = [(pole_excess(r, discrete), r, n) for r, n in modes.complex_roots()]
        if not (modes.gcd(mirror).degree() > 0 or any(excess > 0 for excess, _, _ in roots)):
            return []
        return [complex(root) for excess, root, n in roots if not excess < 0 for _ in range(n)]


def _uncontrollable_polynomial(A: Array, B: Array) -> Any:
    from flint import fmpq_mat

    step, block = rational_matrix(A.T), rational_matrix(B.T)
    rows: list[Any] = []
    for _ in range(len(A)):
        rows += block.tolist()
        block *= step
    echelon, rank = fmpq_mat(rows).rref()
    if not rank:
        return step.charpoly()
    basis = echelon.tolist()[:rank]
    pivots = [next(j for j, entry in enumerate(row) if entry) for row in basis]
    restricted = [[row[j] for j in pivots] for row in (fmpq_mat(basis) * step).tolist()]
    return step.charpoly() // fmpq_mat(restricted).charpoly()
