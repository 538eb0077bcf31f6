"""The matrix exponential: of a whole stack at once, or of one matrix with a bound on its error."""

from __future__ import annotations

import math

import numpy as np

from .allowance import afford
from .arithmetic import Array, Ball, norm_bound, widen

_TERMS = 14  # of Taylor's series, which reach double precision at a norm of a quarter
_MOST_HALVINGS = 80
_PRODUCTS = 25  # the series and a typical number of squarings


def stacked_expm(stack: Array) -> Array:
    """The exponential of each matrix; NaN for one that is not finite.

    `scipy.linalg.expm` takes a stack one matrix at a time, which is ten times slower on the
    thousands of small ones that a search evaluates together.
    """
    count = math.prod(stack.shape[:-2])
    afford(stack.shape[-1], _PRODUCTS * count * (stack.shape[-1] > 16), 6 * count)
    with np.errstate(all="ignore"):
        square = stack @ stack
        # Norms of powers, unlike the norm itself, are little hurt by badly scaled states.
        sizes = abs(square @ square).sum(axis=-1).max(axis=-1, initial=0) ** 0.25
        halvings = np.clip(
            np.nan_to_num(np.ceil(np.log2(sizes)) + 2, nan=0), 0, _MOST_HALVINGS
        ).astype(int)
        scaled = np.ldexp(stack, -halvings[..., None, None])
        identity = np.eye(stack.shape[-1])
        excess = scaled / _TERMS  # expm - I, which keeps the slow modes of a stiff matrix accurate
        for order in range(_TERMS - 1, 0, -1):
            excess = (scaled + scaled @ excess) / order
        for done in range(halvings.max(initial=0)):
            doubled = 2 * excess + excess @ excess
            excess = np.where((halvings > done)[..., None, None], doubled, excess)
        return identity + excess


def enclosed_expm(matrix: Ball) -> Ball:
    """For a balanced matrix. An entry to which no path leads stays exactly zero."""
    n, norm = len(matrix), float(norm_bound(matrix))
    afford(n, 4 * _PRODUCTS, 12)
    if not norm < 2.0**_MOST_HALVINGS:
        return Ball(np.zeros((n, n)), np.full((n, n), np.inf))
    halvings = max(math.frexp(norm)[1] + 2, 0)
    scaled = matrix.shifted(np.array(-halvings))
    excess = scaled / _TERMS
    for order in range(_TERMS - 1, 0, -1):
        excess = (scaled + scaled @ excess) / order
    paths = (matrix.mid != 0) | (matrix.rad != 0)
    for _ in range(n.bit_length()):
        paths |= 1.0 * paths @ (1.0 * paths) > 0
    # At a norm of a quarter, twice the first term left out bounds the rest.
    excess = widen(excess, paths * (2 * 0.25 ** (_TERMS + 1) / math.factorial(_TERMS + 1)))
    for _ in range(halvings):
        excess = excess + excess + excess @ excess
    return excess + np.eye(n)
