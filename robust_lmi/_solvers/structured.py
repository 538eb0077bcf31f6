"""A primal-dual interior-point method for stacked vertex LMIs.

It uses Nesterov-Todd scaling and Mehrotra's corrector. The task of `program` has an obvious
strictly feasible start on both sides, so every iterate brackets the best slack, and the method
stops as soon as that bracket settles the sign.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .._budget import Budget
from .._numerics.allowance import afford
from .._numerics.arithmetic import Array
from .program import Solution, Stack, StoppingRule, mean_eigenvalue
from .schur import schur_complement

_MAX_ITERATIONS = 60  # a solve that takes more has stalled
_RESOLUTION = 1e-10  # a slack below this counts as none
_STALL = 1e-6  # a solve that breaks off while the slack may still exceed this has settled nothing
_LEAST_STEP = 1e-4  # of the Newton direction; a shorter step makes no progress
_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8)  # added in turn to a Newton system that will not factorise
_NEWTON_SYSTEM = 0.3  # in products of its size: its assembly and its factorisation
_VERTEX_TERM = 8.0  # what each term at each vertex adds to that, in multiplications for an entry


@dataclass
class _NesterovTodd:
    """``G' S G = inv(G) Z inv(G)' = diag(values)`` for each vertex."""

    G: Array
    values: Array

    def move(self, S: Array, Z: Array) -> None:
        """Rescale for a new pair, given in the present scaled coordinates."""
        root = np.linalg.cholesky(S)
        product = Z @ root
        squares, vectors = np.linalg.eigh(root.swapaxes(1, 2) @ product)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError
        self.G = self.G @ (product @ vectors * (squares**-0.75)[:, None, :])
        self.values = np.sqrt(squares)

    def diagonal(self) -> Array:
        return self.values[:, :, None] * np.eye(self.values.shape[1])

    def relative(self, step: Array) -> Array:
        """The eigenvalues of a step, relative to the present point."""
        roots = np.sqrt(self.values)
        return np.linalg.eigvalsh(step / (roots[:, :, None] * roots[:, None, :]))


def solve_structured(
    stacks: Sequence[Stack], start: Array, rule: StoppingRule, budget: Budget
) -> Solution:
    unknowns = len(start)
    mean = np.append(mean_eigenvalue(stacks, unknowns), 0.0)
    x = start / (mean[:-1] @ start) if mean[:-1] @ start > 0 else mean[:-1] / (mean @ mean)
    spectra = [np.linalg.eigh(stack.apply(x)) for stack in stacks]
    least, most = min(w.min() for w, _ in spectra), max(w.max() for w, _ in spectra)
    y = np.append(x, least - max(0.5, 0.2 * (most - least)))
    order = sum(w.size for w, _ in spectra)
    scalings = [
        _NesterovTodd(
            V * (((w - y[-1]) * order) ** -0.25)[:, None, :], np.sqrt((w - y[-1]) / order)
        )
        for w, V in spectra
    ]
    stacks = [_with_slack(stack, unknowns) for stack in stacks]
    bound, stalled = 1.0, True
    terms = sum(stack.shape[0] * len(stack.products) for stack in stacks)
    for _ in range(_MAX_ITERATIONS):
        gap = sum((scaling.values**2).sum() for scaling in scalings)
        settled = max(y[-1], -bound)
        hopeless = y[-1] <= 0 and bound < rule.negligible
        if gap <= max(rule.accuracy * settled, _RESOLUTION) or hopeless or budget.expired:
            stalled = False
            break
        afford(unknowns, _NEWTON_SYSTEM + _VERTEX_TERM * terms / unknowns)
        try:
            with np.errstate(all="ignore"):
                dy, dbound = _iterate(stacks, scalings, mean, bound, gap, order)
        except np.linalg.LinAlgError:
            break
        y, bound = y + dy, bound + dbound
    duals = [(s.G * s.values[:, None, :]) @ s.G.swapaxes(1, 2) for s in scalings]
    return Solution(y[:-1], y[-1], bound, duals, stalled and y[-1] <= 0 and bound > _STALL)


def _with_slack(stack: Stack, place: int) -> Stack:
    minus_identity = np.broadcast_to(-np.eye(stack.shape[1]), (1, *stack.shape))
    matrices = np.concatenate([stack.matrices, minus_identity])
    return Stack(stack.products, np.append(stack.columns, place), matrices)


def _iterate(
    stacks: Sequence[Stack],
    scalings: Sequence[_NesterovTodd],
    mean: Array,
    bound: float,
    gap: float,
    order: int,
) -> tuple[Array, float]:
    """One predictor-corrector step. It moves `scalings`, and returns the change in the rest."""
    scaled = [stack.scaled(scaling.G) for stack, scaling in zip(stacks, scalings, strict=True)]
    newton = _newton_system(schur_complement(scaled, len(mean)), mean)
    points = [scaling.diagonal() for scaling in scalings]
    residual = -bound * mean
    residual[-1] += 1

    dy, _ = newton(residual)
    steps = [stack.apply(dy) for stack in scaled]
    spectra = [scaling.relative(dS) for scaling, dS in zip(scalings, steps, strict=True)]
    primal = _step_length(min(w.min() for w in spectra), 1.0)
    dual = _step_length(-1 - max(w.max() for w in spectra), 1.0)
    predicted = sum(
        np.vdot(point + primal * dS, (1 - dual) * point - dual * dS)
        for point, dS in zip(points, steps, strict=True)
    )
    target = min(1.0, max(predicted / gap, 0.0)) ** 2 * gap / order

    aims = []
    for stack, scaling, point, dS in zip(scaled, scalings, points, steps, strict=True):
        values, cross = scaling.values, dS @ (point + dS)
        aim = cross + cross.swapaxes(1, 2) + 2 * target * np.eye(values.shape[1])
        aims.append(aim / (values[:, :, None] + values[:, None, :]))
        stack.add_adjoint(aims[-1], residual)
    dy, dbound = newton(residual)
    moves = []
    for stack, aim, point in zip(scaled, aims, points, strict=True):
        dS = stack.apply(dy)
        moves.append(np.array([dS, aim - point - dS]))
    lowest = np.min(
        [s.relative(m).min(axis=(1, 2)) for s, m in zip(scalings, moves, strict=True)], 0
    )
    primal, dual = (_step_length(value, 0.9 + 0.08 * min(primal, dual)) for value in lowest)
    if not (np.isfinite(dy).all() and max(primal, dual) > _LEAST_STEP):
        raise np.linalg.LinAlgError
    for scaling, point, (dS, dZ) in zip(scalings, points, moves, strict=True):
        scaling.move(point + primal * dS, point + dual * dZ)
    return primal * dy, dual * dbound


def _step_length(least_eigenvalue: float, fraction: float) -> float:
    return min(1.0, -fraction / least_eigenvalue) if least_eigenvalue < 0 else 1.0


def _newton_system(H: Array, mean: Array) -> Callable[[Array], tuple[Array, float]]:
    """A solver for ``H dy + mean dbound = r`` with ``mean' dy = 0``."""
    diagonal = H.diagonal()
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    row = mean * unit
    H *= unit[:, None]
    H *= unit
    H += np.outer(row / (row @ row), row)  # no change on the constraint, but it makes H definite
    for shift in _SHIFTS:
        H.flat[:: len(H) + 1] += shift
        factor, failed = dpotrf(H.T, lower=True, clean=False)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError
    along = dpotrs(factor, row, lower=True)[0]

    def solve(residual: Array) -> tuple[Array, float]:
        free = dpotrs(factor, residual * unit, lower=True)[0]
        multiplier = (row @ free) / (row @ along)
        return (free - multiplier * along) * unit, multiplier

    return solve
