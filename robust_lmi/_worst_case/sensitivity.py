"""How an attained end moves when the range of one quantity is widened. These are estimates.

Widening a range about its nominal stretches that quantity's part of every offset in the set, be
it a box, a ball, a polytope or a block. By the envelope theorem the end then moves, to first
order, as if the witness were only stretched too. So each quantity's term is the gradient at the
witness times its part of the offset. Where the witness is one of several that tie, or lies on a
kink, that is not so, and the widened set is searched.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._budget import Budget
from .._lti.band import Band
from .._model.family import Family
from .._model.system import UncertainSystem
from .._model.uncertainty.space import ParameterSpace
from .._numerics.arithmetic import Array
from .._numerics.scalar_search import bisect
from .ascent import Objective, Slope, corners, differences
from .cycles import Cycles, schedule_points
from .member_gains import MemberGains
from .member_poles import EXACT_STATES
from .members import Members
from .schedules import ScheduleSearch
from .witness import Witness
from .worst_member import maximise

_Cycle = tuple[Array, Array, float]  # knots, holds, and the level from which they grow

_NUDGE = 1e-3  # relative widening, by which a gradient is checked
_WIDER = 1.01  # for a search
_WIDENINGS = 3  # in a row for a schedule, whose search is the noisier
_AGREES = 0.05, 2e-3  # relative and absolute, between a gradient and its check
_NOISE = 1e-7  # a smaller sensitivity is rounding
_SLACK = 1e-9  # relative; a quantity whose nudge moves the gauge less is not at its bound
_RIVALS, _MOST_TIES = 64, 8  # corners at which to look for a tie, and ties that are followed
_SAMPLES = 16  # from which a widened set is searched, besides the witness and its ties
_SINGULAR = 1e-6  # of a denominator's nominal value; so near to zero, it is what sets the end
_INSIDE = 1 - 1e-3  # of an ill-posed offset, since a double zero has no slope
_NEAR, _PRECISION = 0.8, 1e-9  # of a crossing: where to look for the next, and how finely
_PERIOD_STEP = 1e-5  # relative, for a slope in the period


class Badness(NamedTuple):
    """A function of the offset that rises as members get worse, and its gradient."""

    at: Objective
    slope: Slope

    @staticmethod
    def of_poles(system: Family, scale: float = 1.0, period: float | None = None) -> Badness:
        members, nominal = Members(system, period), system._space.nominal
        return Badness(
            lambda offsets: members.excess(nominal + offsets),
            lambda offset: members.pole_slopes(nominal + offset, scale)[0],
        )

    @staticmethod
    def of_peak(system: UncertainSystem, band: Band | None, witness: Witness) -> Badness:
        gains, nominal = MemberGains(system, band), system._space.nominal
        gains.watch(witness.frequency * (system.dt or 1))
        return Badness(
            lambda offsets: gains.peaks(nominal + offsets),
            lambda offset: gains.slope(nominal + offset),
        )

    @staticmethod
    def by_differences(space: ParameterSpace, at: Objective, scale: float = 1.0) -> Badness:
        return Badness(at, differences(space, at, scale))


class AttainedEnd(ABC):
    """The attained end of a bracket, as something that depends on the ranges."""

    def __init__(self, system: Family) -> None:
        self.system, self.space = system, system._space

    @abstractmethod
    def sensitivities(self, budget: Budget) -> dict[str, float]:
        """``d log(end) / d log(width)`` for each uncertain quantity."""

    def _stretch(self, name: str, factor: float) -> Array:
        stretch = np.ones(self.space.size)
        stretch[self.space.slices[name]] = factor
        return stretch


class MemberEnd(AttainedEnd):
    """An end that is set by one member, which is the worst in the set at `scale`."""

    def __init__(self, system: Family, witness: Witness, badness: Badness, scale: float) -> None:
        super().__init__(system)
        self.badness, self.scale = badness, scale
        self.offset = _offset(system, witness)

    @abstractmethod
    def response(self, terms: float) -> float:
        """``d log(end) / d badness``, given the sum of the quantities' terms."""

    @abstractmethod
    def attained(self, offset: Array) -> float:
        """Up to a constant factor, the end that this offset would set as the worst."""

    def sensitivities(self, budget: Budget) -> dict[str, float]:
        space, products = self.space, self.badness.slope(self.offset) * self.offset
        terms = {
            name: max(products[space.slices[name]].sum(), 0.0) * self._is_at_bound(name)
            for name in (element.name for element in space.uncertain)
        }
        response = self.response(sum(terms.values()))
        found = {name: response * term for name, term in terms.items()}
        value = self.badness.at(self.offset[None])[0]
        ties, before = self._ties(value, response), None
        for name, envelope in found.items():
            if budget.expired:
                break
            rise = self.badness.at(ties * self._stretch(name, 1 + _NUDGE)).max() - value
            check = response * max(rise, 0.0) / _NUDGE
            if abs(check - envelope) <= _AGREES[0] * abs(envelope) + _AGREES[1]:
                continue
            before = before or self._searched(np.ones(space.size), ties, budget)
            after = self._searched(self._stretch(name, _WIDER), ties, budget)
            if 0 < (ratio := np.divide(after, before)) < math.inf:
                # A wider set holds the old one, so a change for the better is the search's error.
                change = math.log(ratio) / math.log(_WIDER)
                found[name] = 0.0 if change * response < 0 else change
        return {name: 0.0 if abs(each) < _NOISE else float(each) for name, each in found.items()}

    def _is_at_bound(self, name: str) -> bool:
        offsets = np.array([self.offset, self.offset * self._stretch(name, 1 + _NUDGE)])
        before, after = self.space.gauge(self.space.nominal + offsets)
        return bool(after > max(before, self.scale) * (1 + _SLACK))

    def _ties(self, value: float, response: float) -> Array:
        """The witness, and corners that are as bad."""
        if self.system.nstates > EXACT_STATES:
            return self.offset[None]
        rng = np.random.default_rng(0)
        rivals = self.scale * rng.permutation(corners(self.space, _RIVALS, rng))
        tied = abs(response * (self.badness.at(rivals) - value)) <= _NUDGE * _AGREES[0]
        return np.vstack([self.offset, rivals[tied][:_MOST_TIES]])

    def _searched(self, stretch: Array, starts: Array, budget: Budget) -> float:
        nominal, stretch, badness = self.space.nominal, self.scale * stretch, self.badness
        point, _ = maximise(
            self.system,
            lambda offsets: badness.at(offsets * stretch),
            budget,
            nominal + starts / self.scale,
            _SAMPLES if self.system.nstates <= EXACT_STATES else 0,
            lambda offset: badness.slope(offset * stretch) * stretch,
        )
        return self.attained((point - nominal) * stretch)


class WorstValue(MemberEnd):
    """A function of the greatest badness in the declared set, as a gain or a decay rate is."""

    def __init__(
        self,
        system: Family,
        witness: Witness,
        badness: Badness,
        end: Callable[[float], float] = float,
        end_slope: Callable[[float], float] = lambda badness: 1.0,
    ) -> None:
        super().__init__(system, witness, badness, 1.0)
        self._end, self._end_slope = end, end_slope

    def response(self, terms: float) -> float:
        value = self.badness.at(self.offset[None])[0]
        return float(np.divide(self._end_slope(value), self._end(value)))

    def attained(self, offset: Array) -> float:
        return self._end(self.badness.at(offset[None])[0])


def worst_decay(system: Family, witness: Witness) -> WorstValue:
    poles = Badness.of_poles(system)
    if not system.dt:
        return WorstValue(system, witness, poles)
    return WorstValue(system, witness, poles, np.log1p, lambda excess: 1 / (1 + excess))


class LeastScale(MemberEnd):
    """The scale at which the badness first reaches that of the witness, as a margin is."""

    def __init__(self, system: Family, witness: Witness, badness: Badness | None = None) -> None:
        """By default the witness is ill-posed or not stable."""
        space, scale, inset = system._space, witness.scale, 1.0

        def singularity(offsets: Array) -> Array:
            return -system._posedness(space.nominal + offsets).min(axis=1, initial=math.inf)

        if not badness and singularity(_offset(system, witness)[None])[0] >= -_SINGULAR:
            badness, inset = Badness.by_differences(space, singularity, scale), _INSIDE
        period = witness.values.get("period") if system._periods else None
        super().__init__(system, witness, badness or Badness.of_poles(system, scale, period), scale)
        self.offset, self.scale = inset * self.offset, inset * scale

    def response(self, terms: float) -> float:
        return -1 / terms if terms > 0 else math.nan

    def attained(self, offset: Array) -> float:
        level = self.badness.at(self.offset[None])[0]
        return _crossing(lambda share: self.badness.at(share * offset[None])[0] < level)


class ShortestPeriod(MemberEnd):
    """The least constant sampling period at which some member is not stable."""

    def __init__(self, system: Family, witness: Witness, period: float) -> None:
        super().__init__(system, witness, Badness.of_poles(system, 1.0, period), 1.0)
        self._period = period

    def _excess(self, offset: Array, share: float) -> float:
        return float(Badness.of_poles(self.system, 1.0, share * self._period).at(offset[None])[0])

    def response(self, terms: float) -> float:
        rise = self._excess(self.offset, 1 + _PERIOD_STEP) - self._excess(self.offset, 1)
        return -_PERIOD_STEP / rise if rise > 0 else math.nan

    def attained(self, offset: Array) -> float:
        level = self._excess(self.offset, 1)
        return _crossing(lambda share: self._excess(offset, share) < level)


def _crossing(is_short: Callable[[float], bool]) -> float:
    """The share, at most 1, at which a test stops holding."""
    if is_short(1.0):
        return 1.0
    return bisect(is_short, _NEAR if is_short(_NEAR) else 0.0, 1.0, _PRECISION)[1]


def _offset(system: Family, witness: Witness) -> Array:
    return schedule_points(system, [(0.0, witness.values)])[0] - system._space.nominal


@dataclass(frozen=True)
class _StretchedCycles(Cycles):
    stretch: Array | float = 1.0

    def growth(self, knots: Array, holds: Array) -> Array:
        return super().growth(knots * self.stretch, holds)


class ScheduleEnd(AttainedEnd):
    """The least level at which a schedule grows. `cycles` are those that a level allows."""

    def __init__(
        self, system: Family, witness: Witness, level: float, cycles: Callable[[float], Cycles]
    ) -> None:
        super().__init__(system)
        self._schedule, self._level, self._cycles = witness.schedule or [], level, cycles

    def sensitivities(self, budget: Budget) -> dict[str, float]:
        # The witness is improved first, or its own room for that would count for every quantity.
        best = self._followed(np.ones(self.space.size), (*self._knots(), self._level), budget)
        found = {}
        for name in (element.name for element in self.space.uncertain):
            ratio = self._followed(self._stretch(name, _WIDER), best, budget)[2] / best[2]
            found[name] = math.log(ratio) / (_WIDENINGS * math.log(_WIDER))
        return found

    def _followed(self, step: Array, cycle: _Cycle, budget: Budget) -> _Cycle:
        """The best cycle after several widenings by `step`.

        A rate bound may forbid a longer move. So each search starts from the old cycle as it was,
        stretched, and shifted whole towards each of its knots.
        """

        def cycles(stretch: Array, level: float) -> Cycles:
            plain = self._cycles(level)
            return _StretchedCycles(self.system, plain.scale, plain.rates, plain.periods, stretch)

        for count in range(1, _WIDENINGS + 1):
            knots, holds, level = cycle
            starts = np.array(
                [knots / step, knots, *((knots + (step - 1) * k) / step for k in knots)]
            )
            search = ScheduleSearch(partial(cycles, step**count), budget)
            cycle = search.improve(starts, np.tile(holds, (len(starts), 1)), level)
        return cycle

    def _knots(self) -> tuple[Array, Array]:
        """The witness as the knots and holds of `Cycles`, without the moves between them."""
        cycles = self._cycles(self._level)
        offsets = schedule_points(self.system, self._schedule) - self.space.nominal
        lengths = np.diff(cycles.evolution.starts(self._schedule))
        if self.system._periods:
            return offsets / cycles.scale, lengths
        ahead, behind = np.roll(offsets, -1, axis=0), np.roll(offsets, 1, axis=0)
        stays, is_new = (ahead == offsets).all(axis=1), (behind != offsets).any(axis=1)
        is_new[0] = True
        holds = np.add.reduceat(lengths * (stays | bool(self.system.dt)), np.flatnonzero(is_new))
        kept = np.ones(len(holds), dtype=bool)
        if self.system.dt and cycles.slow:  # each step of a move is listed
            bend = abs(ahead - 2 * offsets + behind) > _SLACK * cycles.scale * self.space.widths
            kept = bend[is_new].any(axis=1) | (holds > 1)
        return offsets[is_new][kept] / cycles.scale, holds[kept]


def least_unstable_scale(system: Family, witness: Witness) -> AttainedEnd:
    """The attained end of a margin whose witness is ill-posed or not stable."""
    if witness.schedule is None:
        return LeastScale(system, witness)
    cycles = partial(Cycles, system, rates=system._space.rates, periods=system._periods)
    return ScheduleEnd(system, witness, witness.scale, cycles)
