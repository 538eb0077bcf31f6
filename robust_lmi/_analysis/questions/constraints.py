"""Yes-or-no proofs over the declared set: a pole region, or a limit on a gain."""

from __future__ import annotations

import numpy as np

from ..._budget import Budget
from ..._lti.norms import hinf_norm
from ..._lti.regions import PoleRegion
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array
from ..._proofs.certificate import Certificate
from ..._proofs.lyapunov.claims import Claim, Statement
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..engine.bracket_search import BracketSearch, Hint
from ..engine.branch_and_bound import BranchAndBound, prove_once
from ..engine.strategy import piecewise_template, quadratic_template


class _Fixed(BracketSearch):
    def __init__(self, system: UncertainSystem, claim: Claim, budget: Budget) -> None:
        super().__init__(system, 1e-3, 1.0, budget)
        self.claim = claim

    def stated(self, level: float, template: LyapunovTemplate) -> tuple[Statement, float]:
        return Statement(self.system, self.claim, template), 1.0


def prove_claim(
    system: UncertainSystem, claim: Claim, budget: Budget, hint: Hint | None = None
) -> Certificate | None:
    """A common Lyapunov matrix first, then branch and bound until a member breaks the claim."""
    gap, space = _Fixed(system, claim, budget), system._space
    quadratic = gap.statement(quadratic_template(gap))
    certificate = prove_once(quadratic, 1.0, budget, guess={"P": hint.P} if hint else None)
    piecewise = None if certificate else piecewise_template(gap)
    if piecewise is None:
        return certificate

    def suspect(points: Array, periods: Array | None) -> bool:
        inside = points[space.gauge(points) <= 1 + 1e-12]
        return any(_breaks(system, claim, point) for point in inside)

    exact = not space.blocks and (claim.rate == 0 or not space.time_varying)
    return BranchAndBound(gap.statement(piecewise), 1.0, suspect, None if exact else 4).run(budget)


def _breaks(system: UncertainSystem, claim: Claim, point: Array) -> bool:
    A, B, C, D = (stack[0] for stack in system._matrices(point[None]))
    if not all(np.isfinite(matrix).all() for matrix in (A, B, C, D)):
        return True
    if claim.part:
        return bool((PoleRegion((claim.part,)).excess(np.linalg.eigvals(A)) >= 0).any())
    return hinf_norm(A, B, C, D, bool(system.dt))[0] * claim.inverse_gain >= 1
