"""The search for a periodic schedule that destabilises at the lowest level.

It alternates two steps: breed schedules for faster growth at the present level, then lower the
level until the best of them only just grows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._budget import Budget
from .._numerics.arithmetic import Array
from .ascent import DIFFERENCE_STEP
from .cycles import Cycles
from .members import poles_at
from .witness import Witness

_PARENTS, _CHILDREN = 4, 64  # in a generation, which is then one short batch of exponentials
_FIRST_GENERATIONS, _GENERATIONS = 6, 4  # from random schedules, and after each lowering
_MOST_LOWERINGS = 40  # they gain less each time
_FEW_STATES = 12  # up to here a schedule is so cheap to judge that many more pay
_GRADIENT_SIZES = range(4, 201)  # coordinates: chance does for fewer, and more cost too much
_FIRST_STEP, _PRECISION = 1e-3, 2e-5  # of a level, which is usually near to the last one
_LEAST_PROGRESS = 2e-4  # of a level; less is inside the default tolerance
_NEGLIGIBLE = 1e-9  # of a level: a schedule that grows this far below grows at any
_NO_ROOM = 1e-3  # of the floor: a schedule so near to it closes the gap at the default tolerance
_LEAST_LEVEL = 1e-8  # as good as zero, so that lowering it further gains nothing
_SETBACKS = (1e-2, 2e-3, 4e-4)  # of a level, by which a given cycle is tried lower
_PAST_ONSET = (1e-4, 1e-3, 1e-2, 1e-1, 0)  # relative pushes; the onset itself is the last resort


@dataclass(frozen=True)
class _Brood:
    knots: Array
    holds: Array

    def __getitem__(self, key: Array | slice) -> _Brood:
        return _Brood(self.knots[key], self.holds[key])

    def __add__(self, other: _Brood) -> _Brood:
        return _Brood(np.vstack([self.knots, other.knots]), np.vstack([self.holds, other.holds]))


class ScheduleSearch:
    """`cycles(level)` gives the schedules allowed at a level; higher levels allow more."""

    def __init__(self, cycles: Callable[[float], Cycles], budget: Budget) -> None:
        self._cycles, self._budget = cycles, budget
        self._system = cycles(1.0).system
        self._space = self._system._space
        self._rng = np.random.default_rng(0)

    def run(self, floor: float, top: float, landmark: float) -> tuple[float, Witness] | None:
        """The lowest level found below `top`. Nothing below `floor` can be unstable."""
        best = None
        for count in (2, 3, 4, 6, 8) if self._system.dt else (2, 4, 3):
            if top <= floor * (1 + _NO_ROOM) and best:
                break
            levels = [top] if best else _rungs(floor, top)
            if self._system.dt and floor and self._cycles(top).slow:
                # A move that fits one step at a low level takes several at a higher one.
                levels = [*np.geomspace(floor, levels[0], 7)[1:-1], *levels]
            for level in levels:
                brood = self._bred(self._random(count, level), level, _FIRST_GENERATIONS)
                if self._growth(brood[:1], level)[0] > 0:
                    found = self._confirmed(*self._descend(brood, level, floor), level, landmark)
                    if found and found[0] <= top:
                        best, top = found, found[0]
                    break
        return best

    def improve(self, knots: Array, holds: Array, level: float) -> tuple[Array, Array, float]:
        """From cycles that grow at `level`, the one found that grows at the lowest, unconfirmed."""
        best, level = self._descend(_Brood(self._tidy(knots, level), holds), level, 0.0)
        # Lowering a rate bound slows the moves, unless they are shortened in step with it.
        for setback in _SETBACKS if self._cycles(level).slow else ():
            for _ in range(_MOST_LOWERINGS):
                (knots,), lower = best.knots, level * (1 - setback)
                shorter = knots + setback * (knots[:, None] - knots)  # towards each knot in turn
                brood = self._bred(_Brood(shorter, best.holds.repeat(len(knots), axis=0)), lower, 1)
                if self._budget.expired or not self._growth(brood[:1], lower)[0] > 0:
                    break
                best, level = brood[:1], lower
        return best.knots[0], best.holds[0], level

    def _growth(self, brood: _Brood, level: float) -> Array:
        return self._cycles(level).growth(brood.knots, brood.holds)

    def _tidy(self, knots: Array, level: float) -> Array:
        knots = np.where(self._cycles(level).constant, knots[:, :1], knots)
        if self._space.region == "box":
            return knots
        gauges = self._space.gauge(self._space.nominal + knots.reshape(-1, knots.shape[2]))
        return knots / np.maximum(gauges.reshape(len(knots), -1).max(axis=1), 1)[:, None, None]

    def _random(self, count: int, level: float) -> _Brood:
        """Corners, half of them in opposite pairs, held for about a share of some pole's period."""
        rng, space, cycles = self._rng, self._space, self._cycles(level)
        size = 256 if self._system.nstates <= _FEW_STATES else 64
        slopes = rng.normal(size=(size, count, space.size)) / np.maximum(space.widths, 1e-150)
        slopes[::2, 1::2] = -slopes[::2, : count - 1 : 2]
        knots = space.extreme(slopes.reshape(size * count, space.size)).reshape(slopes.shape)
        knots = self._tidy(knots, level)
        if cycles.periods:
            shares = np.clip(rng.uniform(-0.5, 1.5, (size, count)), 0, 1)
            return _Brood(knots, cycles.periods[0] + shares * np.diff(cycles.periods))
        points = space.nominal + cycles.scale * knots.mean(axis=1)
        poles = poles_at(self._system, points)
        poles = poles[np.arange(size), rng.integers(poles.shape[1], size=size)]
        speeds = abs(np.angle(poles)) if self._system.dt else abs(poles)
        halves = np.pi / np.where((speeds > 0) & np.isfinite(speeds), speeds, np.pi)[:, None]
        spread = rng.choice([0.1, 1.0], size=(size, 1)) * rng.normal(size=(size, count))
        holds = halves / count * rng.choice([1, 1, 2], size=(size, 1)) * np.exp(spread)
        if self._system.dt:
            holds[rng.random(size) < 0.5] = 1
        return _Brood(self._within_reach(knots, holds, cycles), holds * self._pace(cycles, size))

    def _pace(self, cycles: Cycles, size: int) -> Array:
        """Where moves take time, they use up much of what a hold would."""
        return self._rng.choice([0.02, 0.3, 1.0] if cycles.slow else [1.0], size=(size, 1))

    def _within_reach(self, knots: Array, holds: Array, cycles: Cycles) -> Array:
        """Draw slow coordinates in towards the first knot, so that moves last about a hold."""
        moves = abs(knots - knots[:, :1]).max(axis=1, keepdims=True) * cycles.scale
        reach = np.where(cycles.rates > 0, cycles.rates, np.inf) * holds.mean(axis=1)[:, None, None]
        shares = np.minimum(reach / np.maximum(moves, 1e-100), 1)
        if self._space.region != "box" or self._space.simplices:
            shares = shares.min(axis=2, keepdims=True)
        return knots[:, :1] + (knots - knots[:, :1]) * shares

    def _bred(self, brood: _Brood, level: float, generations: int) -> _Brood:
        """The best few after some generations, best first."""
        growth = self._growth(brood, level)
        for generation in range(generations + 1):
            _, firsts = np.unique(-growth, return_index=True)
            brood, growth = brood[firsts[:_PARENTS]], growth[firsts[:_PARENTS]]
            if generation == generations or self._budget.expired:
                break
            children = self._mutants(brood, level)
            if self._space.size in _GRADIENT_SIZES and generation % 2 == 0:
                children += self._uphill(brood[:1], level)
            brood, growth = brood + children, np.append(growth, self._growth(children, level))
        return brood

    def _mutants(self, parents: _Brood, level: float) -> _Brood:
        rng, space = self._rng, self._space
        ranks = rng.integers(len(parents.holds), size=(2, _CHILDREN)).min(axis=0)
        knots, holds = parents.knots[ranks], parents.holds[ranks]
        steps = 10 ** rng.uniform(-2.5, 0.3, (_CHILDREN, 1))
        holds = holds * np.exp(
            steps * rng.normal(size=holds.shape) * (rng.random(holds.shape) < 0.7)
        )
        widths = np.maximum(space.widths, 1e-100)
        kicks = rng.normal(size=knots.shape) * (rng.random(knots.shape) < 2 / max(space.size, 2))
        targets = space.extreme(
            ((knots / widths + 2 * kicks) / widths).reshape(holds.size, space.size)
        )
        shares = np.minimum(10 ** rng.uniform(-2.5, 0.5, holds.shape), 1)
        shares *= rng.random(holds.shape) < 0.7 / holds.shape[1]
        knots = knots + shares[..., None] * (targets.reshape(knots.shape) - knots)
        return _Brood(self._tidy(knots, level), holds)

    def _uphill(self, parent: _Brood, level: float) -> _Brood:
        """Steps towards the corners that the gradient favours, for sets too large to stumble on."""
        shape, count = parent.knots.shape[1:], parent.knots.size
        widths = np.maximum(self._space.widths, 1e-100)
        nudges = np.eye(count + 1, count).reshape(-1, *shape) * DIFFERENCE_STEP * widths
        cycles = self._cycles(level)
        knots = np.where(cycles.constant, (parent.knots + nudges)[:, :1], parent.knots + nudges)
        growth = cycles.growth(knots, np.repeat(parent.holds, count + 1, axis=0))
        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num(growth[:-1] - growth[-1], posinf=0, neginf=0)
        targets = self._space.extreme(slopes.reshape(shape) / widths)
        shares = np.array([1, 0.5, 0.2, 0.05])[:, None, None]
        knots = self._tidy(parent.knots + shares * (targets - parent.knots), level)
        return _Brood(knots, np.repeat(parent.holds, len(shares), axis=0))

    def _descend(self, brood: _Brood, level: float, floor: float) -> tuple[_Brood, float]:
        idle = 0
        for _ in range(_MOST_LOWERINGS):
            brood = self._bred(brood, level, _GENERATIONS)
            high = self._onset(brood[:1], level, floor)
            idle = idle + 1 if high > level * (1 - _LEAST_PROGRESS) else 0
            level = high
            if idle == 2 or self._budget.expired or level < _LEAST_LEVEL:
                break
        return brood[:1], level

    def _onset(self, schedule: _Brood, level: float, floor: float) -> float:
        """How far down from `level` the schedule goes on growing.

        Growth comes in windows of the level, so the steps start small and stay in this window.
        """
        low, high = floor, level
        while high - low > _PRECISION * high and high > _NEGLIGIBLE * level:
            middle = max((low + high) / 2, high - 4 * (level - high) - _FIRST_STEP * high)
            low, high = (low, middle) if self._growth(schedule, middle)[0] > 0 else (middle, high)
        return high

    def _confirmed(
        self, brood: _Brood, level: float, top: float, landmark: float
    ) -> tuple[float, Witness] | None:
        """A little above the level found, so that a plain simulation shows the growth."""
        for push in _PAST_ONSET:
            pushed = min(level * (1 + push), landmark if level <= landmark else np.inf, top)
            if witness := self._cycles(pushed).witness(brood.knots[0], brood.holds[0]):
                return pushed, witness
        return None


def _rungs(floor: float, top: float) -> list[float]:
    """Levels at which to look for a first unstable schedule, rising to `top`."""
    base = floor or min(top, 1.0) / 4
    return [base * factor for factor in (2, 8, 64) if base * factor < top] + [top]
