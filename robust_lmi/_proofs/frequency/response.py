"""The loop that the uncertainty closes, reduced once to modes and enclosed on intervals.

A position ``t`` from 0 to infinity runs along the upper half of a boundary: ``s = centre + j t``
for a half-plane, and ``z = centre + radius (1 + j t) / (1 - j t)`` for a disc. On an interval that
is ``a / b``, with ``a`` and ``b`` affine in ``-1 <= d <= 1``, even if it reaches infinity.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.allowance import afford
from ..._numerics.arithmetic import (
    Arithmetic,
    Array,
    Lifted,
    balls,
    concatenate,
    exact_arithmetic,
    floats,
)
from ..._numerics.complex_arithmetic import (
    as_ball,
    centre,
    least_real_part,
    left_division,
    lift_complex,
    long_matrix,
    modulus,
    padded,
    product,
)
from ..domain.subdomain import Unprovable
from ..lyapunov.conditions import Part

MAX_RESIDUES = 20_000_000  # entries
_DEGREE = 6  # of the Taylor series on an interval
# From its powers of d to the control points of a parabola, and the weights of the Chebyshev
# polynomials of degrees three to six, which that leaves out.
_ECONOMISED = (
    np.array(
        [
            [32, -32, 32, -24, 28, -20, 25],
            [32, 0, -32, 0, -36, 0, -35],
            [32, 32, 32, 24, 28, 20, 25],
            [0, 0, 0, 8, 0, 10, 0],
            [0, 0, 0, 0, 4, 0, 6],
            [0, 0, 0, 0, 0, 2, 0],
            [0, 0, 0, 0, 0, 0, 1],
        ]
    )
    / 32
)
_CHANGE_COST = 30.0, 30.0  # products and matrices, for one change of coordinates


class Enclosure(NamedTuple):
    """On each interval ``M`` is the parabola with three control `points`, plus each of `ripples`
    times a number from -1 to 1, plus entries within `radius`.

    `radius` is infinite where a pole may be on the interval.
    """

    points: Lifted
    ripples: Lifted
    radius: Array
    has_no_pole: Array


@dataclass(frozen=True, eq=False)
class _Clusters:
    """The upper triangular diagonal blocks of one size, and each entry's share of ``M``."""

    states: Array
    T: Array
    residues: Lifted
    sizes: Array


@dataclass(frozen=True, eq=False)
class ModalLoop:
    """``M = D + C (s - T - F)^-1 B``, with ``T`` in `clusters`, and ``|F| <= F_size``."""

    clusters: Sequence[_Clusters]
    D: Lifted
    B_size: Array
    C_size: Array
    F_size: Array
    lift: Arithmetic
    long: LongLoop | None = None

    @staticmethod
    def of(
        A: Lifted, B: Lifted, C: Lifted, D: Lifted, blocks: Array, lift: Arithmetic
    ) -> ModalLoop:
        """From matrices whose ``A`` is nearly triangular blocks of these sizes."""
        n, starts = len(A), np.cumsum(blocks) - blocks
        if not (
            blocks.ndim == 1 and (blocks > 0).all() and (blocks <= n).all() and sum(blocks) == n
        ):
            raise Unprovable("the blocks do not fit the model")
        if (blocks**2).sum() * max(D.shape[0] * D.shape[1], 1) > MAX_RESIDUES:
            raise Unprovable("too many poles are too close together to be told apart")
        owner = np.repeat(np.arange(len(blocks)), blocks)
        T = np.triu(centre(A)) * (owner == owner[:, None])
        clusters = []
        for size in np.unique(blocks):
            states = starts[blocks == size, None] + np.arange(size)
            rows, columns = np.broadcast_arrays(states[:, :, None], states[:, None, :])
            residues = C.T[rows.ravel()][:, :, None] * B[columns.ravel()][:, None, :]
            residues = residues.reshape(rows.size, D.shape[0] * D.shape[1])
            clusters.append(_Clusters(states, T[rows, columns], residues, modulus(residues)))
        return ModalLoop(clusters, D, modulus(B), modulus(C), modulus(A - T), lift)

    @property
    def poles(self) -> Array:
        return np.concatenate([each.T.diagonal(axis1=1, axis2=2).ravel() for each in self.clusters])

    def in_floats(self) -> ModalLoop:
        clusters = [replace(each, residues=centre(each.residues)) for each in self.clusters]
        return replace(self, clusters=clusters, D=centre(self.D), lift=floats)

    def has_poles_inside(self, part: Part) -> bool:
        kind, middle, radius = part
        if kind == "half-plane":
            return bool((self.poles.real < middle).all())
        return bool((abs(self.poles - middle) * (1 + 1e-15) + 1e-300 < radius).all())

    def at(self, part: Part, positions: Array) -> Array:
        """``M`` at each position, for a loop in floats."""
        if self.long is not None:
            ends = np.column_stack([positions, positions])
            return self.long.series(part, ends, floats, 0)[0].reshape(len(ends), *self.D.shape)
        a, b = (x[:, None, None, None] for x in boundary(part, *homogeneous(positions)))
        total = self.D.ravel()
        for each in self.clusters:
            modes = _inverse(a * np.eye(each.T.shape[1]) - b * each.T) * b
            total = total + modes.reshape(len(a), -1) @ each.residues
        return total.reshape(len(a), *self.D.shape)

    def enclose(self, part: Part, ends: Array) -> Enclosure:
        """On the intervals of the boundary between these pairs of positions."""
        a, b = (lifted[:, :, None, None, None] for lifted in _ends_on(part, ends, self.lift))
        count, (rows, columns) = len(ends), self.D.shape
        reach = modulus(b).max(axis=1)
        pencils = [a * np.eye(each.T.shape[1]) - b * each.T for each in self.clusters]
        inverses = [_inverse_bound(N) for N in pencils]
        resolvent = _Resolvent(self, inverses, reach)
        if self.long is None:
            series, radius = self._sum_of_modes(pencils, b, inverses)
            B_size = padded(self.B_size.T * reach[:, 0])
            state = resolvent.echoed(resolvent.first_term(B_size))
            radius = radius + padded(self.C_size @ resolvent.summed(state).swapaxes(1, 2))
        else:
            series, residual = self.long.series(part, ends, self.lift)
            state = resolvent.summed(resolvent.first_term(residual.swapaxes(1, 2)))
            radius = padded(self.C_size @ state.swapaxes(1, 2))
        series = product(_ECONOMISED, series).reshape(count, _DEGREE + 1, rows, columns)
        radius = padded(radius + modulus(series[:, 5:]).sum(axis=1))
        radius = np.where(resolvent.converges[:, None, None], radius, np.inf)
        return Enclosure(series[:, :3], series[:, 3:5], radius, resolvent.converges)

    def _sum_of_modes(
        self, pencils: list[Lifted], b: Lifted, inverses: list[Array]
    ) -> tuple[Lifted, Array]:
        """Taylor coefficients of ``M`` without ``F``, and a bound on what they leave out."""
        count, entries = len(b), self.D.shape[0] * self.D.shape[1]
        series = self.D.reshape(1, entries) * np.eye(_DEGREE + 1, 1)
        radius = np.zeros((count, entries))
        for each, N, R in zip(self.clusters, pencils, inverses, strict=True):
            X, residual = _expansion(N, b)
            shares = product(X.reshape(count * (_DEGREE + 1), -1), each.residues)
            series = shares.reshape(count, _DEGREE + 1, entries) + series
            radius += padded(_times(R, residual)).reshape(count, -1) @ each.sizes
        return series, radius.reshape(count, *self.D.shape)


class _Resolvent:
    """Bounds on ``(a - b T - b F)^-1`` on each interval, which act on stacks of rows of sizes.

    With ``R`` above ``(a - b T)^-1``, it is a series in ``R b F``. That `converges` if it halves
    some ``v > 0``, which then bounds its tail too.
    """

    def __init__(self, loop: ModalLoop, inverses: list[Array], reach: Array) -> None:
        self._loop, self._inverses, self._reach = loop, inverses, reach[:, 0]
        v = np.ones((len(reach), 1, len(loop.F_size)))
        for _ in range(2):  # towards the Perron vector, for which the ratio is least
            v = padded(np.minimum(v + 16 * self.echoed(v), 1e100))
        self._v, self.converges = v, np.asarray((self.echoed(v) <= v / 2).all(axis=(1, 2)))

    def first_term(self, rows: Array) -> Array:
        found = np.empty(rows.shape)
        for each, R in zip(self._loop.clusters, self._inverses, strict=True):
            own = rows[:, :, each.states]
            found[:, :, each.states] = _times(R[:, None], own[..., None])[..., 0]
        return padded(found)

    def echoed(self, rows: Array) -> Array:
        """The next term."""
        through_F = padded(rows.reshape(-1, rows.shape[2]) @ self._loop.F_size.T)
        return self.first_term(padded(through_F.reshape(rows.shape) * self._reach))

    def summed(self, rows: Array) -> Array:
        """This term and all that follow."""
        ratio = (self.echoed(rows) / self._v).max(axis=2, keepdims=True)
        return padded(rows + padded(2 * ratio) * self._v)


class LongLoop:
    """The loop in long numbers, for one whose modes cancel each other beyond what doubles hold."""

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.A, self.B, self.C, self.D = map(long_matrix, matrices)

    def _expansion(self, a: Array, b: Array, degree: int) -> tuple[list[Any], list[Any]]:
        """Taylor coefficients of ``M`` between two ends, and the residual that they leave."""
        identity = self.A**0
        (a0, a1), (b0, b1) = (((x[1] + x[0]) / 2, (x[1] - x[0]) / 2) for x in (a, b))
        N1 = identity * a1 - self.A * b1
        inverse = (identity * a0 - self.A * b0).solve(identity, nonstop=True)
        X = [inverse * self.B * b0]
        residual = self.B * b1 - N1 * X[0]
        for _ in range(degree):
            X.append(inverse * residual)
            residual = -(N1 * X[-1])
        series = [self.C * X[0] + self.D, *(self.C * each for each in X[1:])]
        return [term.entries() for term in series], residual.entries()

    def series(
        self, part: Part, ends: Array, lift: Arithmetic, degree: int = _DEGREE
    ) -> tuple[Lifted, Array]:
        """`_expansion` on each interval, in the arithmetic of `lift`."""
        with exact_arithmetic() as long:
            pairs = zip(*_ends_on(part, ends, long), strict=True)
            found = [self._expansion(a, b, degree) for a, b in pairs]
            series, residuals = (np.array(each, dtype=object) for each in zip(*found, strict=True))
            series = (
                centre(series) if lift is floats else as_ball(series) if lift is balls else series
            )
            return series, modulus(residuals).reshape(len(ends), self.B.nrows(), self.B.ncols())


def _ends_on(part: Part, ends: Array, lift: Arithmetic) -> tuple[Lifted, Lifted]:
    """``a`` and ``b`` at both ends of each interval."""
    x, y = homogeneous(ends)
    # Any multiple of infinity will do. This one makes the interval even in the position's inverse.
    x = np.where((y == 0) & (y[:, :1] == 1), ends[:, :1], x)
    return boundary(part, lift_complex(x, lift), lift_complex(y, lift))


def homogeneous(positions: Array) -> tuple[Array, Array]:
    """``x`` and ``y`` with ``x / y`` each position."""
    finite = positions < np.inf
    return np.where(finite, positions, 1.0), 1.0 * finite


def boundary(part: Part, x: Lifted, y: Lifted) -> tuple[Lifted, Lifted]:
    """``a`` and ``b`` at the positions ``x / y``."""
    kind, middle, radius = part
    if kind == "half-plane":
        return y * middle + x * 1j, y
    b = y - x * 1j
    return b * middle + (y + x * 1j) * radius, b


def changed(matrices: Sequence[Lifted], V: Array) -> tuple[Lifted, Lifted, Lifted]:
    """``A``, ``B`` and ``C`` for the state ``V^-1 x``."""
    A, B, C = matrices
    n = len(A)
    if V.shape != (n, n) or not np.isfinite(V).all():
        raise Unprovable("the change of coordinates does not fit the model")
    afford(n, *_CHANGE_COST)
    found = left_division(V, _beside(product(A, V), B))
    if found is None:
        raise Unprovable("the change of coordinates may be singular")
    return found[:, :n], found[:, n:], product(C, V)


def _beside(left: Lifted, right: Lifted) -> Lifted:
    if isinstance(left, np.ndarray):
        return np.concatenate([left, right], axis=1)
    return concatenate([left, right], axis=1)


def _inverse(blocks: Array) -> Array:
    if blocks.shape[-1] == 1:
        return 1 / blocks
    singular = np.logical_not((abs(blocks.diagonal(axis1=-2, axis2=-1)) > 0).all(axis=-1))
    return np.linalg.inv(np.where(singular[..., None, None], np.eye(blocks.shape[-1]), blocks))


def _times(left: Lifted, right: Lifted) -> Lifted:
    return left * right if left.shape[-1] == 1 else product(left, right)


def _expansion(N: Lifted, b: Lifted) -> tuple[Array, Array]:
    """Proposed Taylor coefficients of ``N^-1 b``, and a bound on their residual.

    `N` and `b` are given at both ends of each interval.
    """
    size = N.shape[-1]
    N0, N1 = (N[:, 1] + N[:, 0]) * 0.5, (N[:, 1] - N[:, 0]) * 0.5
    b0, b1 = ((b[:, 1] + b[:, 0] * sign) * (0.5 * np.eye(size)) for sign in (1.0, -1.0))
    inverse = _inverse(centre(N0))
    step = -_times(inverse, centre(N1))
    X = np.zeros((len(inverse), _DEGREE + 1, *inverse.shape[1:]), dtype=complex)
    X[:, 0] = _times(inverse, centre(b0))
    X[:, 1] = _times(inverse, centre(b1)) + _times(step, X[:, 0])
    for power in range(2, _DEGREE + 1):
        X[:, power] = _times(step, X[:, power - 1])
    # A mode whose series diverges may be too weak to matter, so it is bounded as a whole.
    converges = abs(step.diagonal(axis1=2, axis2=3)).max(axis=2) < 1
    X = np.where(converges[:, None, :, None, None], X, 0)
    own, raised = _times(N0[:, None], X), _times(N1[:, None], X)
    inner = own[:, 1:] + raised[:, :-1]
    residual = modulus(own[:, 0] - b0) + modulus(inner[:, 0] - b1) + modulus(raised[:, -1])
    return X, padded(residual + modulus(inner[:, 1:]).sum(axis=1))


def _inverse_bound(N: Lifted) -> Array:
    """Above the entries of the inverse of a triangular matrix, between its two given values."""
    size = N.shape[-1]
    diagonal = N[..., np.arange(size), np.arange(size)]
    first, way = centre(diagonal[:, 0]), centre(diagonal[:, 1]) - centre(diagonal[:, 0])
    nearest = first + way * np.clip(np.nan_to_num(-(first / way).real), 0, 1)
    # No number is shorter than its share in one direction, and that is least at an end.
    turn = nearest.conj() / abs(nearest)
    least = least_real_part(diagonal * turn[:, None]).min(axis=1) / modulus(turn)
    reciprocal = np.where(least > 0, padded(1 / least), np.inf)
    if size == 1:
        return reciprocal[..., None]
    coupling = np.triu(padded(reciprocal[..., None] * modulus(N).max(axis=1)), 1)
    total = np.eye(size) * reciprocal[..., None]
    for _ in range((size - 1).bit_length()):  # the powers of the coupling end at the size
        total = np.triu(padded(total + coupling @ total))
        coupling = np.triu(padded(coupling @ coupling), 1)
    return total
