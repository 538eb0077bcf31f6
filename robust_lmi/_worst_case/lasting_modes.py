"""Poles exactly on the unit circle, which no enclosure of an exponential can show.

They come from structure that rationals do show: a state at rest, or a mode that no feedback
reaches. With all holds side by side as one, the step is ``s+ = M s + L w``, where
``w = expm(A) x + (integral of expm(A t)) d``, and ``x`` and ``d`` are linear in ``s`` and ``w``.
"""

from __future__ import annotations

import numpy as np

from .._lti.exact_stability import is_exactly_stable, unstable_fixed_modes
from .._model.exact_member import ExactMember
from .._model.expression import Uncertain
from .._model.lft import Hold
from .._numerics.arithmetic import Array, rational_matrix, rationals
from .._numerics.structure import reached


def has_lasting_mode(member: ExactMember, step: Uncertain) -> bool:
    """True only if the step certainly has a pole on or outside the circle."""
    try:
        opened, flows = member.around_holds(step)
    except ZeroDivisionError:
        return False
    if any(hold.transposed for hold, _ in flows):
        return False
    n = len(step)
    following, x, d, A = _as_one_hold(opened, flows, n)
    M, L, plant = following[:, :n], following[:, n:], np.eye(len(A), dtype=int)
    if not len(A):
        return not is_exactly_stable(M, True)

    s, w = np.split(np.eye(n + len(A), dtype=int), [n])
    at_rest = np.vstack([following - s, x - w, A @ w + d])
    if rational_matrix(at_rest).rank() < n + len(A):
        return True
    # A mode of the plant that steps by expm(A) alone, or one of the rest that steps by M alone.
    Y, fed = x[:, :n], np.vstack([x, d])
    unseen = np.vstack([M @ L, Y @ L - plant, d[:, :n] @ L, fed[:, n:]])
    unreached = np.hstack([Y @ M, Y @ L - plant, d, x[:, n:]])
    pairs = (A.T, unseen.T, False), (A, unreached, False), (M.T, fed[:, :n].T, True), (M, L, True)
    return any(unstable_fixed_modes(*pair) for pair in pairs)


def _as_one_hold(
    opened: Array, flows: list[tuple[Hold, Array]], n: int
) -> tuple[Array, Array, Array, Array]:
    """``[M L]``, the rows that give ``x`` and ``d``, and ``A``, with the period as unit of time.

    A state of a plant is left out if nothing leads to it, or it leads to nothing.
    """
    columns, starts, drives, blocks = [np.arange(n)], [], [], []
    row = column = n
    for hold, flow in flows:
        size, width = flow.shape
        flow = flow * rationals(hold.period)[()]
        x, d = opened[row : row + size], flow[:, size:] @ opened[row + size : row + width]
        links, is_used = flow[:, :size] != 0, (opened[:, column : column + size] != 0).any(axis=0)
        is_fed = (x != 0).any(axis=1) | (d != 0).any(axis=1)
        kept = np.flatnonzero(reached(links, is_fed) & reached(links.T, is_used))
        columns.append(column + kept)
        starts.append(x[kept])
        drives.append(d[kept])
        blocks.append(flow[np.ix_(kept, kept)])
        row, column = row + width, column + size
    used = np.concatenate(columns)
    A, corner = np.zeros((len(used) - n,) * 2, dtype=object), 0
    for block in blocks:
        span = slice(corner, corner := corner + len(block))
        A[span, span] = block
    return opened[:n, used], np.vstack(starts)[:, used], np.vstack(drives)[:, used], A
