"""What an uncertain matrix or a divisor can be on boxes of coordinates, by interval arithmetic.

`low` and `high` are stacks (boxes, coordinates) of opposite corners. Each term is ranged from the
ends of its factors, since midpoints and radii would lose ``1 / L`` when ``L`` spans decades.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

from ..._model.lft import LFT
from ..._numerics.arithmetic import Array, Ball, balls, concatenate, magnitude
from ..._numerics.polynomial import Monomial
from ..._numerics.rational import Denominator, Divisor, Rational

Range: TypeAlias = tuple[Array, Array]  # the least and the greatest value

_DOUBLINGS = 8  # of the number of terms in Neumann's series: enough for a contraction of 0.95
_SLACK = 1e-3  # relative; makes the inequality strict that proves a bound on an error
_FLOOR = 1e-140  # covers underflow, and its own square is still a normal number
_EPS = 2.0**-52


def divisor_range(divisor: Divisor, columns: Mapping[str, int], low: Array, high: Array) -> Range:
    """Bounds on the divisor over each box. It cannot vanish where they have one sign."""
    with np.errstate(all="ignore"):
        terms = [_term_range(m, weight, columns, low, high) for m, weight in divisor]
        total = terms[0]
        for term in terms[1:]:
            total = _outward(total[0] + term[0], total[1] + term[1])
        return total


class RationalRanges:
    """A matrix as the sum of ``coefficients[t]`` times a scalar weight for each term ``t``."""

    def __init__(self, matrix: Rational, columns: Mapping[str, int]) -> None:
        self.coefficients, self._columns = matrix.stack(), columns
        self._places: dict[tuple[Monomial, Divisor | int], int] = {}
        picks = [
            [self._places.setdefault(f, len(self._places)) for f in _factors(monomial, key)]
            for key, part in matrix.fractions.items()
            for monomial in part.monomials
        ]
        most = max(1, *map(len, picks))
        self._picks = np.array([row + [-1] * (most - len(row)) for row in picks])

    def weights(self, low: Array, high: Array) -> Ball:
        """The weight of each term on each box, with an infinite radius if it has no bound."""
        with np.errstate(all="ignore"):
            ranges = [self._factor_range(*factor, low, high) for factor in self._places]
            ones = np.ones(len(low))
            least, most = (np.column_stack([*(r[end] for r in ranges), ones]) for end in (0, 1))
            total = least[:, self._picks[:, 0]], most[:, self._picks[:, 0]]
            for picks in self._picks.T[1:]:
                total = _product(total, (least[:, picks], most[:, picks]))
            return _ball(total)

    def enclosure(self, low: Array, high: Array) -> Ball:
        """The matrix on each box. Where it has no bound, its radii are not finite."""
        terms, shape = len(self.coefficients), self.coefficients.shape[1:]
        with np.errstate(all="ignore"):
            flat = self.weights(low, high) @ self.coefficients.reshape(terms, -1)
        return flat.reshape(len(low), *shape)

    def _factor_range(
        self, above: Monomial, below: Divisor | int, low: Array, high: Array
    ) -> Range:
        """A power of one coordinate, or a monomial over a divisor that has it as a term."""
        columns = self._columns
        if isinstance(below, int):
            power = _term_range(above * abs(below), 1.0, columns, low, high)
            return power if below > 0 else _reciprocal(power)
        if not above:
            return _reciprocal(divisor_range(below, columns, low, high))
        # m / (weight m + rest) is monotone in m and in rest, so its extremes are at corners.
        weight, others = dict(below)[above], tuple(term for term in below if term[0] != above)
        m = np.array(_term_range(above, 1.0, columns, low, high))[:, None]
        rest = np.array(divisor_range(others, columns, low, high))[None]
        scaled = _outward(weight * m, weight * m)
        sums = _outward(scaled[0] + rest, scaled[1] + rest)
        has_sign = (sums[0] > 0).all(axis=(0, 1)) | (sums[1] < 0).all(axis=(0, 1))
        ratios = np.where(has_sign, m / np.array(sums), np.nan).reshape(8, -1)
        return _outward(ratios.min(axis=0), ratios.max(axis=0))


def _factors(monomial: Monomial, denominator: Denominator) -> list[tuple[Monomial, Divisor | int]]:
    """A term's weight as a product in which what stands above and below is taken together."""
    powers, sums = Counter(monomial), []
    for divisor in denominator:
        if len(divisor) == 1 and divisor[0][1] == 1:
            powers.subtract(divisor[0][0])
        else:
            sums.append(divisor)
    factors: list[tuple[Monomial, Divisor | int]] = []
    for divisor in sums:
        shared = (m for m, _ in divisor if len(divisor) > 1 and Counter(m) <= +powers)
        above = max(shared, key=len, default=())
        powers.subtract(above)
        factors.append((above, divisor))
    return factors + [((name,), power) for name, power in powers.items() if power]


def loop_enclosure(lft: LFT, columns: Mapping[str, int], low: Array, high: Array) -> Ball:
    """What Delta adds to ``M`` on each box, for an `lft` of blocks and implicit signals."""
    (m, n), count = lft.shape, len(low)
    core = RationalRanges(lft.core, columns).enclosure(low, high)
    P, picks = lft.loop(lambda name: columns[name] + 2, 1)  # places after a zero and a one
    with np.errstate(all="ignore"):
        Q = concatenate([np.tile([0.0, 1.0], (count, 1)), _ball((low, high))], axis=1)[:, picks]
        signals = Q @ core[:, m:, :n]
        if not lft.parts()[3].is_zero:
            signals = enclosed_solutions(P - Q @ core[:, m:, n:], signals)
        return core[:, :m, n:] @ signals


def enclosed_solutions(matrices: Ball, right: Ball) -> Ball:
    """``matrices^-1 right`` for stacks, with infinite radii where a matrix may be singular.

    For an approximate inverse ``W`` and solution ``X``, the error is at most any positive ``e``
    with ``|W (right - matrix X)| + |I - W matrix| e < e``. That does not depend on units.
    """
    size = matrices.shape[-1]
    identity = np.eye(size)
    with np.errstate(all="ignore"):
        usable = np.isfinite(np.linalg.slogdet(matrices.mid)[1])
        W = np.linalg.inv(np.where(usable[..., None, None], matrices.mid, identity))
        X = W @ right.mid
        first = magnitude(balls(W) @ (right - matrices @ X)) + _FLOOR
        defect = magnitude(identity - balls(W) @ matrices) + _FLOOR
        error, power = first, defect * (1 + _SLACK)
        for _ in range(_DOUBLINGS):
            error, power = error + power @ error, power @ power + _FLOOR
        error = error * (1 + _SLACK)
        is_proved = (first + defect @ error) * (1 + (size + 2) * _EPS) < error
    return Ball(X, np.where(is_proved.all(axis=(-2, -1), keepdims=True), error, np.inf))


def _outward(least: Array, most: Array) -> Range:
    """For ends that were each rounded once. NaN stands for no bound."""
    return (
        np.fmax(np.nextafter(least, -np.inf), -np.inf),
        np.fmin(np.nextafter(most, np.inf), np.inf),
    )


def _hull(values: Sequence[Array]) -> Range:
    stack = np.array(values)
    return _outward(stack.min(axis=0), stack.max(axis=0))


def _product(first: Range, second: Range) -> Range:
    return _hull([a * b for a in first for b in second])


def _reciprocal(value: Range) -> Range:
    has_sign = (value[0] > 0) | (value[1] < 0)
    return _outward(*(np.where(has_sign, 1 / end, np.nan) for end in value[::-1]))


def _term_range(
    monomial: Monomial, weight: float, columns: Mapping[str, int], low: Array, high: Array
) -> Range:
    constant = np.full(len(low), weight)
    factors = [] if weight == 1 and monomial else [(constant, constant)]
    for name in dict.fromkeys(monomial):
        ends, power = (low[:, columns[name]], high[:, columns[name]]), monomial.count(name)
        factors.append(_power(ends, power))
    return reduce(_product, factors)


def _power(ends: Range, exponent: int) -> Range:
    """An odd power rises with its base, and an even one with the base's magnitude."""
    if not exponent % 2:
        ends = np.maximum(np.maximum(ends[0], -ends[1]), 0), np.maximum(-ends[0], ends[1])
    if exponent == 1:
        return ends
    least, most = (reduce(_product, [(end, end)] * exponent) for end in ends)
    return least[0], most[1]


def _ball(value: Range) -> Ball:
    least, most = value
    is_finite = np.isfinite(least) & np.isfinite(most)
    mid = np.where(is_finite, least / 2 + most / 2, 0.0)
    reach = np.maximum(most - mid, mid - least)  # a difference that is subnormal is exact
    return Ball(mid, np.where(is_finite, reach * (1 + 2 * _EPS), np.inf))
