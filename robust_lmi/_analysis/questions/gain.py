"""The worst-case H-infinity or H2 norm over the declared set."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._budget import DEFAULT_MEMORY_LIMIT, Budget, spending
from ..._errors import ModelError
from ..._lti.norms import h2_norm, hinf_norm
from ..._model.system import UncertainSystem, as_family
from ..._numerics.arithmetic import Array
from ..._numerics.validation import choice
from ..._proofs.lyapunov.claims import Claim, Statement
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..._worst_case.member_norms import attained_norm
from ..._worst_case.members import Members, pole_sizes
from ..._worst_case.worst_member import worst_member
from ..engine.bracket_search import Hint
from ..engine.declared_set import DeclaredSetSearch
from ..results import Bracket
from .margin import LMI_METHODS, MarginSearch, as_tolerance


def member_norm(norm: str, discrete: bool, *matrices: Array) -> tuple[float, float]:
    """The norm of one member, and the frequency of its peak in radians per unit or per step."""
    A, B, C, D = matrices
    if norm == "hinf":
        return hinf_norm(A, B, C, D, discrete)
    return h2_norm(A, B, C, D, discrete), math.nan


class GainSearch(DeclaredSetSearch):
    """The level is the inverse of the gain."""

    system: UncertainSystem

    def __init__(self, system: UncertainSystem, norm: str, tol: float, budget: Budget) -> None:
        super().__init__(system, tol, 1e100, budget)
        self.norm, self.dual, self.gain = norm, False, 0.0
        self._estimate = 0.0  # the best that the search has seen, in plain floats

    def stated(self, level: float, template: LyapunovTemplate) -> tuple[Statement, float]:
        claim = Claim(norm=self.norm, inverse_gain=float(level), dual=self.dual)
        return Statement(self.system, claim, template), 1.0

    def summary(self) -> str:
        return f"{self.gain:.5g} to {1 / self.proved if self.proved else math.inf:.5g}"

    def look(self, starts: Iterable[Array] = (), samples: int = 32) -> None:
        system, discrete = self.system, bool(self.system.dt)
        point, gain = worst_member(
            system, lambda *m: member_norm(self.norm, discrete, *m)[0], self.budget, starts, samples
        )
        if gain <= self._estimate < math.inf and self.witness:
            return None
        self._estimate, members = gain, Members(system)
        if gain == math.inf and (unstable := members.witness(point)):
            self.gain = math.inf
            return self.attain(0.0, unstable)
        member = members.exact(point)
        found = attained_norm(self.norm, member) if member.exists else None
        if found and (found.bound > self.gain or not self.witness):
            witness = members.describe(point)
            if self.norm == "hinf":
                step = system.dt or 1
                witness = replace(witness, frequency=found.where / step)
                if witness.frequency * step != found.where:  # a sharp peak feels the last digit
                    found = attained_norm("hinf", member, witness.frequency * step)
            self.gain, self.witness = found.bound, witness
            self.attain(1 / found.bound if found.bound else math.inf, witness)
        return None

    def result(self) -> Bracket:
        upper = math.nextafter(1 / self.proved, math.inf) if self.proved else math.inf
        enough = math.nextafter(1 / self.cap, math.inf)
        return self.bracket(self.norm, self.gain, upper, enough=enough)


def bracket_gain(
    system: UncertainSystem,
    norm: str,
    method: str,
    tol: float,
    budget: Budget,
    hint: Hint | None = None,
) -> Bracket:
    gap, stability = GainSearch(system, norm, tol, budget), MarginSearch(system, tol, 1.0, budget)
    gap.hint = {"P": hint.P} if hint else {}
    with gap.running():
        if stability.find_member(1) and not stability.witness:
            gap.look()
            if gap.gain == 0:  # no member found has any gain, so aim at one that is negligible
                gap.cap = 1e9 / min(max(_typical_gain(system, budget), 1e-50), 1e300)
            if gap.attained > 0:
                gap.close(method, only_poles=False)
            if norm == "h2" and not (system._space.time_varying or gap.done):
                gap.dual, gap._statements, gap.hint = True, {}, {}
                gap.close(method, only_poles=False)
            if not gap.certificate and gap.attained > 0:
                stability.find_schedule(1.0)
        if stability.witness:
            gap.gain = math.inf
            gap.attain(0.0, stability.witness)
    return gap.result()


def _typical_gain(system: UncertainSystem, budget: Budget) -> float:
    member = system.nominal
    speed = 1.0 if system.dt else pole_sizes(member.A[None], budget).min()
    return float(np.nan_to_num(np.linalg.norm(member.B) * np.linalg.norm(member.C) / speed)) or 1.0


def worst_case_gain(
    sys: Any,
    norm: str = "hinf",
    *,
    method: str = "auto",
    tol: float = 1e-3,
    time_limit: float | None = 60,
    solver: str | None = None,
    n_jobs: int | None = None,
    progress: Any = None,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
) -> Bracket:
    """Bracket the largest ``"hinf"`` or ``"h2"`` norm over the declared set.

    `lower` is attained by the witness and `upper` is proved. Both are infinite if a member is
    unstable. With time-varying parameters, `upper` bounds the induced L2 gain, or the energy of
    the impulse responses. `method` is ``"auto"``, ``"quadratic"`` or ``"parameter-dependent"``;
    the other options are those of `stability_margin`.
    """
    system = as_family(sys)
    norm, method = choice(norm, ("hinf", "h2"), "norm"), choice(method, LMI_METHODS, "method")
    if not isinstance(system, UncertainSystem):
        raise ModelError("worst_case_gain does not take sampled-data loops; use stability_margin")
    if not (system.ninputs and system.noutputs):
        raise ModelError("a gain needs a system with an input and an output; give B and C")
    with spending("gain", time_limit, solver, memory_limit, n_jobs, progress) as budget:
        return bracket_gain(system, norm, method, as_tolerance(tol), budget)
