"""A fraction such as ``G * K / (1 + G * K)``, as the one loop that it stands for.

The loop is wired as the denominator says. A factor that also stands in the loop is then read off
it, or fed into it, in place of a second copy. Nothing in the loop is ever cancelled.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from ..connection.realisation import Realisation
from ..elimination import is_always_singular
from .composites import (
    Product,
    Sum,
    cleared,
    commute,
    factors_of,
    product,
    reciprocal_powers,
    reordered,
    wire,
)
from .diagram import Diagram, total
from .formula import Doubt, Formula
from .polynomials import PolynomialMatrix, Ratio

_COPIED = (
    "a system stands both in a loop and beside it, in a form that is not one of the loop's own "
    "transfer functions. The result holds a second copy of it, whose poles no controller moves; "
    "if you meant one system, write the loop with feedback or interconnect"
)
_ALIKE = (
    "a factor has the poles of a part of the loop that it multiplies, but was built separately, so "
    "it counts as a second system, whose poles no controller moves. If you meant one system, name "
    "it, as in G = uss(...), and use that name in both places"
)
_TWO_READINGS = (
    "a product such as G * (K / (1 + G*K)) goes into a further loop. It is taken for a plant and a "
    "controller that holds a model of it, so G counts twice. If you meant one closed loop, write "
    "it as one fraction or with feedback; if you meant this, write the controller with feedback"
)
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


class Quotient(Formula):
    """``left * inv(divisor) * right``, where each side is a list of factors."""

    def __init__(
        self, left: Sequence[Formula], divisor: Sum, right: Sequence[Formula] = ()
    ) -> None:
        self.left, self.divisor, self.right = tuple(left), divisor, tuple(right)
        self.children = (*left, divisor, *right)
        self.shape = self.children[0].shape[0], self.children[-1].shape[1]

    @property
    def _layout(self) -> Hashable:
        return Quotient, len(self.left)

    @cached_property
    def _inside(self) -> dict[Hashable, Formula]:
        return _parts(self.divisor.children)

    def _beside(self, factors: Iterable[Formula]) -> dict[Hashable, Formula]:
        """The divisor itself is left out: ``X / X`` cancels poles against zeros, and keeps them."""
        return _parts(factor for factor in factors if factor.key != self.divisor.key)

    def holds_part_of(self, factor: Formula) -> bool:
        return not self._inside.keys().isdisjoint(self._beside([factor]))

    def _matched(self, factor: Formula) -> Formula:
        """Entry by entry, if that shows a part of the loop."""
        spreads = not self.holds_part_of(factor) and self.holds_part_of(factor.spread)
        return factor.spread if spreads else factor

    @property
    def complement(self) -> Quotient | None:
        """``1 / (1 + L)``, if this is ``L / (1 + L)``."""
        terms, above = self.divisor.children, self.left + self.right
        loops = [term for term in terms if getattr(term, "number", None) != 1]
        if (len(terms), len(loops)) != (2, 1) or (self.left and self.right):
            return None
        own, keys = ([f.key for f in factors] for factors in (above, factors_of(loops[0])))
        commutes = all(commute(*pair) for pair in combinations(above, 2))
        is_same = own == keys or (commutes and Counter(own) == Counter(keys))
        return Quotient([], self.divisor) if is_same else None

    def absorb(self, factors: list[Formula]) -> list[Formula]:
        own = factors.index(self)
        factors = list(map(self._matched, factors))
        places = [i for i, each in enumerate(factors) if i != own and self.holds_part_of(each)]
        if not places:
            return factors
        first, last = min(own, *places), max(own, *places)
        between = [i for i in range(first, last) if i != own and i not in places]
        # What stands between may belong to another loop, so it stays outside if it can.
        if not all(commute(factors[i], factors[j]) for i in between for j in range(first, i)):
            places, between = sorted(places + between), []
        left = [*(factors[i] for i in places if i < own), *self.left]
        right = [*self.right, *(factors[i] for i in places if i > own)]
        outside = [*factors[:first], *(factors[i] for i in between)]
        return [*outside, Quotient(left, self.divisor, right), *factors[last + 1 :]]

    def copies_among(self, factors: Sequence[Formula]) -> list[Doubt]:
        beside = self._beside(factor.spread for factor in factors)
        return [
            Doubt(part, _COPIED)
            for key, part in beside.items()
            if key in self._inside and not part.opens
        ]

    def lookalikes(self, factors: Sequence[Formula]) -> list[Doubt]:
        beside = self._beside(self._matched(factor) for factor in factors if factor is not self)
        known = self._inside.keys() & (beside.keys() | self._beside(self.left + self.right).keys())
        twins = [part for key, part in self._inside.items() if key not in known and not part.opens]
        alike = {part.likeness for part in twins}
        return [
            Doubt(part, _ALIKE, None if part.likeness in alike else twins)
            for key, part in beside.items()
            if key not in self._inside and not part.opens
        ]

    @cached_property
    def merged(self) -> Formula:
        left, right = (
            tuple(f if self.holds_part_of(f) else f.merged for f in side)
            for side in (self.left, self.right)
        )
        if (left, right) == (self.left, self.right):
            return self
        return Quotient(left, self.divisor, right)

    @cached_property
    def realisation(self) -> Realisation:
        if ratio := self._as_ratio:
            return ratio.realisation
        static = (term for term in self.divisor.children if isinstance(term, PolynomialMatrix))
        gains = (term.coefficients for term in static if not term.degree)
        is_loop = any(not is_always_singular(gain._lft, gain._elements) for gain in gains)
        return self._wiring[0].realisation(is_loop)

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:  # type: ignore[override]
        if self._as_ratio:
            return ()
        copies = (Doubt(part, _COPIED) for part in self.copies)
        return *copies, *second_readings(self.divisor), *self.lookalikes(self.left + self.right)

    @cached_property
    def _as_ratio(self) -> Ratio | None:
        """Polynomials in ``1 / s`` or ``1 / z`` share their integrators or delays."""
        factors = self.left + self.right
        if not (factors and self._beside(factors)) or any(f.realisation.moves() for f in factors):
            return None
        above, below = reciprocal_powers(product(factors)), reciprocal_powers(self.divisor)
        if not (above and below and max(above)) or self.divisor.realisation.moves():
            return None
        degree = max(*above, *below)
        return Ratio([cleared(above, degree)], [cleared(below, degree)])

    @cached_property
    def _shared(self) -> set[Hashable]:
        """The parts that stand in the loop and beside it, or in two terms of the loop."""
        seen, shared = set(self._beside(self.left + self.right)), set()
        for term in self.divisor.children:
            own = _parts([term]).keys()
            shared |= seen & own
            seen |= own
        return shared

    @cached_property
    def _wiring(self) -> tuple[Diagram, list[Formula]]:
        """The diagram with the fewest copies of shared parts, and those copies."""
        found = []
        for layout in self._layouts():
            diagram = self._diagram(layout)
            found.append((diagram, copies := self._copies(diagram)))
            if not copies:
                break
        return min(found, key=lambda pair: (pair[0].nstates, len(pair[1])))

    @property
    def copies(self) -> list[Formula]:
        return self._wiring[1]

    def _layouts(self) -> Iterator[_Layout]:
        terms = self.divisor.terms
        yield _Layout(self.left, terms, self.right, None, False)
        factors = self.left + self.right
        places = [i for i, factor in enumerate(factors) if self.holds_part_of(factor)]
        sides = [(self.left, self.right)]
        if is_scalar := all(child.shape == (1, 1) for child in self.children):
            # A scalar fraction does not say on which side of the loop its numerator acts.
            cuts = (places[-1] + 1, places[0]) if places else ()
            sides = [(factors[:cut], factors[cut:]) for cut in cuts] or sides
        ranks = [None, *(self._rank(*weights) for weights in _WEIGHTS)]
        for opens_all in (False, True):
            for rank in ranks:
                for turned in _rotations(terms) if is_scalar else [terms]:
                    for left, right in sides:
                        yield _Layout(left, turned, right, rank, opens_all)

    def _rank(self, beside: float, inside: float) -> Rank:
        """By the share of the paths through a factor, and in a tie by its place in the loop."""
        factors, places = self.left + self.right, {key: i for i, key in enumerate(self._inside)}
        scores = {
            key: inside * _share(self.divisor, key)
            + beside * max((_share(f, key) for f in factors), default=0)
            for key in places
            if key in self._shared
        }

        def rank(factor: Formula) -> tuple[float, int]:
            own = (score * _share(factor, key) for key, score in scores.items())
            return max(own, key=abs, default=0.0), places.get(factor.key, -1)

        return rank

    def _diagram(self, layout: _Layout) -> Diagram:
        def opened(part: Formula) -> Formula | None:
            whole = part.key == self.divisor.key or (
                part.key in self._shared and not layout.opens_all
            )
            if whole or self._shared.isdisjoint(_parts([part])):
                return None
            return Product(in_order(part.factors)) if isinstance(part, Product) else part

        def in_order(factors: Sequence[Formula]) -> Sequence[Formula]:
            return reordered(factors, layout.rank) if layout.rank else factors

        def side(factors: Sequence[Formula], signal: dict[int, float]) -> dict[int, float]:
            for factor in reversed(in_order(Product(factors).factors) if factors else ()):
                signal = wire(diagram, factor, signal, None, opened)
            return signal

        diagram = Diagram([self.shape[1]])
        error = diagram.source(self.divisor.shape[0])
        loop = [wire(diagram, term, error, i, opened) for i, term in enumerate(layout.terms)]
        diagram.constrain(total([*loop, total([side(layout.right, diagram.inputs[0])], -1)]), error)
        diagram.outputs.append((side(layout.left, error), self.shape[0]))
        diagram.share(lambda formula: formula.key)
        return diagram

    def _copies(self, diagram: Diagram) -> list[Formula]:
        """Shared parts that a block holds although a block of another owner does too."""
        copies = []
        first_owners: dict[Hashable, frozenset[Hashable]] = {}
        for block in diagram.blocks:
            for key, part in self._beside([block.formula]).items():
                owners = first_owners.setdefault(key, block.owners)
                is_apart = owners is not block.owners and owners.isdisjoint(block.owners)
                if key in self._shared and not part.opens and is_apart:
                    copies.append(part)
        return copies


def second_readings(formula: Formula) -> list[Doubt]:
    """The parts of which `Formula.merged` has fewer copies."""
    if formula.merged is formula:
        return []
    known = set(formula.walk())
    parts = [part for part in known if not part.children and part.merged is not part]
    for loop in formula.merged.walk():
        if isinstance(loop, Quotient) and loop not in known:
            parts += [part for key, part in loop._inside.items() if key in loop._shared]
    return [Doubt(part, _TWO_READINGS) for part in parts]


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
