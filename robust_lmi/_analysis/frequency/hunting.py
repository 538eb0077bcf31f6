"""Looking for a witness where the cells of a cover resist."""

from __future__ import annotations

import math

import numpy as np

from ..._model.family import Family
from ..._numerics.arithmetic import Array
from ..._proofs.frequency.reduction import band_positions, region_of
from ..._worst_case.ill_posed import nearest_ill_posed
from ..._worst_case.on_loop import Aim, Failure, LoopSearch
from ..engine.bracket_search import BracketSearch
from .covering import Covering
from .reducing import Reduced

DENSE_STATES = 60  # up to here, a search on whole members takes under a second
_STARTS = 2  # of one hunt
_FIRST_WAIT, _LONGER_WAIT = 0.08, 2.0  # of a cover's work: before a hunt, and times that after one
_BETTER = 0.05  # of the tolerance: the least gain for which a member is worth confirming
_NEAR_POLE = 30.0  # a gain that a climb multiplies by more may be on its way to instability
_WELL_PAST = 1.01  # times the scale of a crossing: a member that is clearly unstable


def frequency_at(system: Family, position: float) -> float:
    """For each step in discrete time."""
    return 2 * math.atan(position) if system.dt else position


class Hunter:
    """Once the set has been searched, hunts that find nothing take a small share of the work."""

    def __init__(self, search: BracketSearch) -> None:
        self.search, self._due = search, 0.0
        self._cover: Covering | None = None
        self._is_explored = search.system.nstates <= DENSE_STATES
        self._region = region_of(*search.assertion(1.0)[:2])

    def _aim(self, level: float) -> Aim:
        _, claim, scale = self.search.assertion(level)
        return Aim(claim.part or self._region, scale, claim.inverse_gain)

    def _on(self, reduced: Reduced, level: float) -> LoopSearch:
        system, claim, scale = self.search.assertion(level)
        rows, columns = (size - system.nstates for size in reduced.model.lft.shape)
        structure = reduced.model.structure(claim, scale, reduced.offsets)
        return LoopSearch(reduced.loop, structure, system._space, (rows, columns))

    def _band(self, level: float) -> tuple[float, float]:
        low, high = band_positions(*self.search.assertion(level)[:2])
        return max(low, 0.0), high

    def consider(self, cover: Covering, level: float, points: Array, positions: Array) -> bool:
        """True if it finds a better witness."""
        if cover is not self._cover:
            self._cover, self._due = (
                cover,
                _FIRST_WAIT * bool(self._is_explored and self.search.witness),
            )
        if cover.work < self._due:
            return False
        found = self._hunt(cover.reduced, level, points[:_STARTS], positions[:_STARTS])
        self._due = cover.work if found else _LONGER_WAIT * cover.work
        return found

    def look_harder(self, cover: Covering, level: float) -> None:
        if not cover.suspects:
            return
        search, (points, positions) = self.search, cover.suspects
        spread = np.unique(np.linspace(0, len(points) - 1, 3 * _STARTS).astype(int))
        found = self._hunt(cover.reduced, level, points[spread], positions[spread], hard=True)
        if not found and search.system.nstates <= DENSE_STATES:
            search.explore()
            search.hunt(points[spread], None)

    def find_ill_posed(self, level: float) -> bool:
        search = self.search
        point = nearest_ill_posed(search.system, search.assertion(level).scale)
        return point is not None and search.offer_member(point, math.inf)

    def find_first_peak(self, reduced: Reduced) -> None:
        """A witness for a gain, from the nominal's response near each of its poles."""
        aim, (low, high) = self._aim(1.0), self._band(1.0)
        loop, poles = self._on(reduced, 1.0), reduced.loop.poles
        poles = (poles - 1) / (poles + 1) if self.search.system.dt else poles
        positions = np.unique(np.clip([0.0, math.inf, *abs(poles), *abs(poles.imag)], low, high))
        positions = positions[~np.isnan(positions)]
        p, m = loop.performance
        gains = np.linalg.norm(
            np.nan_to_num(loop.responses(aim.part, positions)[:, :p, :m]), 2, (1, 2)
        )
        best, nominal = np.argsort(-gains)[:_STARTS], self.search.system._space.nominal
        if gains.max() > 0:
            self._hunt(reduced, 1 / gains.max(), np.tile(nominal, (len(best), 1)), positions[best])

    def _hunt(
        self, reduced: Reduced, level: float, points: Array, positions: Array, hard: bool = False
    ) -> bool:
        search, loop, band = self.search, self._on(reduced, level), self._band(level)
        aim, unit = self._aim(level), level * search.level_unit
        starts = [Failure(level, *pair) for pair in zip(points, positions, strict=True)]
        if not (aim.inverse_gain or len(loop.coordinates)):
            return False
        inside = [start for start in starts if band[0] <= start.position <= band[1]]
        found = [loop.lowest_failure(self._aim, start, unit, band) for start in inside]
        best = min(filter(None, found), key=lambda failure: failure.level, default=None)
        is_better = best is not None and best.level < search.top * (1 - _BETTER * search.tol)
        is_near_pole = best and best.level * _NEAR_POLE < level
        is_unexplained = not is_better and (hard or not inside or not best)
        if (
            aim.inverse_gain
            and (is_near_pole or is_unexplained)
            and self._find_crossing(loop, aim, starts)
        ):
            return True
        if not (best and is_better):
            return False
        return search.offer_member(best.point, frequency_at(search.system, best.position))

    def _find_crossing(self, loop: LoopSearch, aim: Aim, starts: list[Failure]) -> bool:
        """For a gain: an unstable member in the set, whose mode the gain need not show."""
        system = self.search.system
        for start in starts if len(loop.coordinates) else ():
            found = loop.lowest_failure(
                lambda scale: Aim(aim.part, scale), start._replace(level=aim.scale), aim.scale
            )
            if found and found.level < aim.scale:
                is_scale = self._aim(2 * start.level).scale != aim.scale
                push = 1.0 if is_scale else min(_WELL_PAST, aim.scale / found.level)
                point = system._space.nominal + (found.point - system._space.nominal) * push
                return self.search.offer_member(point, frequency_at(system, found.position))
        return False
