"""The Schur complement of the interior-point method, from the Kronecker structure of ``L X R``.

For two terms, ``<He(L X R), He(M Y N)>`` is twice the sum of
``X[a, b] Y[c, d] ((L'M)[a, c] (R N')[b, d] + (R M)[b, c] (L'N')[a, d])``, so one matrix product
over the stacked vertices gives a whole block.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._numerics.arithmetic import Array
from .program import Product, Stack, adjoint


def schur_complement(stacks: Sequence[Stack], unknowns: int) -> Array:
    """The Gram matrix of the stacks' linear map."""
    H = np.zeros((unknowns, unknowns))
    pairs: dict[tuple[int, int], list[tuple[Product, Product]]] = {}
    for stack in stacks:
        columns = stack.columns
        if len(columns):
            flat = stack.matrices.reshape(len(columns), -1)
            H[columns[:, None], columns] += flat @ flat.T
        for place, first in enumerate(stack.products):
            if len(columns):
                cross = adjoint(first, stack.matrices)
                H[columns, first.span] += cross
                H[first.span, columns] += cross.T
            for second in stack.products[place:]:
                pairs.setdefault((first.span.start, second.span.start), []).append((first, second))
    for group in pairs.values():
        first, second = group[0]
        block = _block(group)
        H[first.span, second.span] += block
        H[second.span, first.span] += block.T
    return H


def _block(group: Sequence[tuple[Product, Product]]) -> Array:
    """The pairs' share of the complement, to which its transpose is still to be added."""
    ac = _joined([(p.L.swapaxes(1, 2), q.L * 0.5 if p is q else q.L) for p, q in group])
    bd = _joined([(p.R, q.R.swapaxes(1, 2)) for p, q in group])
    bc = _joined([(p.R, q.L * 0.5 if p is q else q.L) for p, q in group])
    ad = _joined([(p.L.swapaxes(1, 2), q.R.swapaxes(1, 2)) for p, q in group])
    X, Y = group[0][0].variable, group[0][1].variable
    own, mirror, weights = X.places
    (a, b), (a2, b2) = np.divmod(own, X.shape[1]), np.divmod(mirror, X.shape[1])
    count, (height, width) = len(ac), Y.shape
    if 4 * count * (height + width) < 3 * height * width:
        # Few vertices and a large unknown: form only the rows that its symmetry leaves.
        left = np.concatenate([ac[:, a], bc[:, b], ac[:, a2], bc[:, b2]]).transpose(1, 2, 0)
        right = np.concatenate([bd[:, b], ad[:, a], bd[:, b2], ad[:, a2]]).swapaxes(0, 1)
        rows = left @ right
    else:
        straight = ac.reshape(count, -1).T @ bd.reshape(count, -1)
        straight = straight.reshape(X.shape[0], height, X.shape[1], width)
        crossed = bc.reshape(count, -1).T @ ad.reshape(count, -1)
        crossed = crossed.reshape(X.shape[1], height, X.shape[0], width)
        rows = straight[a, :, b] + straight[a2, :, b2] + crossed[b, :, a] + crossed[b2, :, a2]
    return Y.fold(rows) * (2 * weights[:, None])


def _joined(factors: list[tuple[Array, Array]]) -> Array:
    """The products of pairs of stacks, one after another in a single stack."""
    count = sum(len(left) for left, _ in factors)
    joined, start = np.empty((count, factors[0][0].shape[1], factors[0][1].shape[2])), 0
    for left, right in factors:
        # A contiguous right factor keeps NumPy on its fast path for small matrices.
        np.matmul(left, np.ascontiguousarray(right), out=joined[start : start + len(left)])
        start += len(left)
    return joined
