"""Periodic schedules of the parameters, and how much the state grows over one period."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._lti.exact_stability import has_stable_roots
from .._model.exact_member import ExactMember
from .._model.family import Family
from .._model.uncertainty.exact_point import enclosing_scale, pulled_in
from .._numerics.allowance import EIGENVALUES, afford, in_chunks
from .._numerics.arithmetic import Array, exact_arithmetic
from .._numerics.exponential import stacked_expm
from .member_poles import long_step
from .members import spectra
from .witness import Witness

Schedule = list[tuple[float, dict[str, Any]]]

_RAMP_STEPS = 6  # enough to rank schedules; a witness is integrated far more finely
_EXPONENTIAL = 20  # matrix products
_LONG_STATES, _LONG_BITS = 12, 1024  # a product in long numbers is quick up to this size
_MOST_STEPS = 48  # of one ramp or hold in discrete time
_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6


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

    @property
    def constant(self) -> Array:
        """Which coordinates every knot must share."""
        return self.rates < np.inf if self.periods else self.rates == 0

    @property
    def slow(self) -> bool:
        """Whether some coordinate moves, but at a bounded rate."""
        return bool(((self.rates > 0) & (self.rates < np.inf)).any())

    def _legs(self, knots: Array) -> tuple[Array, Array, Array, Array]:
        """The points held, where each move starts and ends, and how long it must take."""
        space = self.system._space
        held = space.nominal + self.scale * knots
        ends = np.roll(held, -1, axis=1)
        times = (abs(ends - held) / np.where(self.rates > 0, self.rates, np.inf)).max(-1, initial=0)
        jumps = (self.rates == np.inf) & (space.region == "box")  # a jump could leave a ball
        return held, np.where(jumps, ends, held), ends, times * (1 + 1e-9)

    def _holds(self, holds: Array) -> Array:
        if self.periods:
            return np.clip(holds, *self.periods)
        return np.clip(holds.round(), 1, _MOST_STEPS) if self.system.dt else holds

    def growth(self, knots: Array, holds: Array) -> Array:
        """The logarithm of the spectral radius over one period, for each unit of time."""
        count = knots.shape[1] * (3 * _RAMP_STEPS if self.slow else 1)
        return in_chunks(
            lambda places: self._growth(knots[places], holds[places]),
            np.arange(len(knots)),
            self.system.nstates,
            EIGENVALUES + _EXPONENTIAL * count,
            6 * count,
        )

    def _growth(self, knots: Array, holds: Array) -> Array:
        held, starts, ends, times = self._legs(knots)
        holds, system = self._holds(holds), self.system
        with np.errstate(all="ignore"):
            if system._periods:
                steps = _matrices(system, held, holds.ravel())
                times = 0 * times
            elif system.dt:
                counts = np.maximum(np.ceil(times) - 1, 0)
                ramps = _discrete_ramps(system, starts, ends, np.minimum(counts, _MOST_STEPS))
                steps = ramps @ _powers(_matrices(system, held), holds.astype(int))
                times = np.where(counts > _MOST_STEPS, np.nan, counts)
            else:
                steps = stacked_expm(_matrices(system, held) * holds[..., None, None])
                if times.any():
                    steps = _ramps(system, starts, ends, times, _RAMP_STEPS) @ steps
            radius = abs(spectra(_product(steps))).max(axis=-1)
            growth = np.log(radius) / (holds + times).sum(axis=1)
        return np.where(np.isfinite(growth), growth, -np.inf)

    def witness(self, knots: Array, holds: Array) -> Witness | None:
        """One cycle as a witness, if a finer integration confirms that it is unstable."""
        legs = [part[0] for part in self._legs(knots[None])]
        if self.scale <= 1:  # rounding must not leave the declared set
            legs[:3] = pulled_in(self.system._space, np.array(legs[:3]))
        now, entries = 0.0, list[tuple[float, Array]]()
        holds = self._holds(holds)
        for hold, held, start, end, time in zip(holds, *legs, strict=True):
            if self.periods:
                points, now = [(now, held)], now + hold
            elif self.system.dt:
                count = max(int(np.ceil(time)), 1)
                path = [held] * int(hold) + [
                    start + (end - start) * k / count for k in range(1, count)
                ]
                points, now = list(enumerate(path, int(now))), now + len(path)
            else:
                points = [(now, held), (now + hold, held), *([(now + hold, start)] if time else [])]
                now += hold
                if time:  # rounded up, or a short ramp after a long hold would be too steep
                    now = math.nextafter(now + time, math.inf)
            entries += points
        if not self.system.dt:
            entries += [(now, entries[0][1])] if time else []
            pairs = zip(entries[1:], entries, strict=False)
            entries[1:] = [b for b, a in pairs if b[0] > a[0] or (b[1] != a[1]).any()]
        space = self.system._space
        schedule: Schedule = [(time, space.values(point)) for time, point in entries]
        for (_, values), hold in zip(schedule, holds if self.periods else (), strict=False):
            values["period"] = float(hold)
        multiplier = certain_multiplier(self.system, schedule)
        if multiplier is None:
            return None
        scale = max(enclosing_scale(space, point) for _, point in entries)
        seconds = now * (self.system.dt if self.system.dt and not self.periods else 1)
        return Witness(schedule[0][1], scale, multiplier, 2 * np.pi / seconds, schedule, float(now))


def schedule_points(system: Family, schedule: Schedule) -> Array:
    names = system.parameters
    return np.array([system._space.point({n: values[n] for n in names}) for _, values in schedule])


def certain_multiplier(system: Family, schedule: Schedule) -> complex | None:
    """The largest eigenvalue over one period, if it is outside the unit circle beyond doubt."""
    points, times = schedule_points(system, schedule), np.array([time for time, _ in schedule])
    with np.errstate(all="ignore"):
        afford(system.nstates, (_EXPONENTIAL + 5) * len(points) + 6 * EIGENVALUES, 16 * len(points))
        if system._periods:
            versions = [_matrices(system, points, [values["period"] for _, values in schedule])]
        elif system.dt:
            versions = [_matrices(system, points)]
        else:
            legs = list(zip(points[:-1], points[1:], np.diff(times), strict=True))
            versions = [
                np.array([_leg(system, *leg, steps) for leg in legs]) for steps in (256, 64)
            ]
        # Shaking the steps far harder than rounding does shows an ill-conditioned product.
        noise = np.random.default_rng(0).normal(size=(4, *versions[0].shape))
        versions += list(versions[0] * (1 + 1e-12 * noise))
        poles = [spectra(_product(steps)[None])[0] for steps in versions]
        radii = np.array([abs(each).max() for each in poles])
        certain = radii[0] > 1 + 1e-9 + 4 * abs(radii - radii[0]).max()
    if not certain or _decays_in_long_numbers(system, schedule):
        return None
    return complex(poles[0][abs(poles[0]).argmax()])


def _leg(system: Family, start: Array, end: Array, time: float, steps: int) -> Array:
    steps = steps if time and (start != end).any() else 1
    afford(system.nstates, _EXPONENTIAL * steps, 10 * steps)
    return _ramps(system, start[None], end[None], np.array([time]), steps)[0]


def _decays_in_long_numbers(system: Family, schedule: Schedule) -> bool:
    """A check that also covers the rounding of each member, for a small model without ramps."""
    from flint import arb, arb_mat

    points, times = schedule_points(system, schedule), [time for time, _ in schedule]
    ramps = (np.diff(times) > 0) & (points[1:] != points[:-1]).any(axis=1)
    if system.nstates > _LONG_STATES or (not system.dt and ramps.any()):
        return False
    with exact_arithmetic(_LONG_BITS):
        total = arb_mat(np.eye(system.nstates).tolist())
        for place, (point, (_, values)) in enumerate(zip(points, schedule, strict=True)):
            member = ExactMember(system, point, values.get("period"))
            if not member.exists:
                return True
            if system._periods:
                total = long_step(member) * total
                continue
            A = member.long(system._dynamics)
            if system.dt:
                total = A * total
            elif place + 1 < len(times):
                total = (A * (arb(times[place + 1]) - arb(times[place]))).exp() * total
        return bool(has_stable_roots(total.charpoly(), True))


def _matrices(system: Any, points: Array, *periods: Any) -> Array:
    flat = points.reshape(np.prod(points.shape[:-1]), points.shape[-1])
    return system._state_matrices(flat, *periods).reshape(*points.shape[:-1], system.nstates, -1)


def _product(steps: Array) -> Array:
    """The steps along the third axis from the end, applied in order."""
    total = steps[..., 0, :, :]
    for place in range(1, steps.shape[-3]):
        total = steps[..., place, :, :] @ total
    return total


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
    return _product(stacked_expm((first + second) / 2 + turn))


def _discrete_ramps(system: Family, starts: Array, ends: Array, counts: Array) -> Array:
    """The product over the points strictly between the ends of each move."""
    total = np.eye(system.nstates)
    for step in range(1, int(counts.max()) + 1):
        points = starts + (ends - starts) * np.minimum(step / (counts + 1), 1)[..., None]
        total = np.where(
            (step <= counts)[..., None, None], _matrices(system, points) @ total, total
        )
    return total
