"""Wiring a loop and the factors beside it, so that a part which they share is there once.

The loop is wired as the denominator says. A factor that also stands in the loop is then read off
it, or fed into it, in place of a second copy. Nothing in the loop is ever cancelled.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from .composites import Product, Sum, commute, reordered, wire
from .diagram import Diagram, total
from .formula import Formula
from .polynomials import PolynomialMatrix

# How the paths beside the loop and in it count: the numerator is read off after the junction, is
# fed in before it while the loops start alike, or is fed in where they end alike.
_WEIGHTS = (2, 1), (-2, 1), (-2, -1)

Rank = Callable[[Formula], tuple[float, int]]


class _Layout(NamedTuple):
    """One way to wire the same transfer function. A factor of higher `rank` acts earlier."""

    left: Sequence[Formula]
    terms: Sequence[Formula]
    right: Sequence[Formula]
    rank: Rank | None
    opens_all: bool


class Wiring(NamedTuple):
    layout: _Layout
    diagram: Diagram
    copies: list[Formula]


@dataclass(frozen=True)
class Loop:
    """``left * inv(divisor) * right``."""

    left: tuple[Formula, ...]
    divisor: Sum
    right: tuple[Formula, ...]

    @cached_property
    def inside(self) -> dict[Hashable, Formula]:
        return _parts(self.divisor.children)

    def beside(self, factors: Iterable[Formula]) -> dict[Hashable, Formula]:
        """The divisor itself is left out: ``X / X`` cancels poles against zeros, and keeps them."""
        return _parts(factor for factor in factors if factor.key != self.divisor.key)

    def holds_part_of(self, factor: Formula) -> bool:
        return not self.inside.keys().isdisjoint(self.beside([factor]))

    @cached_property
    def shared(self) -> set[Hashable]:
        """The parts that stand in the loop and beside it, or in two terms of the loop."""
        seen, shared = set(self.beside(self.left + self.right)), set()
        for term in self.divisor.children:
            own = _parts([term]).keys()
            shared |= seen & own
            seen |= own
        return shared

    @cached_property
    def wiring(self) -> Wiring:
        return self.best(as_fraction=False)

    def best(self, as_fraction: bool) -> Wiring:
        """The layout with the fewest copies of shared parts."""
        found = []
        for layout in self._layouts(as_fraction):
            diagram = self._diagram(layout)
            found.append(Wiring(layout, diagram, self._copies(diagram)))
            if not found[-1].copies:
                break
        return min(found, key=lambda wiring: (wiring.diagram.nstates, len(wiring.copies)))

    def _layouts(self, as_fraction: bool) -> Iterator[_Layout]:
        """Those that are the same operator, or for a fraction the same on paper."""
        terms, factors, own = self.divisor.terms, self.left + self.right, len(self.left)
        yield _Layout(self.left, terms, self.right, None, False)
        is_free = as_fraction and all(part.shape == (1, 1) for part in (*factors, self.divisor))
        places = [i for i, factor in enumerate(factors) if self.holds_part_of(factor)]
        cuts = [
            cut
            for cut in ((places[-1] + 1, places[0]) if places else ())
            if is_free
            or all(commute(f, self.divisor) for f in factors[min(cut, own) : max(cut, own)])
        ]
        ranks = [None, *(self._rank(*weights) for weights in _WEIGHTS)]
        for opens_all, rank in product((False, True), ranks):
            for turned in _rotations(terms) if is_free else [terms]:
                for cut in dict.fromkeys([*cuts, own]):
                    yield _Layout(factors[:cut], turned, factors[cut:], rank, opens_all)

    def _rank(self, beside: float, inside: float) -> Rank:
        """By the share of the paths through a factor, and in a tie by its place in the loop."""
        factors, places = self.left + self.right, {key: i for i, key in enumerate(self.inside)}
        scores = {
            key: inside * _share(self.divisor, key)
            + beside * max((_share(f, key) for f in factors), default=0)
            for key in places
            if key in self.shared
        }

        def rank(factor: Formula) -> tuple[float, int]:
            own = (score * _share(factor, key) for key, score in scores.items())
            return max(own, key=abs, default=0.0), places.get(factor.key, -1)

        return rank

    def _diagram(self, layout: _Layout) -> Diagram:
        def opened(part: Formula) -> Formula | None:
            whole = part.key == self.divisor.key or (
                part.key in self.shared and not layout.opens_all
            )
            if whole or self.shared.isdisjoint(_parts([part])):
                return None
            return Product(in_order(part.factors)) if isinstance(part, Product) else part

        def in_order(factors: Sequence[Formula]) -> Sequence[Formula]:
            return reordered(factors, layout.rank) if layout.rank else factors

        def side(factors: Sequence[Formula], signal: dict[int, float]) -> dict[int, float]:
            for factor in reversed(in_order(Product(factors).factors) if factors else ()):
                signal = wire(diagram, factor, signal, None, opened)
            return signal

        diagram = Diagram([(self.divisor, *self.right)[-1].shape[1]])
        error = diagram.source(self.divisor.shape[0])
        loop = [wire(diagram, term, error, i, opened) for i, term in enumerate(layout.terms)]
        diagram.constrain(total([*loop, total([side(layout.right, diagram.inputs[0])], -1)]), error)
        diagram.outputs.append((side(layout.left, error), (*self.left, self.divisor)[0].shape[0]))
        diagram.share(lambda formula: formula.key)
        return diagram

    def _copies(self, diagram: Diagram) -> list[Formula]:
        """Shared parts that a block holds although a block of another owner does too."""
        copies = []
        first_owners: dict[Hashable, frozenset[Hashable]] = {}
        for block in diagram.blocks:
            for key, part in self.beside([block.formula]).items():
                owners = first_owners.setdefault(key, block.owners)
                is_apart = owners is not block.owners and owners.isdisjoint(block.owners)
                if key in self.shared and not part.opens and is_apart:
                    copies.append(part)
        return copies


def _parts(formulas: Iterable[Formula]) -> dict[Hashable, Formula]:
    """All that they open into, except plain gains, of which copies do no harm."""
    return {
        part.key: part
        for formula in formulas
        for part in formula.parts()
        if not isinstance(part, PolynomialMatrix) or part.coefficients._lft.constant() is None
    }


def _share(formula: Formula, key: Hashable) -> float:
    """The share of the paths through a formula that pass through a part."""
    if formula.key == key or not formula.opens:
        return float(formula.key == key)
    shares = [_share(child, key) for child in formula.children]
    return sum(shares) / len(shares) if isinstance(formula, Sum) else max(shares)


def _rotations(terms: Sequence[Formula]) -> Iterator[Sequence[Formula]]:
    """The same single loop, cut open at each of its signals."""
    yield terms
    loops = [term for term in terms if not (isinstance(term, PolynomialMatrix) and term.number)]
    if len(loops) == 1 and isinstance(loop := loops[0], Product):
        for cut in range(1, len(loop.children)):
            if loop.children[cut].shape[0] == 1:
                turned = Product(loop.children[cut:] + loop.children[:cut])
                yield [turned if term is loop else term for term in terms]
