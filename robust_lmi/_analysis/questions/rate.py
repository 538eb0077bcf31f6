"""How fast the parameters may vary."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from ..._budget import DEFAULT_MEMORY_LIMIT, Budget, spending
from ..._errors import MethodError
from ..._model.family import Family
from ..._model.system import UncertainSystem, as_family
from ..._numerics.arithmetic import Array
from ..._numerics.validation import choice, whole_number
from ..._proofs.lyapunov.claims import Claim, Statement
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..._worst_case.cycles import Cycles
from ..._worst_case.members import pole_sizes
from ..._worst_case.schedules import ScheduleSearch
from ...classic._methods import mansour_anderson_objection, prove_mansour_anderson
from ..engine.bracket_search import BracketSearch
from ..engine.branch_and_bound import prove_once
from ..engine.strategy import polynomial_templates, prove_parameter_dependent, quadratic_template
from ..results import Bracket
from .margin import LMI_METHODS, MarginSearch, as_tolerance


def common_rates(system: Family, rate: float) -> Array:
    """The rate bound of each coordinate when all but the blocks share one."""
    space = system._space
    rates = np.where(space.widths > 0, rate, 0.0)
    for block in space.blocks:
        rates[space.slices[block.name]] = block.rate
    return rates


class RateSearch(BracketSearch):
    """The level is the common rate bound."""

    def __init__(self, system: UncertainSystem, tol: float, budget: Budget) -> None:
        nominal = system._space.nominal[None]
        # A typical rate crosses a range in about a time constant, or in one step.
        speed = 1.0 if system.dt else pole_sizes(system._state_matrices(nominal), budget).mean()
        self.typical = float(2 * system._space.widths.max(initial=0) * speed) or 1.0
        super().__init__(system, tol, self.typical * (1 if system.dt else 1e4), budget)

    def stated(self, level: float, template: LyapunovTemplate) -> tuple[Statement, float]:
        return Statement(self.system, Claim(rate=float(level)), template), 1.0

    def first_level(self) -> float:
        return min(1.2 * self.proved or self.typical / 8, self.top)

    def prove_any_rate(self, template: LyapunovTemplate) -> None:
        if self.witness or self.proved == math.inf or self.budget.expired:
            return
        statement = self.stated(math.inf, template)[0]
        if certificate := prove_once(statement, 1.0, self.budget.share(0.3)):
            self.prove(math.inf, certificate)

    def find_schedule(self) -> None:
        def cycles(level: float) -> Cycles:
            return Cycles(self.system, 1.0, common_rates(self.system, level))

        if not self.done:
            search = ScheduleSearch(cycles, self.budget.share(0.3))
            if found := search.run(self.proved or self.typical * 1e-2, self.top, math.nan):
                self.attain(*found)

    def close(self, method: str, degree: int) -> None:
        if method == "mansour-anderson":
            if certificate := prove_mansour_anderson(self.system):
                self.prove(certificate.rate, certificate)
        elif method != "auto":
            self.prove_any_rate(quadratic_template(self))
            if method == "parameter-dependent":
                prove_parameter_dependent(self, degree)
        else:
            self.attempt(lambda: self.prove_any_rate(quadratic_template(self)))
            for template in polynomial_templates(self, (1,)):
                self.attempt(partial(self.search_whole, template, 0.3))
        self.find_schedule()
        if method != "auto":
            return
        richer = [LyapunovTemplate("lifted", power=power) for power in (2, 3, 5, 8)]
        for template in [*(polynomial_templates(self, (1,)) if self.system.dt else ()), *richer]:
            with self.if_it_fits():
                self.prove_any_rate(template)
        for template in polynomial_templates(self, (2, 4, 6)):
            self.attempt(partial(self.search_whole, template, 0.4))


def max_rate(
    sys: Any,
    *,
    method: str = "auto",
    degree: int = 1,
    tol: float = 1e-3,
    time_limit: float | None = 60,
    solver: str | None = None,
    progress: Any = None,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
) -> Bracket:
    """Bracket the largest common rate bound of all parameters that keeps the declared set stable.

    The declared rates of scalars and polytopes are ignored. `lower` is infinite if any rate is
    safe, and both ends are 0 if a constant member is unstable. `method` is ``"auto"``,
    ``"quadratic"``, ``"parameter-dependent"`` (of `degree`) or the closed form
    ``"mansour-anderson"``. The other options are those of `stability_margin`.
    """
    system, tol = as_family(sys), as_tolerance(tol)
    method = choice(method, (*LMI_METHODS, "mansour-anderson"), "method")
    degree = whole_number(degree, "degree", 1)
    if not isinstance(system, UncertainSystem):
        raise MethodError("max_rate does not take sampled-data loops; use stability_margin")
    if method == "mansour-anderson" and (reason := mansour_anderson_objection(system)):
        raise MethodError(
            f"method='mansour-anderson' is not valid for this model: {reason.rstrip('.')}. "
            f"Valid methods: {', '.join(map(repr, LMI_METHODS))}"
        )
    with spending("rate", time_limit, solver, memory_limit, None, progress) as budget:
        gap = RateSearch(system, tol, budget)
        frozen = MarginSearch(system, tol, 1.0, budget)
        with gap.running():
            frozen.find_member(2)
            if frozen.witness:
                gap.attain(0.0, frozen.witness)
            else:
                gap.close(method, degree)
    return gap.bracket("rate", gap.proved, gap.attained)
