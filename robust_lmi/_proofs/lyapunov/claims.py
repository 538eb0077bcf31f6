"""What a Lyapunov proof claims, and the problem whose solution proves it on one piece."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..._errors import LimitError
from ..._lti.regions import stable_region
from ..._model.expression import Uncertain, block_matrix
from ..._model.family import Family
from ..._model.sampled import SampledDataSystem
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Arithmetic, floats
from ..._numerics.polynomial import Monomial
from ..domain.subdomain import (
    MAX_CONE_DIMENSION,
    Path,
    Subdomain,
    Unprovable,
    active_parameters,
    orthants,
)
from ..lmi.ball import over_ball
from ..lmi.entries import blocks_of, degree_in_blocks
from ..lmi.forms import Inequality, Problem
from .conditions import Conditions, Part, unit_variable
from .homogeneous import lifted_poles
from .popov import popov_poles
from .sampled import clock_conditions, exponential_conditions, hold_conditions
from .template import Lyapunov, LyapunovTemplate, dependence

_COUNTLESS = 200  # patches, each of which about doubles the vertices
_HULL_VERTICES = 20_000
_LIFTED_HULL_VERTICES = 32


@dataclass(frozen=True)
class Claim:
    """A property of every member; by default, stability.

    Attributes
    ----------
    part
        The poles lie in this part of a `PoleRegion` instead.
    norm, inverse_gain
        The ``"hinf"`` or ``"h2"`` norm is below ``1 / inverse_gain``, and the system is stable.
    dual
        The norm is bounded for the transposed system, which is the same for constant parameters.
    rate
        The claim holds with this rate bound on every parameter, in place of the declared ones.
    periods
        A sampled-data loop is stable at each constant period in this range, zero excluded.
    """

    part: Part | None = None
    norm: str | None = None
    inverse_gain: float = 0.0
    dual: bool = False
    rate: float | None = None
    periods: tuple[float, float] | None = None

    @property
    def is_meaningful(self) -> bool:
        if self.part:
            kind, _, size = self.part
            return not self.norm and (
                kind == "half-plane" or (kind in ("disc", "sector") and size > 0)
            )
        return self.norm in (None, "hinf", "h2")


def system_matrix(system: UncertainSystem) -> Uncertain:
    return block_matrix([[system.A, system.B], [system.C, system.D]])


def cover_for(
    system: Family, matrix: Uncertain, template: LyapunovTemplate, constant: bool
) -> str | int:
    """How a ball or diamond is best enclosed: see `Subdomain`."""
    core = matrix._lft.core
    names = [scalar.name for scalar in active_parameters(system, core.variables)]
    if system._space.region == "box" or template.kind in ("multipliers", "popov") or len(names) < 2:
        return "box"
    if template.kind == "ball":
        return "ball"
    sampled = isinstance(system, SampledDataSystem)
    if template.degree:
        piecewise = constant and not (sampled and template.power)
        return "cones" if piecewise and len(names) <= MAX_CONE_DIMENSION else "box"
    if sampled and not template.power:
        return "box"  # a Taylor model needs its variables in [-1, 1]
    most = _LIFTED_HULL_VERTICES if template.kind == "lifted" else _HULL_VERTICES
    return int(most ** (1 / max(core.degree(names), 1)))


def count_vertices(subdomain: Subdomain, matrix: Uncertain, monomials: Sequence[Monomial]) -> float:
    """The Bernstein coefficients of a matrix times a Lyapunov matrix with these monomials."""
    core, count = matrix._lft.core, 1.0
    if len(subdomain.patches) > _COUNTLESS:
        return math.inf
    variables = {name: subdomain.images[name].variables for name in core.variables}
    entries = {name for block in subdomain.system._space.blocks for name in block.variables}
    # A block can multiply itself only where it occurs more than once.
    repeats = Counter(occurrence.block for occurrence in matrix._lft.occurrences)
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
    """A claim about a system, to be proved with one kind of Lyapunov function."""

    system: Family
    claim: Claim
    template: LyapunovTemplate

    @cached_property
    def matrix(self) -> Uncertain:
        """The part of the model that the claim is about."""
        system = self.system
        if isinstance(system, SampledDataSystem):
            return block_matrix([[system._flow, system._jump]])
        assert isinstance(system, UncertainSystem)
        if not self.claim.norm:
            return system.A
        return system_matrix(system).T if self.claim.dual else system_matrix(system)

    @cached_property
    def names(self) -> set[str]:
        lft = self.matrix._lft
        blocks = blocks_of(lft) if self.template.kind == "entries" else []
        return lft.core.variables.union(*(block.variables for block in blocks))

    @cached_property
    def cover(self) -> str | int:
        scalars = active_parameters(self.system, self.names)
        constant = not (self.claim.rate or any(scalar.rate for scalar in scalars))
        return cover_for(self.system, self.matrix, self.template, constant)

    @property
    def roots(self) -> list[Path]:
        return (
            orthants(active_parameters(self.system, self.names)) if self.cover == "cones" else [()]
        )

    def subdomain(self, scale: float, path: Path, lift: Arithmetic) -> Subdomain:
        rate, periods = self.claim.rate, self.claim.periods
        return Subdomain(self.system, self.names, scale, path, lift, self.cover, rate, periods)

    @cached_property
    def size(self) -> tuple[float, float]:
        """Roughly how many unknowns and vertices a piece has, found without building it."""
        n, template = self.system.nstates, self.template
        try:
            subdomain = self.subdomain(1.0, self.roots[0], floats)
            monomials = dependence(subdomain, self.names, template)
        except LimitError:
            return math.inf, math.inf
        clock = template.power + 1 if isinstance(self.system, SampledDataSystem) else 1
        vertices = float(clock) * count_vertices(subdomain, self.matrix, monomials)
        return clock * len(monomials) * n * (n + 1) / 2, vertices

    def problem(self, subdomain: Subdomain) -> Problem:
        """Raises `Unprovable` if a denominator may vanish or the template does not fit."""
        subdomain.require_well_posed()
        system, claim, template = self.system, self.claim, self.template
        if not claim.is_meaningful:
            raise Unprovable("the claim is neither one region nor one norm")
        if isinstance(system, SampledDataSystem):
            kinds = "vertices", "multipliers", "hold"
            if claim != Claim(periods=claim.periods) or template.kind not in kinds:
                raise Unprovable("only stability is proved for sampled-data loops")
            build = clock_conditions if template.power else exponential_conditions
            build = hold_conditions if template.kind == "hold" else build
            return Problem(build(system, subdomain, self.names, template))
        monomials = dependence(subdomain, self.names, template)
        conditions = Conditions(
            subdomain, Lyapunov("P", system.nstates, monomials, subdomain), template
        )
        part = claim.part or stable_region(bool(system.dt)).parts[0]
        if claim.norm and template.kind in ("popov", "lifted"):
            raise Unprovable("norms need a quadratic function")
        if template.kind == "popov":
            found = popov_poles(self.matrix, part, subdomain)
        elif template.kind == "lifted":
            found = lifted_poles(self.matrix, part, template.power, subdomain)
        elif claim.norm:
            found = conditions.positive() + self._norm(conditions, monomials)
        else:
            found = conditions.positive() + conditions.poles(self.matrix, part)
        if self.cover == "ball":
            if system.dt and template.degree and any(patch.speed for patch in subdomain.patches):
                raise Unprovable("the ball's form does not follow parameters from step to step")
            names = [scalar.name for scalar in active_parameters(system, self.names)]
            parts = (over_ball(item, names, subdomain, f"ball {i}") for i, item in enumerate(found))
            found = [item for part in parts for item in part]
        return Problem(found + conditions.well_posed())

    def _norm(self, conditions: Conditions, monomials: list[Monomial]) -> list[Inequality]:
        claim, matrix, n, unit = self.claim, self.matrix, self.system.nstates, unit_variable()
        if claim.dual and (self.system._space.time_varying or claim.rate):
            raise Unprovable("transposing changes a time-varying system")
        if claim.norm == "hinf":
            return conditions.bounded_real(matrix, claim.inverse_gain, unit)
        direct = matrix[n:, n:]._lft
        if not self.system.dt and (direct.occurrences or not direct.core.is_zero):
            raise Unprovable("the H2 norm of a system with direct feedthrough is infinite")
        entering = matrix[:, n:] if self.system.dt else matrix[:n, n:]
        W = Lyapunov("W", matrix.shape[1] - n, monomials, conditions.subdomain)
        return [
            *conditions.bounded_real(matrix[:, :n], claim.inverse_gain, unit),
            *conditions.impulse_energy(entering, W, claim.inverse_gain, unit),
            *conditions.trace_below(W, unit),
        ]
