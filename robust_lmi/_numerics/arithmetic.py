"""Three arithmetics in which one formula can be evaluated.

A formula takes an `Arithmetic`, lifts its data with it and then uses only ``+ - * / @``, indexing,
``reshape``, ``swapaxes`` and the functions below. Floats that meet a lifted array are taken as
exact, so anything computed in floats before that point escapes the error bound.

- `floats`: plain NumPy, for searching.
- `balls`: doubles with a running bound on the rounding error, for the ordinary check.
- `arbs`: 256-bit ball arithmetic from FLINT, for the exact check, inside `exact_arithmetic`.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from .allowance import afford, afford_product

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Lifted: TypeAlias = Any  # a float array, a Ball, or an object array of arb
Arithmetic: TypeAlias = Callable[[Any], Lifted]

_EPS = 2.0**-52  # twice the unit roundoff, which also pays for rounding in the radii
_UNDERFLOW = 1e-200  # below this the relative error model is not trusted
_EXACT_BITS = 256
_SMALLEST = 2.0**-1074  # what one operation can lose to underflow
_CLEAR_OF_UNDERFLOW = 2.0**-900  # from here up, the slack in `_EPS` pays for that loss too
_SCALINGS, _POWER_STEPS, _FAIR_CONDITION = 4, 12, 1e4
_precision = threading.RLock()  # FLINT has one precision for all threads


class Ball:
    """An array of midpoints and radii that encloses the exact result of each operation.

    Complex midpoints are the centres of discs, and take only ``+ - * @`` and `magnitude`.
    """

    __array_ufunc__ = None
    __slots__ = ("mid", "rad")

    def __init__(self, mid: Any, rad: Any) -> None:
        self.mid, self.rad = mid, rad

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.mid)

    @property
    def T(self) -> Ball:
        return Ball(self.mid.T, self.rad.T)

    def __len__(self) -> int:
        return len(self.mid)

    def __getitem__(self, key: Any) -> Ball:
        return Ball(self.mid[key], self.rad[key])

    def __setitem__(self, key: Any, value: Ball) -> None:
        self.mid[key], self.rad[key] = value.mid, value.rad

    def shifted(self, powers: Array) -> Ball:
        """Times these powers of two, which rounds only on underflow."""
        mid, rad = np.ldexp(self.mid, powers), np.ldexp(self.rad, powers)
        exact = (np.ldexp(mid, -powers) == self.mid) & (np.ldexp(rad, -powers) == self.rad)
        return Ball(mid, np.where(exact, rad, rad + 2 * _SMALLEST))

    def reshape(self, *shape: Any) -> Ball:
        return Ball(self.mid.reshape(*shape), self.rad.reshape(*shape))

    def swapaxes(self, first: int, second: int) -> Ball:
        return Ball(self.mid.swapaxes(first, second), self.rad.swapaxes(first, second))

    def __neg__(self) -> Ball:
        return Ball(-self.mid, self.rad)

    def __add__(self, other: Any) -> Ball:
        if _takes_over(other):
            return NotImplemented
        other = balls(other)
        mid = self.mid + other.mid
        return Ball(mid, (self.rad + other.rad) * (1 + 2 * _EPS) + _EPS * abs(mid))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Ball:
        return self + -other

    def __rsub__(self, other: Any) -> Ball:
        return -self + other

    def __mul__(self, other: Any) -> Ball:
        return NotImplemented if _takes_over(other) else self._product(balls(other), np.multiply, 1)

    __rmul__ = __mul__

    def __matmul__(self, other: Any) -> Ball:
        if _takes_over(other):
            return NotImplemented
        other = balls(other)
        afford_product(self.shape, other.shape, 4)
        return self._product(other, np.matmul, self.shape[-1])

    def __rmatmul__(self, other: Any) -> Ball:
        return balls(other) @ self

    def __truediv__(self, other: Any) -> Ball:
        other = balls(other)
        least = abs(other.mid) - other.rad
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = np.divide(1.0, other.mid)
            spread = np.where(least > 0, other.rad / least + _EPS, np.inf)
            return self * Ball(inverse, abs(inverse) * spread * (1 + 4 * _EPS) + 4 * _SMALLEST)

    def __rtruediv__(self, other: Any) -> Ball:
        return balls(other) / self

    def _product(self, other: Ball, times: Callable[[Any, Any], Any], length: int) -> Ball:
        own, size, mid = abs(self.mid), abs(other.mid), times(self.mid, other.mid)
        length += 3 * (mid.dtype.kind == "c")
        reach, error = size + other.rad, other.rad + length * _EPS * size
        # An allowance for underflow on every product would blur exact zeros, and be slow.
        may_underflow = min(_least(own + self.rad), 1.0) * _least(reach) < _CLEAR_OF_UNDERFLOW
        rad = times(own, error + _SMALLEST * (reach > 0) if may_underflow else error)
        if self.rad.any():
            rad = rad + times(self.rad, reach)
        if may_underflow:
            rad = rad + 4 * _SMALLEST * times(1.0 * (own + self.rad > 0), 1.0 * (reach > 0))
        return Ball(mid, rad * (1 + (length + 4) * _EPS))


def _least(sizes: Array) -> float:
    """The least that is not zero."""
    return float(np.minimum.reduce(sizes, axis=None, where=sizes > 0, initial=1e300))


def _takes_over(operand: Any) -> bool:
    """Whether the operand is a container of lifted values, such as a polynomial."""
    return not isinstance(operand, Ball) and getattr(operand, "__array_ufunc__", 0) is None


def floats(values: Any) -> Lifted:
    return np.asarray(values, dtype=float)


def balls(values: Any) -> Lifted:
    if isinstance(values, Ball):
        return values
    mid = np.asarray(values)
    mid = mid if mid.dtype.kind == "c" else np.asarray(mid, dtype=float)
    return Ball(mid, np.zeros(mid.shape))


def arbs(values: Any) -> Lifted:
    from flint import arb

    return np.asarray(np.frompyfunc(arb, 1, 1)(np.asarray(values)), dtype=object)


def rationals(values: Any) -> Array:
    """An array of FLINT's rationals, from floats or from such an array."""
    from flint import fmpq

    values = np.asarray(values)
    if values.dtype == object:
        return values
    exact = np.frompyfunc(lambda x: fmpq(*float(x).as_integer_ratio()), 1, 1)
    return np.asarray(exact(values), dtype=object)


def rational_matrix(matrix: Array) -> Any:
    from flint import fmpq_mat

    return fmpq_mat(*matrix.shape, list(rationals(matrix).flat))


def arb_matrix(entries: Array) -> Any:
    from flint import arb_mat

    return arb_mat(*entries.shape, list(entries.flat))


def long_array(matrix: Any) -> Array:
    """The entries of any of FLINT's matrices."""
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def enclosed_rationals(values: Array) -> Ball:
    def nearest(value: Any) -> float:
        try:
            return int(value.p) / int(value.q)  # correctly rounded
        except OverflowError:
            return np.inf

    mid = np.asarray(np.frompyfunc(nearest, 1, 1)(values), dtype=float)
    return Ball(mid, np.where(values != 0, _EPS / 2 * abs(mid) + _SMALLEST, 0.0))


@contextmanager
def exact_arithmetic(bits: int = _EXACT_BITS) -> Iterator[Arithmetic]:
    from flint import ctx

    with _precision, ctx.workprec(bits):
        yield arbs


def _is_arb(values: Lifted) -> bool:
    return not isinstance(values, Ball) and np.asarray(values).dtype == object


def _as_floats(function: Callable[[Any], Any], values: Lifted) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(arbs(values)), dtype=object).astype(float)


def midpoint(values: Lifted) -> Array:
    if isinstance(values, Ball):
        return np.asarray(values.mid)
    return _as_floats(lambda x: float(x.mid()), values) if _is_arb(values) else np.asarray(values)


def enclosed_arbs(values: Array) -> Ball:
    """The narrowest balls of doubles, to a last digit, round FLINT's."""
    mid, rad = midpoint(values), _as_floats(lambda x: float(x.rad()), values)
    is_zero = _as_floats(lambda x: x.is_zero(), values) > 0
    cancelled = abs(mid) <= rad  # a ball round zero is centred there, so that searches see a zero
    mid, rad = np.where(cancelled, 0.0, mid), np.where(cancelled, 2 * rad, rad)
    return Ball(
        mid, np.where(is_zero, 0.0, (rad + _EPS * abs(mid)) * (1 + 4 * _EPS) + 4 * _SMALLEST)
    )


def upper_bound(values: Lifted) -> Array:
    """Floats that are not below the enclosed values; NaN if there is no enclosure."""
    if isinstance(values, Ball):
        return np.nextafter(values.mid + values.rad, np.inf)
    if _is_arb(values):
        return np.nextafter(_as_floats(lambda x: float(x.upper()), values), np.inf)
    return np.asarray(values)


def lower_bound(values: Lifted) -> Array:
    return -upper_bound(-values)


def magnitude(values: Lifted) -> Array:
    """Floats that are not below the absolute values."""
    if isinstance(values, Ball) and values.mid.dtype.kind == "c":
        return np.maximum((abs(values.mid) + values.rad) * (1 + 4 * _EPS), 1e-300)
    bound = np.maximum(upper_bound(values), upper_bound(-values))
    return np.where((bound > 0) & (bound < 1e-300), 1e-300, bound)  # subnormals are slow and coarse


def least_magnitude(values: Ball) -> Array:
    """Floats that are not above the absolute values."""
    return np.fmax(abs(values.mid) * (1 - 4 * _EPS) - values.rad - 2 * _SMALLEST, 0.0)


def enclosed_solution(matrix: Ball, right: Ball) -> Ball | None:
    """``matrix^-1 right``, or None if the matrix is too near to a singular one.

    For an approximate inverse ``W`` and solution ``X``, the error ``e`` is
    ``W (right - matrix X) + (I - W matrix) e``, which bounds it if the last factor is small.
    """
    try:
        W = np.linalg.inv(matrix.mid)
    except np.linalg.LinAlgError:
        return None
    X = W @ right.mid
    X = X + W @ (right.mid - matrix.mid @ X)
    defect = magnitude(np.eye(len(W)) - W @ matrix)
    error = _solution_error(defect, lambda: magnitude(W @ (right - matrix @ X)))
    return None if error is None else Ball(X, error)


def _solution_error(defect: Array, first_term: Callable[[], Array]) -> Array | None:
    padding = 1 + (len(defect) + 4) * _EPS
    if not defect.sum(axis=1).max(initial=0) * padding < 0.5:
        return None
    first = first_term()
    error = 2 * first.max(axis=0, initial=0) * np.ones((len(defect), 1))
    for _ in range(2):
        error = (first + defect @ error) * padding
    return error if np.isfinite(error).all() else None


def _long_solution(matrix: Array, right: Array) -> Array | None:
    """`enclosed_solution` in long numbers. FLINT's own bound is on norms, and far wider."""
    M, R = arb_matrix(matrix), arb_matrix(right)
    try:
        W = M.mid().solve(M**0, algorithm="approx").mid()
    except ZeroDivisionError:
        return None
    X = (W * R).mid()
    defect = magnitude(long_array(M**0 - W * M))
    error = _solution_error(defect, lambda: magnitude(long_array(W * (R - M * X))))
    return None if error is None else widen(long_array(X), error)


def solve(matrix: Lifted, right: Lifted) -> Lifted | None:
    """``matrix^-1 right`` in the arithmetic of its operands, or None if it may be singular."""
    if not (isinstance(matrix, Ball) or _is_arb(matrix)):
        try:
            return np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:
            return None
    method = enclosed_solution if isinstance(matrix, Ball) else _long_solution
    for rows, columns in _scalings(midpoint(matrix)):
        found = method(_shifted(matrix, rows + columns), _shifted(right, rows))
        if found is not None:
            return _shifted(found, columns[:, None])
    return None


def _shifted(values: Lifted, powers: Array) -> Lifted:
    if isinstance(values, Ball):
        return values.shifted(powers)
    return values * np.frompyfunc(lambda k: arbs(2)[()] ** int(k), 1, 1)(powers)


def _scalings(matrix: Array) -> Iterator[tuple[Array, Array]]:
    """Powers of two for rows and columns, which the bound on a solution's error needs.

    The first evens them out. The others bring the condition near its least (Bauer 1963).
    """
    rows = -np.frexp(abs(matrix).max(axis=1, keepdims=True))[1]
    columns = -np.frexp(abs(np.ldexp(matrix, rows)).max(axis=0))[1]
    for _ in range(_SCALINGS):
        yield rows, columns
        scaled, sizes = np.ldexp(matrix, rows + columns), np.ones(len(matrix))
        try:
            growth = abs(np.linalg.inv(scaled)) @ abs(scaled)
        except np.linalg.LinAlgError:
            return
        for _ in range(_POWER_STEPS):
            sizes = 1 + growth @ sizes / _FAIR_CONDITION
        if not np.isfinite(sizes).all():
            return
        columns = columns + np.frexp(sizes)[1]
        rows = -np.frexp(abs(np.ldexp(matrix, columns)).max(axis=1, keepdims=True))[1]


def widen(values: Lifted, radius: Array) -> Lifted:
    """Add an unknown error of at most `radius` to each entry. Plain floats ignore it."""
    if isinstance(values, Ball):
        return Ball(values.mid, (values.rad + radius) * (1 + 2 * _EPS))
    if _is_arb(values):
        from flint import arb

        return values + np.frompyfunc(lambda r: arb(0, r), 1, 1)(radius)
    return values


def concatenate(parts: Sequence[Lifted], axis: int = 0) -> Lifted:
    if any(isinstance(part, Ball) for part in parts):
        lifted = [balls(part) for part in parts]
        return Ball(
            np.concatenate([part.mid for part in lifted], axis),
            np.concatenate([part.rad for part in lifted], axis),
        )
    if any(_is_arb(part) for part in parts):
        parts = [part if _is_arb(part) else arbs(part) for part in parts]
    return np.concatenate(parts, axis)


def segment_sum(values: Lifted, segments: Array, count: int) -> Lifted:
    """Add up the rows of `values` that share a segment number. Empty segments give zero."""
    if isinstance(values, Ball):
        longest = np.bincount(segments, minlength=1).max()
        rad = segment_sum(values.rad, segments, count)
        rad = rad + (longest - 1) * _EPS * segment_sum(abs(values.mid), segments, count)
        return Ball(segment_sum(values.mid, segments, count), rad * (1 + (longest + 2) * _EPS))
    total = np.zeros((count, *values.shape[1:]))
    if _is_arb(values):
        total = arbs(total)
    np.add.at(total, segments, values)
    return total


def norm_bound(matrices: Lifted) -> Array:
    """An upper bound on the spectral norm of each matrix of a stack."""
    size = magnitude(matrices)
    rows, columns = size.sum(-1).max(-1, initial=0), size.sum(-2).max(-1, initial=0)
    return np.sqrt(rows) * np.sqrt(columns) * (1 + (sum(size.shape[-2:]) + 4) * _EPS)


def positive_definite(matrices: Lifted) -> bool:
    """Whether every symmetric matrix that a stack encloses is positive definite."""
    if _is_arb(matrices):
        return _pivots_positive(_least_member(arbs(matrices)))
    matrices = balls(matrices)
    mid, size = matrices.mid, matrices.shape[-1]
    diagonal = np.diagonal(mid, axis1=-2, axis2=-1)
    if not (np.isfinite(mid).all() and (diagonal > _UNDERFLOW).all()):
        return False
    afford(size, 2 * mid.size / size**2, 6 * mid.size / size**2)
    factor = _equilibration(diagonal)
    mid, rad = mid * factor, matrices.rad * factor
    rad = np.maximum(rad, rad.swapaxes(-1, -2))
    # A floating-point Cholesky factorisation that succeeds after this shift proves definiteness
    # (Rump 2006). The scaled diagonal is below 2, so the trace is below 2 * size.
    shift = rad.sum(-1) * (1 + size * _EPS) + 4 * (size + 2) * size * _EPS
    if not np.isfinite(shift).all():
        return False
    try:
        return bool(np.isfinite(np.linalg.cholesky(mid - shift[..., None] * np.eye(size))).all())
    except np.linalg.LinAlgError:
        return False


def _equilibration(diagonal: Array) -> Array:
    """Powers of two, so no rounding, that bring a positive diagonal into [0.5, 2)."""
    factor = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    return factor[..., :, None] * factor[..., None, :]


def _least_member(matrices: Array) -> Array:
    """A narrow matrix below all that are enclosed. Elimination would magnify wide radii."""
    mid = np.frompyfunc(lambda x: x.mid(), 1, 1)(matrices)
    factor = _equilibration(midpoint(np.diagonal(mid, axis1=-2, axis2=-1)))
    rad = _as_floats(lambda x: float(x.rad()), matrices * factor)
    shift = np.maximum(rad, rad.swapaxes(-1, -2)).sum(-1) * (1 + 1e-12) + 1e-300
    return mid * factor - shift[..., None] * np.eye(matrices.shape[-1])


def _pivots_positive(matrices: Array) -> bool:
    while matrices.shape[-1]:
        pivots = matrices[..., :1, :1]
        if not all(pivot > 0 for pivot in pivots.flat):
            return False
        column = matrices[..., 1:, :1]
        matrices = matrices[..., 1:, 1:] - (column / pivots) * column.swapaxes(-1, -2)
    return True
