"""Block diagrams in which two blocks that do the same work are made one."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._numerics.polynomial import check_size
from ..connection.connect import connect
from ..connection.realisation import Realisation
from .formula import Formula
from .polynomials import PolynomialMatrix

Signal: TypeAlias = dict[int, float]  # a sum of sources, by their numbers, with weights
_SAME_WEIGHT = 1e-14  # plain gains multiplied in another order differ by this much


@dataclass(eq=False)
class Block:
    """`owners` says where in the formula it stands. Two that share an owner are two systems."""

    formula: Formula
    input: Signal
    output: int
    owners: frozenset[Hashable]


class Diagram:
    """A source is an input, the output of a block, or an unknown that a constraint fixes."""

    def __init__(self, input_widths: Sequence[int]) -> None:
        self._widths = list(input_widths)
        self.inputs: list[Signal] = [{source: 1.0} for source in range(len(self._widths))]
        self.blocks: list[Block] = []
        self.outputs: list[tuple[Signal, int]] = []
        self._constraints: list[tuple[Signal, int]] = []

    def through(self, formula: Formula, signal: Signal, owner: Hashable = None) -> Signal:
        """The output of one more block, or just a weight if that will do."""
        if isinstance(formula, PolynomialMatrix) and formula.number is not None:
            return total([signal], formula.number)
        owners = frozenset(() if owner is None else (owner,))
        self.blocks.append(Block(formula, dict(signal), len(self._widths), owners))
        return self.source(formula.shape[0])

    def source(self, width: int) -> Signal:
        self._widths.append(width)
        return {len(self._widths) - 1: 1.0}

    def constrain(self, zero: Signal, unknown: Signal) -> None:
        self._constraints.append((dict(zero), min(unknown)))

    def _sinks(self) -> list[Signal]:
        ends = (signal for signal, _ in self.outputs + self._constraints)
        return [*ends, *(block.input for block in self.blocks)]

    def share(self, key: Callable[[Formula], Hashable]) -> None:
        """Join blocks of one key that get the same input, or whose outputs are only ever added.

        A block with no owner joins only one that has some.
        """
        groups: dict[Hashable, list[Block]] = {}
        for block in self.blocks:
            groups.setdefault(key(block.formula), []).append(block)
        before = math.inf
        while len(self.blocks) < before:
            before = len(self.blocks)
            for join in (self._join_by_input, self._join_by_output):
                for group in groups.values():
                    for extra in group[::-1]:
                        for kept in group:
                            if (
                                kept.owners
                                and kept is not extra
                                and kept.owners.isdisjoint(extra.owners)
                                and join(kept, extra)
                            ):
                                kept.owners |= extra.owners
                                group.remove(extra)
                                self.blocks.remove(extra)
                                break

    def _join_by_input(self, kept: Block, extra: Block) -> bool:
        if (ratio := _ratio(extra.input, kept.input)) is None:
            return False
        for sink in (sink for sink in self._sinks() if extra.output in sink):
            sink[kept.output] = sink.get(kept.output, 0.0) + ratio * sink.pop(extra.output)
        return True

    def _join_by_output(self, kept: Block, extra: Block) -> bool:
        sinks = self._sinks()
        uses = [
            {place: sink[block.output] for place, sink in enumerate(sinks) if block.output in sink}
            for block in (extra, kept)
        ]
        if (ratio := _ratio(*uses)) is None:
            return False
        for sink in sinks:
            sink.pop(extra.output, None)
        kept.input = total([kept.input, total([extra.input], ratio)])
        return True

    @property
    def nstates(self) -> int:
        return sum(block.formula.realisation.nstates for block in self.blocks)

    def realisation(self, is_loop: bool = False) -> Realisation:
        sources = [*range(len(self.inputs)), *(block.output for block in self.blocks)]
        sources += [unknown for _, unknown in self._constraints]
        starts = dict(
            zip(sources, np.cumsum([0, *(self._widths[i] for i in sources)]), strict=False)
        )
        sinks = self.outputs + [(block.input, block.formula.shape[1]) for block in self.blocks]
        sinks += [(zero, self._widths[unknown]) for zero, unknown in self._constraints]
        size = sum(width for _, width in sinks), sum(self._widths[i] for i in sources)
        check_size(1, size)
        wiring, row = np.zeros(size), 0
        for signal, width in sinks:
            for source, weight in signal.items():
                wiring[row + np.arange(width), starts[source] + np.arange(width)] = weight
            row += width
        shape = sum(width for _, width in self.outputs), sum(self._widths[: len(self.inputs)])
        return connect([block.formula.realisation for block in self.blocks], wiring, shape, is_loop)


def total(signals: Sequence[Signal], weight: float = 1.0) -> Signal:
    found: Signal = {}
    for signal in signals:
        for source, own in signal.items():
            found[source] = found.get(source, 0.0) + weight * own
    return found


def _ratio(first: Mapping[Any, float], second: Mapping[Any, float]) -> float | None:
    """The number that times `second` is `first`, if there is one."""
    if first.keys() != second.keys() or not second or not all(second.values()):
        return None
    ratio, *others = (first[place] / second[place] for place in second)
    return ratio if all(math.isclose(r, ratio, rel_tol=_SAME_WEIGHT) for r in others) else None
