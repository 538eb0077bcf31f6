"""The model as a constant matrix in feedback with the offsets of its parameters.

A search proposes a small network of scalar factors. It is multiplied out here and compared with the
model. What differs is bounded over the set, and widens the constant matrix: at any one member the
difference is a fixed matrix within those balls.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._model.lft import LFT, Implicit
from ..._model.uncertainty.space import ParameterSpace
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, balls, concatenate, widen
from ..._numerics.complex_arithmetic import real_modulus
from ..._numerics.rational import Rational
from ..domain.subdomain import Unprovable
from ..lmi.realisation import eliminated
from .terms import ONE, Factor, Product, terms, times, weighted_sum

MAX_SIGNALS = 400
_MOST_PRODUCTS = 400_000  # formed in an expansion: far more than a model may have terms


@dataclass(frozen=True, eq=False)
class Network:
    """Signals ``w[i] = factors[i] * z[i]``, where ``z = feeds @ [u; w]`` uses only earlier ones.

    The part of a matrix that varies maps ``u`` to ``drives @ w``.
    """

    factors: tuple[str | tuple[tuple[tuple[str, ...], float], ...], ...]
    feeds: Array
    drives: Array

    def fits(self, shape: tuple[int, int], factors: Collection[Factor]) -> bool:
        """Whether it is a network for a matrix of this shape, in some of these factors.

        Its numbers must be real doubles, which its expansion and its equations read alike.
        """
        (height, width), count, known = shape, len(self.factors), list(factors)
        return (
            count <= MAX_SIGNALS
            and (self.feeds.shape, self.drives.shape) == ((count, width + count), (height, count))
            and all(M.dtype == float and np.isfinite(M).all() for M in (self.feeds, self.drives))
            and not np.triu(self.feeds[:, width:]).any()
            and all(factor in known for factor in self.factors)
        )

    def expansion(self, lift: Arithmetic) -> dict[Product, list[tuple[int, Lifted]]]:
        """For each product of factors, the signals that hold it, each with its row on ``u``."""
        width = self.feeds.shape[1] - len(self.factors)
        signals: list[dict[Product, Lifted]] = []
        found: dict[Product, list[tuple[int, Lifted]]] = {}
        formed = 0
        for place, (factor, row) in enumerate(zip(self.factors, self.feeds, strict=True)):
            fed = {ONE: lift(row[None, :width])} if row[:width].any() else {}
            for source in np.flatnonzero(row[width:]):
                if (formed := formed + len(signals[source])) > _MOST_PRODUCTS:
                    raise Unprovable("the network has too many terms")
                for product, part in signals[source].items():
                    part = part * row[width + source]
                    fed[product] = fed[product] + part if product in fed else part
            signals.append({times(product, factor): part for product, part in fed.items()})
            for product, part in signals[-1].items():
                found.setdefault(product, []).append((place, part))
        return found


class OpenLoop(NamedTuple):
    """`matrix` maps ``[inputs; v]`` to ``[outputs; z]``, and ``v[i]`` is ``z[i]`` times an offset.

    The inputs and outputs are those of the core, less its implicit signals. `coordinates` says
    whose offset each channel holds, as a column of the parameter space.
    """

    matrix: Lifted
    coordinates: Array


def open_loop(
    lft: LFT,
    network: Network,
    space: ParameterSpace,
    bounds: Mapping[Factor, float],
    lift: Arithmetic,
) -> OpenLoop:
    """`bounds` holds the greatest magnitude of each factor."""
    (height, width), count = lft.core.shape, len(network.factors)
    if not network.fits((height, width), bounds):
        raise Unprovable("the network does not fit the model")
    equations, fed, coordinates = _equations(network, space)
    signals, channels = len(equations), len(fed)
    rest = np.zeros((height, signals + channels))
    rest[:, :count] = network.drives
    constant = _constant_part(lft.core, network, bounds, lift)
    table = concatenate([concatenate([constant, lift(rest)], axis=1), lift(fed), lift(equations)])
    implicit = [
        ends for entry, ends in zip(lft.delta, lft.channels(), strict=True)
        if isinstance(entry, Implicit)
    ]  # fmt: skip
    rows = np.r_[*(z for z, _ in implicit), height + channels + np.arange(signals)]
    columns = np.r_[*(w for _, w in implicit), width + np.arange(signals)]
    return OpenLoop(eliminated(table, rows, columns), coordinates)


def _constant_part(
    core: Rational, network: Network, bounds: Mapping[Factor, float], lift: Arithmetic
) -> Lifted:
    """The model less the network, for every member."""
    model, proposed = terms(core, lift), network.expansion(lift)
    constant = weighted_sum(model.pop(ONE, [(None, np.zeros(core.shape))]), lift)
    error = np.zeros(core.shape)
    for product in [*model, *(product for product in proposed if product not in model)]:
        given, signals = model.get(product, []), proposed.get(product, [])
        drives = network.drives[:, [place for place, _ in signals]]
        rows = np.flatnonzero(np.any([M.any(axis=1) for _, M in [*given, (None, drives)]], axis=0))
        difference = weighted_sum(given or [(None, np.zeros(core.shape))], lift, (rows,))
        if signals:
            difference = difference - drives[rows] @ concatenate([row for _, row in signals])
        size = balls(real_modulus(difference))
        for factor, power in sorted(product, key=repr):
            for _ in range(power):
                size = size * bounds[factor]
        error[rows] = real_modulus(size + error[rows])
    return widen(constant, error)


def _equations(network: Network, space: ParameterSpace) -> tuple[Array, Array, Array]:
    """Rows on ``[u; signals; v]`` that are zero, rows that give ``z``, and each ``z``'s coordinate.

    Every entry is a stored number, so nothing is rounded. That takes further signals: a copy of
    what each parameter multiplies, and the terms of each denominator.
    """
    count, known = len(network.factors), network.feeds.shape[1]
    width, uncertain = known, space.widths > 0
    zero: list[dict[int, float]] = []
    channels: list[tuple[int, int, int]] = []  # a coordinate, its equation, and its input

    def new_signal() -> int:
        nonlocal width
        width += 1
        return width - 1

    def multiply(name: str, source: int, target: int) -> None:
        coordinate = space.columns[name]
        if uncertain[coordinate]:
            channels.append((coordinate, len(zero), source))
        zero.append({source: space.nominal[coordinate], target: -1.0})

    for place, (factor, row) in enumerate(zip(network.factors, network.feeds, strict=True)):
        own = known - count + place
        equation = {int(column): float(row[column]) for column in np.flatnonzero(row)}
        if isinstance(factor, str):
            equation[source := new_signal()] = -1.0
            multiply(factor, source, own)
        else:
            multiples: dict[tuple[str, ...], int] = {(): own}
            for monomial, weight in factor:
                for end in range(1, len(monomial) + 1):
                    if (start := monomial[:end]) not in multiples:
                        multiples[start] = new_signal()
                        multiply(start[-1], multiples[start[:-1]], multiples[start])
                equation[multiples[monomial]] = -weight
        zero.append(equation)
        if len(channels) > MAX_SIGNALS:
            raise Unprovable(f"the model needs more than {MAX_SIGNALS} channels")

    channels.sort()
    equations, fed = (np.zeros((len(rows), width + len(channels))) for rows in (zero, channels))
    for row, equation in zip(equations, zero, strict=True):
        row[list(equation)] = list(equation.values())
    for place, (_, at, source) in enumerate(channels):
        equations[at, width + place] = fed[place, source] = 1.0
    return equations, fed, np.array([coordinate for coordinate, _, _ in channels], dtype=int)
