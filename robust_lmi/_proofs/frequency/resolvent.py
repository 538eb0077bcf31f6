"""Entrywise bounds on the inverse of a nearly triangular pencil, over an interval."""

from __future__ import annotations

import numpy as np

from ..._numerics.arithmetic import (
    Array,
    Lifted,
)
from ..._numerics.complex_arithmetic import (
    centre,
    least_real_part,
    modulus,
    padded,
)
from .series import block_product


class Resolvent:
    """Bounds on ``(a - b T - b F)^-1`` on each interval, which act on stacks of rows of sizes.

    With ``R`` above ``(a - b T)^-1``, it is a series in ``R b F``. That `converges` if it halves
    some ``v > 0``, which then bounds its tail too.
    """

    def __init__(self, states: list[Array], pencils: list[Lifted], F: Array, reach: Array) -> None:
        """The `pencils` are ``a - b T`` on each group of `states`, and `reach` bounds ``b``."""
        self.inverses = [_inverse_bound(N) for N in pencils]
        self._states, self._F, self._reach = states, F, reach[:, None, None]
        v = np.ones((len(reach), 1, len(F)))
        for _ in range(2):  # towards the Perron vector, for which the ratio is least
            v = padded(np.minimum(v + 16 * self.echoed(v), 1e100))
        self._v, self.converges = v, np.asarray((self.echoed(v) <= v / 2).all(axis=(1, 2)))

    def first_term(self, rows: Array) -> Array:
        found = np.empty(rows.shape)
        for states, R in zip(self._states, self.inverses, strict=True):
            own = rows[:, :, states]
            found[:, :, states] = block_product(R[:, None], own[..., None])[..., 0]
        return padded(found)

    def echoed(self, rows: Array) -> Array:
        """The next term."""
        through_F = padded(rows.reshape(-1, rows.shape[2]) @ self._F.T)
        return self.first_term(padded(through_F.reshape(rows.shape) * self._reach))

    def summed(self, rows: Array) -> Array:
        """This term and all that follow."""
        ratio = (self.echoed(rows) / self._v).max(axis=2, keepdims=True)
        return padded(rows + padded(2 * ratio) * self._v)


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
