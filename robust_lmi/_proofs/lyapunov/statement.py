"""A claim with a kind of Lyapunov function, and the problem that proves it on one piece."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..._errors import LimitError
from ..._model.expression import Uncertain
from ..._model.family import Family
from ..._model.lft import Occurrence
from ..._numerics.arithmetic import Arithmetic, floats
from ..._numerics.polynomial import Monomial
from ..claim import Claim
from ..domain.coordinates import OWN, Coordinates
from ..domain.subdomain import Path, Subdomain, Unprovable, active_parameters, orthants
from ..lmi.entries import degree_in_blocks
from ..lmi.forms import Problem
from .template import LyapunovTemplate, dependence

_COUNTLESS = 200  # patches, each of which about doubles the vertices


def count_vertices(subdomain: Subdomain, matrix: Uncertain, monomials: Sequence[Monomial]) -> float:
    """The Bernstein coefficients of a matrix times a Lyapunov matrix with these monomials."""
    core, count = matrix._lft.core, 1.0
    if len(subdomain.patches) > _COUNTLESS:
        return math.inf
    variables = {name: subdomain.images[name].variables for name in core.variables}
    entries = {name for block in subdomain.system._space.blocks for name in block.variables}
    # A block can multiply itself only where it occurs more than once.
    repeats = Counter(e.block for e in matrix._lft.delta if isinstance(e, Occurrence))
    chain = min(degree_in_blocks(matrix._lft) or 1, max(repeats.values())) if repeats else 1
    for patch in subdomain.patches:
        local = set(patch.factor.names)
        own = max(sum(name in local for name in monomial) for monomial in monomials)
        names = [name for name, used in variables.items() if used & local]
        count *= patch.factor.rows(
            max(own + chain, 2) if local <= entries else core.degree(names) + own
        )
        count *= (4 if subdomain.system.dt else 2) ** len(local) if own and patch.speed else 1
    return count


@dataclass(frozen=True)
class Statement:
    """A claim about a system, to be proved with one kind of Lyapunov function.

    The function takes the state of `matrix` in `coordinates`.
    """

    system: Family
    claim: Claim
    template: LyapunovTemplate
    coordinates: Coordinates = OWN

    @cached_property
    def refusal(self) -> str | None:
        return self.template.accepts.refusal(self.system, self.claim)

    @cached_property
    def matrix(self) -> Uncertain:
        """The part of the model that the claim is about."""
        if not self.claim.norm:
            return self.system._dynamics
        whole = self.system._matrix
        return whole.T if self.claim.dual else whole

    @cached_property
    def names(self) -> set[str]:
        return self.template.variables(self.matrix)

    @cached_property
    def cover(self) -> str | int:
        scalars = active_parameters(self.system, self.names)
        constant = not (self.claim.rate or any(scalar.rate for scalar in scalars))
        return self.template.cover(self.system, self.matrix, constant)

    @property
    def roots(self) -> list[Path]:
        return (
            orthants(active_parameters(self.system, self.names)) if self.cover == "cones" else [()]
        )

    def subdomain(self, scale: float, path: Path, lift: Arithmetic) -> Subdomain:
        options = self.cover, self.claim.rate, self.claim.periods, self.coordinates
        return Subdomain(self.system, self.names, scale, path, lift, *options)

    @cached_property
    def size(self) -> tuple[float, float]:
        """Roughly how many unknowns and vertices a piece has, found without building it."""
        n, template = self.system.nstates, self.template
        try:
            subdomain = self.subdomain(1.0, self.roots[0], floats)
            monomials = dependence(subdomain, self.names, template)
        except LimitError:
            return math.inf, math.inf
        clock = template.power + 1 if self.system._periods else 1
        vertices = float(clock) * count_vertices(subdomain, self.matrix, monomials)
        return clock * len(monomials) * n * (n + 1) / 2, vertices

    def problem(self, subdomain: Subdomain) -> Problem:
        """Raises `Unprovable` if a denominator may vanish or the template does not fit."""
        if self.refusal:
            raise Unprovable(self.refusal)
        subdomain.require_well_posed()
        claim = self.claim
        if not claim.is_meaningful:
            raise Unprovable("the claim is neither one region nor one norm")
        if self.system._periods and claim != Claim(periods=claim.periods):
            raise Unprovable("only stability is proved for sampled-data loops")
        return Problem(self.template.inequalities(subdomain, self.matrix, self.names, claim))
