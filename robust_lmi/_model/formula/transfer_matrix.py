"""A matrix of systems, with the poles that its entries share realised once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from ..._lti.minimal import reduced_realisation
from ..._numerics.arithmetic import Array
from ..connection.realisation import Realisation
from ..expression import as_matrix
from .composites import Product, Sum, factors_of, product, reordered, wire
from .diagram import Diagram, total
from .formula import Doubt, Formula
from .polynomials import PolynomialMatrix, Ratio, descending, expanded
from .quotient import Quotient

Place = tuple[int, int]
_MOST_EXPANDED = 8  # the order up to which factors multiplied out still fix their roots well


class TransferMatrix(Formula):
    """`entries` by block row and column. One that is left out is zero."""

    def __init__(
        self,
        entries: Mapping[Place, Formula],
        heights: Sequence[int],
        widths: Sequence[int],
        discrete: bool = False,
    ) -> None:
        self.places, self.children = tuple(entries), tuple(entries.values())
        self.heights, self.widths, self.discrete = tuple(heights), tuple(widths), discrete
        self.shape = sum(heights), sum(widths)

    @staticmethod
    def diagonal(systems: Sequence[Formula]) -> TransferMatrix:
        heights, widths = zip(*(system.shape for system in systems), strict=True)
        return TransferMatrix({(i, i): system for i, system in enumerate(systems)}, heights, widths)

    @property
    def _layout(self) -> Hashable:
        return TransferMatrix, self.places, self.heights, self.widths

    @property
    def is_coupled(self) -> bool:
        """Whether two entries have a row or a column in common."""
        return any(len(set(side)) < len(side) for side in zip(*self.places, strict=True))

    @cached_property
    def merged(self) -> Formula:
        entries = tuple(child.merged for child in self.children)
        return self if entries == self.children else self.with_entries(entries)

    def with_entries(self, entries: Sequence[Formula]) -> TransferMatrix:
        placed = dict(zip(self.places, entries, strict=True))
        return TransferMatrix(placed, self.heights, self.widths, self.discrete)

    @property
    def is_scalar(self) -> bool:
        """Whether each entry is a SISO system."""
        return set(self.heights + self.widths) == {1}

    @cached_property
    def spread(self) -> Formula:
        terms = [
            Product([self._into_row(i), entry, self._from_column(j)])
            for (i, j), entry in zip(self.places, self.children, strict=True)
        ]
        return Sum(terms) if terms else self

    def _into_row(self, i: int) -> Formula:
        return PolynomialMatrix.gain(np.eye(self.shape[0], self.heights[i], -sum(self.heights[:i])))

    def _from_column(self, j: int) -> Formula:
        return PolynomialMatrix.gain(np.eye(self.widths[j], self.shape[1], sum(self.widths[:j])))

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:  # type: ignore[override]
        fresh = (entry for entry in self.children if not entry.is_reviewed)
        return tuple(doubt for entry in fresh for doubt in entry.doubts)

    @cached_property
    def realisation(self) -> Realisation:
        if not self.is_coupled:
            return self._diagram(lambda place, part: None).realisation()
        ways = (partial(self._opened, side) for side in (0, 1, -1))
        best = min(map(self._diagram, ways), key=lambda diagram: diagram.nstates)
        if (joined := self._with_one_loop()) and joined.realisation.nstates < best.nstates:
            return joined.realisation
        minimal = self._minimal()
        # A diagram rounds nothing, and so wins a tie, unless it has to differentiate.
        differentiates = any(block.formula.realisation.excess for block in best.blocks)
        if minimal and minimal.nstates < best.nstates + differentiates:
            return minimal
        return best.realisation()

    def _with_one_loop(self) -> Formula | None:
        """With the entries of a column that are read off one loop, as in ``[W S; K S]``, joined."""
        groups: dict[Hashable, list[tuple[Formula, Quotient, int]]] = {}
        terms = []
        for (i, j), entry, term in zip(
            self.places, self.children, self.spread.children, strict=True
        ):
            *outside, quotient = factors_of(entry)
            if not isinstance(quotient, Quotient) or any(map(quotient.loop.holds_part_of, outside)):
                terms.append(term)
                continue
            if quotient.right and all(
                f.shape == (1, 1) and not f.realisation.moves() for f in quotient.children
            ):
                quotient = Quotient(quotient.left + quotient.right, quotient.divisor)
            factors = [*outside, *quotient.left]
            reading = Product([self._into_row(i), *([product(factors)] if factors else [])])
            key = j, quotient.divisor.key, *(factor.key for factor in quotient.right)
            groups.setdefault(key, []).append((reading, quotient, j))
        if all(len(group) == 1 for group in groups.values()):
            return None
        for group in groups.values():
            _, quotient, j = group[0]
            joined = Quotient(
                [Sum([reading for reading, _, _ in group])], quotient.divisor, quotient.right
            )
            if joined.loop.wiring.copies:
                return None
            terms.append(Product([joined, self._from_column(j)]))
        return Sum(terms)

    def _diagram(self, opened: Callable[[Place, Formula], Formula | None]) -> Diagram:
        diagram = Diagram(self.widths)
        rows: list[list[dict[int, float]]] = [[] for _ in self.heights]
        for (i, j), entry in zip(self.places, self.children, strict=True):
            rows[i].append(wire(diagram, entry, diagram.inputs[j], (i, j), partial(opened, (i, j))))
        diagram.outputs += zip(map(total, rows), self.heights, strict=True)
        if self.is_coupled:
            diagram.share(lambda formula: formula.likeness)
        return diagram

    @cached_property
    def _holders(self) -> dict[Hashable, list[Place]]:
        """The entries in which each part stands, down to the factors of a denominator."""
        holders = defaultdict(list)
        for place, entry in zip(self.places, self.children, strict=True):
            for key in _likenesses(entry):
                holders[key].append(place)
        return holders

    def _is_shared(self, key: Hashable) -> bool:
        return len(self._holders.get(key, ())) > 1

    def _opened(self, side: int, place: Place, part: Formula) -> Formula | None:
        """What a column shares acts first, and what a row shares last.

        For a factor that both share, `side` 1 goes by the column and -1 by the row. With 0, all
        stays as it was typed.
        """
        if not any(map(self._is_shared, _likenesses(part))):
            return None
        factors = [piece for factor in factors_of(part) for piece in self._split(factor)]
        if not side or len(factors) == 1:
            return part

        def rank(factor: Formula) -> int:
            others = [other for other in self._holders.get(factor.likeness, ()) if other != place]
            row, column = (sum(other[axis] == place[axis] for other in others) for axis in (0, 1))
            return column if column and (side > 0 or not row) else -row

        return Product(reordered(factors, rank))

    def _split(self, factor: Formula) -> list[Formula]:
        """A ratio as the factors of its denominator that other entries have too, and the rest."""
        lags = _lags(factor)
        shared = [lag for lag in lags if self._is_shared(lag.likeness)]
        if not (isinstance(factor, Ratio) and shared and (factor.above or len(lags) > 1)):
            return [factor]
        rest = [lag.below[0] for lag in lags if lag not in shared]
        rest += [below for below in factor.below if not below.degree]
        return [Ratio(factor.above, rest) if rest else expanded(factor.above), *shared]

    def _minimal(self) -> Realisation | None:
        """For entries without uncertainty, whose poles may agree only to rounding."""
        ratios = dict(zip(self.places, map(_coefficients, self.children), strict=True))
        known = {
            place: ratio
            for place, ratio in ratios.items()
            if ratio and len(ratio[0]) <= len(ratio[1])
        }
        if len(known) < len(ratios) or not self.is_scalar:
            return None
        if (reduced := reduced_realisation(known, self.shape, self.discrete)) is None:
            return None
        D = np.zeros(self.shape)
        for place, (num, den) in known.items():
            D[place] = num[0] / den[0] if len(num) == len(den) else 0.0
        return Realisation.of([as_matrix(M, "a matrix") for M in (*reduced, D)])


def _lags(formula: Formula) -> list[Ratio]:
    """One over each factor of a ratio's denominator, with each power of ``s`` apart."""
    if not isinstance(formula, Ratio) or formula.realisation.moves():
        return []
    factors = []
    for below in (below for below in formula.below if below.degree):
        zeros = min(below.powers)
        factors += [PolynomialMatrix.power(1)] * zeros
        if (rest := PolynomialMatrix(below.coefficients[:, zeros:], 1)).number != 1:
            factors.append(rest)
    return [Ratio([], [factor]) for factor in factors]


def _likenesses(formula: Formula) -> set[Hashable]:
    parts = [inner for part in formula.parts() for inner in (part, *_lags(part))]
    return {part.likeness for part in parts if getattr(part, "number", None) is None}


def _coefficients(formula: Formula) -> tuple[Array, Array] | None:
    """A numerator and a denominator in plain numbers, with nothing cancelled."""
    if formula.shape != (1, 1) or formula.realisation.matrix._lft.constant() is None:
        return None
    if isinstance(formula, PolynomialMatrix):
        return descending(formula).at(), np.ones(1)
    is_whole = isinstance(formula, Ratio) and len(formula.below) == 1
    if formula.realisation.nstates > _MOST_EXPANDED and not is_whole:
        return None
    if isinstance(formula, Ratio):
        return descending(expanded(formula.above)).at(), descending(expanded(formula.below)).at()
    if not isinstance(formula, Product | Sum):
        return None
    is_sum = isinstance(formula, Sum)
    num: Array = np.array([1.0 - is_sum])
    den: Array = np.ones(1)
    for ratio in map(
        _coefficients, formula.terms if isinstance(formula, Sum) else formula.children
    ):
        if ratio is None:
            return None
        above, below = ratio
        num = (
            np.polyadd(np.polymul(num, below), np.polymul(above, den))
            if is_sum
            else np.polymul(num, above)
        )
        den = np.polymul(den, below)
    return np.trim_zeros(num, "f") if num.any() else np.zeros(1), den
