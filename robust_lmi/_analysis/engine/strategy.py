"""Which Lyapunov functions to try, cheapest first. The limits keep one solve to seconds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from ..._errors import LimitError
from ..._model.sampled import SampledDataSystem
from ..._proofs.domain.subdomain import active_parameters
from ..._proofs.lmi.entries import blocks_of, degree_in_blocks
from ..._proofs.lyapunov.template import LyapunovTemplate
from .bracket_search import BracketSearch

QUADRATIC = LyapunovTemplate(refine=512)
MULTIPLIERS = LyapunovTemplate("multipliers")
POPOV = LyapunovTemplate("popov")

MAX_LISTED_VERTICES = 2**18
_MANY_VERTICES = 2**12
_MAX_UNKNOWNS = 5100
_LIFTED_POWERS = (2, 3, 5, 8, 12, 16)


def _fits(gap: BracketSearch, template: LyapunovTemplate, unknowns: float, vertices: float) -> bool:
    size = gap.statement(template).size
    return size[0] <= unknowns and size[1] <= vertices


def quadratic_template(gap: BracketSearch, most: float = MAX_LISTED_VERTICES) -> LyapunovTemplate:
    """Vertices, which lose nothing, unless there are too many."""
    listed = _fits(gap, QUADRATIC, math.inf, most) or gap.system._space.simplices
    return QUADRATIC if listed else MULTIPLIERS


def prove_quadratic(gap: BracketSearch, share: float = 1.0, solve: bool = True) -> None:
    if isinstance(gap.system, SampledDataSystem):
        return _prove_sampled(gap, 0, share)
    if solve:
        gap.attempt(partial(_prove_on_ball, gap, 0, 4))
    template = quadratic_template(gap)
    try:
        return gap.search_whole(template, share, solve)
    except LimitError:
        if template == MULTIPLIERS or _fits(gap, template, math.inf, _MANY_VERTICES):
            raise
    return gap.search_whole(MULTIPLIERS, share, solve)


def _refinement(gap: BracketSearch) -> int:
    """Each rate doubles the vertices, which must not be at the cost of the enclosure."""
    moving = gap.statement(QUADRATIC).claim.rate or gap.system._space.time_varying
    return 4096 if moving else 256


def prove_parameter_dependent(gap: BracketSearch, degree: int) -> None:
    """One polynomial ``P`` of the given degree in each parameter; on a ball, one a cone."""
    if isinstance(gap.system, SampledDataSystem):
        return _prove_sampled(gap, degree, 1.0)
    template = LyapunovTemplate(degree=degree, refine=_refinement(gap))
    if degree == 1 and not _fits(gap, template, 3000, math.inf):
        template = LyapunovTemplate(degree=1, total=1)
    if gap.system._space.region != "box":  # it may be enclosed less tightly for a varying P
        prove_quadratic(gap, 0.3)
    if gap.statement(template).cover == "cones":
        return gap.refine(template, max_depth=12)
    return gap.search_whole(template)


def _prove_sampled(gap: BracketSearch, degree: int, share: float) -> None:
    if _has_fixed_step(gap):
        gap.refine(LyapunovTemplate(degree=degree), max_depth=4 * degree, share=share / 2)
    gap.search_whole(LyapunovTemplate(degree=degree, power=4, refine=256), share)


def _has_fixed_step(gap: BracketSearch) -> bool:
    system, space = gap.statement(QUADRATIC).system, gap.system._space
    assert isinstance(system, SampledDataSystem)
    return system.period[0] == system.period[1] and not (space.time_varying or space.blocks)


def piecewise_template(gap: BracketSearch) -> LyapunovTemplate | None:
    """The richest function whose pieces are still quick to solve."""
    options = [
        (LyapunovTemplate(degree=2, total=2), 650, 1100),
        (LyapunovTemplate(degree=1), 650, 2200),
        (LyapunovTemplate(degree=1, total=1), 2000, 7000),
    ]
    if gap.statement(options[0][0]).cover == "cones" and len(gap.system._space.scalars) > 2:
        del options[:2]  # the ball's curve forces small pieces anyway, so each should be cheap
    options.append((LyapunovTemplate(), _MAX_UNKNOWNS, _MANY_VERTICES))
    return next((option[0] for option in options if _fits(gap, *option)), None)


def entries_template(gap: BracketSearch) -> LyapunovTemplate | None:
    """For constant blocks with so few entries that pieces can split them."""
    lft = gap.statement(QUADRATIC).matrix._lft
    if not degree_in_blocks(lft) or sum(len(b.variables) for b in blocks_of(lft)) > 6:
        return None
    options = (
        (LyapunovTemplate("entries", 2, 2), 200, 300),
        (LyapunovTemplate("entries", 1, 1), 650, 2200),
    )
    return next((option[0] for option in options if _fits(gap, *option)), None)


def polynomial_templates(
    gap: BracketSearch, degrees: tuple[int, ...]
) -> Iterator[LyapunovTemplate]:
    """Those that differ from a common ``P``, and are of a size worth solving."""
    common = gap.statement(QUADRATIC).size[0]
    for degree in degrees:
        for total in (None, degree):
            template = LyapunovTemplate(
                degree=degree, total=total, refine=_refinement(gap) * (degree == 1)
            )
            statement = gap.statement(template)
            if statement.size[0] > common and _fits(
                gap, template, 2000 if degree == 1 else 900, 2e4
            ):
                if statement.cover != "cones":
                    yield template
                break


def prove_automatically(gap: BracketSearch, *, only_poles: bool, varying: bool) -> None:
    """Everything that suits the model, until the gap is closed. The witness comes first."""
    system, space = gap.system, gap.system._space
    if isinstance(system, SampledDataSystem):
        return _prove_sampled_automatically(gap)
    many = not _fits(gap, QUADRATIC, math.inf, _MANY_VERTICES) and not space.simplices
    exact = not (varying or gap.statement(QUADRATIC).matrix._lft.occurrences)
    piecewise = piecewise_template(gap)
    gap.attempt(lambda: gap.search_whole(MULTIPLIERS if many else QUADRATIC, solve=False))
    if not _fits(gap, QUADRATIC, _MAX_UNKNOWNS, math.inf):
        return None
    for degree in (0,) if varying else (0, 1):
        gap.attempt(partial(_prove_on_ball, gap, degree, 3))
    if many:
        gap.attempt(lambda: gap.search_whole(MULTIPLIERS, 0.4))
    if not many or _fits(gap, QUADRATIC, math.inf, 2**16):
        gap.attempt(lambda: gap.search_whole(QUADRATIC, 0.3 if piecewise else 0.5))
    if not space.uncertain:
        return None
    if (
        only_poles
        and not (varying or space.simplices)
        and not (exact and piecewise and piecewise.degree)
    ):
        gap.attempt(lambda: _prove_if_small(gap, POPOV, 0.5 if piecewise else 1.0))
    if exact:
        return gap.attempt(lambda: gap.refine(piecewise)) if piecewise else None
    by_entries = None if varying else entries_template(gap)
    for template in polynomial_templates(gap, (1, 2, 4, 6) if varying else (1, 2)):
        gap.attempt(partial(gap.search_whole, template, 0.1 if by_entries else 0.4))
    if only_poles and varying and not gap.statement(QUADRATIC).matrix._lft.occurrences:
        _prove_lifted(gap)
    splittable = any(not s.rate for s in space.uncertain if s not in space.blocks)
    if piecewise and splittable and gap.statement(piecewise).claim.rate is None:
        gap.attempt(lambda: gap.refine(piecewise, max_depth=6, share=0.05 if by_entries else 0.5))
    return gap.attempt(lambda: gap.refine(by_entries)) if by_entries else None


def _prove_if_small(gap: BracketSearch, template: LyapunovTemplate, share: float) -> None:
    """For a template whose size shows only once it is built."""
    proof = gap.whole_proof(template, gap.budget)
    if proof.search.unknowns(gap.first_level() * 1e-3) <= 3200:
        gap.search_whole(template, share)


def _prove_on_ball(gap: BracketSearch, degree: int, least: int) -> None:
    """From `least` dimensions up, no polytope of a usable size fits a ball closely."""
    statement, system = gap.statement(QUADRATIC), gap.system
    names = [scalar.name for scalar in active_parameters(system, statement.names)]
    if system._space.region == "ball" and len(names) >= least:
        size = (len(names) + 1) * system.nstates * (2 if system.dt else 1)
        if size <= 400 and statement.matrix._lft.core.degree(names) + degree <= 2:
            _prove_if_small(gap, LyapunovTemplate("ball", degree, degree), 0.4)


def _prove_lifted(gap: BracketSearch) -> None:
    """Higher powers, for as long as they pay."""
    idle = 0
    for power in _LIFTED_POWERS:
        before = gap.proved
        gap.attempt(partial(gap.search_whole, LyapunovTemplate("lifted", power=power), 0.4))
        idle = idle + 1 if gap.proved <= before * (1 + gap.tol) else 0
        if idle == 2:
            return


def _prove_by_hold(gap: BracketSearch) -> None:
    """Not exact, but quick, and not hurt by a stiff plant or by periods near zero."""
    for template in (
        LyapunovTemplate("hold", refine=256),
        LyapunovTemplate("hold", degree=1, refine=256),
    ):
        if _fits(gap, template, 700, 2000) and gap.statement(template).cover == "box":
            gap.attempt(partial(gap.search_whole, template, 0.2))


def _prove_sampled_automatically(gap: BracketSearch) -> None:
    if _has_fixed_step(gap) and (piecewise := piecewise_template(gap)):
        # The exponential suits long periods, the hold stiff plants, and a clock wide ranges.
        gap.attempt(lambda: gap.refine(piecewise, seconds=2))
        _prove_by_hold(gap)
        clock = LyapunovTemplate(degree=1, power=4, refine=256)
        if not gap.statement(piecewise).claim.periods and _fits(gap, clock, 700, 2000):
            gap.attempt(lambda: gap.search_whole(clock, 0.3))
        gap.attempt(lambda: gap.refine(piecewise))
        return
    _prove_by_hold(gap)
    kind = "vertices" if _fits(gap, QUADRATIC, math.inf, _MANY_VERTICES) else "multipliers"
    for degree, power in ((0, 2), (0, 4), (1, 4), (0, 8), (1, 8), (0, 12)):
        template = LyapunovTemplate(kind, degree, power=power, refine=256)
        constant = any(not s.rate for s in gap.system._space.uncertain)
        if degree and not (
            constant and kind == "vertices" and gap.statement(template).cover == "box"
        ):
            continue
        if _fits(gap, template, 1500, 2e4 if kind == "vertices" else math.inf):
            gap.attempt(partial(gap.search_whole, template, 0.4))
