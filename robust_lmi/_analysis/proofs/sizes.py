"""How large a Lyapunov problem is worth solving."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._errors import LimitError
from ..._proofs.lyapunov.quadratic import Multipliers, Vertices
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..engine.bracket_search import BracketSearch

QUADRATIC = Vertices(refine=512)
MULTIPLIERS = Multipliers()

MAX_LISTED_VERTICES = 2**18  # more do not fit in memory
MANY_VERTICES = 2**12  # from here multipliers are quicker than vertices
MOST_UNKNOWNS = 5100  # a common P of 100 states, whose solve takes most of a minute
REFINE = 256  # vertices spent on a tighter enclosure, at which a solve is barely slower


class Limit(NamedTuple):
    unknowns: float = math.inf
    vertices: float = math.inf


def too_large(search: BracketSearch, template: LyapunovTemplate, limit: Limit) -> str | None:
    sizes = zip(Limit._fields, search.statement(template).size, limit, strict=True)
    for what, size, most in sizes:
        if size > most:
            degree = f"with P of degree {template.degree} " if template.degree else ""
            count = f"{size:,.0f}" if size < math.inf else "too many"
            return f"{degree}it would have {count} {what}, past the {most:,.0f} worth solving for"
    return None


def solve_seconds(search: BracketSearch, template: LyapunovTemplate) -> float:
    """An estimate for one solve with its check, fitted to the benchmarks."""
    (unknowns, vertices), n = search.statement(template).size, search.system.nstates
    return seconds_for(unknowns) + min(vertices, 1e30) * (1e-5 + 2e-8 * n**3)


def seconds_for(unknowns: float) -> float:
    unknowns = min(unknowns, 1e9)
    return 0.01 + 5e-7 * unknowns**2 + 3e-10 * unknowns**3


def fits(search: BracketSearch, template: LyapunovTemplate, limit: Limit) -> bool:
    return not too_large(search, template, limit)


def require_fit(search: BracketSearch, template: LyapunovTemplate, limit: Limit) -> None:
    if reason := too_large(search, template, limit):
        raise LimitError(reason)


def first_that_fits(
    search: BracketSearch, options: Sequence[tuple[LyapunovTemplate, Limit]]
) -> LyapunovTemplate | None:
    return next((template for template, limit in options if fits(search, template, limit)), None)


def has_many_vertices(search: BracketSearch, most: float = MANY_VERTICES) -> bool:
    """So many that multipliers should stand in, which they cannot for a polytope."""
    return not (fits(search, QUADRATIC, Limit(vertices=most)) or search.system._space.simplices)


def quadratic_template(
    search: BracketSearch, most: float = MAX_LISTED_VERTICES
) -> LyapunovTemplate:
    """Vertices, which lose nothing, unless there are too many."""
    return MULTIPLIERS if has_many_vertices(search, most) else QUADRATIC
