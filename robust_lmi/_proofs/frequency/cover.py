"""Cells that cover the boundary and the set, because they are the leaves of a tree of cuts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._model.family import Family
from ..._model.uncertainty.scalar import REGIONS
from ..._numerics.arithmetic import Array
from ..domain.subdomain import Unprovable
from .channels import Cells
from .terms import offset_box

POSITION = -1  # the axis along the boundary; any other is a coordinate of the parameter space
MAX_CELL_ENTRIES = 20_000_000
_GAUGE_ROUNDING = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cut ``i`` parts node ``nodes[i]`` at ``values[i]`` into nodes ``2 i + 1`` and ``2 i + 2``.

    Node 0 is the whole boundary with the box round the set.
    """

    nodes: Array
    axes: Array
    values: Array

    def leaves(self, system: Family, scale: float) -> tuple[Array, Cells]:
        """The nodes that are not cut and that meet the set, with their cells."""
        count, size = len(self.nodes), system._space.size
        is_tree = (self.nodes >= 0).all() and (self.nodes <= 2 * np.arange(count)).all()
        if not (is_tree and np.isfinite(self.values).all() and (self.axes >= POSITION).all()):
            raise Unprovable("the cuts do not form a tree")
        if count * (size + 1) > MAX_CELL_ENTRIES:
            raise Unprovable("there are too many cells")
        boxes = np.empty((2 * count + 1, 2, size + 1))
        boxes[0, :, :size], boxes[0, :, POSITION] = offset_box(system, scale), (0, np.inf)
        is_leaf = np.ones(len(boxes), dtype=bool)
        cuts = zip(self.nodes.tolist(), self.axes.tolist(), self.values.tolist(), strict=True)
        for place, (node, axis, value) in enumerate(cuts):
            first, second = boxes[2 * place + 1], boxes[2 * place + 2]
            first[:] = second[:] = boxes[node]
            first[1, axis], second[0, axis] = min(first[1, axis], value), max(first[0, axis], value)
            is_leaf[node] = False
        nodes = np.flatnonzero(is_leaf)
        cells = Cells(boxes[nodes, :, POSITION], boxes[nodes, 0, :size], boxes[nodes, 1, :size])
        meets = meets_the_set(system, scale, cells)
        return nodes[meets], cells.part(meets)


def meets_the_set(system: Family, scale: float, cells: Cells) -> Array:
    """False only for a cell that is empty, or wholly outside a ball or diamond."""
    space, count = system._space, len(system._space.scalars)
    is_empty = (cells.low > cells.high).any(axis=1) | (cells.ends[:, 0] > cells.ends[:, 1])
    if space.region == "box":
        return ~is_empty
    nearest = np.clip(0, cells.low, cells.high)[:, :count]
    reach = np.where(nearest > 0, space.above[:count], space.below[:count])
    ratios = np.divide(abs(nearest), reach, out=np.zeros(nearest.shape), where=reach > 0)
    gauges = np.linalg.norm(ratios, REGIONS[space.region], axis=1)
    return ~(is_empty | ((gauges > scale * _GAUGE_ROUNDING + 1e-100) & (gauges < np.inf)))
