"""Bernstein coefficients, whose convex hull holds every value of a polynomial matrix on a piece.

A piece is a product of polytopes. On each, a coefficient is the polynomial's blossom at a multiset
of vertices; for a multi-affine matrix on a box the coefficients are the corners.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..._errors import LimitError
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, concatenate, floats
from ..._numerics.polynomial import Monomial, Polynomial, multinomial

MAX_VERTICES = 2**20
_CHUNK_ENTRIES = 1_000_000
_MOST_PARTS = 64


@dataclass(frozen=True)
class Factor:
    """A polytope with `count` vertices in the variables `names`: ``vertices(lift, *arguments)``."""

    names: tuple[str, ...]
    count: int
    vertices: Callable[..., Lifted]
    arguments: tuple[Any, ...] = ()
    centre: float = field(default=0.0, compare=False)  # of every variable

    def rows(self, degree: int) -> int:
        return math.comb(self.count + degree - 1, degree)


def _interval_ends(lift: Arithmetic) -> Lifted:
    return lift([[-1.0], [1.0]])


def _simplex_corners(lift: Arithmetic, count: int) -> Lifted:
    return lift(np.eye(count, count - 1))


def unit_interval(name: str) -> Factor:
    return Factor((name,), 2, _interval_ends)


def unit_simplex(names: Sequence[str]) -> Factor:
    """Variables that are not negative and sum to at most one."""
    count = len(names) + 1
    return Factor(tuple(names), count, _simplex_corners, (count,), 1 / count)


class Bernstein:
    """The map from coefficients of `monomials` to Bernstein coefficients, called rows.

    A variable that `factors` does not list lies in [-1, 1]. Intervals on which the polynomial is
    not affine are cut into equal parts while that gives at most `refine` rows, which tightens the
    enclosure.
    """

    def __init__(
        self, monomials: Sequence[Monomial], factors: Mapping[str, Factor], refine: int = 0
    ) -> None:
        self.monomials = tuple(monomials)
        names = sorted({name for monomial in monomials for name in monomial})
        used = tuple(dict.fromkeys(factors.get(name) or unit_interval(name) for name in names))
        self._layout, self.count = _layout(self.monomials, used, refine)
        self._centres = {name: factor.centre for factor in used for name in factor.names}
        if self.count > MAX_VERTICES:
            raise LimitError(
                f"the model has {self.count:.3g} vertices, past the limit of {MAX_VERTICES:,}; "
                "use method='auto' or fewer parameters"
            )

    def weights(self, rows: Array, lift: Arithmetic) -> Lifted:
        """The weight of each monomial in each of the rows."""
        return _weights(self.monomials, self._layout, rows, lift)

    def coefficients(self, polynomial: Polynomial, rows: Array, lift: Arithmetic) -> Lifted:
        """The rows for a polynomial whose monomials are among ours."""
        weights = self.weights(rows, lift)
        if polynomial.monomials != self.monomials:
            places = {monomial: place for place, monomial in enumerate(self.monomials)}
            weights = weights[:, [places[monomial] for monomial in polynomial.monomials]]
        flat = polynomial.coefficients.reshape(len(polynomial.monomials), -1)
        return (weights @ flat).reshape(len(rows), *polynomial.shape)

    def positions(self, rows: Array, names: Sequence[str]) -> Array:
        """Where each row sits in these variables: the mean of its vertices."""
        return _weights(tuple((name,) for name in names), self._layout, rows, floats)

    def chunks(self, entries: int) -> Iterator[Array]:
        """All row numbers, in runs that keep matrices of so many entries within a few megabytes."""
        step = max(1, _CHUNK_ENTRIES // (entries + len(self.monomials)))
        for start in range(0, self.count, step):
            yield np.arange(start, min(start + step, self.count))

    def at_centre(self, polynomial: Polynomial) -> Array:
        weights = [math.prod(self._centres[name] for name in m) for m in polynomial.monomials]
        return np.tensordot(weights, polynomial.coefficients, 1)


Layout = tuple[tuple[Factor, int, int], ...]  # each factor with its degree and number of parts


@lru_cache(maxsize=256)
def _layout(
    monomials: tuple[Monomial, ...], factors: tuple[Factor, ...], refine: int
) -> tuple[Layout, int]:
    degrees = []
    for factor in factors:
        names = set(factor.names)
        degrees.append(max(sum(name in names for name in m) for m in monomials))
    curved = [d > 1 and f.vertices is _interval_ends for f, d in zip(factors, degrees, strict=True)]
    count = math.prod(map(Factor.rows, factors, degrees))
    parts = 1
    while any(curved) and parts < _MOST_PARTS and count * 2 ** sum(curved) <= refine:
        parts, count = 2 * parts, count * 2 ** sum(curved)
    return tuple(zip(factors, degrees, (parts if c else 1 for c in curved), strict=True)), count


def _weights(
    monomials: tuple[Monomial, ...], layout: Layout, rows: Array, lift: Arithmetic
) -> Lifted:
    outer, inner = _half_tables(monomials, layout, lift)
    return inner[rows] if outer is None else outer[rows // len(inner)] * inner[rows % len(inner)]


@lru_cache(maxsize=64)
def _half_tables(
    monomials: tuple[Monomial, ...], layout: Layout, lift: Arithmetic
) -> tuple[Lifted | None, Lifted]:
    """Two tables whose row-by-row products are all rows, so that none need hold them all."""
    halves: list[Any] = [None, lift(np.ones((1, len(monomials))))]
    for factor, degree, parts in layout:
        table = _blossoms(monomials, factor, degree, parts, lift)
        side = int(
            halves[0] is None and (len(halves[1]) * len(table) <= 1024 or len(halves[1]) < 2)
        )
        known = halves[side]
        halves[side] = (
            table if known is None else (known[:, None] * table[None]).reshape(-1, len(monomials))
        )
    return halves[0], halves[1]


def _blossoms(
    monomials: tuple[Monomial, ...], factor: Factor, degree: int, parts: int, lift: Arithmetic
) -> Lifted:
    """Each monomial's part in the factor's variables, blossomed at each multiset of vertices."""
    picks = np.array(list(itertools.combinations_with_replacement(range(factor.count), degree)))
    vertices = factor.vertices(lift, *factor.arguments)
    if parts > 1:
        vertices = lift(np.linspace(-1, 1, parts + 1)[:, None])
        picks = (np.arange(parts)[:, None, None] + picks).reshape(-1, degree)
    axes = {name: axis for axis, name in enumerate(factor.names)}
    ones = lift(np.ones(len(picks)))

    @lru_cache(None)
    def symmetric_sum(monomial: Monomial, used: int) -> Lifted:
        """The coefficient of t^monomial in the product of (1 + v . t) over `used` vertices."""
        if not monomial:
            return ones
        total = symmetric_sum(monomial, used - 1) if used > len(monomial) else ones * 0.0
        for name in dict.fromkeys(monomial):
            place = monomial.index(name)
            rest = symmetric_sum(monomial[:place] + monomial[place + 1 :], used - 1)
            total = total + rest * vertices[picks[:, used - 1], axes[name]]
        return total

    own = [tuple(name for name in monomial if name in axes) for monomial in monomials]
    places = {monomial: place for place, monomial in enumerate(dict.fromkeys(own))}
    columns = [
        (symmetric_sum(m, degree) / math.comb(degree, len(m)) / multinomial(m))[:, None]
        for m in places
    ]
    return concatenate(columns, axis=1)[:, [places[monomial] for monomial in own]]
