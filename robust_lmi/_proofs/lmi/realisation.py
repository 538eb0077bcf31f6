"""A rational matrix as a constant one in feedback with its parameters, for multiplier proofs.

Its size grows with the number of terms, where a list of vertices doubles with each parameter.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ..._errors import LimitError
from ..._model.lft import LFT, Implicit
from ..._numerics.arithmetic import Array, Lifted, concatenate, magnitude, solve, widen
from ..._numerics.polynomial import Monomial
from ..._numerics.rational import Divisor, Rational
from ..domain.coordinates import LEADING, NO_STATES, States
from ..domain.subdomain import Subdomain, Unprovable

Signal: TypeAlias = tuple[tuple[int, float], ...]  # a sum of columns with weights

MAX_CHANNELS = 400
_CANCELLED = 1e-14  # of the terms that made an entry: what is left of it is rounding, not rank


@dataclass(frozen=True)
class Channel:
    """``w = Delta z`` with ``|Delta| <= 1``: a scalar times the identity, or else a full block."""

    w: Array  # columns of the realisation
    z: Array  # its rows
    scalar: bool
    constant: bool


class _Network:
    """Columns are the inputs, then products ``q * signal`` and quotients ``signal / divisor``."""

    def __init__(self, inputs: int) -> None:
        self.width = inputs
        self.products: dict[tuple[str, Signal], int] = {}
        self.quotients: dict[int, list[tuple[int, float]]] = {}  # each a sum that equals zero

    def _column(self) -> int:
        if len(self.products) > MAX_CHANNELS:
            raise LimitError(
                f"the model needs more than {MAX_CHANNELS} multiplier channels; "
                "use fewer parameters, or bound them together with NormBounded"
            )
        self.width += 1
        return self.width - 1

    def times(self, monomial: Monomial, signal: Signal) -> Signal:
        for name in monomial:
            lead = signal[0][1]
            if any(Fraction(w / lead) * Fraction(lead) != Fraction(w) for _, w in signal):
                lead = float(np.sign(lead))
            key = name, tuple((column, weight / lead) for column, weight in signal)
            if key not in self.products:
                self.products[key] = self._column()
            signal = ((self.products[key], lead),)
        return signal

    def over(self, divisor: Divisor, signal: Signal) -> Signal:
        column = self._column()
        terms = [self.times(monomial, ((column, weight),))[0] for monomial, weight in divisor]
        self.quotients[column] = [*terms, *((place, -weight) for place, weight in signal)]
        return ((column, 1.0),)


def realise(
    lft: LFT, subdomain: Subdomain, states: States = LEADING, momenta: bool = False
) -> tuple[Lifted, list[Channel]]:
    """The matrix from ``[inputs; w]`` to ``[outputs; z]`` on a box, and its channels.

    `momenta` adds, for each state whose equation is divided by a parameter, a channel for their
    product. The matrix does not need it, but an energy such as ``m v^2`` does.

    The channels are found in the model's own coordinates, where its terms are sparse.
    """
    lift, (height, inputs) = subdomain.lift, lft.core.shape
    scalars = {scalar.name: scalar for scalar in subdomain.system._space.scalars}
    if not lft.core.variables <= scalars.keys():
        raise Unprovable("multipliers do not cover polytopes")
    network, outputs, error = _wire(lft, subdomain, states)
    for denominator, numerator in lft.core.fractions.items() if momenta else ():
        names = {name for divisor in denominator for monomial, _ in divisor for name in monomial}
        for row in np.flatnonzero(numerator.coefficients.any(axis=(0, 2))[: lft.shape[1]]):
            for name in sorted(names):
                network.times((name,), ((int(row), 1.0),))
    products = sorted(network.products.items(), key=lambda item: item[0][0])
    count, width = len(products), network.width

    on_inputs = States(columns=states.columns)

    def rows(signals: list, states: States = on_inputs) -> Lifted:
        """Repeated columns are summed in the lifted arithmetic."""
        layers = [np.zeros((len(signals), width + count))]
        for row, signal in enumerate(signals):
            seen: dict[int, int] = defaultdict(int)
            for column, weight in signal:
                if seen[column] == len(layers):
                    layers.append(np.zeros_like(layers[0]))
                layers[seen[column]][row, column] = weight
                seen[column] += 1
        first, *others = (subdomain.changed(layer, states) for layer in layers)
        return sum(others, first)

    z = rows([signal for (_, signal), _ in products])
    spread = np.pad(error, ((0, 0), (0, width + count - inputs)))
    table = concatenate([widen(rows(outputs, states), spread), z])
    # Each product is v = centre * z + half * w, and each quotient makes its sum vanish.
    equations = dict(zip(network.quotients, rows(list(network.quotients.values())), strict=False))
    for place, ((name, _), column) in enumerate(products):
        centre, half = (subdomain.images[name].coefficient(m)[0] for m in ((), (name,)))
        v, w = rows([[(column, 1.0)], [(width + place, 1.0)]], NO_STATES)
        equations[column] = z[place] * centre + w * half - v
    pivots = sorted(equations, key=lambda column: (column in network.quotients, column))
    table = concatenate([*(equations[column][None] for column in pivots), table])
    for column in pivots:
        table = table[1:] - table[1:, column, None] * (table[:1] / table[:1, column, None])
    table = table[:, np.r_[:inputs, width : width + count]]

    table, rest = _without_implicit(table, lft)
    height, inputs = rest.core.shape
    channels, gains = [], lift(np.ones((height + count, 1)))
    for occurrence, (feeds, drives) in zip(rest.occurrences, rest.channels(), strict=True):
        channels.append(Channel(drives, feeds, False, not occurrence.block.rate))
        chosen = np.isin(np.arange(height + count), feeds)[:, None] * 1.0
        gains = gains * (lift(chosen) * occurrence.block.bound * subdomain.scale + (1 - chosen))
    speeds = {patch.name: patch.speed for patch in subdomain.patches}
    for name in dict.fromkeys(name for (name, _), _ in products):
        own = np.flatnonzero([key[0] == name for key, _ in products])
        channels.append(Channel(inputs + own, height + own, True, not speeds.get(name)))
    return table * gains, channels


def _without_implicit(table: Lifted, lft: LFT) -> tuple[Lifted, LFT]:
    """The table with the implicit signals solved for, and the layout of its leading part."""
    if not lft.implicit:
        return table, lft
    pairs = list(zip(lft.delta, lft.channels(), strict=True))
    own = [channel for entry, channel in pairs if isinstance(entry, Implicit)]
    rows, columns = (np.concatenate(side) for side in zip(*own, strict=True))
    table = eliminated(table, rows, columns)
    layout = Rational.of(np.zeros(np.subtract(lft.core.shape, len(rows))))
    return table, LFT(layout, [entry for entry in lft.delta if not isinstance(entry, Implicit)])


def _wire(
    lft: LFT, subdomain: Subdomain, states: States
) -> tuple[_Network, list[list[tuple[int, float]]], Array]:
    """The network, each output as a sum of its columns, and a bound on what they leave out."""
    height, inputs = lft.core.shape
    network, error = _Network(inputs), np.zeros((height, inputs))
    outputs: list[list[tuple[int, float]]] = [[] for _ in range(height)]
    for denominator, numerator in lft.core.fractions.items():
        sums: list[list[tuple[int, float]]] = [[] for _ in range(height)]
        for monomial, matrix in zip(numerator.monomials, numerator.coefficients, strict=True):
            if len(monomial) == 1 and not denominator:
                left, right = _low_rank(matrix)
                product = subdomain.changed(left, States(rows=states.rows))
                product = product @ subdomain.changed(right, States(columns=states.columns))
                residual = magnitude(product - subdomain.changed(matrix, states))
                largest = magnitude(subdomain.images[monomial[0]].coefficients).sum()
                error = (error + residual * largest) * (1 + 1e-12) + 1e-300
                for mix, row in zip(left.T, right, strict=True):
                    ((column, lead),) = network.times(monomial, _signal(row))
                    for i in np.flatnonzero(mix):
                        sums[i].append((column, mix[i] * lead))  # the lead is one or minus one
                continue
            for i in np.flatnonzero(matrix.any(axis=1)):
                sums[i] += network.times(monomial, _signal(matrix[i]))
        for output, terms in zip(outputs, sums, strict=True):
            signal = tuple(terms)
            for divisor in denominator if terms else ():
                signal = network.over(divisor, signal)
            output += signal
    return network, outputs, error


def _signal(row: Array) -> Signal:
    return tuple((int(column), float(row[column])) for column in np.flatnonzero(row))


def _low_rank(matrix: Array) -> tuple[Array, Array]:
    """Factors by elimination with full pivoting, which gives the same ones on every machine.

    The first entry of each row of the right factor is one.
    """
    rest, size, left, right = matrix.copy(), abs(matrix), [], []
    while rest.any():
        i, j = np.unravel_index(abs(rest).argmax(), rest.shape)
        row = rest[i] / rest[i, np.flatnonzero(rest[i])[0]]
        left.append(rest[:, j] / row[j])
        right.append(row)
        step = np.outer(left[-1], row)
        rest, size = rest - step, size + abs(step)
        rest[abs(rest) <= _CANCELLED * size] = 0
    return np.array(left).T, np.array(right)


def eliminated(table: Lifted, rows: Array, columns: Array) -> Lifted:
    """The rest of the table, once the signals of these columns make these rows zero."""
    if not len(rows):
        return table
    kept_rows, kept_columns = (
        np.delete(np.arange(size), gone)
        for size, gone in zip(table.shape, (rows, columns), strict=True)
    )
    solution = solve(table[np.ix_(rows, columns)], table[np.ix_(rows, kept_columns)])
    if solution is None:
        raise Unprovable("a matrix that the model inverts may be singular")
    return table[np.ix_(kept_rows, kept_columns)] - table[np.ix_(kept_rows, columns)] @ solution
