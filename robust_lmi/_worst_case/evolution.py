"""How the state moves along a schedule: in continuous time, in steps, or from sample to sample."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._model.exact_member import ExactMember
from .._model.family import Family
from .._numerics.allowance import afford
from .._numerics.arithmetic import Array
from .._numerics.exponential import stacked_expm

Schedule = list[tuple[float, dict[str, Any]]]
RAMP_STEPS = 6  # enough to rank schedules
EXPONENTIAL = 20  # matrix products
_WITNESS_STEPS = 256, 64  # of a ramp; the difference between the two estimates the error
_MOST_STEPS = 48  # of one ramp or hold in discrete time
_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6


class Legs(NamedTuple):
    """The points held, where each move starts and ends, and how long it must take."""

    held: Array
    starts: Array
    ends: Array
    times: Array


@dataclass(frozen=True)
class Evolution(ABC):
    system: Family

    @property
    def unit(self) -> float:
        """How long one unit of a schedule's time lasts."""
        return 1.0

    def held_still(self, rates: Array) -> Array:
        """Which coordinates a schedule does not move."""
        return rates == 0

    def allowed(self, holds: Array) -> Array:
        """The nearest lengths that a hold can have."""
        return holds

    def has_ramps(self, points: Array, schedule: Schedule) -> bool:
        return False

    def times_to_move(self, schedule: Schedule) -> Array:
        """How long the parameters have to reach each next entry, and at last the first."""
        return np.diff(self.starts(schedule))

    @abstractmethod
    def cycle(self, legs: Legs, holds: Array) -> tuple[Array, Array]:
        """For a stack of cycles, the transition over each hold and move, and each move's time."""

    @abstractmethod
    def schedule(self, legs: Legs, holds: Array) -> Schedule:
        """One cycle, as a witness lists it."""

    @abstractmethod
    def starts(self, schedule: Schedule) -> Array:
        """The time of each entry, then the length of the whole."""

    @abstractmethod
    def transitions(self, points: Array, schedule: Schedule) -> list[Array]:
        """From each entry to the next. Any stack after the first is a coarser one."""

    def long_transition(self, member: ExactMember, start: float, end: float) -> Any:
        """Over a hold, in FLINT's balls."""
        return member.long(member.state_matrix)


class Flow(Evolution):
    """The parameters move in a straight line from each entry to the next."""

    def has_ramps(self, points: Array, schedule: Schedule) -> bool:
        moves = (points[1:] != points[:-1]).any(axis=1)
        return bool((moves & (self.times_to_move(schedule)[:-1] > 0)).any())

    def cycle(self, legs: Legs, holds: Array) -> tuple[Array, Array]:
        steps = stacked_expm(_matrices(self.system, legs.held) * holds[..., None, None])
        if legs.times.any():
            steps = _ramps(self.system, legs.starts, legs.ends, legs.times, RAMP_STEPS) @ steps
        return steps, legs.times

    def schedule(self, legs: Legs, holds: Array) -> Schedule:
        now, entries = 0.0, list[tuple[float, Array]]()
        for hold, held, start, _, time in zip(holds, *legs, strict=True):
            entries += [(now, held), (now + hold, held), *([(now + hold, start)] if time else [])]
            now += hold
            if time:  # rounded up, or a short ramp after a long hold would be too steep
                now = math.nextafter(now + time, math.inf)
        entries += [(now, entries[0][1])] if time else []
        pairs = zip(entries[1:], entries, strict=False)
        entries[1:] = [b for b, a in pairs if b[0] > a[0] or (b[1] != a[1]).any()]
        return [(time, self.system._space.values(point)) for time, point in entries]

    def starts(self, schedule: Schedule) -> Array:
        return np.array([time for time, _ in [*schedule, schedule[-1]]])

    def transitions(self, points: Array, schedule: Schedule) -> list[Array]:
        legs = list(zip(points, points[1:], self.times_to_move(schedule), strict=False))
        return [np.array([self._leg(*leg, steps) for leg in legs]) for steps in _WITNESS_STEPS]

    def _leg(self, start: Array, end: Array, time: float, steps: int) -> Array:
        steps = steps if time and (start != end).any() else 1
        afford(self.system.nstates, EXPONENTIAL * steps, 10 * steps)
        return _ramps(self.system, start[None], end[None], np.array([time]), steps)[0]

    def long_transition(self, member: ExactMember, start: float, end: float) -> Any:
        from flint import arb

        return (member.long(self.system._dynamics) * (arb(end) - arb(start))).exp()


class Steps(Evolution):
    """Each entry lasts one step."""

    @property
    def unit(self) -> float:
        return float(self.system.dt or 1)

    def allowed(self, holds: Array) -> Array:
        return np.clip(holds.round(), 1, _MOST_STEPS)

    def cycle(self, legs: Legs, holds: Array) -> tuple[Array, Array]:
        counts = np.maximum(np.ceil(legs.times) - 1, 0)
        ramps = _discrete_ramps(
            self.system, legs.starts, legs.ends, np.minimum(counts, _MOST_STEPS)
        )
        steps = ramps @ _powers(_matrices(self.system, legs.held), holds.astype(int))
        return steps, np.where(counts > _MOST_STEPS, np.nan, counts)

    def schedule(self, legs: Legs, holds: Array) -> Schedule:
        path = []
        for hold, held, start, end, time in zip(holds, *legs, strict=True):
            count = max(int(np.ceil(time)), 1)
            path += [held] * int(hold) + [
                start + (end - start) * k / count for k in range(1, count)
            ]
        return list(enumerate(map(self.system._space.values, path)))

    def starts(self, schedule: Schedule) -> Array:
        return np.arange(len(schedule) + 1.0)

    def transitions(self, points: Array, schedule: Schedule) -> list[Array]:
        return [_matrices(self.system, points)]


@dataclass(frozen=True)
class Samples(Evolution):
    """Each entry lasts one sampling interval, within `periods`. Parameters can only jump."""

    periods: tuple[float, float]

    def held_still(self, rates: Array) -> Array:
        return rates < np.inf

    def allowed(self, holds: Array) -> Array:
        return np.clip(holds, *self.periods)

    def times_to_move(self, schedule: Schedule) -> Array:
        return np.zeros(len(schedule))

    def cycle(self, legs: Legs, holds: Array) -> tuple[Array, Array]:
        return _matrices(self.system, legs.held, holds.ravel()), 0 * legs.times

    def schedule(self, legs: Legs, holds: Array) -> Schedule:
        entries = zip(np.cumsum([0.0, *holds]), legs.held, holds, strict=False)
        values = self.system._space.values
        return [(time, values(point) | {"period": float(hold)}) for time, point, hold in entries]

    def starts(self, schedule: Schedule) -> Array:
        return np.cumsum([0, *self._lengths(schedule)])

    def _lengths(self, schedule: Schedule) -> list[Any]:
        return [values.get("period", self.system.dt) for _, values in schedule]

    def transitions(self, points: Array, schedule: Schedule) -> list[Array]:
        return [_matrices(self.system, points, self._lengths(schedule))]


def evolution_of(system: Family, periods: tuple[float, float] | None = None) -> Evolution:
    """`periods` replaces those of a sampled-data loop."""
    if periods := periods or system._periods:
        return Samples(system, periods)
    return Steps(system) if system.dt else Flow(system)


def in_order(steps: Array) -> Array:
    """The steps along the third axis from the end, applied in order."""
    total = steps[..., 0, :, :]
    for place in range(1, steps.shape[-3]):
        total = steps[..., place, :, :] @ total
    return total


def _matrices(system: Family, points: Array, periods: Any = None) -> Array:
    flat = points.reshape(np.prod(points.shape[:-1]), points.shape[-1])
    return system._matrices_over(flat, periods).reshape(*points.shape[:-1], system.nstates, -1)


def _powers(matrices: Array, exponents: Array) -> Array:
    total = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)
    while exponents.any():
        total = np.where((exponents % 2 == 1)[..., None, None], matrices @ total, total)
        matrices, exponents = matrices @ matrices, exponents // 2
    return total


def _ramps(system: Family, starts: Array, ends: Array, times: Array, steps: int) -> Array:
    """The transition along each straight move, by the fourth-order Magnus method."""
    shares = (np.arange(steps) + _GAUSS[:, None])[:, :, None] / steps
    first, second = (
        _matrices(system, starts[..., None, :] + (ends - starts)[..., None, :] * share)
        * (times / steps)[..., None, None, None]
        for share in shares
    )
    turn = (second @ first - first @ second) * (np.sqrt(3) / 12)
    return in_order(stacked_expm((first + second) / 2 + turn))


def _discrete_ramps(system: Family, starts: Array, ends: Array, counts: Array) -> Array:
    """The product over the points strictly between the ends of each move."""
    total = np.eye(system.nstates)
    for step in range(1, int(counts.max()) + 1):
        points = starts + (ends - starts) * np.minimum(step / (counts + 1), 1)[..., None]
        total = np.where(
            (step <= counts)[..., None, None], _matrices(system, points) @ total, total
        )
    return total
