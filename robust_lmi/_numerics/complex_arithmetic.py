"""Stacks of complex matrices in the three arithmetics of `arithmetic`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .arithmetic import (
    Arithmetic,
    Array,
    Ball,
    Lifted,
    balls,
    concatenate,
    floats,
    magnitude,
    positive_definite,
)

_PADDING = 1 + 1e-9  # covers the rounding of a sum of up to a million products
_FLOOR = 1e-150  # no product of two numbers above this underflows


def padded(bound: Array) -> Array:
    """Above a result of sums and products of padded numbers, whatever its rounding."""
    return bound * _PADDING + _FLOOR


def lift_complex(values: Any, lift: Arithmetic) -> Lifted:
    values = np.asarray(values, dtype=complex)
    if lift is floats or lift is balls:
        return values if lift is floats else balls(values)
    from flint import acb

    return np.asarray(np.frompyfunc(acb, 1, 1)(values), dtype=object)


def as_complex(values: Lifted) -> Lifted:
    """Real lifted values, in a form that complex floats can be added to."""
    if not _is_long(values):
        return values
    from flint import acb

    return _each(acb, values, object)


def _is_long(values: Lifted) -> bool:
    return not isinstance(values, Ball) and values.dtype == object


def _each(function: Any, values: Array, kind: type) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(values), dtype=object).astype(kind)


def centre(values: Lifted) -> Array:
    if _is_long(values):
        return _each(lambda z: complex(z.mid()), values, complex)
    return values.mid if isinstance(values, Ball) else values


def modulus(values: Lifted) -> Array:
    """Padded floats that are not below the absolute values."""
    if _is_long(values):
        return padded(_each(lambda z: float(z.abs_upper()), values, float))
    return padded(abs(values.mid) + values.rad if isinstance(values, Ball) else abs(values))


def least_real_part(values: Lifted) -> Array:
    """Floats that are not above the real parts, where those are positive."""
    if _is_long(values):
        least = _each(lambda z: float(z.real.lower()), values, float)
    else:
        least = values.mid.real - values.rad if isinstance(values, Ball) else values.real
    return least / _PADDING - _FLOOR


def as_ball(values: Lifted) -> Ball:
    """Long numbers, rounded outwards to doubles."""
    mid = centre(values)
    return Ball(mid, modulus(values - mid)) if _is_long(values) else balls(values)


def adjoint(matrices: Lifted) -> Lifted:
    turned = matrices.swapaxes(-1, -2)
    if _is_long(matrices):
        from flint import acb

        return _each(lambda z: acb(z).conjugate(), turned, object)
    return Ball(turned.mid.conj(), turned.rad) if isinstance(turned, Ball) else turned.conj()


def long_matrix(matrix: Array) -> Any:
    from flint import acb_mat

    return acb_mat(*matrix.shape, matrix.ravel().tolist())


def product(left: Lifted, right: Lifted) -> Lifted:
    """``left @ right``. FLINT multiplies its matrices far faster than NumPy does their entries."""
    if not (_is_long(left) or _is_long(right)):
        return left @ right
    first, second = np.broadcast_arrays(_long_matrices(left), _long_matrices(right))
    result = np.empty((*first.shape, left.shape[-2], right.shape[-1]), dtype=object)
    for at in np.ndindex(first.shape):
        entries = (first[at] * second[at]).entries()
        result[at].flat[:] = np.fromiter(entries, dtype=object, count=len(entries))
    return result


def _long_matrices(stack: Array) -> Array:
    """Each is converted once, however many products it stands in."""
    found = np.empty(stack.shape[:-2], dtype=object)
    for at in np.ndindex(found.shape):
        found[at] = long_matrix(stack[at])
    return found


def whitening(matrices: Array) -> tuple[Array, Array]:
    """``T`` with ``T* H T = I`` for each Hermitian ``H`` of floats, and whether it has one."""
    from scipy.linalg.lapack import zpotrf, ztrtri

    found = np.zeros(matrices.shape, dtype=complex)
    definite: Any = np.isfinite(matrices).all(axis=(1, 2))
    for place in np.flatnonzero(definite) if matrices.shape[1] else ():
        root, failed = zpotrf(matrices[place])
        definite[place] = not failed
        if not failed:
            found[place] = ztrtri(root)[0]
    return found, definite


def seem_definite(matrices: Array) -> Array:
    """Which Hermitian matrices of floats have a Cholesky factor."""
    from scipy.linalg.lapack import zpotrf

    finite = np.isfinite(matrices).all(axis=(1, 2))
    return finite & np.array([not zpotrf(matrix, clean=0)[1] for matrix in matrices], dtype=bool)


def hermitian_definite(matrices: Lifted) -> bool:
    """Whether every Hermitian matrix that a stack of balls encloses is positive definite."""
    if 0 in matrices.shape:
        return True
    if isinstance(matrices, Ball):
        re, im = (Ball(part, matrices.rad) for part in (matrices.mid.real, matrices.mid.imag))
        rows = concatenate([re, -im], axis=-1), concatenate([im, re], axis=-1)
        return positive_definite(concatenate(rows, axis=-2))
    T, definite = whitening(centre(matrices))
    if not definite.all():
        return False
    near_identity = product(adjoint(T), product(matrices, T))
    return bool((padded(modulus(near_identity - np.eye(T.shape[1])).sum(axis=2)) < 1).all())


def real_modulus(values: Lifted) -> Array:
    """`magnitude`, but exactly zero where the value is."""
    if isinstance(values, Ball):
        return np.where((values.mid == 0) & (values.rad == 0), 0.0, magnitude(values))
    return np.where(values == 0, 0.0, magnitude(abs(values)))
