"""One member as the model defines it, without the rounding of evaluating it in floats."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.arithmetic import (
    Array,
    Ball,
    balls,
    enclosed_rationals,
    rational_matrix,
    rationals,
)
from .._numerics.rational import Divisor, Rational
from .expression import Uncertain
from .family import Family
from .lft import LFT
from .uncertainty.exact_point import exact_point

Values = Mapping[str, Any]  # a FLINT rational for each variable


class ExactMember:
    """The member at `point`. A sampled-data loop has the constant `period`."""

    def __init__(self, system: Family, point: Array, period: float | None = None) -> None:
        self.system, self.point, self.period = system, point, period
        self._values = self._named(point)

    def _named(self, point: Array) -> Values:
        space = self.system._space
        return dict(zip(space.columns, exact_point(space, point), strict=True))

    @cached_property
    def _denominators(self) -> list[Any]:
        return list(_denominators(self.system, self._values))

    @property
    def exists(self) -> bool:
        return all(value != 0 for value in self._denominators)

    @property
    def reaches_ill_posed(self) -> bool:
        """Whether a denominator is zero here, or somewhere on the way from the nominal."""
        nominal = _denominators(self.system, self._named(self.system._space.nominal))
        return any(a * b <= 0 for a, b in zip(self._denominators, nominal, strict=False))

    def rational(self, matrix: Uncertain, rows: Any = slice(None)) -> Array:
        """The entries, as an array of rationals. `rows` picks a principal submatrix."""
        lft = matrix._lft
        if not isinstance(rows, slice):
            lft = lft.select(rows, rows)
        if not lft.delta:
            return _rational(lft.core, self._values)
        M, L, R, _ = (_rational(part, self._values) for part in lft.parts())
        return M + _product(L, _closed_block(lft, self._values), R)

    def long(self, matrix: Uncertain) -> Any:
        """The entries as a matrix of FLINT's balls, inside `exact_arithmetic`."""
        from flint import arb_mat

        return arb_mat(rational_matrix(self.rational(matrix)))

    def enclosed(self, matrix: Uncertain) -> Ball:
        lft = matrix._lft
        if not lft.delta:
            return _enclosed(lft.core, self._values)
        M, L, R = (_enclosed(part, self._values) for part in lft.parts()[:3])
        return M + L @ enclosed_rationals(_closed_block(lft, self._values)) @ R


def _denominators(system: Family, values: Values) -> Iterator[Any]:
    """Up to the first that is zero, past which the rest may not exist."""
    for divisor in system._divisors:
        yield (value := _divisor_value(divisor, values))
        if value == 0:
            return
    for part in system._block_loops:
        yield _loop(part._lft, values)[0].det()


def _divisor_value(divisor: Divisor, values: Values) -> Any:
    weights = rationals([weight for _, weight in divisor])
    pairs = zip(divisor, weights, strict=True)
    return sum(math.prod((values[name] for name in m), start=weight) for (m, _), weight in pairs)


def _terms(matrix: Rational, values: Values) -> Iterator[tuple[Array, Array]]:
    """Stacks of coefficients, each with the rational weights of its terms."""
    for denominator, numerator in matrix.fractions.items():
        below = math.prod((_divisor_value(d, values) for d in denominator), start=rationals(1)[()])
        weights = [math.prod(values[name] for name in m) / below for m in numerator.monomials]
        yield numerator.coefficients, np.array(weights, dtype=object)


def _rational(matrix: Rational, values: Values) -> Array:
    total = np.full(matrix.shape, rationals(0)[()], dtype=object)
    for coefficients, weights in _terms(matrix, values):
        terms, rows, columns = np.nonzero(coefficients)
        products = weights[terms] * rationals(coefficients[terms, rows, columns])
        np.add.at(total, (rows, columns), products)
    return total


def _enclosed(matrix: Rational, values: Values) -> Ball:
    total = balls(np.zeros(matrix.shape))
    for coefficients, weights in _terms(matrix, values):
        # A term at a time: each entry then pays for the rounding of its own terms only.
        enclosed = enclosed_rationals(weights)
        for place, term in enumerate(coefficients):
            used = np.nonzero(term)
            total[used] = total[used] + enclosed[place] * term[used]
    return total


def _loop(lft: LFT, values: Values) -> tuple[Any, Array]:
    """``P - Q J`` and ``Q``, for Delta's equations ``P w = Q z``."""
    P, Q = lft.loop(values.__getitem__, rationals(1)[()])
    return rational_matrix(P - _product(Q, _rational(lft.parts()[3], values))), Q


def _closed_block(lft: LFT, values: Values) -> Array:
    """From what the inputs feed into Delta to what comes out of it."""
    loop, Q = _loop(lft, values)
    if lft.parts()[3].is_zero:
        return Q
    return np.array(loop.solve(rational_matrix(Q)).tolist(), dtype=object)


def _product(*factors: Array) -> Array:
    total = math.prod(map(rational_matrix, factors[1:]), start=rational_matrix(factors[0]))
    return np.array(total.entries(), dtype=object).reshape(total.nrows(), total.ncols())
