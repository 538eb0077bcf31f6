"""A small network for a rational matrix, by pulling out one factor at a time.

A factor leaves all the terms that hold it together, to the left or to the right, through as many
signals as their joint rank. What remains is again such a matrix, with more rows or columns
(Cockburn, Morton 1997).
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._errors import LimitError
from ..._numerics.arithmetic import Array, floats
from ..._numerics.rational import Rational
from ..._proofs.frequency.network import MAX_SIGNALS, Network
from ..._proofs.frequency.terms import ONE, Factor, Product, terms, times, weighted_sum

_NEGLIGIBLE = 1e-13  # of the numbers that made an entry: what is left of it is rounding, not rank

Term = tuple[Array, Array, Array]  # its rows, its columns, and its entries there


def factored(core: Rational, most: int, exactly: bool = False) -> Network:
    """Raises `LimitError` past `most` signals.

    With `exactly`, no entry is rounded, at the price of more signals.
    """
    height, width = core.shape
    pending: dict[Product, Term] = {}
    for product, parts in terms(core, floats).items():
        if product != ONE:
            matrix = weighted_sum(parts, floats)
            if len(parts) > 1:
                bulk = sum(abs(weighted_sum([part], floats)) for part in parts)
                matrix = np.where(abs(matrix) > _NEGLIGIBLE * bulk, matrix, 0.0)
            _put(pending, product, (np.arange(height), np.arange(width), matrix))
    best = _network(dict(pending), core.shape, most, exactly, denominators_first=True)
    if len(set(best.factors)) < len(best.factors) and any(len(each) > 1 for each in pending):
        with suppress(LimitError):  # the order matters where terms share factors
            best = _network(pending, core.shape, len(best.factors) - 1, exactly, False)
    return best


def _network(
    pending: dict[Product, Term],
    shape: tuple[int, int],
    most: int,
    exactly: bool,
    denominators_first: bool,
) -> Network:
    height, width = shape
    constant: list[Term] = []  # signal i is row height + i, and column width + i
    factors: list[Factor] = []
    early: list[int] = []
    late: list[int] = []
    while pending:
        factor = _next_factor(pending, denominators_first)
        held = {p: pending.pop(p) for p in list(pending) if factor in dict(p)}
        sides = [_pulled_out(held, is_left, exactly) for is_left in (True, False)]
        ranks = [side[0][2].shape[1] for side in sides]
        is_left = ranks[0] < ranks[1] or (ranks[0] == ranks[1] and not isinstance(factor, str))
        (places, _, shared), rests = sides[not is_left]
        signals = len(factors) + np.arange(shared.shape[1])
        factors += [factor] * len(signals)
        if len(factors) > most:
            raise LimitError(f"the uncertainty needs more than {most} channels")
        if is_left:
            constant.append((places, width + signals, shared))
            late = [*signals, *late]
        else:
            constant.append((height + signals, places, shared.T))
            early += list(signals)
        for product, (others, rest) in rests.items():
            term = (
                (height + signals, others, rest) if is_left else (others, width + signals, rest.T)
            )
            if (lowered := times(product, factor, -1)) == ONE:
                constant.append(term)
            else:
                _put(pending, lowered, term)
    count, order = len(factors), np.array(early + late, dtype=int)
    feeds, drives = np.zeros((count, width + count)), np.zeros((height, count))
    for rows, columns, entries in constant:
        outer, inner = rows < height, rows >= height
        feeds[np.ix_(rows[inner] - height, columns)] += entries[inner]
        if outer.any():
            drives[np.ix_(rows[outer], columns - width)] += entries[outer]
    feeds = feeds[order][:, np.r_[:width, width + order]]
    return Network(tuple(factors[i] for i in order), feeds, drives[:, order])


def _put(pending: dict[Product, Term], product: Product, term: Term) -> None:
    """Add a term, on the rows and columns that it uses."""
    if product in pending:
        both = pending.pop(product), term
        rows, columns = (np.union1d(both[0][side], both[1][side]) for side in (0, 1))
        total = np.zeros((len(rows), len(columns)))
        for own_rows, own_columns, entries in both:
            total[np.ix_(rows.searchsorted(own_rows), columns.searchsorted(own_columns))] += entries
        term = rows, columns, total
    rows, columns, entries = term
    used = entries.any(axis=1), entries.any(axis=0)
    if used[0].any():
        pending[product] = rows[used[0]], columns[used[1]], entries[np.ix_(*used)]


def _next_factor(pending: dict[Product, Term], denominators_first: bool) -> Factor:
    """The one that parts the fewest others from their remaining terms."""
    holders: dict[Factor, set[Product]] = {}
    for product in pending:
        for factor, _ in product:
            holders.setdefault(factor, set()).add(product)

    def harm(factor: Factor) -> tuple[int, bool, int, str]:
        own = holders[factor]
        others = {other for product in own for other, _ in product}
        parted = sum(not holders[other] <= own for other in others)
        return parted, isinstance(factor, str) == denominators_first, -len(own), repr(factor)

    return min(holders, key=harm)


def _pulled_out(
    held: dict[Product, Term], is_left: bool, exactly: bool
) -> tuple[Term, dict[Product, tuple[Array, Array]]]:
    """The matrix that the terms share on one side, and what is left of each, as if on the left."""
    turned = [term if is_left else (term[1], term[0], term[2].T) for term in held.values()]
    places = np.unique(np.concatenate([rows for rows, _, _ in turned]))
    starts = np.cumsum([0, *(len(columns) for _, columns, _ in turned)])
    joint = np.zeros((len(places), starts[-1]))
    for (rows, _, entries), start, end in zip(turned, starts, starts[1:], strict=False):
        joint[places.searchsorted(rows), start:end] = entries
    shared, rest = (np.eye(len(joint)), joint) if exactly else _low_rank(joint)
    pieces = np.split(rest, starts[1:-1], axis=1)
    rests = {p: (term[1], piece) for p, term, piece in zip(held, turned, pieces, strict=True)}
    return (places, places[:0], shared), rests


def _low_rank(matrix: Array) -> tuple[Array, Array]:
    """Factors by elimination, with pivots that are large whatever the units of rows and columns."""
    if len(matrix) == 1:
        return np.ones((1, 1)), matrix
    rows = np.ldexp(1.0, np.frexp(abs(matrix).max(axis=1, keepdims=True))[1])
    columns = np.ldexp(1.0, np.frexp(abs(matrix / rows).max(axis=0))[1])
    rest, left, right = matrix / rows / columns, list[Array](), list[Array]()
    while len(left) <= MAX_SIGNALS:
        i, j = np.unravel_index(abs(rest).argmax(), rest.shape)
        if abs(rest[i, j]) <= _NEGLIGIBLE:
            break
        left.append(rest[:, j] / rest[i, j])
        right.append(rest[i].copy())
        step = np.outer(left[-1], right[-1])
        rest -= step
        rest[abs(rest) <= _NEGLIGIBLE * abs(step)] = 0
    return np.array(left).T * rows, np.array(right) * columns
