"""The loop that the uncertainty closes, reduced once to modes and enclosed on intervals.

A position ``t`` from 0 to infinity runs along the upper half of a boundary: ``s = centre + j t``
for a half-plane, and ``z = centre + radius (1 + j t) / (1 - j t)`` for a disc. On an interval that
is ``a / b``, with ``a`` and ``b`` affine in ``-1 <= d <= 1``, even if it reaches infinity.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._numerics.allowance import afford
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, concatenate, floats
from ..._numerics.complex_arithmetic import (
    centre,
    least_real_part,
    left_division,
    lift_complex,
    modulus,
    padded,
    product,
)
from ..domain.subdomain import Unprovable
from ..lyapunov.conditions import Part

MAX_RESIDUES = 20_000_000  # entries
_DEGREE = 4  # of each mode's Taylor series
# From its powers of d to the control points of a parabola, and the weights of the Chebyshev
# polynomials of degrees three and four, which that leaves out.
_ECONOMISED = (
    np.array(
        [[8, -8, 8, -6, 7], [8, 0, -8, 0, -9], [8, 8, 8, 6, 7], [0, 0, 0, 2, 0], [0] * 4 + [1]]
    )
    / 8
)
_CHANGE_COST = 30.0, 30.0  # products and matrices, for one change of coordinates


class Enclosure(NamedTuple):
    """On each interval ``M`` is within `radius` of the parabola with these three control `points`.

    `radius` is infinite where a pole may be on the interval.
    """

    points: Lifted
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

    def at(self, a: Array, b: Array) -> Array:
        """``M`` at each of the points ``a / b``, for a loop in floats."""
        total = np.tile(self.D.ravel().astype(complex), (len(a), 1))
        a, b = a[:, None, None, None], b[:, None, None, None]
        for each in self.clusters:
            modes = _inverse(a * np.eye(each.T.shape[1]) - b * each.T) * b
            total += modes.reshape(len(a), -1) @ each.residues
        return total.reshape(len(a), *self.D.shape)

    def enclose(self, part: Part, ends: Array) -> Enclosure:
        """On the intervals of the boundary between these pairs of positions."""
        lift, count, (rows, columns) = self.lift, len(ends), self.D.shape
        x, y = homogeneous(ends)
        x = np.where(y == 0, ends[:, :1], x)  # any multiple of infinity will do; this is smooth
        a, b = boundary(part, lift_complex(x, lift), lift_complex(y, lift))
        reach = modulus(b).max(axis=1)
        a, b = a[:, :, None, None, None], b[:, :, None, None, None]
        series, radius = lift_complex(np.zeros((1, 1, 1)), lift), np.zeros((count, rows * columns))
        resolvents = []
        for each in self.clusters:
            X, error, R = _expansion(a * np.eye(each.T.shape[1]) - b * each.T, b)
            shares = product(X.reshape(count * (_DEGREE + 1), -1), each.residues)
            series = shares.reshape(count, _DEGREE + 1, rows * columns) + series
            radius += error.reshape(count, -1) @ each.sizes
            resolvents.append(padded(R * reach[:, None, None, None]))
        through_F, has_no_pole = self._through_F(resolvents)
        series = product(_ECONOMISED, series).reshape(count, _DEGREE + 1, rows, columns)
        radius = radius.reshape(count, rows, columns) + modulus(series[:, 3:]).sum(axis=1)
        radius = np.where(has_no_pole[:, None, None], padded(radius + through_F), np.inf)
        return Enclosure(series[:, :3] + self.D, radius, has_no_pole)

    def _through_F(self, resolvents: list[Array]) -> tuple[Array, Array]:
        """A bound on what ``F`` adds to ``M``, and whether it leaves ``s - T - F`` invertible.

        `resolvents` bound the blocks of ``R = (s - T)^-1``. If ``R F v <= v / 2`` for some
        ``v > 0``, the series in ``R F`` converges, and its tail is bounded along ``v``.
        """
        count, n = len(resolvents[0]), len(self.F_size)

        def resolved(rows: Array) -> Array:
            found = np.empty(rows.shape)
            for each, R in zip(self.clusters, resolvents, strict=True):
                own = rows[:, :, each.states]
                found[:, :, each.states] = _times(R[:, None], own[..., None])[..., 0]
            return padded(found)

        def echoed(rows: Array) -> Array:
            return resolved(padded(rows.reshape(-1, n) @ self.F_size.T).reshape(rows.shape))

        v = np.ones((count, 1, n))
        for _ in range(2):  # towards the Perron vector, for which the ratio is least
            v = padded(np.minimum(v + 16 * echoed(v), 1e100))
        has_no_pole = np.asarray((echoed(v) <= v / 2).all(axis=(1, 2)))
        first = echoed(resolved(np.broadcast_to(self.B_size.T, (count, *self.B_size.T.shape))))
        second = echoed(first)
        tail = padded(2 * (second / v).max(axis=2, keepdims=True)) * v
        return padded(self.C_size @ padded(first + tail).swapaxes(1, 2)), has_no_pole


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


def _expansion(N: Lifted, b: Lifted) -> tuple[Array, Array, Array]:
    """Taylor coefficients of ``N^-1 b``, a bound on what they leave, and one on ``N^-1``.

    `N` and `b` are given at both ends of each interval. The coefficients are only proposed: the
    error is bounded through their residual.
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
    R = _inverse_bound(N)
    return X, padded(_times(R, padded(residual + modulus(inner[:, 1:]).sum(axis=1)))), R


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
