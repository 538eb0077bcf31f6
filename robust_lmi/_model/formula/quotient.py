"""A fraction such as ``G * K / (1 + G * K)``, as the one loop that it stands for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import combinations

from ..connection.realisation import Realisation
from ..elimination import is_always_singular
from .composites import Sum, cleared, commute, factors_of, product, reciprocal_powers
from .formula import COPIED, Doubt, Formula
from .loop import Loop
from .polynomials import PolynomialMatrix, Ratio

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


class Quotient(Formula):
    """``left * inv(divisor) * right``, where each side is a list of factors."""

    def __init__(
        self, left: Sequence[Formula], divisor: Sum, right: Sequence[Formula] = ()
    ) -> None:
        self.left, self.divisor, self.right = tuple(left), divisor, tuple(right)
        self.children = (*left, divisor, *right)
        self.shape = self.children[0].shape[0], self.children[-1].shape[1]
        self.loop = Loop(self.left, divisor, self.right)

    @property
    def _layout(self) -> Hashable:
        return Quotient, len(self.left)

    def _matched(self, factor: Formula) -> Formula:
        """Entry by entry, if that shows a part of the loop."""
        spreads = not self.loop.holds_part_of(factor) and self.loop.holds_part_of(factor.spread)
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
        places = [i for i, each in enumerate(factors) if i != own and self.loop.holds_part_of(each)]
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

    def as_fraction(self) -> Quotient:
        """A scalar fraction does not say where its numerator acts, which matters if parts move."""
        if not any(child.realisation.moves() for child in self.children):
            return self
        layout = self.loop.best(as_fraction=True).layout
        divisor = self.divisor if layout.terms is self.divisor.terms else Sum(layout.terms)
        return Quotient(layout.left, divisor, layout.right)

    def copies_among(self, factors: Sequence[Formula]) -> list[Doubt]:
        beside = self.loop.beside(factor.spread for factor in factors)
        return [
            Doubt(part, COPIED)
            for key, part in beside.items()
            if key in self.loop.inside and not part.opens
        ]

    def lookalikes(self, factors: Sequence[Formula]) -> list[Doubt]:
        beside = self.loop.beside(self._matched(factor) for factor in factors if factor is not self)
        known = self.loop.inside.keys() & (
            beside.keys() | self.loop.beside(self.left + self.right).keys()
        )
        twins = [
            part for key, part in self.loop.inside.items() if key not in known and not part.opens
        ]
        alike = {part.likeness for part in twins}
        return [
            Doubt(part, _ALIKE, None if part.likeness in alike else twins)
            for key, part in beside.items()
            if key not in self.loop.inside and not part.opens
        ]

    @cached_property
    def merged(self) -> Formula:
        left, right = (
            tuple(f if self.loop.holds_part_of(f) else f.merged for f in side)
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
        return self.loop.wiring.diagram.realisation(is_loop)

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:  # type: ignore[override]
        if self._as_ratio:
            return ()
        copies = (Doubt(part, COPIED) for part in self.loop.wiring.copies)
        return *copies, *second_readings(self.divisor), *self.lookalikes(self.left + self.right)

    @cached_property
    def _as_ratio(self) -> Ratio | None:
        """Polynomials in ``1 / s`` or ``1 / z`` share their integrators or delays."""
        factors = self.left + self.right
        if not (factors and self.loop.beside(factors)) or any(
            f.realisation.moves() for f in factors
        ):
            return None
        above, below = reciprocal_powers(product(factors)), reciprocal_powers(self.divisor)
        if not (above and below and max(above)) or self.divisor.realisation.moves():
            return None
        degree = max(*above, *below)
        return Ratio([cleared(above, degree)], [cleared(below, degree)])


def second_readings(formula: Formula) -> list[Doubt]:
    """The parts of which `Formula.merged` has fewer copies."""
    if formula.merged is formula:
        return []
    known = set(formula.walk())
    parts = [part for part in known if not part.children and part.merged is not part]
    for new in formula.merged.walk():
        if isinstance(new, Quotient) and new not in known:
            parts += [part for key, part in new.loop.inside.items() if key in new.loop.shared]
    return [Doubt(part, _TWO_READINGS) for part in parts]
