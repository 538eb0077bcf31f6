"""The search for the nearest constant member that fails: by default, that is not stable."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from .._budget import Budget
from .._errors import LimitError
from .._model.family import Family
from .._model.uncertainty.exact_point import pulled_in
from .._numerics.allowance import OutOfTime
from .._numerics.arithmetic import Array
from .ascent import Objective, Slope, climb, corners, differences, is_stationary, polish, project
from .failures import Instability
from .ill_posed import last_posed
from .witness import Witness

QUICK, THOROUGH = 1, 2  # efforts, which multiply the numbers of starts and of steps

_PRECISION = 1e-7  # of a crossing's scale, well inside the finest useful tolerance
_POLES, _CORNERS, _INNER_POINTS = 8, 32, 24  # starts, for each unit of effort
_INNER_SCALES = (1.0, 4.0, 16.0, 128.0)  # an island of instability may lie between the rays
_MOST_CLIMBS = 6  # in a row that each find a nearer witness; later ones gain little
_GROWTH = 1.6  # of the scale along rays: a longer stride steps over islands
_FEW_STATES = 12  # up to here eigenvalues are so cheap that many more samples pay
_LEAST_PROGRESS = 1e-4  # of the scale; less is inside the default tolerance
_SINGULAR = 1e-6  # of a denominator's nominal value; so near to zero, it is the boundary to follow
_HOPELESS = 1e-2  # of the way to the boundary; a slide that can gain less only wanders
# These are shares of a scale.
_NEARER = 1e-6  # than the witness; ten times `_PRECISION`, so that it is not the same crossing
_CLIMB_INSIDE = 1e-3  # of the witness, so that a climb does not end at the one already known
_SAME_CROSSING = 1e-4  # rays that cross this close together are as good as one, which is cheaper
_NEAR_EDGE = 1e-5  # a crossing so near to scale 1 could fall on either side of the verdict
# Pushes outwards, shortest first, from a point that may be just short of the boundary.
_PAST_OFFERED = (0, 1e-7, 1e-5, 1e-3)
_PAST_ROUGH = np.array([1, 4, 20, 100, 1000])  # times the first push
_PAST_POLISHED = (1e-8, 1e-6, 1e-4, 1e-2)
_AT_END = 1e-9  # of a width: a coordinate so near to an end is off it by rounding


def find_witness(
    system: Family,
    max_scale: float,
    budget: Budget,
    starts: Iterable[Array] = (),
    effort: int = QUICK,
) -> Witness | None:
    """The nearest unstable member found within `max_scale`. The nominal must be stable.

    It follows rays to the corners and to `starts`, climbs from points inside the set, and slides
    each find along the stability boundary towards the nominal.
    """
    search = WitnessSearch(system, max_scale, budget)
    with suppress(LimitError, OutOfTime), budget.enforced(patience=0.2):
        search.explore(effort, starts)
    return search.witness


class WitnessSearch:
    """Keeps the best `witness` so far, and its `scale` (`max_scale` while there is none).

    "Unstable" stands here for whatever `failure` measures.
    """

    def __init__(
        self, system: Family, max_scale: float, budget: Budget, failure: Instability | None = None
    ) -> None:
        self.failure = failure or Instability(system)
        self.members, self.space, self.budget = self.failure.members, system._space, budget
        self.witness: Witness | None = None
        self.scale = max_scale
        self._rng = np.random.default_rng(0)

    def _excess(self, offsets: Array) -> Array:
        return self.failure.excess(self.space.nominal + offsets)

    def _slope(self, scale: float) -> Slope:
        return lambda offset: self.failure.slopes(self.space.nominal + offset, scale)[0]

    def explore(self, effort: int = QUICK, starts: Iterable[Array] = ()) -> None:
        space, rng = self.space, self._rng
        if not (effort and space.widths.any()):
            return
        slopes = [self.failure.slopes(space.nominal, 1.0, _POLES * effort)]
        slopes += [self._denominator(j, 1.0)[1](0 * space.nominal)[None] for j in self._guards()]
        given = [point - space.nominal for point in starts]
        rays = np.vstack(
            [space.extreme(np.vstack(slopes)), corners(space, _CORNERS * effort, rng), *given]
        )
        self._follow(rays)
        for scale in [s for s in _INNER_SCALES if s < self.scale and (effort > QUICK or s == 1)]:
            self._climb_inside(min(scale, self.scale), rays[:0], effort)
        for _ in range(_MOST_CLIMBS):
            if not self._climb_inside(self.scale, rays, effort):
                break
        if effort > QUICK or not self.witness:
            scale = self.scale if self.witness else min(self.scale, 1.0)
            for ray in self._highest(self._unit(rays) * scale, 2 * effort):
                if effort > QUICK or scale < self.scale or not self._is_hopeless(ray, scale):
                    self._slide(ray, scale)
        if effort > QUICK:
            self._creep()

    def near(self, points: Array) -> bool:
        """Look for a nearer witness from these points. True if there is one."""
        before, offsets = self.scale, points - self.space.nominal
        gauges = np.maximum(self.space.gauge(points) / before, 1.0)
        offsets = offsets[np.isfinite(gauges)] / gauges[np.isfinite(gauges), None]
        if not len(offsets):
            return False
        self._enter(offsets * (1 - _NEARER))
        highest = self._highest(offsets * (1 - _LEAST_PROGRESS), 1)
        if self.scale == before and not self._ascend(highest, before, 3):
            self._slide(highest[0], before)
        if self.scale < before:
            self._creep()
        return self.scale < before

    def _creep(self) -> None:
        """Follow a thin tongue of instability inwards. Beside it, slopes belong to other poles."""
        space, rng = self.space, self._rng
        count = 512 if self.members.system.nstates <= _FEW_STATES else 64
        while self.witness and not (self.witness.ill_posed or self.budget.expired):
            before, values = self.scale, self.witness.values
            here = space.point({n: values[n] for n in self.members.system.parameters})
            radii = 10 ** rng.uniform(-2.5, -0.3, (count, 1))
            targets = before * space.random_offsets(count, rng)
            self._enter((1 - radii) * (here - space.nominal) + radii * targets)
            if self.scale > before * (1 - _LEAST_PROGRESS):
                return

    def offer(self, point: Array, roughly: float = 0.0) -> None:
        """Follow the ray through a point that is thought to be on the boundary.

        With `roughly`, take a member so far past it, which spares the poles of many others.
        """
        space, system = self.space, self.members.system
        offset = project(space, point - space.nominal)
        if not roughly:
            self._enter(offset * (1 + np.array(_PAST_OFFERED)[:, None]))
            return
        for past in (offset * (1 + push) for push in roughly * _PAST_ROUGH):
            if not (system._posedness((space.nominal + past)[None]) > 0).all():
                self._keep(self.members.ill_posed(last_posed(system, past)))
            elif not self._keep(self.failure.witness(space.nominal + past)):
                continue
            return

    def stay_within(self, scale: float) -> None:
        """Another search has a witness at this scale, so only a nearer one is of use."""
        if scale < self.scale:
            self.witness, self.scale = None, scale

    def _guards(self) -> range:
        return range(self.members.system._posedness(self.space.nominal[None]).shape[1])

    def _denominator(self, place: int, scale: float) -> tuple[Objective, Slope]:
        def closeness(offsets: Array) -> Array:
            return -self.members.system._posedness(self.space.nominal + offsets)[:, place]

        return closeness, differences(self.space, closeness, scale)

    def _unit(self, offsets: Array) -> Array:
        gauges = self.space.gauge(self.space.nominal + offsets)
        usable = (gauges > 0) & np.isfinite(gauges)
        return offsets[usable] / gauges[usable, None]

    def _highest(self, offsets: Array, count: int) -> Array:
        return offsets[np.argsort(-self._excess(offsets))[:count]]

    def _is_hopeless(self, offset: Array, scale: float) -> bool:
        """Whether, to first order, no move in the set at `scale` comes anywhere near failing."""
        slope = self._slope(scale)(offset)
        room = (scale * self.space.extreme(slope[None])[0] - offset) @ slope
        return bool(room < -_HOPELESS * self._excess(offset[None])[0])

    def _follow(self, rays: Array) -> None:
        rays, scale = self._unit(rays), min(1.0, self.scale)
        rays = rays[np.sort(np.unique(rays, axis=0, return_index=True)[1])]
        while len(rays) and not self._enter(rays * scale):
            if scale >= self.scale or self.budget.expired:
                return
            scale = min(scale * _GROWTH, self.scale)

    def _climb_inside(self, scale: float, rays: Array, effort: int) -> bool:
        inner = scale * (1 - _CLIMB_INSIDE) if self.witness else scale
        samples = np.vstack(
            [self._unit(rays), self.space.random_offsets(_INNER_POINTS * effort, self._rng)]
        )
        starts = self._highest(samples * inner, 1 + 2 * effort)
        return self._ascend(starts, inner, 2 + 2 * effort)

    def _ascend(self, starts: Array, scale: float, rounds: int) -> bool:
        slope, before = self._slope(scale), self.scale
        self._enter(
            climb(self.space, self._excess, slope, starts, scale, rounds, self.budget, 0)[0]
        )
        return self.scale < before

    def _enter(self, offsets: Array) -> bool:
        """From unstable offsets, go in to the boundary and along it. False if none is unstable."""
        offsets = offsets[self._excess(offsets) >= 0]
        if not len(offsets):
            return False
        offset, scale = self._crossing(offsets)
        if self._record(offset):
            self._slide(offset, scale, on_boundary=True)
        return True

    def _slide(self, offset: Array, scale: float, on_boundary: bool = False) -> None:
        if self.budget.expired:
            return
        objective: Objective = self._excess
        slope = self._slope(scale)
        posedness = self.members.system._posedness((self.space.nominal + offset)[None])[0]
        if (posedness <= _SINGULAR).any():
            objective, slope = self._denominator(int(posedness.argmin()), scale)
        if on_boundary and is_stationary(self.space, offset, slope(offset), scale):
            return
        moved = polish(self.space, objective, slope, offset, scale, shrink=True)
        if self.space.gauge((self.space.nominal + moved)[None])[0] < self.scale * (1 - _NEARER):
            pushed = moved * (1 + np.array(_PAST_POLISHED)[:, None])
            if len(unstable := pushed[self._excess(pushed) >= 0]):
                self._record(self._crossing(unstable[:1])[0])

    def _crossing(self, offsets: Array) -> tuple[Array, float]:
        """The unstable offset nearest the nominal on the rays to these, and its scale."""
        gauges = np.maximum(self.space.gauge(self.space.nominal + offsets), 1e-100)
        rays, low, high = offsets / gauges[:, None], 0.0, gauges.min()
        rays = rays[(gauges == high) | (self._excess(rays * high) >= 0)]
        sections = 8 if self.members.system.nstates <= 8 else 2
        while high - low > _PRECISION * high and high > 1e-100:
            scales = np.linspace(low, high, (2 if len(rays) > 2 else sections) + 1)
            trials = (scales[1:-1, None, None] * rays).reshape(-1, self.space.size)
            try:
                unstable = (self._excess(trials) >= 0).reshape(-1, len(rays))
            except OutOfTime:
                break
            first = int(np.append(unstable.any(axis=1), True).argmax())
            low, high = scales[first : first + 2]
            rays = rays[unstable[first]] if first < len(unstable) else rays
            rays = rays[:1] if high - low < _SAME_CROSSING * high else rays
        return rays[0] * high, float(high)

    def _record(self, offset: Array) -> bool:
        with self.budget.enforced():
            return self._keep(self._confirmed(project(self.space, offset)))

    def _keep(self, witness: Witness | None) -> bool:
        if (
            not witness
            or witness.scale > self.scale
            or (self.witness and witness.scale == self.scale)
        ):
            return False
        self.witness, self.scale = witness, witness.scale
        return True

    def _confirmed(self, offset: Array) -> Witness | None:
        """Step just past the boundary, so that anyone's eigenvalues show the instability.

        A crossing on the edge of the declared set is tried exactly there, to settle the verdict.
        """
        space, members = self.space, self.members
        scale = space.gauge((space.nominal + offset)[None])[0]
        points = [space.nominal + offset * (1 + push) for push in self.failure.pushes]
        if abs(scale - 1) < _NEAR_EDGE:
            points.insert(0, pulled_in(space, self._on_declared_edge(offset / scale)))
        for point in points:
            if witness := self.failure.witness(point):
                return witness
        if (members.system._posedness((space.nominal + offset)[None]) > 0).all():
            return None
        return members.ill_posed(last_posed(members.system, offset))

    def _on_declared_edge(self, offset: Array) -> Array:
        point = self.space.nominal + offset
        for place, scalar in enumerate(self.space.scalars):
            for bound in (scalar.low, scalar.high):
                if abs(point[place] - bound) < _AT_END * self.space.widths[place]:
                    point[place] = bound
        for simplex in self.space.simplices:
            weights = point[self.space.slices[simplex.name]]
            ends = weights.round()
            weights[:] = np.where(abs(weights - ends) < _AT_END, ends, weights)
        return point
