"""Lyapunov functions ``x' P(q) x``, and four ways to check them on a whole piece."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..._model.expression import Uncertain
from ..._model.family import Family
from ..._model.sampled import SampledDataSystem
from ..._model.system import UncertainSystem
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.arithmetic import Array
from ..acceptance import ANY_RATE, Accepts
from ..claim import H2, HINF, PERIODS, POLES, RATE, STABILITY, Claim
from ..domain.coordinates import Coordinates
from ..domain.subdomain import Subdomain, Unprovable, active_parameters
from ..lmi.ball import over_ball
from ..lmi.forms import Inequality, Values
from .conditions import Conditions, unit_variable
from .sampled import clock_conditions, exponential_conditions, with_held_control
from .template import Lyapunov, LyapunovTemplate, dependence


def conditions_for(
    template: LyapunovTemplate, subdomain: Subdomain, names: Collection[str]
) -> Conditions:
    monomials = dependence(subdomain, names, template)
    P = Lyapunov("P", subdomain.system.nstates, monomials, subdomain)
    return Conditions(subdomain, P, template)


class Vertices(LyapunovTemplate):
    """Checked at the Bernstein coefficients of each inequality."""

    kind = "vertices"
    accepts = Accepts(
        elements=(Scalar, Simplex, Block),
        rates=ANY_RATE,
        systems=(UncertainSystem, SampledDataSystem),
        claims=(STABILITY, POLES, HINF, H2, RATE, PERIODS),
        implicit=True,
    )

    def method(self, system: Family) -> str:
        if not self.degree:
            return "quadratic"
        return "clock-dependent" if system._periods and self.power else "parameter-dependent"

    def inequalities(
        self, subdomain: Subdomain, matrix: Uncertain, names: Collection[str], claim: Claim
    ) -> list[Inequality]:
        if isinstance(subdomain.system, SampledDataSystem):
            build = clock_conditions if self.power else exponential_conditions
            return build(subdomain.system, subdomain, names, self)
        conditions = conditions_for(self, subdomain, names)
        return self._claimed(conditions, matrix, claim) + conditions.well_posed()

    def _claimed(self, conditions: Conditions, matrix: Uncertain, claim: Claim) -> list[Inequality]:
        if claim.norm:
            return conditions.positive() + _norm(conditions, matrix, claim)
        return conditions.positive() + conditions.poles(matrix, claim.part or conditions.stable)

    def guess(
        self, P: Array, system: Family, matrix: Uncertain, point: Array, coordinates: Coordinates
    ) -> Values:
        if not (self.power and isinstance(system, SampledDataSystem)):
            return {"P": P}
        held = with_held_control(system, P, point, coordinates)
        return {"V": np.hstack([held, -0.5 * held])}  # falling as the clock runs


class Multipliers(Vertices):
    """A common ``P``, with a multiplier for each parameter and no list of vertices."""

    kind = "multipliers"
    accepts = replace(Vertices.accepts, elements=(Scalar, Block))
    by_multipliers = True

    def cover(self, system: Family, matrix: Uncertain, constant: bool) -> str | int:
        return "box"


class BlockEntries(Vertices):
    """With the entries of norm-bounded blocks among the ``q``."""

    kind = "entries"
    accepts = replace(
        Vertices.accepts,
        elements=(Scalar, Simplex, Block),
        systems=(UncertainSystem,),
        implicit=False,
    )

    def variables(self, matrix: Uncertain) -> set[str]:
        return matrix._lft.variables


class WholeBall(Vertices):
    """Over a ball of parameters, by the S-procedure."""

    kind = "ball"
    accepts = replace(
        Vertices.accepts, elements=(Scalar, Simplex, Block), systems=(UncertainSystem,)
    )

    def cover(self, system: Family, matrix: Uncertain, constant: bool) -> str | int:
        scalars = active_parameters(system, self.variables(matrix))
        return "box" if system._space.region == "box" or len(scalars) < 2 else "ball"

    def _claimed(self, conditions: Conditions, matrix: Uncertain, claim: Claim) -> list[Inequality]:
        found, subdomain = super()._claimed(conditions, matrix, claim), conditions.subdomain
        system = subdomain.system
        if self.cover(system, matrix, False) != "ball":
            return found
        if system.dt and self.degree and any(patch.speed for patch in subdomain.patches):
            raise Unprovable("the ball's form does not follow parameters from step to step")
        names = [scalar.name for scalar in active_parameters(system, self.variables(matrix))]
        parts = (over_ball(item, names, subdomain, f"ball {i}") for i, item in enumerate(found))
        return [item for part in parts for item in part]


def _norm(conditions: Conditions, matrix: Uncertain, claim: Claim) -> list[Inequality]:
    system, n, unit = conditions.subdomain.system, conditions.n, unit_variable()
    if claim.dual and (system._space.time_varying or claim.rate):
        raise Unprovable("transposing changes a time-varying system")
    if claim.kind == HINF:
        return conditions.bounded_real(matrix, claim.inverse_gain, unit)
    if not (system.dt or matrix._lft.part(slice(n, None), slice(n, None)).is_zero):
        raise Unprovable("the H2 norm of a system with direct feedthrough is infinite")
    entering = matrix[:, n:] if system.dt else matrix[:n, n:]
    W = Lyapunov("W", matrix.shape[1] - n, conditions.P.stack.monomials, conditions.subdomain)
    return [
        *conditions.bounded_real(matrix[:, :n], claim.inverse_gain, unit),
        *conditions.impulse_energy(entering, W, claim.inverse_gain, unit),
        *conditions.trace_below(W, unit),
    ]
