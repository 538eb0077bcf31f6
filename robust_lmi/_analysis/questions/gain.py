"""The worst-case H-infinity or H2 norm over the declared set."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..._budget import DEFAULT_MEMORY_LIMIT, Budget, spending
from ..._errors import ModelError
from ..._lti.norms import h2_norm, hinf_norm
from ..._lti.regions import POLE_ROUNDING
from ..._model.exact_member import ExactMember
from ..._model.family import Family
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array
from ..._numerics.validation import choice
from ..._proofs.claim import Claim
from ..._worst_case.causes import why_unstable
from ..._worst_case.member_norms import attained_energy, attained_peak
from ..._worst_case.members import Members, pole_sizes
from ..._worst_case.recheck import END_ROUNDING, names_the_frequency, shows_instability, trusted
from ..._worst_case.unstable_member import QUICK
from ..._worst_case.witness import Witness
from ..._worst_case.worst_member import worst_member
from ..engine.bracket_search import Assertion, Hint
from ..engine.declared_set import DeclaredSetSearch
from ..question import Question, as_tolerance
from ..results import Bracket
from ..strategy import STATE_SPACE, close
from .margin import MarginSearch

_HIGHEST_LEVEL = 1e100  # the inequalities hold its square, which must not overflow
_NEGLIGIBLE = 1e9  # a gain this many times below a typical one is as good as zero
_LEAST_TYPICAL = 1e-50  # gain; it keeps the level of a negligible one below `_HIGHEST_LEVEL`


class Gain(Question):
    """What the two norms share. `has_dual` says that the transposed system may prove more."""

    proves_upper = over_frequency = True
    unproved = math.inf
    has_dual = False

    @abstractmethod
    def estimate(self, A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
        """The norm of one member in plain floats."""

    @abstractmethod
    def bound(self, member: ExactMember, witness: Witness) -> tuple[float, Witness]:
        """A bound below the norm of one member, and its witness as the result shows it."""

    def supports(self, result: Bracket, claim: Claim, scale: float) -> bool:
        level = claim.inverse_gain
        same = claim == Claim(norm=self.name, inverse_gain=level, dual=claim.dual)
        return scale >= 1 and same and level > 0 and result.upper >= 1 / level

    def remarks(self, result: Bracket) -> list[tuple[str, str]]:
        if result.lower < math.inf or not result.witness:
            return []
        return [("there", self.why_infinite(result.system, result.witness))]

    def why_infinite(self, system: Family, witness: Witness) -> str:
        return why_unstable(system, witness)


class HInfinityGain(Gain):
    name, title, claim = "hinf", "Worst-case H-infinity gain", Claim(norm="hinf")
    is_peak = True

    def estimate(self, A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
        return hinf_norm(A, B, C, D, discrete)[0]

    def bound(self, member: ExactMember, witness: Witness) -> tuple[float, Witness]:
        found, step = attained_peak(member), member.system.dt or 1
        witness = replace(witness, frequency=found.where / step)
        if witness.frequency * step != found.where:  # a sharp peak feels the last digit
            found = attained_peak(member, witness.frequency * step)
        return found.bound, witness

    def attains(self, result: Bracket, witness: Witness, member: ExactMember) -> bool:
        if result.lower == math.inf:
            return super().attains(result, witness, member)
        found = attained_peak(member, witness.frequency * (result.system.dt or 1))
        return trusted(found) * (1 + END_ROUNDING) >= result.lower


class H2Norm(Gain):
    name, title, claim = "h2", "Worst-case H2 norm", Claim(norm="h2")
    has_dual = True

    def estimate(self, A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
        return h2_norm(A, B, C, D, discrete)

    def bound(self, member: ExactMember, witness: Witness) -> tuple[float, Witness]:
        return attained_energy(member).bound, witness

    def attains(self, result: Bracket, witness: Witness, member: ExactMember) -> bool:
        large = trusted(attained_energy(member)) * (1 + END_ROUNDING) >= result.lower
        return names_the_frequency(member, witness) and (large or shows_instability(member))

    def why_infinite(self, system: Family, witness: Witness) -> str:
        pole, member = witness.eigenvalue, not (witness.ill_posed or witness.schedule)
        stable = member and not system.dt and pole.real < -POLE_ROUNDING * abs(pole)
        return "D is not zero" if stable else why_unstable(system, witness)


HINF, H2 = HInfinityGain(), H2Norm()
_NORMS = {question.name: question for question in (HINF, H2)}


class GainSearch(DeclaredSetSearch):
    """The level is the inverse of the gain."""

    system: UncertainSystem

    def __init__(self, system: UncertainSystem, norm: Gain, tol: float, budget: Budget) -> None:
        super().__init__(system, tol, _HIGHEST_LEVEL, budget)
        self.norm, self.dual, self.gain = norm, False, 0.0
        self._estimate = 0.0  # the best that the search has seen, in plain floats

    def assertion(self, level: float) -> Assertion:
        return Assertion(self.system, replace(self.norm.claim, inverse_gain=level, dual=self.dual))

    def transpose(self) -> None:
        self.dual, self._statements, self.hint = True, {}, {}

    def summary(self) -> str:
        return f"{self.gain:.5g} to {1 / self.proved if self.proved else math.inf:.5g}"

    def look(self, starts: Iterable[Array] = (), samples: int = 32) -> None:
        system = self.system
        measure = partial(self.norm.estimate, discrete=bool(system.dt))
        point, gain = worst_member(system, measure, self.budget, starts, samples)
        if gain <= self._estimate < math.inf and self.witness:
            return None
        self._estimate, members = gain, Members(system)
        if gain == math.inf and (unstable := members.witness(point)):
            self.gain = math.inf
            return self.attain(0.0, unstable)
        if (member := members.exact(point)).exists:
            bound, witness = self.norm.bound(member, members.describe(point))
            if bound > self.gain or not self.witness:
                self.gain, self.witness = bound, witness
                self.attain(1 / bound if bound else math.inf, witness)
        return None

    def result(self) -> Bracket:
        upper = math.nextafter(1 / self.proved, math.inf) if self.proved else math.inf
        enough = math.nextafter(1 / self.cap, math.inf)
        return self.norm.result(self, self.gain, upper, enough=enough)


def bracket_gain(
    system: UncertainSystem,
    norm: str,
    method: str,
    tol: float,
    budget: Budget,
    hint: Hint | None = None,
) -> Bracket:
    search = GainSearch(system, _NORMS[norm], tol, budget)
    stability = MarginSearch(system, tol, 1.0, budget)
    search.hint = {"P": hint.P} if hint else {}
    with search.running():
        if stability.find_member(QUICK) and not stability.witness:
            search.look()
            if search.gain == 0:  # no member found has any gain, so aim at one that is negligible
                typical = max(_typical_gain(system, budget), _LEAST_TYPICAL)
                search.cap = _NEGLIGIBLE / min(typical, 1e300)
            if search.attained > 0:
                close(search, method, STATE_SPACE)
            if search.norm.has_dual and not (system._space.time_varying or search.done):
                search.transpose()
                close(search, method, STATE_SPACE)
            if not search.certificate and search.attained > 0:
                stability.find_schedule(1.0)
        if stability.witness:
            search.gain = math.inf
            search.attain(0.0, stability.witness)
    return search.result()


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
    question = _NORMS[choice(norm, tuple(_NORMS), "norm")]
    system = cast(UncertainSystem, question.system_from(sys, "worst_case_gain"))
    question.check_method(system, method)
    if not (system.ninputs and system.noutputs):
        raise ModelError("a gain needs a system with an input and an output; give B and C")
    with spending("gain", time_limit, solver, memory_limit, n_jobs, progress) as budget:
        return bracket_gain(system, norm, method, as_tolerance(tol), budget)
