"""State-feedback gains from LMIs."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._analysis.engine.bracket_search import Hint
from ..._analysis.engine.strategy import MAX_LISTED_VERTICES, MULTIPLIERS, QUADRATIC
from ..._analysis.questions.decay import DecayScale
from ..._analysis.questions.gain import member_norm
from ..._budget import Budget
from ..._errors import LimitError
from ..._lti.regions import stable_region
from ..._numerics.allowance import OutOfTime
from ..._numerics.arithmetic import Array
from ..._proofs.lmi.forms import Problem, Values
from ..._proofs.lyapunov.feedback import Demand, FeedbackProblem
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..._solvers.level_search import LevelSearch
from ..proving import MAX_SCALE, MUCH, back_off
from ..specification import Specification
from .regulator import Regulator

_TOL = 5e-4
_LARGER_SETBACKS = (0.05, 0.2, 0.5, *(1 - 0.25**k for k in range(1, 12)))


@dataclass(frozen=True)
class ConvexGain:
    """`level` is the LMI's own bound, in units in which more is better."""

    K: Array
    level: float
    hint: Hint | None
    notes: tuple[str, ...]
    gentler: Callable[[], ConvexGain | None]  # the next to try if this one cannot be proved


class ConvexDesign:
    """The objective as a level: a scale, a shifted decay rate, or the inverse of a norm."""

    def __init__(self, spec: Specification, budget: Budget) -> None:
        self.spec, self.budget = spec, budget
        self.regulator = regulator = Regulator(spec)
        self.decay = DecayScale(spec.plant, regulator.speed)
        self.exhaustive = False  # whether the last search ended by finding its LMIs infeasible
        if spec.objective == "margin":
            self.modest, self.cap = 1.0, MAX_SCALE
        elif spec.objective == "decay":
            self.modest = 1.2 if spec.plant.dt else 1.2 * regulator.speed
            self.cap = 1e3 * self.modest
        else:
            gain = member_norm(str(spec.norm), bool(spec.plant.dt), *regulator.closed_loop())[0]
            # A little short of the regulator's own level, at which its LMI could be singular.
            self.modest = 0.9 / gain if 0 < gain < math.inf else 1.0
            self.cap = 1e6 * self.modest

    def _demands(self, level: float) -> list[Demand]:
        spec = self.spec
        if spec.objective == "margin":
            demands = [Demand(level, stable_region(bool(spec.plant.dt)).parts[0])]
        elif spec.objective == "decay":
            demands = [Demand(1.0, self.decay.part(level))]
        else:
            by_impulse = spec.objective == "lqr" or spec.plant._space.time_varying
            norm = "impulse" if spec.norm == "h2" and by_impulse else spec.norm
            demands = [Demand(1.0, None, norm, level, spec.cost_outputs)]
        demands += [Demand(1.0, part) for part in (spec.poles.parts if spec.poles else ())]
        if spec.hinf_limit:
            demands.append(Demand(1.0, None, "hinf", 1 / spec.hinf_limit, spec.hinf_outputs))
        return demands

    def lowered(self, level: float, setback: float) -> float:
        """The level at which the objective is worse by a share of itself."""
        if self.spec.objective != "decay":
            return level * (1 - setback)
        if self.spec.plant.dt:
            return level ** (1 - setback)
        return level - setback * (level - self.decay.offset)

    def _builder(
        self, template: LyapunovTemplate, lag: float | None, limited: bool = False
    ) -> FeedbackProblem:
        spec = self.spec
        return FeedbackProblem(
            spec.plant,
            spec.ncon,
            template,
            lag,
            spec.max_gain if limited else None,
            self.regulator.efforts,
        )

    def quadratic(self, share: float = 1.0) -> ConvexGain | None:
        """With one Lyapunov matrix for the whole set and every demand."""
        vertices = self._builder(QUADRATIC, None).size(self._demands(1.0))[1]
        listed = vertices <= MAX_LISTED_VERTICES / 4 or self.spec.plant._space.simplices
        return self._design(QUADRATIC if listed else MULTIPLIERS, None, self.budget.share(share))

    def with_slack(self, share: float = 1.0, most: float = 2500) -> ConvexGain | None:
        """With slack variables, at the best of a few time constants in continuous time."""
        demands, budget = self._demands(1.0), self.budget.share(share)
        for template in (
            LyapunovTemplate(degree=1),
            LyapunovTemplate(degree=1, total=1),
            QUADRATIC,
        ):
            unknowns, vertices = self._builder(template, 0.0).size(demands)
            if unknowns <= most and vertices <= 7000:
                break
        else:
            raise LimitError("the problem is too large for slack variables; use method='auto'")
        kinds = {demand.part[0] for demand in demands if demand.part}
        needs_lag = not self.spec.plant.dt or kinds - {"disc"}
        lags = np.array([0.3, 0.03, 1.5, 0.003]) / self.regulator.speed if needs_lag else [0.0]
        best = None
        for lag in lags:
            best = self._design(template, float(lag), budget, best.level if best else 0.0) or best
        self.exhaustive = self.exhaustive and not needs_lag
        return best

    def _design(
        self, template: LyapunovTemplate, lag: float | None, budget: Budget, floor: float = 0.0
    ) -> ConvexGain | None:
        """The LMI for `max_gain` is conservative, so it is added only if the limit binds."""
        found = self._optimum(self._builder(template, lag), budget, floor)
        limit = self.spec.max_gain
        if found and limit and (found.notes or np.linalg.norm(found.K, 2) > limit):
            within = found if np.linalg.norm(found.K, 2) <= limit else None
            limited = self._builder(template, lag, limited=True)
            found = self._optimum(limited, budget, within.level if within else floor) or within
            self.exhaustive = False
        return found

    def _optimum(self, builder: FeedbackProblem, budget: Budget, floor: float) -> ConvexGain | None:
        def build(level: float) -> Problem:
            return builder.problem(self._demands(level))

        spec, regulator = self.spec, self.regulator
        guess = builder.guess(regulator.Q, regulator.K, len(self._demands(1.0)))
        certain = not spec.plant._space.uncertain
        tol = 1e-5 if certain and spec.norm else _TOL
        search = LevelSearch(build, guess, tol, budget)
        first = self.cap if certain and spec.objective == "margin" else floor * 1.01 or self.modest
        search.run(first, self.cap, floor)
        if spec.objective == "margin":
            search.settle(1.0)
        self.exhaustive = not budget.expired
        if search.best <= floor:
            return None
        return _Retreat(self, builder, search, build).usable()


class _Retreat:
    """Gains at and below the optimum, which is often approached only as the gain grows."""

    def __init__(
        self,
        design: ConvexDesign,
        builder: FeedbackProblem,
        search: LevelSearch,
        build: Callable[[float], Problem],
    ) -> None:
        self._design, self._builder, self._search, self._build = design, builder, search, build
        self._setbacks = (back_off(design.spec.objective), *_LARGER_SETBACKS)

    def _size(self, gain: ConvexGain | None) -> float:
        return self._design.regulator.effort(gain.K) if gain else math.inf

    def _afresh(self, level: float) -> Values | None:
        """A solution in the first scaling, not in one that has followed the gain out."""
        search = self._search
        again = LevelSearch(self._build, search.guess, search.tol, search.budget.extended(1.0))
        return again.values_at(level)

    def _gain(self, level: float, values: Values, notes: tuple[str, ...], step: int) -> ConvexGain:
        spec, hint = self._design.spec, None
        if not self._builder.feedback.G:
            limited = spec.poles or spec.hinf_limit or spec.max_gain or self._search.budget.expired
            hint = Hint(_inverse(values["Q"]), level, not (notes or limited))
        return ConvexGain(self._builder.gain(values), level, hint, notes, lambda: self._below(step))

    def _below(self, start: int) -> ConvexGain | None:
        for step, setback in list(enumerate(self._setbacks, 1))[start:]:
            level = self._design.lowered(self._search.best, setback)
            if values := self._afresh(level):
                return self._gain(level, values, (_setback_note(self._design.spec, setback),), step)
        return None

    def usable(self) -> ConvexGain:
        design, (best, values) = self._design, self._search.found[-1]
        certain_margin = (
            design.spec.objective == "margin" and not design.spec.plant._space.uncertain
        )
        unbounded = best >= design.cap and not certain_margin
        notes = ("the objective is unbounded, or beyond the range searched",) if unbounded else ()
        optimum = self._gain(best, values, notes, 0)
        if self._builder.max_gain or self._size(optimum) <= 10:
            return optimum
        plain = self._afresh(min(design.lowered(best, 0.5), design.modest))
        base = max(design.regulator.effort(self._builder.gain(plain)), 1.0) if plain else 1.0
        if self._size(optimum) <= 10 * base:
            return optimum
        # An objective without a bound is held to a small gain. A finite cost is worth nearing.
        limit = base * (100 if best > 100 * design.modest else 1e5 if design.spec.norm else 1e3)
        calmer = optimum.gentler()
        while calmer and self._size(calmer) > limit:
            calmer = calmer.gentler()
        return (
            calmer
            if calmer and self._size(optimum) > min(limit, MUCH * self._size(calmer))
            else optimum
        )


def _setback_note(spec: Specification, setback: float) -> str:
    if setback < 0.5:
        return (
            f"the optimum needs an unbounded or very large gain, so this design is backed off from "
            f"it by {setback:.1%}; set max_gain to choose the trade yourself"
        )
    return (
        f"the {spec.objective} objective keeps improving as the gain grows unbounded, so this "
        f"design is backed off to a usable gain, by a factor of {1 / (1 - setback):.0f} from the "
        "best found; set max_gain to choose the trade yourself"
    )


def _inverse(Q: Array) -> Array:
    unit = np.outer(*[np.sqrt(np.diag(Q))] * 2)
    P = np.linalg.pinv(Q / unit, rcond=0, hermitian=True) / unit
    return (P + P.T) / 2


def convex_gains(spec: Specification, budget: Budget) -> list[Array]:
    """The quadratic design's gain, if there is one. `spec` must measure the whole state."""
    with suppress(LimitError, OutOfTime):
        if found := ConvexDesign(spec, budget).quadratic():
            return [found.K]
    return []
