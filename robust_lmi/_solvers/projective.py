"""Many small complex LMIs in a block-diagonal ``X``, solved side by side.

Each asks for ``He(U* X W) > 0`` at a few vertices, and ``He(X) > 0``. The method is projective
(Nemirovskii, Gahinet 1994): Newton steps raise ``log det S`` among the ``S > 0`` that the
inequalities cannot tell apart. Its maximum gives their analytic centre, and if there is none, ``S``
runs off along a dual ray. No step depends on units, and one batch costs little more than one solve.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.arithmetic import Array
from .._numerics.complex_arithmetic import adjoint

_MAX_ITERATIONS = 40
_CENTRED = 0.35  # the least eigenvalue, relative to the present point, of a solution worth keeping
_LONGEST_STEP = 1e3  # a direction along which S may go further is a ray, to rounding
_RIDGE = 1e-12  # of the Newton system's diagonal, as some entries of X may have no effect
_LINE_STEPS = 5
_MOST_GROWTH = 1e13  # of S; past this, doubles cannot show a solution anyway


class Pattern(NamedTuple):
    """The `entries` that ``X`` may have, as rows and columns, and which of them are tied.

    An entry whose `tie` is -1 is a free complex number. The entries with the tie ``i`` are one real
    number times their `weights`.
    """

    entries: Array
    tie: Array


class Answer(NamedTuple):
    """`X` is by entries. Where it is not `feasible`, ``L L*`` at the vertices is near a dual ray.

    `roots` are the ``R`` with ``He(X)`` near a multiple of ``inv(R R*)``.
    """

    X: Array
    feasible: Array
    L: Array
    roots: Array
    iterations: int


def solve_side_by_side(
    U: Array, W: Array, pattern: Pattern, weights: Array, is_expired: Callable[[], bool]
) -> Answer:
    """`U` and `W` are stacks of (problems, vertices, rows, columns).

    `weights` is the diagonal of a guess of ``X``, from which the search starts.
    """
    count, _, size, _ = U.shape
    rows, columns = pattern.entries
    root = np.sqrt(weights)
    U, W = U * root[:, None, :, None], W * root[:, None, :, None]
    L = np.linalg.inv(np.linalg.qr(np.concatenate([U, W], axis=2), mode="r"))
    R = np.tile(np.eye(size, dtype=complex), (count, 1, 1, 1))
    X, feasible = np.zeros((count, len(rows)), dtype=complex), np.zeros(count, dtype=bool)
    newton, active, growth = _Newton(pattern), np.arange(count), np.ones(count)
    iterations = 0
    while len(active) and iterations < _MAX_ITERATIONS and not is_expired():
        iterations += 1
        left, right, own = U[active] @ L[active], W[active] @ L[active], R[active]
        entries = newton.projection(left, right, own)
        matrix = np.zeros((len(active), 1, size, size), dtype=complex)
        matrix[:, 0, rows, columns] = entries
        halves = adjoint(left) @ (matrix @ right), adjoint(own) @ (matrix @ own)
        images = [np.nan_to_num(half + adjoint(half)) for half in halves]
        values = np.hstack([np.linalg.eigvalsh(F).reshape(len(active), -1) for F in images])
        least, most = values.min(axis=1), values.max(axis=1)
        X[active[least > 0]], feasible[active[least > 0]] = entries[least > 0], True
        step = _line_search(1 - values)
        growth[active] *= 1 + step * (1 - least)
        is_ray = (most < 1 + 1 / _LONGEST_STEP) & (least <= 0)
        moves = least < _CENTRED
        for factors, F in zip((L, R), images, strict=True):
            t = step[moves, None, None, None]
            moved = (1 + t) * np.eye(F.shape[2]) - t * F[moves]
            factors[active[moves]] = factors[active[moves]] @ np.linalg.cholesky(moved)
        active = active[moves & ~is_ray & (growth[active] < _MOST_GROWTH)]
    X *= root[:, rows] * root[:, columns]
    return Answer(X, feasible, L, R[:, 0] / root[:, :, None], iterations)


def _line_search(slopes: Array) -> Array:
    """Near the step that maximises ``sum(log(1 + step * slopes))``, for each row."""
    falling = np.maximum(-slopes.min(axis=1), 0.9 / _LONGEST_STEP)
    low, high = np.zeros(len(slopes)), 0.95 / falling
    step = np.minimum(1.0, high / 2)
    for _ in range(_LINE_STEPS):
        rises = (slopes / (1 + step[:, None] * slopes)).sum(axis=1) > 0
        low, high = np.where(rises, step, low), np.where(rises, high, step)
        step = (low + high) / 2
    return step


class _Newton:
    """The least-squares fit of the inequalities' matrices to the identity."""

    def __init__(self, pattern: Pattern) -> None:
        self.rows, self.columns = pattern.entries
        count, tie = len(self.rows), pattern.tie
        self.basis = None
        if (tie >= 0).any():  # from the unknowns to the real and imaginary parts of the entries
            free = np.flatnonzero(np.tile(tie < 0, 2))
            tied = np.append(tie, np.full(count, -1))[:, None] == np.unique(tie[tie >= 0])
            self.basis = np.hstack([np.eye(2 * count)[:, free], tied])

    def projection(self, U: Array, W: Array, R: Array) -> Array:
        a, b = self.rows, self.columns
        RR = R @ adjoint(R)
        UU, WW, WU = (
            np.concatenate([first @ adjoint(second), RR], axis=1)
            for first, second in ((U, U), (W, W), (W, U))
        )
        crossed = WU[:, :, b][:, :, :, a]
        P = (UU.conj()[:, :, a][:, :, :, a] * WW[:, :, b][:, :, :, b]).sum(axis=1)
        Q = (crossed * crossed.swapaxes(2, 3)).sum(axis=1)
        count = len(a)
        H = np.empty((len(U), 2 * count, 2 * count))
        H[:, :count, :count], H[:, count:, count:] = P.real + Q.real, P.real - Q.real
        H[:, :count, count:] = P.imag - Q.imag
        H[:, count:, :count] = H[:, :count, count:].swapaxes(1, 2)
        traces = WU[:, :, b, a].sum(axis=1)
        target = np.hstack([traces.real, -traces.imag])
        if self.basis is not None:
            H, target = self.basis.T @ H @ self.basis, target @ self.basis
        # Scaled by P, an entry without effect keeps a small diagonal, and so stays small.
        sizes = np.tile(P.real.diagonal(axis1=1, axis2=2), 2)
        unit = 1 / np.sqrt(sizes if self.basis is None else sizes @ self.basis)
        H = np.nan_to_num(H * unit[:, None, :] * unit[:, :, None]) + _RIDGE * np.eye(H.shape[1])
        x = np.linalg.solve(H, np.nan_to_num(target * unit)[..., None])[..., 0] * unit
        x = x if self.basis is None else x @ self.basis.T
        return x[:, :count] + 1j * x[:, count:]
