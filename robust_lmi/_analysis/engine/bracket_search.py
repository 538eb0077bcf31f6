"""The gap between a proved level and an attained one, and the two ways in which proofs close it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..._budget import Budget
from ..._errors import LimitError
from ..._model.family import Family
from ..._numerics.allowance import OutOfTime
from ..._numerics.arithmetic import Array
from ..._proofs.certificate import Certificate
from ..._proofs.lmi.forms import Values
from ..._proofs.lyapunov.claims import Statement
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..results import Bracket, Margin, Witness, is_closed
from .branch_and_bound import BranchAndBound, prove_once
from .guess import first_guess
from .whole_set import WholeSetProof

_LAST_CHECK = 0.5  # seconds for checking what a search found by the time limit


@dataclass(frozen=True)
class Hint:
    """The common Lyapunov matrix of a design, and the level that it was designed for.

    `final` says that no gain reaches a higher level with a common matrix.
    """

    P: Array
    level: float
    final: bool = False


class BracketSearch:
    """A claim gets harder as its level rises. It is `proved` at one level and false at `attained`.

    A subclass says what a level means, and how to look for a counterexample.
    """

    landmark = math.nan  # a level that settles a verdict

    def __init__(self, system: Family, tol: float, cap: float, budget: Budget) -> None:
        self.system, self.tol, self.cap, self.budget = system, tol, cap, budget
        self.proved, self.attained = 0.0, math.inf
        self.certificate: Certificate | None = None
        self.witness: Witness | None = None
        self.method = "none"
        self.stopped: str | None = None
        self._cut_short = False
        self.hint: Values = {}
        self._statements: dict[LyapunovTemplate, Statement] = {}

    def stated(self, level: float, template: LyapunovTemplate) -> tuple[Statement, float]:
        """The statement for a level, and the scale at which it is made."""
        raise NotImplementedError

    def hunt(self, points: Array, periods: Array | None) -> None:
        """Look near these points for a member that lowers `attained`."""

    def summary(self) -> str:
        return f"{self.proved:.5g} to {self.attained:.5g}"

    def statement(self, template: LyapunovTemplate) -> Statement:
        """A typical statement, for its size and shape."""
        if template not in self._statements:
            self._statements[template] = self.stated(min(self.top, 1.0), template)[0]
        return self._statements[template]

    @property
    def top(self) -> float:
        return min(self.attained, self.cap)

    @property
    def converged(self) -> bool:
        within = self.attained - self.proved <= self.tol * self.attained < math.inf
        return bool(within or self.proved >= self.cap)

    @property
    def done(self) -> bool:
        in_doubt = self.proved < self.landmark < self.attained
        return self.budget.expired or (self.converged and not in_doubt)

    def prove(self, level: float, certificate: Certificate) -> None:
        if level > self.proved or self.certificate is None:
            self.proved, self.certificate, self.method = (
                float(level),
                certificate,
                certificate._method,
            )
            self.budget.report(self.summary())

    def attain(self, level: float, witness: Witness) -> None:
        if level < self.attained or self.witness is None:
            self.attained, self.witness = float(level), witness
            self.budget.report(self.summary())

    @contextmanager
    def running(self) -> Iterator[None]:
        """Ctrl-C, like the time limit, leaves the bracket so far."""
        try:
            with self.budget.enforced():
                yield
        except KeyboardInterrupt:
            self.stopped = "interrupt"
            return
        except OutOfTime:
            self._cut_short = True
        late = self._cut_short or self.budget.expired
        self.stopped = "time limit" if late and not self.converged else None

    @contextmanager
    def if_it_fits(self) -> Iterator[None]:
        """A step that is left out, or ended, if it is past a limit."""
        try:
            yield
        except (LimitError, OutOfTime) as error:
            self._cut_short |= isinstance(error, OutOfTime)

    def bracket(self, quantity: str, lower: float, upper: float, **given: Any) -> Any:
        """The result. `given` replaces some of its fields."""
        fields: dict[str, Any] = {"system": self.system, "tol": self.tol, "enough": self.cap}
        fields |= {"certificate": self.certificate, "witness": self.witness, "method": self.method}
        fields |= {"lower": lower, "upper": upper, "stopped": self.stopped} | given
        converged = is_closed(quantity, lower, upper, fields["tol"], fields["enough"])
        return (Margin if quantity == "margin" else Bracket)(
            quantity, converged=converged, **fields
        )

    def whole_proof(self, template: LyapunovTemplate, budget: Budget) -> WholeSetProof:
        guess = first_guess(self.statement(template), self.system._space.nominal) | self.hint
        return WholeSetProof(lambda level: self.stated(level, template), guess, self.tol, budget)

    def search_whole(
        self, template: LyapunovTemplate, share: float = 1.0, solve: bool = True
    ) -> None:
        """Raise `proved` with one function for the whole set; without `solve`, with the guess."""
        if self.done:
            return
        proof = self.whole_proof(template, self.budget.share(share))
        first = self.first_level()
        try:
            if not solve:
                proof.search.from_guess(first, self.top)
            if solve and proof.search.best < self.top * (1 - self.tol / 2):
                proof.search.run(first, self.top, self.proved)
            if solve and self.proved < self.landmark < self.top:
                proof.search.settle(self.landmark)
        finally:
            with self.budget.extended(_LAST_CHECK).enforced():
                if best := proof.best(self.proved):
                    self.prove(*best)
        if solve:
            self._retreat(template, proof.search.best, proof.search.budget)

    def _retreat(self, template: LyapunovTemplate, reached: float, budget: Budget) -> None:
        """Solve afresh at easier levels, if rounding cost the search what it `reached`."""
        setback = self.tol
        while (level := reached * (1 - setback)) > self.proved and not budget.expired:
            if certificate := prove_once(*self.stated(level, template), budget):
                self.prove(level, certificate)
            setback *= 3

    def first_level(self) -> float:
        """Where a search starts: at the witness, unless that is far from anything proved."""
        return min(self.top, max(4 * self.proved, 4.0)) if self.witness else min(self.top, 1.0)

    def attempt(self, step: Callable[[], None]) -> None:
        """Run a step that the automatic method can do without if it is too large."""
        if not self.done:
            with self.if_it_fits():
                step()

    def refine(
        self,
        template: LyapunovTemplate,
        max_depth: int | None = None,
        share: float = 1.0,
        seconds: float = math.inf,
    ) -> None:
        """Raise `proved` by branch and bound.

        Work on the level that would close the gap alternates with work on easier ones, so that
        running out of time still leaves a good bound. With `max_depth` the template is not expected
        to reach the witness, and the level is bisected.
        """
        budget, ceiling, reach = self.budget.share(share, seconds), math.inf, 0.7
        main: tuple[float, BranchAndBound] | None = None
        while not self.done and not budget.expired:
            goal = self.goal(ceiling)
            if goal <= self.proved * (1 + self.tol * (0.1 if ceiling == math.inf else 2)):
                return
            if main is None or main[1].failed or self._refuted(main[0]) or main[0] <= self.proved:
                earlier = (
                    main[1] if main and self._refuted(main[0]) and main[0] < 1.05 * goal else None
                )
                main = goal, self._refinement(goal, template, max_depth)
                if earlier:
                    main[1].resume(earlier)
            turns = [main]
            if easier := self._easier(main[0], reach):
                turns.append((easier, self._refinement(easier, template, max_depth)))
            for (level, refinement), turn in zip(turns, (0.5, 0.25), strict=False):
                if certificate := refinement.run(budget, budget.share(turn)):
                    self.prove(level, certificate)
                    break
                if refinement.failed or self._refuted(level):
                    if not self._refuted(level):
                        ceiling = min(ceiling, level)
                    break
            else:
                reach /= 2

    def goal(self, ceiling: float = math.inf) -> float:
        """The level to prove next, given one at which the template has failed."""
        if ceiling < self.top * (1 + 1e-9):
            return self._easier(ceiling, 0.5)
        goal = min(self.cap, self.attained * (1 - 0.8 * self.tol))
        return self.landmark if goal < self.landmark < self.attained else goal

    def _easier(self, goal: float, reach: float) -> float:
        if self.proved < self.landmark < goal and reach >= 0.5:
            return self.landmark
        if 0 < 4 * self.proved < goal:
            return self.proved * (goal / self.proved) ** reach
        return self.proved + reach * (goal - self.proved)

    def _refuted(self, level: float) -> bool:
        slack = 0.0 if level in (self.landmark, self.cap) else 0.3 * self.tol
        return level >= self.attained * (1 - slack)

    def _refinement(
        self, level: float, template: LyapunovTemplate, max_depth: int | None
    ) -> BranchAndBound:
        def suspect(points: Array, periods: Array | None) -> bool:
            self.hunt(points, periods)
            return self._refuted(level)

        return BranchAndBound(*self.stated(level, template), suspect, max_depth)
