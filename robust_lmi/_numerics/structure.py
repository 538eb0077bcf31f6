"""What the zeros of a matrix say about it, and whether it is singular in any units."""

from __future__ import annotations

import numpy as np

from .arithmetic import Array
from .process import quietly

_MOST_CONDITION = 1e15  # past this, rounding the entries could make the matrix singular
_POWER_STEPS = 30  # only the order of magnitude matters
_FEW_NODES = 64


def reached(links: Array, start: Array) -> Array:
    """Which nodes a path from `start` leads to, where ``links[i, j]`` leads from `j` to `i`."""
    while (more := start | links[:, start].any(axis=1)).sum() > start.sum():
        start = more
    return start


def strong_components(links: Array) -> list[Array]:
    """The nodes of each part of a cascade, where no loop of `links` joins one part to another."""
    if len(links) <= _FEW_NODES and _is_acyclic(links):  # which saves a slow import
        return list(np.arange(len(links))[:, None])
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(links, connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def _is_acyclic(links: Array) -> bool:
    links = links & ~np.eye(len(links), dtype=bool)
    while len(links) and not (fed := links.any(axis=1)).all():
        links = links[np.ix_(fed, fed)]
    return not len(links)


def matched_columns(pattern: Array) -> Array | None:
    """An order of the columns that leaves no zero on the diagonal, or None if there is none."""
    if pattern.diagonal().all():
        return np.arange(len(pattern))
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_bipartite_matching

    columns = maximum_bipartite_matching(csr_matrix(pattern), perm_type="column")
    return None if (columns < 0).any() else columns


@quietly()
def is_singular(matrix: Array) -> bool:
    """Whether it is singular to rounding, however its rows and columns are scaled.

    The least condition number under scaling is the spectral radius of ``|M^-1| |M|``
    (Bauer 1963). That of a triangular matrix is 1.
    """
    if not np.isfinite(matrix).all() or (columns := matched_columns(matrix != 0)) is None:
        return True
    matrix = matrix[:, columns]
    for part in (part for part in strong_components(matrix != 0) if len(part) > 1):
        block = matrix[np.ix_(part, part)]
        block = block / abs(block).max(axis=1, keepdims=True)
        try:
            growth = abs(np.linalg.inv(block)) @ abs(block)
        except np.linalg.LinAlgError:
            return True
        vector = np.ones(len(part))
        for _ in range(_POWER_STEPS):
            vector = growth @ (vector / vector.max())
        if not vector.max() < _MOST_CONDITION:
            return True
    return False
