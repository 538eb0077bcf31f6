"""The largest level (a scale, a rate, an inverse gain) at which a problem is feasible.

It does not bisect blindly. Each solution proves a level of its own, found by a generalised
eigenvalue; the slope of the slack gives a Newton step; and the working set carries over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._budget import Budget
from .._numerics.allowance import SYMMETRIC_EIGENVECTORS, afford
from .._numerics.arithmetic import Array
from .._proofs.domain.subdomain import Unprovable
from .._proofs.lmi.forms import Problem, Values
from .program import StoppingRule
from .working_set import Outcome, WorkingSet, check_memory

_MAX_TRIALS = 60  # far more than bisection alone would take
_RULE = StoppingRule(0.15)  # the slack only guides Newton's step, so it need not be accurate
_STRIDE = 4  # the factor by which the level moves while one side of the bracket is missing
_FIRST_NEWTON_STEPS = 6  # after so many, every other step bisects, which is sure to converge
_HOPELESS = 1e-9  # of the first level; a problem that is infeasible there is given up
_NEAR_BEST = 1.02  # times the best level; so near, the scaling is good and is not tried again
_DIFFERENCE = 1e-3  # relative, between the two levels that give a slope
_FLAT = 1e-8  # a slack so small is the solver's error, and gives no Newton step
_NEAR_ZERO = 1e-6  # of a level: where values that pass anywhere are expected to pass
_UNDER_CEILING = 1 - 1e-9  # keeps a trial strictly below a level that has failed


class LevelSearch:
    """`build(level)` must be feasible from just above zero up to some level, and not beyond.

    `found` lists levels with values that pass in plain floats, rising. `tried` lists the levels
    that went to a solver, and `ceiling` is the least that is taken to be infeasible.
    """

    def __init__(
        self, build: Callable[[float], Problem], guess: Values, tol: float, budget: Budget
    ) -> None:
        self._build, self.guess, self.tol, self.budget = build, guess, tol, budget
        self._problems: dict[float, Problem | None] = {}
        self._working: WorkingSet | None = None
        self.found: list[tuple[float, Values]] = []
        self.tried: list[float] = []
        self.ceiling = math.inf

    @property
    def best(self) -> float:
        return self.found[-1][0] if self.found else 0.0

    def candidates(self) -> Iterator[tuple[float, Values]]:
        """What to offer a rigorous check, best first."""
        for level, values in reversed(self.found):
            yield level, values
            yield level * (1 - self.tol / 4), values

    def _problem(self, level: float) -> Problem | None:
        if level not in self._problems:
            self._problems = dict(list(self._problems.items())[-3:])
            try:
                self._problems[level] = self._build(level)
            except Unprovable:
                self._problems[level] = None
        return self._problems[level]

    def _start(self, level: float) -> tuple[float, WorkingSet | None]:
        """The first level from `level` down at which the problem can be stated."""
        for _ in range(_MAX_TRIALS):
            if problem := self._problem(level):
                self._working = self._working or WorkingSet(problem, self.guess, self.budget)
                break
            self.ceiling, level = level, level / 2
        return level, self._working

    def from_guess(self, level: float, cap: float) -> None:
        """See how far the guess itself reaches, which takes no solver."""
        level, working = self._start(level)
        if working:
            self._extend(working, working.scaling.reference, level, cap)

    def run(self, first: float, cap: float, floor: float = 0.0) -> None:
        """Search up to `cap`, starting at `first`. Give up once nothing above `floor` is left."""
        level, working = self._start(min(first, cap))
        newton_steps, last_step = 0, math.nan
        while working and len(self.tried) < _MAX_TRIALS and not self.budget.expired:
            estimate = self._trial(working, level, cap)
            best = self.best
            # The first level sets the scaling, and a guess that is tight there fakes a steep slope.
            credible = len(self.tried) > 1 or self.ceiling < math.inf
            step = max(abs(estimate - level) / 2, abs(estimate - best))
            if credible and step <= self.tol / 4 * best:
                self.ceiling = min(self.ceiling, best * (1 + self.tol / 2))  # Newton has converged
            low, high = max(best, floor), min(self.ceiling, cap)
            if best >= cap or (self.ceiling < math.inf and high - low <= 0.7 * self.tol * high):
                return
            if high < _HOPELESS * first:
                return
            # Where the slack flattens, Newton's steps shrink geometrically: take their sum.
            ratio, last_step = (estimate - level) / last_step, estimate - level or math.nan
            if ratio > 0.25:
                summed = level + last_step / max(1 - ratio, 0.4)
                estimate, last_step = min(max(summed, (low + estimate) / 2), high), math.nan
            newton_steps += 1
            trusted = low * (1 - self.tol) < estimate < self.ceiling * (1 + self.tol)
            if trusted and (newton_steps <= _FIRST_NEWTON_STEPS or newton_steps % 2):
                level = self._near(estimate, low, high)
            elif self.ceiling == math.inf:
                level = min(_STRIDE * max(low, level), cap)
            elif low > 0:
                level = math.sqrt(low * high)
            else:
                level = high / _STRIDE

    def settle(self, level: float) -> None:
        """Try one level that matters, if it is still in doubt."""
        if self._working and self.best < level < self.ceiling and not self.budget.expired:
            self._trial(self._working, level, level)

    def values_at(self, level: float) -> Values | None:
        """A solution well inside the feasible set at one level."""
        start, working = self._start(level)
        problem = self._problem(level) if start == level else None
        outcome = working.solve(problem, _RULE) if working and problem else None
        return outcome.values if outcome and outcome.feasible else None

    def check_size(self, level: float) -> None:
        """Refuse now if a solve would be past the memory limit."""
        if problem := self._problem(level):
            check_memory(problem, None, self.budget)

    def unknowns(self, level: float) -> float:
        problem = self._problem(level)
        return problem.unknowns if problem else math.inf

    def _near(self, estimate: float, low: float, high: float) -> float:
        """A level next to the estimate whose result is likely to close the bracket."""
        step = 0.6 * self.tol
        if self.ceiling == math.inf and estimate >= high * (1 - step):
            return high
        if estimate > high * (1 - step):
            return high * (1 - step)
        return max(estimate * (1 + step / 4), low * (1 + step))

    def _trial(self, working: WorkingSet, level: float, cap: float) -> float:
        """Solve at one level, and return Newton's estimate of the last feasible one."""
        problem = self._problem(level)
        if problem:
            check_memory(problem, None, self.budget)
            self.tried.append(level)
        retries = 0 if level < _NEAR_BEST * self.best else 1 if self.best else 2
        outcome = problem and working.solve(problem, _RULE, retries)
        if outcome and outcome.feasible:
            self.found.append((level, outcome.values))
        elif not self.budget.expired:
            self.ceiling = min(self.ceiling, level)
        if not outcome or self.budget.expired or self.best >= cap:
            return math.nan
        self._extend(working, outcome.values, level, cap)
        return self._newton(working, outcome, level)

    def _newton(self, working: WorkingSet, outcome: Outcome, level: float) -> float:
        nearby = level * (1 - _DIFFERENCE)
        problems = self._problem(level), self._problem(nearby)
        if outcome.duals is None or problems[0] is None or problems[1] is None:
            return math.nan
        here, there = (
            sum(map(np.vdot, outcome.duals, working.vertices(p, outcome.values, outcome.rows)))
            for p in problems
            if p
        )
        if abs(here) < _FLAT or there <= here:
            return math.nan
        return level + here * (level - nearby) / (there - here)

    def _extend(self, working: WorkingSet, values: Values, level: float, cap: float) -> None:
        """Record the highest level that these values pass, by secants from a level they do."""

        def vertices(at: float) -> list[Array] | None:
            problem = self._problem(at)
            return working.vertices(problem, values, working.rows) if problem else None

        anchor = self.best or level * _NEAR_ZERO
        for _ in range(4):
            inside, other = vertices(anchor), vertices(level)
            reach = _reach(inside, other) if inside and other and level != anchor else None
            if reach is None and level == anchor and inside:
                level = anchor * (1 - _DIFFERENCE)
                continue
            if reach is None:
                return
            step = reach[0] * (level - anchor) if level > anchor else reach[1] * (anchor - level)
            level = min((anchor + step) * (1 - self.tol / 50), cap, self.ceiling * _UNDER_CEILING)
            if level <= self.best or self.budget.expired:
                return
            problem = self._problem(level)
            if not problem:
                level = (level + anchor) / 2
            elif working.passes(problem, values):
                self.found.append((level, values))
                return


def _reach(inside: list[Array], other: list[Array]) -> tuple[float, float] | None:
    """How far definiteness lasts towards `other`, and away from it, in multiples of the way."""
    least = most = 0.0
    for here, there in zip(inside, other, strict=True):
        afford(here.shape[-1], 2 * SYMMETRIC_EIGENVECTORS * len(here), 8 * len(here))
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(here))
        except np.linalg.LinAlgError:
            return None
        values = np.linalg.eigvalsh(inverse @ (there - here) @ inverse.swapaxes(1, 2))
        least, most = min(least, values.min()), max(most, values.max())
    return (-1 / least if least < 0 else math.inf), (1 / most if most > 0 else math.inf)
