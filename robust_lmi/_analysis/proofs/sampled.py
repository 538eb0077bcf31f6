"""The proofs that are particular to sampled-data loops."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from ..._proofs.lyapunov.quadratic import Multipliers, Vertices
from ..._proofs.lyapunov.sampled import HoldError
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..engine.bracket_search import BracketSearch
from .proof import Proof
from .sizes import MANY_VERTICES, QUADRATIC, REFINE, Limit, fits, require_fit

QUICK = Limit(700, 2000)  # for a proof that must leave time for a tighter one
CLOCK_POWER = 4  # the degree in the clock that is enough for most loops
_CLOCK = Limit(1500, 2e4)  # one solve takes some seconds
_DEPTH_PER_DEGREE = 4  # halvings, so that a named method stays quick


def has_fixed_step(search: BracketSearch) -> bool:
    """Whether the step from sample to sample is one matrix, whose exponential can be enclosed."""
    loop = search.statement(QUADRATIC).system
    return not (loop._varies or loop._space.blocks)


def clock(degree: int) -> LyapunovTemplate:
    return Vertices(degree, power=CLOCK_POWER, refine=REFINE)


def prove_at_degree(search: BracketSearch, degree: int, share: float) -> None:
    """What the methods "quadratic" and "parameter-dependent" do with a sampled-data loop."""
    if has_fixed_step(search):
        search.refine(Vertices(degree), _DEPTH_PER_DEGREE * degree, share / 2)
    search.search_whole(clock(degree), share)


class SmallHoldError(Proof):
    """Not exact, but quick, and not hurt by a stiff plant or by periods near zero."""

    name, evidence = "small hold error", HoldError

    def attempt(self, search: BracketSearch, share: float) -> None:
        for template in (HoldError(degree, refine=REFINE) for degree in (0, 1)):
            if not search.done and search.statement(template).cover == "box":
                search.attempt(partial(_solve_within, search, template, QUICK, share))


@dataclass(frozen=True)
class Clocks(Proof):
    """Functions of rising degree in the time since the last sample; if `quick`, only one."""

    name, evidence = "clock-dependent", Vertices

    quick: bool = False

    def attempt(self, search: BracketSearch, share: float) -> None:
        if self.quick:
            return _solve_within(search, clock(1), QUICK, share)
        listed = fits(search, QUADRATIC, Limit(vertices=MANY_VERTICES))
        constant = any(not element.rate for element in search.system._space.uncertain)
        limit = _CLOCK if listed else Limit(_CLOCK.unknowns)
        for degree, power in ((0, 2), (0, 4), (1, 4), (0, 8), (1, 8), (0, 12)):
            template = (Vertices if listed else Multipliers)(degree, power=power, refine=REFINE)
            if not degree or (constant and listed and search.statement(template).cover == "box"):
                search.attempt(partial(_solve_within, search, template, limit, share))
        return None


def _solve_within(
    search: BracketSearch, template: LyapunovTemplate, limit: Limit, share: float
) -> None:
    require_fit(search, template, limit)
    search.search_whole(template, share)
