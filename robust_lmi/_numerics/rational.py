"""Matrices that are rational in named variables, kept as sums of fractions.

Denominators stay factored and apart, so ten masses give ten small fractions and not one of
degree ten. Nothing is ever cancelled: ``m / m`` is still ill-posed at ``m = 0``.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._errors import LimitError, ModelError
from .arithmetic import Array
from .polynomial import Monomial, Polynomial, as_polynomial, check_size

Divisor: TypeAlias = tuple[tuple[Monomial, float], ...]  # a scalar polynomial, hashable
Denominator: TypeAlias = tuple[Divisor, ...]  # sorted, a divisor once for each power

MAX_DEGREE = 40
MAX_TERMS = 20_000
MAX_INVERSE = 8  # rows; the cofactors of a larger matrix have too many terms
_ROUNDING = 2.0**-51


class Rational:
    """``sum(numerator / denominator)``, well-posed where none of `divisors` is zero."""

    __slots__ = ("divisors", "fractions", "shape")

    def __init__(
        self, fractions: Iterable[tuple[Denominator, Polynomial]], divisors: Iterable[Divisor] = ()
    ) -> None:
        grouped: dict[Denominator, list[Polynomial]] = {}
        for denominator, numerator in fractions:
            grouped.setdefault(denominator, []).append(numerator)
            self.shape = numerator.shape
        self.divisors = frozenset(divisors).union(*grouped)
        pruned = {key: _pruned(Polynomial.total(parts)) for key, parts in grouped.items()}
        self.fractions = {key: part for key, part in pruned.items() if part is not None} or {
            (): Polynomial.constant(np.zeros(self.shape))
        }
        self._check_limits()

    def _check_limits(self) -> None:
        if sum(len(part.monomials) for part in self.fractions.values()) > MAX_TERMS:
            raise LimitError(f"an expression has more than {MAX_TERMS:,} terms; simplify it")
        for denominator, numerator in self.fractions.items():
            below = sum(max(len(m) for m, _ in divisor) for divisor in denominator)
            if max(numerator.degree(), below) > MAX_DEGREE:
                raise LimitError(f"an expression has a degree above {MAX_DEGREE}; simplify it")
            if not np.isfinite(numerator.coefficients).all():
                raise ModelError("an expression overflows to infinity; rescale its numbers")

    @staticmethod
    def of(value: Polynomial | Array) -> Rational:
        return Rational([((), as_polynomial(value))])

    @staticmethod
    def total(parts: Sequence[Rational]) -> Rational:
        return Rational(
            (item for part in parts for item in part.fractions.items()),
            (divisor for part in parts for divisor in part.divisors),
        )

    @staticmethod
    def block(rows: Sequence[Sequence[Rational]]) -> Rational:
        height, width = sum(row[0].shape[0] for row in rows), sum(p.shape[1] for p in rows[0])
        placed, top = [], 0
        for row in rows:
            left = 0
            for part in row:
                placed.append((part, top, left))
                left += part.shape[1]
            top += row[0].shape[0]
        return Rational.assemble(placed, (height, width))

    @staticmethod
    def assemble(placed: Sequence[tuple[Rational, int, int]], shape: tuple[int, int]) -> Rational:
        """The sum of parts, each put with its top left corner at a given row and column."""
        terms: dict[Denominator, dict[Monomial, Array]] = {(): {(): np.zeros(shape)}}
        count = 0
        for part, top, left in placed:
            window = np.s_[top : top + part.shape[0], left : left + part.shape[1]]
            for denominator, numerator in part.fractions.items():
                group = terms.setdefault(denominator, {})
                for monomial, value in zip(
                    numerator.monomials, numerator.coefficients, strict=True
                ):
                    if monomial not in group:
                        count += 1
                        check_size(count, shape)
                        group[monomial] = np.zeros(shape)
                    group[monomial][window] += value
        return Rational(
            ((key, Polynomial(tuple(g), np.array(list(g.values())))) for key, g in terms.items()),
            (divisor for part, _, _ in placed for divisor in part.divisors),
        )

    @property
    def T(self) -> Rational:
        return self.map(lambda stack: stack.swapaxes(1, 2))

    @property
    def variables(self) -> set[str]:
        """The names on which the value depends; a divisor may hold others."""
        names = {n for key in self.fractions for divisor in key for m, _ in divisor for n in m}
        return names.union(*(part.variables for part in self.fractions.values()))

    @property
    def is_zero(self) -> bool:
        return not any(part.coefficients.any() for part in self.fractions.values())

    @property
    def common_denominator(self) -> Denominator:
        powers: Counter[Divisor] = Counter()
        for denominator in self.fractions:
            powers |= Counter(denominator)
        return tuple(sorted(powers.elements()))

    def stack(self) -> Array:
        """The coefficients of all terms."""
        return np.concatenate([part.coefficients for part in self.fractions.values()])

    def pattern(self) -> Array:
        """Which entries are not zero."""
        return np.asarray(self.stack().any(axis=0))

    def used_columns(self) -> Array:
        return np.asarray(self.stack().any(axis=(0, 1)))

    def constant(self) -> Array | None:
        """The value, if it depends on no variable."""
        return None if self.variables else self.fractions[()].coefficients[0]

    def degree(self, names: Iterable[str]) -> int:
        """The degree in `names` of numerator and denominator, over the common denominator."""
        names = set(names)

        def below(denominator: Denominator) -> int:
            return sum(divisor_polynomial(divisor).degree(names) for divisor in denominator)

        excess = max(part.degree(names) - below(key) for key, part in self.fractions.items())
        return below(self.common_denominator) + max(excess, 0)

    def cleared(
        self,
        image: Callable[[Polynomial], Polynomial],
        linear: Callable[[Array], Any] = lambda stack: stack,
    ) -> tuple[Polynomial, Polynomial]:
        """Numerator and scalar common denominator, after `image` is applied to every piece.

        `linear` is first applied to the coefficients of each numerator.
        """
        common = Counter(self.common_denominator)
        images = {divisor: image(divisor_polynomial(divisor)) for divisor in common}

        def times(part: Polynomial, divisors: Counter[Divisor]) -> Polynomial:
            for divisor in divisors.elements():
                part = part * images[divisor]
            return part

        numerator = Polynomial.total(
            times(image(part.map(linear)), common - Counter(key))
            for key, part in self.fractions.items()
        )
        return numerator, times(image(Polynomial.monomial(())), common)

    def map(self, linear: Callable[[Array], Array]) -> Rational:
        return Rational(
            ((k, part.map(linear)) for k, part in self.fractions.items()), self.divisors
        )

    def __getitem__(self, key: tuple[Any, Any]) -> Rational:
        return self.map(lambda stack: stack[:, key[0]][:, :, key[1]])

    def __neg__(self) -> Rational:
        return self.map(np.negative)

    def __add__(self, other: Rational) -> Rational:
        return Rational.total([self, other])

    def __sub__(self, other: Rational) -> Rational:
        return self + -other

    def __mul__(self, other: Rational) -> Rational:
        return self._product(other, Polynomial.__mul__)

    def __matmul__(self, other: Rational) -> Rational:
        return self._product(other, Polynomial.__matmul__)

    def cancelling_product(self, other: Rational) -> Rational:
        """The matrix product, with zero for a coefficient that is only the rounding of its sum."""
        product, bulk = self @ other, self.map(abs) @ other.map(abs)
        noise = _ROUNDING * (self.shape[1] + 8)

        def cleaned(key: Denominator, part: Polynomial) -> Polynomial:
            sizes = np.array([bulk.fractions[key].coefficient(m) for m in part.monomials])
            return part.map(lambda stack: np.where(abs(stack) > noise * sizes, stack, 0.0))

        if product.is_zero:
            return product
        return Rational(
            ((key, cleaned(key, part)) for key, part in product.fractions.items()), product.divisors
        )

    def _product(self, other: Rational, times: Callable) -> Rational:
        counts = [sum(len(p.monomials) for p in x.fractions.values()) for x in (self, other)]
        if math.prod(counts) > 10 * MAX_TERMS or len(self.fractions) * len(other.fractions) > 2000:
            raise LimitError(f"a product has more than {MAX_TERMS:,} terms; simplify it")
        with np.errstate(over="ignore", invalid="ignore"):
            return Rational(
                (
                    (tuple(sorted(first + second)), times(a, b))
                    for first, a in self.fractions.items()
                    for second, b in other.fractions.items()
                ),
                self.divisors | other.divisors,
            )

    def inverse(self, most_terms: int = MAX_TERMS) -> Rational:
        """The matrix inverse. Raises `ZeroDivisionError` if it exists for no value."""
        value, size = self.constant(), self.shape[0]
        if value is not None:
            if np.linalg.slogdet(value)[0] == 0:
                raise ZeroDivisionError
            return Rational([((), Polynomial.constant(np.linalg.inv(value)))], self.divisors)
        if size == 1:
            return self._reciprocal()
        if size > MAX_INVERSE:
            raise LimitError(f"an uncertain matrix of over {MAX_INVERSE} rows has no cofactor form")

        @functools.cache
        def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Rational:
            if not rows:
                return Rational.of(np.ones((1, 1)))
            terms = []
            for place, column in enumerate(columns):
                term = self[[rows[0]], [column]]
                if not term.is_zero:
                    term = term * minor(rows[1:], columns[:place] + columns[place + 1 :])
                terms.append(-term if place % 2 else term)
            if len((total := Rational.total(terms)).stack()) > most_terms:
                raise LimitError(f"a determinant has more than {most_terms:,} terms; simplify it")
            return total

        every = tuple(range(size))
        others = [every[:i] + every[i + 1 :] for i in every]
        minors = Rational.block([[minor(others[j], others[i]) for j in every] for i in every])
        signs = Rational.of((-1.0) ** np.add.outer(every, every))
        return minors * signs * minor(every, every).inverse()

    def _reciprocal(self) -> Rational:
        sums = {divisor for divisor in self.common_denominator if len(divisor) > 1}
        if len(self.fractions) > 1 and math.prod(map(len, sums)) > MAX_TERMS:
            raise LimitError(f"a divisor has more than {MAX_TERMS:,} terms; simplify it")
        numerator, denominator = self.cleared(lambda part: part)
        pruned = _pruned(numerator)
        if pruned is None:
            raise ZeroDivisionError
        powers = [Counter(monomial) for monomial in pruned.monomials]
        shared = functools.reduce(Counter.__and__, powers)
        divisors: list[Divisor] = [(((name,), 1.0),) for name in shared.elements()]
        rest = sorted(
            (tuple(sorted((power - shared).elements())), float(value))
            for power, value in zip(powers, pruned.coefficients[:, 0, 0], strict=True)
        )
        unit = rest[-1][1]
        if len(rest) > 1:
            unit = math.copysign(2.0 ** (math.frexp(unit)[1] - 1), unit)  # divides exactly
            divisors.append(tuple((monomial, value / unit) for monomial, value in rest))
        return Rational([(tuple(sorted(divisors)), denominator * (1 / unit))], self.divisors)

    def evaluator(self, columns: Mapping[str, int]) -> Callable[[Array], Array]:
        """A function from points to matrices. Ill-posed points give entries that are not finite."""
        fractions = [
            (part.evaluator(columns), [divisor_polynomial(d).evaluator(columns) for d in key])
            for key, part in self.fractions.items()
        ]

        def evaluate(points: Array) -> Array:
            total: Any = 0.0
            with np.errstate(all="ignore"):
                for numerator, divisors in fractions:
                    value = numerator(points)
                    for divisor in divisors:
                        value = value / divisor(points)
                    total = total + value
            return total

        return evaluate


@functools.lru_cache(maxsize=1024)
def divisor_polynomial(divisor: Divisor) -> Polynomial:
    values = np.array([value for _, value in divisor])
    return Polynomial([monomial for monomial, _ in divisor], values[:, None, None])


def _pruned(polynomial: Polynomial) -> Polynomial | None:
    kept = np.flatnonzero(polynomial.coefficients.any(axis=(1, 2)))
    if len(kept) == len(polynomial.monomials):
        return polynomial
    if not len(kept):
        return None
    return Polynomial([polynomial.monomials[i] for i in kept], polynomial.coefficients[kept])
