"""Closing a bracket by covers: which level to try, and what to do when one resists."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..._budget import Budget
from ..._numerics.arithmetic import Array
from ..._proofs.domain.subdomain import Unprovable
from ..._proofs.frequency.hold import MAX_ORDER
from ..._proofs.frequency.reduction import Reduction, region_of
from ..engine.bracket_search import BracketSearch
from .covering import APPROXIMANT, RELAXATION, ROUNDING, SIZE, Covering
from .hunting import Hunter
from .reducing import Reduced, first_order, reductions, smallest_form

STALLED = "splitting the parameters has stopped narrowing the gap"

_FIRST_WORK, _GROWTH = 1.0, 2.5  # in the seconds of `CellWork.cost`, between two retreats
_LEAST_SOLVES = 150  # in the first turn, however large the problem
_STRIDE = 32.0  # times what is proved: the next level, while no witness is in sight
_FIRST_RETREAT, _FURTHER = 4.0, 3.0  # times the tolerance, and times the step before
_PROGRESS = 0.75  # of the gap; if two turns leave more, further ones are not worth their time
_WORTHWHILE, _WORTH_BISECTING = 0.1, 2.0  # of the tolerance: the least gain, as in `refine`
_SLOW_STATES = 200  # from here the loop is enclosed for a larger set at once, to do so only once


class Closing:
    """The state of the proof in frequency for one search. It goes on where it last stopped."""

    def __init__(self, search: BracketSearch) -> None:
        self.search, self.budget = search, search.budget
        self._reduced: Reduced | None = None
        self._ceiling, self._why = math.inf, ""
        self._main: tuple[float, Covering] | None = None
        self._turn, self._gaps = 0.0, list[float]()
        self._is_scale = search.assertion(2.0).scale == 2
        self._unfold(first_order(search.system))

    # The reduction.

    def _unfold(self, order: int) -> None:
        system, claim, _ = self.search.assertion(self.search.first_level())
        self.model, network = smallest_form(system, claim, order)
        self._reductions: Iterator[Reduction] = reductions(
            self.model, network, region_of(system, claim)
        )
        self._reduction, self._reduced, self._main = next(self._reductions), None, None

    def _loop_for(self, scale: float) -> Reduced:
        """Raises `Unprovable` if a denominator may vanish at this scale."""
        system = self.search.system
        if self._reduced is None or self._reduced.scale < scale:
            if system.nstates >= _SLOW_STATES and not system._divisors:
                scale *= _STRIDE
            self._reduced = Reduced.of(self.model, self._reduction, scale)
        return self._reduced

    def _sharpen(self, cover: Covering | None = None) -> bool:
        """Take the next reduction, if there is one. The cover is kept if its loop is the same."""
        if (reduction := next(self._reductions, None)) is None:
            return False
        is_same = reduction.network is self._reduction.network
        self._reduction, self._reduced, self._main = reduction, None, self._main
        if cover and is_same and self._main and self._main[1] is cover:
            cover.use(self._loop_for(cover.scale))
        else:
            self._main = None
        return True

    # Covers.

    def _aimed(self, level: float, known: tuple[float, Covering] | None) -> Covering:
        """A cover for the level, which goes on from one for a harder level if it can."""
        _, claim, scale = self.search.assertion(level)
        if known and known[0] >= level and known[1].claim.part == claim.part:
            if known[0] > level:
                known[1].aim_at(claim, scale)
            return known[1]
        cover = Covering(self._loop_for(scale), claim, scale)
        cover.may_raise_order = self.model.order < MAX_ORDER
        if not cover.reduced.loop.has_poles_inside(cover.batches.part):
            cover.stuck = ROUNDING
        return cover

    def _offer(self, level: float, cover: Covering) -> bool:
        certificate = cover.certificate()
        with self.search.budget.extended(0.5).enforced():
            if holds := certificate.verify():
                self.search.prove(level, certificate)
        return holds

    def _goal(self) -> float:
        search = self.search
        goal = search.goal(self._ceiling)
        if self._is_scale and search.system._space.uncertain and not search.witness:
            return min(goal, _STRIDE * search.proved or 1.0)
        return goal

    def run(self, budget: Budget) -> None:
        search, self.budget = self.search, budget
        hunter = Hunter(search)
        if not (search.witness or self._is_scale):
            hunter.find_first_peak(self._loop_for(0.0))
            if not search.witness:
                search.explore()
        while not (search.done or budget.expired):
            goal = self._goal()
            least = _WORTHWHILE if self._ceiling > search.top else _WORTH_BISECTING
            if goal <= search.proved * (1 + search.tol * least) or goal < 1e-300:
                return search.skip(self._why)
            if self._main and search.proved < self._main[0] < goal:
                goal = self._main[0]
            try:
                self._main = goal, self._aimed(goal, self._main)
            except Unprovable as error:
                if not (hunter.find_ill_posed(goal) or self._is_mended(str(error))):
                    self._loop_for(0.0)
                    self._ceiling, self._why = goal, str(error)
                continue
            if not self._take_turn(*self._main, hunter):
                return None
        return search.skip(search._ran_out(budget))

    def _is_mended(self, reason: str) -> bool:
        return "coordinates" in reason and self._sharpen()

    def _take_turn(self, level: float, cover: Covering, hunter: Hunter) -> bool:
        """Work on the main cover for a while. False if no further turn is worth taking."""
        search, before = self.search, self.search.attained

        def suspect(points: Array, positions: Array) -> bool:
            return hunter.consider(cover, level, points, positions) and search._refuted(level)

        self._turn = self._turn or max(_FIRST_WORK, _LEAST_SOLVES * cover.batches.cost)
        if cover.run(self.budget, self._turn, suspect):
            self._main = None
            if self._offer(level, cover) or self._sharpen():
                return True
            cover.stuck = ROUNDING
        if search._refuted(level) or self.budget.expired:
            return True
        if cover.stuck == ROUNDING and self._sharpen(cover):
            return True
        if cover.stuck == APPROXIMANT and cover.may_raise_order:
            self._unfold(min(self.model.order + 1 + self.model.order // 4, MAX_ORDER))
            return True
        hunter.look_harder(cover, level)
        if cover.take_more_care() and cover.stuck == RELAXATION:
            cover.stuck = ""
            return True
        if search.attained < before and search._refuted(level):
            return True
        if cover.stuck and cover.stuck != SIZE:
            self._ceiling, self._why = level, cover.stuck
            self._main = None if search.assertion(level).claim.part else self._main
            return True
        self._retreat(level, cover)
        self._gaps.append(1 - search.proved / search.top)
        self._turn *= _GROWTH
        if cover.stuck or (len(self._gaps) > 2 and self._gaps[-1] > _PROGRESS * self._gaps[-3]):
            search.skip(cover.stuck or STALLED)
            return False
        return True

    def _retreat(self, level: float, main: Covering) -> None:
        """Finish a copy of the cover at an easier level, so that the work so far is not lost."""
        search, known = self.search, (level, main.fork())
        gap = 1 - search.proved / level
        step = max(_FIRST_RETREAT * search.tol, gap / _FURTHER**2 if self._gaps else 0.0)
        while not self.budget.expired:
            easier = level * (1 - step) if step < 0.5 else known[0] / 2
            if easier <= search.proved or easier < 1e-9 * level:
                return
            known = easier, self._aimed(easier, known)
            if known[1].run(self.budget, self._turn / 4, lambda points, positions: False):
                self._offer(*known)
                return
            step *= _FURTHER
