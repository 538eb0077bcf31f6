"""Periodic schedules of the parameters, and how much the state grows over one period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._lti.exact_stability import has_stable_roots
from .._model.exact_member import ExactMember
from .._model.family import Family
from .._model.uncertainty.exact_point import enclosing_scale, pulled_in
from .._numerics.allowance import EIGENVALUES, afford, in_chunks
from .._numerics.arithmetic import Array, exact_arithmetic
from .evolution import EXPONENTIAL, RAMP_STEPS, Evolution, Legs, Schedule, evolution_of, in_order
from .members import spectra
from .witness import Witness

_LONG_STATES, _LONG_BITS = 12, 1024  # a product in long numbers is quick up to this size
_SLOWER = 1 + 1e-9  # stretches each move, so that rounding does not break its rate bound
_SHAKE = 1e-12  # relative; far harder than rounding, so that it shows an ill-conditioned product
_LEAST_GROWTH = 1e-9  # over one period: room for errors that all versions of the product share


@dataclass(frozen=True)
class Cycles:
    """Schedules that hold each of some knots for a time, then move to the next as fast as allowed.

    Knots are offsets in the declared set, with shape (cycles, knots, coordinates), and are
    stretched by `scale`. For a sampled-data loop a hold is one interval, within `periods`.
    """

    system: Family
    scale: float
    rates: Array
    periods: tuple[float, float] | None = None

    @cached_property
    def evolution(self) -> Evolution:
        return evolution_of(self.system, self.periods)

    @property
    def constant(self) -> Array:
        """Which coordinates every knot must share."""
        return self.evolution.held_still(self.rates)

    @property
    def slow(self) -> bool:
        """Whether some coordinate moves, but at a bounded rate."""
        return bool(((self.rates > 0) & (self.rates < np.inf)).any())

    def _legs(self, knots: Array) -> Legs:
        space = self.system._space
        held = space.nominal + self.scale * knots
        ends = np.roll(held, -1, axis=1)
        times = (abs(ends - held) / np.where(self.rates > 0, self.rates, np.inf)).max(-1, initial=0)
        jumps = (self.rates == np.inf) & (space.region == "box")  # a jump could leave a ball
        return Legs(held, np.where(jumps, ends, held), ends, times * _SLOWER)

    def growth(self, knots: Array, holds: Array) -> Array:
        """The logarithm of the spectral radius over one period, for each unit of time."""
        count = knots.shape[1] * (3 * RAMP_STEPS if self.slow else 1)
        return in_chunks(
            lambda places: self._growth(knots[places], holds[places]),
            np.arange(len(knots)),
            self.system.nstates,
            EIGENVALUES + EXPONENTIAL * count,
            6 * count,
        )

    def _growth(self, knots: Array, holds: Array) -> Array:
        holds = self.evolution.allowed(holds)
        with np.errstate(all="ignore"):
            steps, times = self.evolution.cycle(self._legs(knots), holds)
            radius = abs(spectra(in_order(steps))).max(axis=-1)
            growth = np.log(radius) / (holds + times).sum(axis=1)
        return np.where(np.isfinite(growth), growth, -np.inf)

    def witness(self, knots: Array, holds: Array) -> Witness | None:
        """One cycle as a witness, if a finer integration confirms that it is unstable."""
        legs = [part[0] for part in self._legs(knots[None])]
        if self.scale <= 1:  # rounding must not leave the declared set
            legs[:3] = pulled_in(self.system._space, np.array(legs[:3]))
        evolution, space = self.evolution, self.system._space
        schedule = evolution.schedule(Legs(*legs), evolution.allowed(holds))
        multiplier = certain_multiplier(self.system, schedule)
        if multiplier is None:
            return None
        scale = max(enclosing_scale(space, p) for p in schedule_points(self.system, schedule))
        period = float(evolution.starts(schedule)[-1])
        frequency = 2 * np.pi / (period * evolution.unit)
        return Witness(schedule[0][1], scale, multiplier, frequency, schedule, period)


def schedule_points(system: Family, schedule: Schedule) -> Array:
    names = system.parameters
    return np.array([system._space.point({n: values[n] for n in names}) for _, values in schedule])


def certain_multiplier(system: Family, schedule: Schedule) -> complex | None:
    """The largest eigenvalue over one period, if it is outside the unit circle beyond doubt."""
    points = schedule_points(system, schedule)
    with np.errstate(all="ignore"):
        afford(system.nstates, (EXPONENTIAL + 5) * len(points) + 6 * EIGENVALUES, 16 * len(points))
        versions = evolution_of(system).transitions(points, schedule)
        noise = np.random.default_rng(0).normal(size=(4, *versions[0].shape))
        versions += list(versions[0] * (1 + _SHAKE * noise))
        poles = [spectra(in_order(steps)[None])[0] for steps in versions]
        radii = np.array([abs(each).max() for each in poles])
        certain = radii[0] > 1 + _LEAST_GROWTH + 4 * abs(radii - radii[0]).max()
    if not certain or _decays_in_long_numbers(system, schedule):
        return None
    return complex(poles[0][abs(poles[0]).argmax()])


def _decays_in_long_numbers(system: Family, schedule: Schedule) -> bool:
    """A check that also covers the rounding of each member, for a small model without ramps."""
    from flint import arb_mat

    points, evolution = schedule_points(system, schedule), evolution_of(system)
    if system.nstates > _LONG_STATES or evolution.has_ramps(points, schedule):
        return False
    starts = evolution.starts(schedule)
    with exact_arithmetic(_LONG_BITS):
        total = arb_mat(np.eye(system.nstates).tolist())
        for place, (point, (_, values)) in enumerate(zip(points, schedule, strict=True)):
            member = ExactMember(system, point, values.get("period"))
            if not member.exists:
                return True
            total = evolution.long_transition(member, *starts[place : place + 2]) * total
        return bool(has_stable_roots(total.charpoly(), True))
