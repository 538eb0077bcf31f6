"""A zero-order hold as a rational part and one small block, with nothing left out.

For the (m - 1, m) Padé approximant ``P / Q`` of the exponential, scaled to integers,
``Q(z) e^z - P(z) = g(z) z^m``, where

    g(z) = (-z)^m / (m - 1)! * integral over t in [0, 1] of t^m (1 - t)^(m - 1) e^(z t).

With ``Z = period [[A, B], [0, 0]]``, let ``y_(j+1) = Z y_j`` and ``sum Q_j y_j = [x; u]``. The next
state is then exactly ``sum P_j y_j + g(A period) y_m``. The last term is small for a slow mode,
like ``z^2m``, and for a fast one that decays, like ``1 / z``.
"""

from __future__ import annotations

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
import scipy.linalg

from ..._lti.balancing import balancing_units
from ..._model.lft import LFT, Entry, Hold, Implicit, Occurrence
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.space import ParameterSpace
from ..._numerics.allowance import in_chunks
from ..._numerics.arithmetic import Array, Ball, balls, magnitude, upper_bound
from ..._numerics.polynomial import check_size
from ..._numerics.rational import Rational
from ..domain.ranges import RationalRanges, enclosed_solutions, loop_enclosure
from ..domain.subdomain import Unprovable

MAX_ORDER = 12  # the coefficients of a higher one are not exact in doubles

_EPS = 2.0**-52
_FLOOR = 1e-140  # covers underflow, and its own square is still a normal number
_PIECE_HALVINGS = 3  # of [0, 1], into pieces on each of which the integral's weight is bounded
_STEP_HALVINGS = 3  # past a norm of 1, to the step on which the series is summed
_SERIES_TERMS = 10  # reach double precision on that step
_MOST_HALVINGS = 52  # each doubles the allowance for rounding, which then swamps the bound
_SLOW = 0.5  # the norm of A period below which modal coordinates were measured to gain nothing
_APART = 0.1, 1e-3  # how far repeated poles are drawn apart: for each period, and relatively
_REPEATED = 0.1  # of that distance
_BOUND_COST, _TERM_COST = (150, 30), 12  # products and matrices, for one box and for each term


def collocated(lft: LFT, order: int, space: ParameterSpace) -> tuple[LFT, list[Remainder]]:
    """The same matrix without holds, once each remainder's block is given its true value.

    Its core only places the model's numbers, the period and integers, so nothing is rounded. Its
    Delta is the blocks, then one group of implicit signals. Wherever it is well-posed, so is the
    loop round the holds. It is also ill-posed where ``Q(A period)`` is singular, which takes a
    pole of the plant that grows at least e-fold in one period.
    """
    if not (isinstance(order, int) and 1 <= order <= MAX_ORDER):
        raise Unprovable(f"the order of a hold's approximant must be from 1 to {MAX_ORDER}")
    taken = {each.name for each in (*space.elements, *lft.blocks)}
    names = (name for k in itertools.count() if (name := f"<remainder {k}>") not in taken)
    remainders = []
    while lft.holds:
        place, hold = next((i, e) for i, e in enumerate(lft.delta) if isinstance(e, Hold))
        block = Block(next(names), (hold.flow.shape[0],) * 2, 1.0, 0.0)
        remainders.append(Remainder(block, hold, order, space))
        inner, fed, driven = _equations(hold, order, block)
        if hold.transposed:
            inner, fed, driven = inner.T, driven, fed
        lft = _replaced(lft, place, inner, fed, driven)
    if remainders:
        core = lft.sorted_by(lambda entry: isinstance(entry, Implicit)).core
        lft = LFT(core, [*lft.operators, Implicit(lft.implicit)])
    return lft, remainders


def pade_coefficients(order: int) -> tuple[list[int], list[int]]:
    """``P`` and ``Q`` in rising powers."""
    m = order
    falling = [math.factorial(2 * m - 1 - j) // math.factorial(m - 1) for j in range(m + 1)]
    return (
        [math.comb(m - 1, j) * falling[j] for j in range(m)],
        [(-1) ** j * math.comb(m, j) * falling[j] for j in range(m + 1)],
    )


def _equations(hold: Hold, order: int, block: Block) -> tuple[LFT, Array, Array]:
    """A Delta closed on itself, the equations to add ``[x; u]`` to, and the next state's signals.

    The signals are ``y_0``; then ``v_j = [A B] y_(j-1)`` and ``y_j = period v_j``, apart so that no
    product is formed; and last the next state. Past ``y_0`` only the states' part is not zero.
    """
    (n, width), (P, Q) = hold.flow.shape, pade_coefficients(order)
    v = [width + 2 * n * j for j in range(order)]
    y, last, x = [0, *(start + n for start in v)], width + 2 * n * order, np.arange(n)
    check_size(1, (last + n, last + n))
    wires = -np.eye(last + n)
    wires[:width, :width] *= Q[0]
    for j in range(order):
        wires[x, y[j + 1] + x] = -Q[j + 1]
        wires[y[j + 1] + x, v[j] + x] = hold.period
        wires[last + x, y[j] + x] = P[j]

    remainder = LFT(Rational.of(np.roll(np.eye(2 * n), n, axis=0)), [Occurrence(block, False)])
    A = _state_matrix(hold.flow)
    parts = [(hold.flow.trimmed(), v[0], 0), *((A, v[j], y[j]) for j in range(1, order))]
    placed, (row, column) = [(Rational.of(wires), 0, 0)], wires.shape
    delta: list[Entry] = [Implicit(len(wires))]
    for part, top, left in [*parts, (remainder, last, y[order])]:
        M, L, R, J = part.parts()
        placed += [(M, top, left), (L, top, column), (R, row, left), (J, row, column)]
        delta += part.delta
        row, column = row + J.shape[0], column + J.shape[1]
    return LFT(Rational.assemble(placed, (row, column)), delta), np.arange(width), last + x


def _state_matrix(flow: LFT) -> LFT:
    states = np.arange(flow.shape[0])
    return flow.picked(states, states).trimmed()


def _replaced(lft: LFT, place: int, inner: LFT, fed: Array, driven: Array) -> LFT:
    """With an entry's input added to some of `inner`'s equations, and its output read off them."""
    targets, corner = [], []
    for size, own, new in zip(lft.core.shape, lft.channels()[place], (fed, driven), strict=True):
        corner.append(size - len(own))
        targets.append(np.insert(np.arange(corner[-1]), own[0], corner[-1] + new))
    shape = corner[0] + inner.core.shape[0], corner[1] + inner.core.shape[1]

    def spread(stack: Array) -> Array:
        check_size(len(stack), shape)
        wide = np.zeros((len(stack), *shape))
        wide[:, targets[0][:, None], targets[1]] = stack
        return wide

    # The two have no entry in common, so their sum is exact.
    placed = [(lft.core.map(spread), 0, 0), (inner.core, corner[0], corner[1])]
    delta = [*lft.delta[:place], *lft.delta[place + 1 :], *inner.delta]
    return LFT(Rational.assemble(placed, shape), delta)


class Remainder:
    """``g(A period)`` of one hold, for which `block` stands. Its size is given by `bound`."""

    def __init__(self, block: Block, hold: Hold, order: int, space: ParameterSpace) -> None:
        self.block, self.hold, self.order, self._columns = block, hold, order, space.columns
        self._A = _state_matrix(hold.flow)
        self._ranges = RationalRanges(self._A.parts()[0], space.columns)
        with np.errstate(all="ignore"):
            nominal = self._A.evaluator(space.columns)(space.nominal[None])[0] * hold.period
        nominal = np.nan_to_num(nominal, posinf=0, neginf=0)
        # All is worked out in balanced units, which are powers of two.
        units = np.frexp(balancing_units(nominal))[1]
        self._powers = units - units[:, None]
        self._terms = (balls(self._ranges.coefficients) * hold.period).shifted(self._powers)
        self._nominal = np.ldexp(nominal, self._powers)

    def bound(self, low: Array, high: Array) -> Array:
        """For boxes with these corners, (boxes, n, n) bounds on each entry's magnitude, or inf.

        They hold at every point of a box at which the flow is well-posed. The bound of one box
        does not depend on the others.
        """
        size, (products, matrices) = max(self._A.core.shape), _BOUND_COST
        cost = products + _TERM_COST * len(self._terms), matrices + _TERM_COST * len(self._terms)
        with np.errstate(all="ignore"):
            return in_chunks(
                lambda at: self._bound(low[at], high[at]), np.arange(len(low)), size, *cost
            )

    def _bound(self, low: Array, high: Array) -> Array:
        weights, loops = self._ranges.weights(low, high), None
        Z = _weighted(weights, self._terms[None])
        if self._A.delta:
            loops = loop_enclosure(self._A, self._columns, low, high) * self.hold.period
            Z = Z + (loops := loops.shifted(self._powers))
        bound = _entrywise_bound(Z, upper_bound(_real_diagonal(Z)), self.order)
        sizes = (abs(Z.mid) + Z.rad).sum(axis=2).max(axis=1)
        if len(self._nominal) > 1 and (fast := (sizes > _SLOW) & (sizes < np.inf)).any():
            modal = self._modal_bound(
                Z.mid[fast], weights[fast], None if loops is None else loops[fast]
            )
            bound[fast] = np.fmin(bound[fast], modal)
        return np.fmin(np.nextafter(np.ldexp(bound, -self._powers), np.inf), np.inf)

    def _modal_bound(self, centres: Array, weights: Ball, loops: Ball | None) -> Array:
        """By way of the modes at the centre of each box, in which fast ones hardly couple."""
        try:
            T = balls(np.linalg.eig(centres + self._spread)[1].astype(complex))
        except np.linalg.LinAlgError:
            return np.full(centres.shape, np.inf)
        inverse = enclosed_solutions(T, balls(np.eye(len(self._nominal))))
        terms = inverse[:, None] @ self._terms @ T[:, None]
        # A disc round a pole would charge the change of its frequency to its decay.
        Z, growth = _weighted(weights, terms), _weighted(weights, _real_diagonal(terms))
        if loops is not None:
            loops = inverse @ loops @ T
            Z, growth = Z + loops, growth + _real_diagonal(loops)
        modal = _entrywise_bound(Z, upper_bound(growth), self.order)
        return _times(_times(magnitude(T), modal), magnitude(inverse))

    @functools.cached_property
    def _spread(self) -> Array:
        """A small matrix that draws repeated poles apart, whose eigenvectors would coincide."""
        U, basis = scipy.linalg.schur(self._nominal, output="complex")
        poles = U.diagonal()
        gaps = _APART[0] + _APART[1] * abs(poles)
        is_near = abs(poles[:, None] - poles) < _REPEATED * gaps
        return basis * (gaps * np.tril(is_near, -1).sum(axis=1)) @ basis.conj().T


def _weighted(weights: Ball, terms: Ball) -> Ball:
    """For weights (boxes, terms), and terms (boxes or 1, terms, ...)."""
    flat = weights[:, None] @ terms.reshape(*terms.shape[:2], -1)
    return flat.reshape(len(weights), *terms.shape[2:])


def _real_diagonal(stack: Ball) -> Ball:
    places = np.arange(stack.shape[-1])
    return Ball(stack.mid[..., places, places].real, stack.rad[..., places, places])


def _entrywise_bound(Z: Ball, growth: Array, order: int) -> Array:
    """On ``|g(Z)|``, where `growth` bounds the real parts of the diagonal. NaN if there is none.

    With `growth` on the diagonal and magnitudes off it, ``N`` has ``|expm(Z t)| <= expm(N t)``.
    Integrating by parts ``k`` times trades ``Z^k`` for the ``k``-th derivative of the weight, and
    leaves a term at the end only for ``k = m``. Each entry takes the least of these bounds.
    """
    N, places = magnitude(Z), np.arange(Z.shape[-1])
    N[:, places, places] = growth
    step, integral = _piece(N)
    integrals = [integral]
    for _ in range(_PIECE_HALVINGS):
        integrals += list(_times(step, np.array(integrals)))
        step = _times(step, step)
    weighted = _times(_weight_bounds(order), np.reshape(integrals, (len(integrals), -1)))
    weighted = weighted.reshape(order + 1, *N.shape)

    powers = itertools.accumulate([Z] * order, Ball.__matmul__)
    stack = Ball(*map(np.array, zip(*((power.mid, power.rad) for power in powers), strict=True)))
    sizes, factors = magnitude(stack) + _FLOOR, weighted[order - 1 :: -1]
    by_parts = np.fmin.reduce(np.fmin(_times(sizes, factors), _times(factors, sizes)))
    return np.fmin(by_parts, (step + weighted[order]) * (1 + 2 * _EPS))


def _times(first: Array, second: Array) -> Array:
    """From above, for matrices without a negative entry."""
    return first @ second * (1 + (first.shape[-1] + 2) * _EPS) + _FLOOR


def _piece(N: Array) -> tuple[Array, Array]:
    """Bounds on ``expm(N t)`` at the end of the first piece, and on its integral over that piece.

    After a shift of the diagonal no entry is negative, so rounding errors are all relative.
    """
    n = N.shape[-1]
    identity = np.eye(n)
    shift = np.maximum(-N.diagonal(axis1=1, axis2=2).min(axis=1), 0)[:, None, None]
    Y = (N + shift * identity) * (1 + 2 * _EPS)
    norm = np.maximum(Y.sum(axis=2, keepdims=True).max(axis=1, keepdims=True), shift)
    halvings = np.maximum(np.frexp(norm)[1] + _STEP_HALVINGS, _PIECE_HALVINGS)
    is_bounded = np.isfinite(norm) & (halvings <= _MOST_HALVINGS)
    halvings = np.where(is_bounded, halvings, _PIECE_HALVINGS)
    length = np.where(is_bounded, np.ldexp(1.0, -halvings), np.nan)
    Y = Y * length + _FLOOR

    # The norm of Y is about 1/8 at most, so 1/8 bounds each entry of what the series leaves out.
    mean = identity + 0.125
    for k in range(_SERIES_TERMS, 1, -1):
        mean = identity + Y @ mean / k
    padding = 1 + _SERIES_TERMS * (n + 4) * _EPS
    integral = mean * (length * padding)
    step = (identity + Y @ mean) * (np.exp(-shift * length) * padding)
    for done in range(_PIECE_HALVINGS, halvings.max(initial=0)):
        goes_on = halvings > done
        integral = np.where(goes_on, _times(identity + step, integral), integral)
        step = np.where(goes_on, _times(step, step), step)
    return step, integral


@functools.cache
def _weight_bounds(order: int) -> Array:
    """For each derivative of ``t^m (1 - t)^(m - 1) / (m - 1)!``, its most on each piece.

    A polynomial lies between its Bernstein coefficients, which are found in rationals.
    """
    degree = 2 * order - 1
    weight = [Fraction(0)] * (degree + 1)
    weight[order] = Fraction(1, math.comb(degree, order) * math.factorial(order - 1))
    bounds = []
    for _ in range(order + 1):
        pieces = [weight]
        for _ in range(_PIECE_HALVINGS):
            pieces = [half for piece in pieces for half in _halves(piece)]
        bounds.append([float(max(map(abs, piece))) for piece in pieces])
        weight = [(len(weight) - 1) * (b - a) for a, b in itertools.pairwise(weight)]
    return np.nextafter(bounds, np.inf)


def _halves(coefficients: list[Fraction]) -> tuple[list[Fraction], list[Fraction]]:
    """By de Casteljau's rule."""
    left, right = [], []
    while coefficients:
        left.append(coefficients[0])
        right.append(coefficients[-1])
        coefficients = [(a + b) / 2 for a, b in itertools.pairwise(coefficients)]
    return left, right[::-1]
