"""The inequality in frequency: ``He((I - high M)* X (I - low M)) > 0``.

If the loop had a pole on the boundary, some ``w`` would come back to itself through ``z = M w`` and
Delta. The form of valid scalings is not positive at that ``w``, so the inequality rules it out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.arithmetic import Arithmetic, Array, Lifted
from ..._numerics.complex_arithmetic import (
    adjoint,
    centre,
    modulus,
    padded,
    product,
    whitening,
)
from .channels import Cells, Channels, RealChannels
from .response import Enclosure

# From the products of two parabolas' control points to the Bernstein coefficients of their product.
_BINOMIALS = np.array([1.0, 2.0, 1.0])
_PRODUCT = np.array(
    [
        (np.outer(_BINOMIALS, _BINOMIALS) * (np.add.outer(range(3), range(3)) == power)).ravel()
        for power in range(5)
    ]
)


class Scalings(NamedTuple):
    """For each of several cells, the entries of ``X`` and the range of each row."""

    X: Array
    low: Array
    high: Array

    def part(self, chosen: Array | slice) -> Scalings:
        return Scalings(self.X[chosen], self.low[chosen], self.high[chosen])


class Inequalities(NamedTuple):
    """On each interval the condition holds if each of `coefficients` exceeds ``diag(slack)``."""

    coefficients: Lifted
    slack: Array

    def tightened(self, factor: float = 1.0) -> Lifted:
        weights = _PRODUCT.sum(axis=1)[:, None, None] * np.eye(self.slack.shape[1])
        return self.coefficients - padded(factor * self.slack)[:, None, None, :] * weights


class Structure:
    """The rows of all entries of Delta, in order. A block that is not square is padded."""

    def __init__(self, channels: Sequence[Channels], shape: tuple[int, int]) -> None:
        self.channels, self.shape = channels, shape
        starts = np.cumsum([0, *(each.size for each in channels)])
        counts = np.cumsum([0, *(len(each.entries[0]) for each in channels)])
        self.size = int(starts[-1])
        self.rows = [slice(*pair) for pair in zip(starts, starts[1:], strict=False)]
        self.spans = [slice(*pair) for pair in zip(counts, counts[1:], strict=False)]
        self.entries = np.zeros((2, counts[-1]), dtype=int)
        self.drives, self.feeds = np.zeros((2, self.size), dtype=int)
        self.is_driven, self.is_fed = np.zeros((2, self.size))
        for each, start, span in zip(channels, starts, self.spans, strict=False):
            self.entries[:, span] = start + np.array(each.entries)
            driven, fed = start + np.arange(len(each.drives)), start + np.arange(len(each.feeds))
            self.drives[driven], self.feeds[fed] = each.drives, each.feeds
            self.is_driven[driven] = self.is_fed[fed] = 1

    def ranges(self, cells: Cells) -> tuple[Array, Array]:
        low, high = np.zeros((2, len(cells.ends), self.size))
        for each, rows in zip(self.channels, self.rows, strict=True):
            low[:, rows], high[:, rows] = each.ranges(cells)
        return low, high

    def admits(self, scalings: Scalings, cells: Cells, lift: Arithmetic) -> bool:
        X, low, high = scalings
        count = len(cells.ends)
        if (X.shape, low.shape, high.shape) != (
            (count, self.entries.shape[1]),
            *[(count, self.size)] * 2,
        ):
            return False
        cells = Cells(cells.ends, cells.low.copy(), cells.high.copy())
        for each, rows in zip(self.channels, self.rows, strict=True):
            if isinstance(each, RealChannels):  # a remainder was bounded on this larger box
                at = np.s_[:, each.coordinate]
                cells.low[at] = np.minimum(cells.low[at], low[:, rows.start])
                cells.high[at] = np.maximum(cells.high[at], high[:, rows.start])
        return all(np.isfinite(part).all() for part in scalings) and all(
            each.admits(X[:, span], low[:, rows], high[:, rows], cells, lift)
            for each, rows, span in zip(self.channels, self.rows, self.spans, strict=True)
        )

    def matrices(self, entries: Array) -> Array:
        X = np.zeros((len(entries), self.size, self.size), dtype=complex)
        X[:, *self.entries] = entries
        return X

    def sides(self, w: Array, z: Lifted, low: Array, high: Array) -> tuple[Lifted, Lifted]:
        """``w - high z`` and ``w - low z``, for a few responses ``z = M w`` in each cell."""
        w, z = w[..., self.drives, :] * self.is_driven[:, None], z[..., self.feeds, :]
        return tuple(w - z * (end * self.is_fed)[:, None, :, None] for end in (high, low))

    def inequalities(self, M: Enclosure, scalings: Scalings) -> Inequalities:
        """In coordinates ``w = T v`` in which the condition is the identity in the middle."""
        count, width = len(M.radius), self.shape[1]
        X, low, high = self.matrices(scalings.X)[:, None], scalings.low, scalings.high
        middle = (centre(M.points) * (_BINOMIALS / 4)[:, None, None]).sum(axis=1, keepdims=True)
        U, W = self.sides(np.eye(width), middle, low, high)
        half = (adjoint(U) @ X @ W)[:, 0]
        T = whitening(half + adjoint(half))[0][:, None]

        U, W = self.sides(T, product(M.points, T), low, high)
        XW = product(X, W)
        halves = product(adjoint(U)[:, :, None], XW[:, None]).reshape(count, 9, width * width)
        halves = product(_PRODUCT, halves).reshape(count, 5, width, width)

        # What the parabola leaves out enters once through `slope`, and once squared.
        slope = product(adjoint(X), U) * low[:, None, :, None] + XW * high[:, None, :, None]
        error = padded(M.radius @ modulus(T[:, 0]))[:, self.feeds] * self.is_fed[:, None]
        first, second = (padded(error * modulus(end)[:, :, None]) for end in (high, low))
        change = modulus(slope).max(axis=1).swapaxes(1, 2) @ error
        change += first.swapaxes(1, 2) @ padded(modulus(X[:, 0]) @ second)
        slack = padded(change.sum(axis=1) + change.sum(axis=2))
        return Inequalities(halves + adjoint(halves), slack)
