"""Matrices that are polynomial in named variables, with coefficients in any arithmetic."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np

from .._errors import LimitError
from .allowance import afford_product
from .arithmetic import Arithmetic, Array, Lifted, concatenate, midpoint, segment_sum

Monomial: TypeAlias = tuple[str, ...]  # sorted, a name once for each power: k m^2 is (k, m, m)

MAX_PRODUCT_TERMS = 2_000_000
MAX_COEFFICIENTS = 60_000_000
_SPARSE_ROWS, _SPARSE = 300, 0.02  # from this size, and below this share of entries, zeros count
_SAFE_EXPONENT = 900  # of two


class Polynomial:
    """``sum(coefficients[t] * monomials[t])``. The coefficients have shape (terms, rows, cols)."""

    __array_ufunc__ = None
    __slots__ = ("coefficients", "monomials")

    def __init__(self, monomials: Sequence[Monomial], coefficients: Lifted) -> None:
        self.monomials = tuple(monomials)
        self.coefficients = coefficients

    @staticmethod
    def constant(matrix: Lifted) -> Polynomial:
        return Polynomial([()], matrix[None])

    @staticmethod
    def monomial(monomial: Monomial) -> Polynomial:
        return Polynomial([monomial], np.ones((1, 1, 1)))

    @staticmethod
    def collect(monomials: Sequence[Monomial], coefficients: Lifted) -> Polynomial:
        """Add up the terms that share a monomial."""
        places: dict[Monomial, int] = {}
        segments = [places.setdefault(monomial, len(places)) for monomial in monomials]
        if len(places) < len(segments):
            coefficients = segment_sum(coefficients, np.array(segments), len(places))
        return Polynomial(tuple(places), coefficients)

    @staticmethod
    def total(parts: Iterable[Polynomial]) -> Polynomial:
        parts = list(parts)
        if len(parts) == 1:
            return parts[0]
        monomials = [monomial for part in parts for monomial in part.monomials]
        check_size(len(monomials), parts[0].shape)
        return Polynomial.collect(monomials, concatenate([part.coefficients for part in parts]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.coefficients.shape[1:]

    @property
    def T(self) -> Polynomial:
        return self.map(lambda stack: stack.swapaxes(1, 2))

    @property
    def variables(self) -> set[str]:
        return {name for monomial in self.monomials for name in monomial}

    def degree(self, names: Iterable[str] | None = None) -> int:
        """The total degree in the given variables, or in all."""
        if names is None:
            return max(map(len, self.monomials))
        wanted = set(names)
        return max(sum(name in wanted for name in monomial) for monomial in self.monomials)

    def map(self, linear: Callable[[Lifted], Lifted]) -> Polynomial:
        """Apply a linear map (or an arithmetic) to the stack of coefficients."""
        return Polynomial(self.monomials, linear(self.coefficients))

    def coefficient(self, monomial: Monomial) -> Lifted:
        if monomial in self.monomials:
            return self.coefficients[self.monomials.index(monomial)]
        return self.coefficients[0] * 0.0

    def __getitem__(self, key: tuple[Any, Any]) -> Polynomial:
        return self.map(lambda stack: stack[:, key[0]][:, :, key[1]])

    def __neg__(self) -> Polynomial:
        return self.map(lambda stack: -stack)

    def __add__(self, other: Any) -> Polynomial:
        return Polynomial.total([self, as_polynomial(other)])

    __radd__ = __add__

    def __sub__(self, other: Any) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Any) -> Polynomial:
        return -self + other

    def __mul__(self, other: Any) -> Polynomial:
        """The entrywise product, with broadcasting."""
        if not isinstance(other, Polynomial):
            return self.map(lambda stack: stack * other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        return self._product(other, lambda a, b: a * b, shape)

    __rmul__ = __mul__

    def __matmul__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            afford_product(self.coefficients.shape, other.shape)
            return self.map(lambda stack: stack @ other)
        afford_product(self.shape, other.shape, len(self.monomials) * len(other.monomials))
        return self._product(other, _all_products, (self.shape[0], other.shape[1]))

    def __rmatmul__(self, other: Any) -> Polynomial:
        afford_product(other.shape, self.coefficients.shape)
        return self.map(lambda stack: other @ stack)

    def _product(self, other: Polynomial, times: Callable, shape: tuple[int, ...]) -> Polynomial:
        check_size(len(self.monomials) * len(other.monomials), shape)
        monomials = [tuple(sorted(a + b)) for a in self.monomials for b in other.monomials]
        products = times(self.coefficients[:, None], other.coefficients[None])
        return Polynomial.collect(monomials, products.reshape(len(monomials), *shape))

    def derivative(self, name: str) -> Polynomial:
        powers = np.array([monomial.count(name) for monomial in self.monomials], dtype=float)
        lowered = [_without(m, name) if name in m else () for m in self.monomials]
        return Polynomial.collect(lowered, self.coefficients * powers[:, None, None])

    def substitute(self, images: Mapping[str, Polynomial], lift: Arithmetic) -> Polynomial:
        """Replace each variable by a scalar polynomial whose coefficients are already lifted."""
        names = sorted(self.variables)
        if not names:
            return self.map(lift)
        layout = tuple((name, images[name].monomials) for name in names)
        monomials, sources, targets, counts, picks = _substitution_plan(self.monomials, layout)
        check_size(len(sources), self.shape)
        table = concatenate([lift([1.0]), *(images[name].coefficients[:, 0, 0] for name in names)])
        weights, terms = lift(counts), lift(self.coefficients)[sources]
        if _powers_leave_range(midpoint(table), picks.shape[1]):
            for column in picks.T:
                terms = terms * table[column][:, None, None]
        else:
            for column in picks.T:
                weights = weights * table[column]
        terms = weights[:, None, None] * terms
        return Polynomial(monomials, segment_sum(terms, targets, len(monomials)))

    def evaluator(self, columns: Mapping[str, int]) -> Callable[[Array], Array]:
        """A function from points (count, coordinates) to matrices (count, rows, cols)."""
        degree, flat = self.degree(), self.coefficients.reshape(len(self.monomials), -1)
        picks = np.array(
            [[columns[name] for name in m] + [-1] * (degree - len(m)) for m in self.monomials],
            dtype=int,
        )

        def evaluate(points: Array) -> Array:
            padded = np.concatenate([points, np.ones((len(points), 1))], axis=1)
            if _powers_leave_range(points, degree):
                total = sum(
                    reduce(np.multiply, padded[:, factors].T[:, :, None], term)
                    for term, factors in zip(flat, picks, strict=True)
                )
                return np.reshape(total, (len(points), *self.shape))
            return (padded[:, picks].prod(axis=2) @ flat).reshape(len(points), *self.shape)

        return evaluate


def _all_products(left: Lifted, right: Lifted) -> Lifted:
    """``left @ right`` for a column and a row of matrices. Large wirings are mostly zeros."""
    is_large = min(*left.shape[-2:], right.shape[-1]) >= _SPARSE_ROWS
    plain = (isinstance(side, np.ndarray) and side.dtype == float for side in (left, right))
    if not (is_large and all(plain)):
        return left @ right
    from scipy.sparse import csr_array

    firsts, seconds = (
        [csr_array(M) if np.count_nonzero(M) < _SPARSE * M.size else M for M in side]
        for side in (left[:, 0], right[0])
    )
    found = np.empty((len(firsts), len(seconds), left.shape[-2], right.shape[-1]))
    for i, j in np.ndindex(found.shape[:2]):
        product = firsts[i] @ seconds[j]
        found[i, j] = product if isinstance(product, np.ndarray) else product.toarray()
    return found


def _powers_leave_range(values: Array, degree: int) -> bool:
    """Whether a monomial may underflow or overflow. Its coefficient then goes in first."""
    return degree > 1 and int(abs(np.frexp(values)[1]).max(initial=0)) * degree > _SAFE_EXPONENT


def as_polynomial(value: Any) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial.constant(value)


def check_size(terms: int, shape: tuple[int, ...]) -> None:
    if terms > MAX_PRODUCT_TERMS or terms * math.prod(shape) > MAX_COEFFICIENTS:
        raise LimitError(
            f"a {shape[0]} by {shape[1]} polynomial matrix with {terms:,} terms is past the limit "
            f"of {MAX_COEFFICIENTS:,} coefficients; use fewer parameters or lower powers"
        )


def multinomial(picks: Sequence[Any]) -> int:
    """The number of distinct orderings of a multiset."""
    count = math.factorial(len(picks))
    for repeats in Counter(picks).values():
        count //= math.factorial(repeats)
    return count


def _without(monomial: Monomial, name: str) -> Monomial:
    place = monomial.index(name)
    return monomial[:place] + monomial[place + 1 :]


@lru_cache(maxsize=128)
def _substitution_plan(
    monomials: tuple[Monomial, ...], layout: tuple[tuple[str, tuple[Monomial, ...]], ...]
) -> tuple[tuple[Monomial, ...], Array, Array, Array, Array]:
    """For each term of the expansion: its source, its target, and the factors of its weight."""
    table: list[Monomial] = [()]
    spans = {}
    for name, image in layout:
        spans[name] = range(len(table), len(table) + len(image))
        table += image
    powers = [Counter(monomial).items() for monomial in monomials]
    check_size(
        sum(math.prod(math.comb(len(spans[n]) + e - 1, e) for n, e in power) for power in powers),
        (1, 1),
    )
    degree = max(map(len, monomials))
    places: dict[Monomial, int] = {}
    sources, targets, counts, picks = [], [], [], []
    for source, power in enumerate(powers):
        options = [itertools.combinations_with_replacement(spans[n], e) for n, e in power]
        for chosen in itertools.product(*options):
            flat = [entry for group in chosen for entry in group]
            target = tuple(sorted(name for entry in flat for name in table[entry]))
            sources.append(source)
            targets.append(places.setdefault(target, len(places)))
            counts.append(math.prod(map(multinomial, chosen)))
            picks.append(flat + [0] * (degree - len(flat)))
    if max(counts) > 2**53:  # larger integers are not exact in floats
        raise LimitError("the model's degree is too high to expand exactly; use lower powers")
    return tuple(places), np.array(sources), np.array(targets), np.array(counts), np.array(picks)
