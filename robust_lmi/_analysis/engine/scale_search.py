"""What the stability margin and the performance margin share."""

from __future__ import annotations

import math

from ..._budget import Budget
from ..._model.family import Family
from ..._proofs.certificate import Certificate
from ..._proofs.claim import Claim
from ..._worst_case.unstable_member import THOROUGH
from .bracket_search import Assertion, BracketSearch


class ScaleSearch(BracketSearch):
    """A search whose level is the scale of the uncertainty at which one claim holds."""

    def __init__(
        self, system: Family, claim: Claim, tol: float, cap: float, budget: Budget
    ) -> None:
        super().__init__(system, tol, cap, budget)
        self._claim, self.landmark = claim, 1.0 if cap >= 1 else math.nan
        self._effort = THOROUGH  # that has gone into the search for a member, or is not wanted

    def assertion(self, level: float) -> Assertion:
        return Assertion(self.system, self._claim, level)

    def level_of(self, certificate: Certificate) -> float | None:
        return certificate.scale if certificate._claim == self._claim else None

    def first_level(self) -> float:
        return super().first_level() if self.system._space.uncertain else self.top
