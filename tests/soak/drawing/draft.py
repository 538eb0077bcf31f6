"""The random choices of one case."""

import math

import numpy as np

from .. import case as described
from ..oracle import estimates
from ..oracle.arithmetic import DOUBLES
from ..oracle.members import Evaluation
from ..oracle.sets import Domain


class Draft:
    """The choices that the parts of one case share, and the quantities drawn so far."""

    def __init__(self, rng):
        self.rng, self.features, self.quantities, self.factors = rng, set(), [], []
        self.dt, self.speed, self.rates = 0, 1.0, ["constant"]
        self.certain = self.large = self.nested = False

    def chance(self, probability, feature=None):
        happens = self.rng.random() < probability
        if happens and feature:
            self.features.add(feature)
        return happens

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def choose(self, topic, weights):
        shares = np.array(list(weights.values()), dtype=float)
        name = list(weights)[self.rng.choice(len(shares), p=shares / shares.sum())]
        self.features.add(f"{topic}: {name}")
        return name

    def entry(self, topic, table, allowed=None):
        """From a table of names to (weight, function)."""
        weights = {name: table[name][0] for name in allowed or table}
        return table[self.choose(topic, weights)][1]

    def decades(self, low, high, size=None):
        return 10 ** self.rng.uniform(low, high, size)

    def size(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def name(self, letter):
        return f"{letter}{len(self.quantities)}"

    def rate(self, width, finite_allowed=True):
        kind = self.pick(self.rates)
        kind = "free" if kind == "finite" and not finite_allowed else kind
        self.features.add(f"rate: {kind}")
        finite = width * self.speed * self.decades(-2, 0.3 if self.dt else 1)
        return {"constant": 0, "finite": finite, "free": math.inf}[kind]

    def factor(self):
        """A formula in one scalar, which is 1 at the nominal and positive over the range."""
        if self.certain:
            return 1.0
        if self.factors and self.chance(0.25 * len(self.factors), "scalar: repeated"):
            return self.pick(self.factors)
        unit = self.decades(-7, 7) if self.chance(0.4, "scalar: physical units") else 1.0
        below, above = self.rng.uniform(0.05, 0.6, 2)
        shape = self.choose("scalar", {"symmetric": 5, "lopsided": 4, "one-sided": 1.5})
        if shape != "lopsided":
            below, above = (
                (above, above) if shape == "symmetric" else self.pick([(0, above), (below, 0)])
            )
        nominal = self.pick([unit, unit, 0.0])
        scalar = described.Scalar(
            self.name("p"),
            nominal,
            nominal - below * unit,
            nominal + above * unit,
            self.rate((below + above) * unit),
            self.pick(["bounds", "plusminus", "percent" if nominal else "bounds"]),
        )
        self.quantities.append(scalar)
        self.factors.append(scalar * (1 / unit) if nominal else 1 + scalar * (1 / unit))
        return self.factors[-1]

    def block(self, rows, columns):
        block = described.Block(
            self.name("d"), (rows, columns), self.rng.uniform(0.1, 0.6), self.rate(1, False)
        )
        self.quantities.append(block)
        return block

    def nominal(self, system):
        values = Domain(described.Case(system, self.quantities, "")).nominal()
        return Evaluation(values, 1, DOUBLES).of(system)

    @property
    def constant(self):
        return not any(quantity.rate for quantity in self.quantities)

    def peak(self, system):
        """Roughly the nominal gain, to size a controller by."""
        peak = float(estimates.peak_gain(self.nominal(system), bool(self.dt))[0][0])
        return peak if 1e-12 < peak < 1e9 else 1.0
