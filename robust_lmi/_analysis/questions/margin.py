"""The stability margin."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from ..._budget import DEFAULT_MEMORY_LIMIT, Budget, spending
from ..._errors import MethodError, ModelError
from ..._model.family import Family
from ..._model.sampled import SampledDataSystem
from ..._model.system import as_family
from ..._numerics.arithmetic import Array
from ..._numerics.validation import choice, positive_number, whole_number
from ..._proofs.frequency.radius import has_one_constant_block
from ..._proofs.lyapunov.claims import Claim, Statement
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..._worst_case.cycles import Cycles
from ..._worst_case.member_poles import EXACT_STATES
from ..._worst_case.members import Members
from ..._worst_case.schedules import ScheduleSearch
from ..._worst_case.unstable_member import WitnessSearch
from ...classic._methods import CLOSED_FORM
from ..engine.bracket_search import BracketSearch, Hint
from ..engine.branch_and_bound import prove_once
from ..engine.radius import prove_radius
from ..engine.strategy import (
    QUADRATIC,
    prove_automatically,
    prove_parameter_dependent,
    prove_quadratic,
    quadratic_template,
)
from ..results import Margin

_SEARCH_SHARE = 0.5
LMI_METHODS = ("auto", "quadratic", "parameter-dependent")


def as_tolerance(tol: Any) -> float:
    tol = positive_number(tol, "tol")
    if not 1e-8 <= tol < 1:
        raise ModelError(f"tol must be between 1e-8 and 1, not {tol:g}")
    return tol


class MarginSearch(BracketSearch):
    """The level is the scale of the uncertainty."""

    landmark = 1.0

    def __init__(self, system: Family, tol: float, cap: float, budget: Budget) -> None:
        super().__init__(system, tol, cap, budget)
        self.search = WitnessSearch(system, cap, budget)
        self.landmark = 1.0 if cap >= 1 else math.nan
        periods = system.period if isinstance(system, SampledDataSystem) else (0, 0)
        self.varying = bool(system._space.time_varying) or periods[0] < periods[1]

    def stated(self, level: float, template: LyapunovTemplate) -> tuple[Statement, float]:
        if template not in self._statements:
            self._statements[template] = Statement(self.system, Claim(), template)
        return self._statements[template], level

    def first_level(self) -> float:
        return super().first_level() if self.system._space.uncertain else self.top

    def hunt(self, points: Array, periods: Array | None) -> None:
        if not self.system._space.uncertain:  # the one member has been judged already
            return
        self.search.offer(points[0])
        self.search.near(points)
        self._take_witness()

    def _take_witness(self) -> None:
        if self.search.witness:
            self.attain(self.search.witness.scale, self.search.witness)

    def find_member(self, effort: int, starts: Iterable[Array] = ()) -> bool:
        """Look for an unstable constant member. False if the nominal is one."""
        members, nominal = Members(self.system), self.system._space.nominal
        with self.if_it_fits():
            excess = members.excess(nominal[None])[0]
            suspect = excess >= 0 or self.system.nstates <= EXACT_STATES
            if suspect and (witness := members.witness(nominal)):
                self.attain(0.0, witness)
                return False
            if not excess < 0:
                return True
            # On a large model the search could take all the time, and leave none for a proof.
            try:
                with self.budget.share(_SEARCH_SHARE).enforced():
                    self.search.explore(effort, starts)
            finally:
                self._take_witness()
        return True

    def find_schedule(self, share: float = 0.25) -> None:
        if self.done or not self.varying:
            return
        system = self.system
        periods = system.period if isinstance(system, SampledDataSystem) else None
        cycles = partial(Cycles, system, rates=system._space.rates, periods=periods)
        search = ScheduleSearch(cycles, self.budget.share(share))
        top = self.top * (1 - 1e-3) if self.witness else self.top
        if found := search.run(self.proved, top, self.landmark):
            self.attain(found[1].scale, found[1])

    def take(self, hint: Hint) -> bool:
        """Start from a design's own proof. True if a quadratic search has nothing to add."""
        self.hint = {"P": hint.P}
        statement, level = self.stated(min(hint.level, self.cap), quadratic_template(self))
        if certificate := prove_once(statement, level, self.budget, guess=self.hint):
            self.prove(level, certificate)
        return hint.final and certificate is not None

    def close(self, method: str, degree: int = 1) -> None:
        """Raise the proved end by one method."""
        if method == "auto":
            self._close_automatically()
        elif method == "quadratic":
            if not self.system._space.uncertain:
                prove_quadratic(self, solve=False)
            prove_quadratic(self)
        elif method == "parameter-dependent":
            prove_parameter_dependent(self, degree)
        elif certificate := CLOSED_FORM[method].prove(self.system, self.top, self.budget):
            self.prove(certificate.scale, certificate)
        self.method = self.method if method == "auto" else method

    def _close_automatically(self) -> None:
        if has_one_constant_block(self.system):
            self.attempt(lambda: self.search_whole(QUADRATIC, solve=False))
            self.attempt(lambda: prove_radius(self))
        if self.varying:
            if not isinstance(self.system, SampledDataSystem):
                self.attempt(lambda: prove_quadratic(self, 0.3, solve=self.system.nstates <= 12))
            self.find_schedule()
        prove_automatically(self, only_poles=True, varying=self.varying)
        if self.proved == 0 and isinstance(self.system, SampledDataSystem):
            self.attempt(self._try_m_alpha)

    def _try_m_alpha(self) -> None:
        if objection(self.system, "m-alpha") is None:
            self.close("m-alpha")

    def result(self) -> Margin:
        return self.bracket("margin", self.proved, self.attained)


def objection(system: Family, method: str) -> str | None:
    """Why a method is not valid for a model, if it is not."""
    return None if method in LMI_METHODS else CLOSED_FORM[method].objection(system)


def _check_method(system: Family, method: str) -> None:
    methods = [*LMI_METHODS, *CLOSED_FORM]
    if reason := objection(system, choice(method, methods, "method")):
        valid = ", ".join(repr(name) for name in methods if objection(system, name) is None)
        raise MethodError(
            f"method={method!r} is not valid for this model: {reason.rstrip('.')}. "
            f"Valid methods: {valid}"
        )


def bracket_margin(
    system: Family,
    method: str,
    tol: float,
    max_scale: float,
    budget: Budget,
    degree: int = 1,
    hint: Hint | None = None,
) -> Margin:
    gap = MarginSearch(system, tol, max_scale, budget)
    with gap.running():
        if method == "quadratic" and system.nstates > 20 and system._space.uncertain:
            gap.whole_proof(quadratic_template(gap), budget).search.check_size(1e-6)
        if gap.find_member(2 if method == "auto" else 1):
            if not (hint and gap.take(hint) and method == "quadratic"):
                gap.close(method, degree)
            if method == "parameter-dependent":
                gap.find_schedule(1.0)
    return gap.result()


def stability_margin(
    sys: Any,
    *,
    method: str = "auto",
    tol: float = 1e-3,
    max_scale: float = 1e3,
    time_limit: float | None = 60,
    solver: str | None = None,
    n_jobs: int | None = None,
    progress: Any = None,
    degree: int = 1,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
) -> Margin:
    """Bracket the largest scale of the declared uncertainty for which the system is stable.

    Parameters
    ----------
    sys
        An uncertain system or a sampled-data loop.
    method
        The proof behind `lower`: ``"auto"`` (whatever closes the gap), ``"quadratic"``,
        ``"parameter-dependent"``, ``"guardian"``, ``"m-alpha"``, ``"kharitonov"``,
        ``"zhou-khargonekar"`` or ``"konstantopoulos-antsaklis"``.
    tol, max_scale
        The search ends when ``upper - lower <= tol * upper``, or when `max_scale` is proved.
    time_limit
        Seconds, after which (as after Ctrl-C) the bracket so far comes back, still valid.
    solver
        ``"structured"`` or the name of a cvxpy solver. None chooses.
    n_jobs
        How many joblib workers share the pieces of a branch and bound.
    progress
        True, False, or a function that takes a line of text. None shows progress on a terminal
        or in a notebook.
    degree
        The degree of ``P`` in each parameter, for ``method="parameter-dependent"``.
    memory_limit
        Gigabytes. A method that is estimated to need more is refused; ``"auto"`` skips it.

    Examples
    --------
    >>> import robust_lmi as rl
    >>> damping = rl.Parameter("c", 1.0, percent=40)
    >>> result = stability_margin(rl.uss([[0, 1], [-1, -damping]]))
    >>> result.verdict, round(result.upper, 3), result.certificate.verify()
    ('stable', 2.5, True)
    """
    system, tol = as_family(sys), as_tolerance(tol)
    max_scale, degree = positive_number(max_scale, "max_scale"), whole_number(degree, "degree", 1)
    with spending("margin", time_limit, solver, memory_limit, n_jobs, progress) as budget:
        with budget.enforced():
            _check_method(system, method)
        return bracket_margin(system, method, tol, max_scale, budget, degree)


def stability_margins(
    systems: Iterable[Any], *, n_jobs: int | None = None, **options: Any
) -> list[Margin]:
    """`stability_margin` for each of many models, spread over `n_jobs` joblib workers.

    `options` go to each call, so `time_limit` is for each model.
    """
    families = [as_family(system) for system in systems]
    with spending("margins", None, n_jobs=n_jobs, progress=False) as budget:
        return budget.map(partial(_one_of_many, {"progress": False} | options), families)


def _one_of_many(options: dict[str, Any], system: Family, budget: Budget) -> Margin:
    result = stability_margin(system, **options)
    if result.stopped == "interrupt":
        raise KeyboardInterrupt
    return result
