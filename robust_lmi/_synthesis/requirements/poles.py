"""Requirements on the poles: the fastest decay, and a region."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._analysis.engine.bracket_search import Hint
from ..._analysis.questions.decay import DecayScale, bracket_decay
from ..._analysis.results import Bracket
from ..._budget import Budget
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array
from ..._proofs.claim import Claim
from ..._proofs.lyapunov.conditions import Part
from ..._proofs.lyapunov.feedback import Demand, PoleDemand
from ..measures.frozen import FrozenMeasures, Measure, PoleExcess
from ..regulator import Regulator
from .base import PROOF_TOL, Constraint, Objective

_EASY_DECAY = 1.2  # as a level, over that of a loop on the stability boundary
_LEVEL_RANGE = 1e3  # above the easy level; a decay that reaches it is taken to be unbounded


class DecayObjective(Objective):
    """Its level is that of `DecayScale`."""

    name = quantity = "decay"
    label = "decay rate"
    maximised = shifts_poles = True
    most_tuned_gain = 1e2  # a decay nearly always improves without end

    def levels(self, regulator: Regulator) -> tuple[float, float]:
        easy = _EASY_DECAY * (1 if self.plant.dt else regulator.speed)
        return easy, _LEVEL_RANGE * easy

    def demand(self, level: float, regulator: Regulator) -> Demand:
        return PoleDemand(DecayScale(self.plant, regulator.speed).part(level))

    def lowered(self, level: float, share: float, regulator: Regulator) -> float:
        return level ** (1 - share) if self.plant.dt else level - share * (level - regulator.speed)

    def measure(self, measures: FrozenMeasures) -> Measure:
        return measures.log_time_constant

    def performance(
        self, loop: UncertainSystem, method: str, budget: Budget, hint: Hint | None
    ) -> Bracket:
        return bracket_decay(loop, method, PROOF_TOL, budget, hint)

    def accepts(self, cost: float) -> bool:
        return 0 < cost < math.inf

    def proved_loss(self, bracket: Bracket) -> float:
        rate, step = bracket.lower, bracket.system.dt
        return -math.log(-math.expm1(-rate * step) if step else rate)


@dataclass(frozen=True)
class PoleConstraint(Constraint):
    """The poles of every constant member lie in one part of a `PoleRegion`."""

    part: Part

    def demand(self) -> Demand:
        return PoleDemand(self.part)

    def claim(self, loop: UncertainSystem) -> tuple[UncertainSystem, Claim]:
        return loop, Claim(part=self.part, rate=0.0)

    def measure(self, measures: FrozenMeasures) -> Measure:
        kind, center, size = self.part
        excess_of, unit = _SHAPES[kind](center, size, measures)

        def relative_excess(M: Array) -> tuple[float, Array]:
            excess, G = measures.worst_pole(M, excess_of)
            return excess / unit, G / unit

        return relative_excess


def _half_plane(edge: float, _: float, measures: FrozenMeasures) -> tuple[PoleExcess, float]:
    def excess(poles: Array) -> tuple[Array, Array]:
        return poles.real - edge, np.ones(poles.shape)

    return excess, abs(edge) or 0.1 * measures.rate


def _disc(center: float, radius: float, measures: FrozenMeasures) -> tuple[PoleExcess, float]:
    def excess(poles: Array) -> tuple[Array, Array]:
        return abs(poles - center) - radius, np.exp(1j * np.angle(poles - center))

    return excess, min(radius, measures.rate) if measures.discrete else radius


def _sector(_: float, slope: float, measures: FrozenMeasures) -> tuple[PoleExcess, float]:
    def excess(poles: Array) -> tuple[Array, Array]:
        angles = np.angle(-poles)
        normal = np.sign(angles) * 1j * poles / np.maximum(abs(poles) ** 2, 1e-300)
        return abs(angles) - math.atan(slope), normal

    return excess, math.atan(slope)


# Each gives how far a pole is outside, and the distance or angle that this is relative to.
_SHAPES = {"half-plane": _half_plane, "disc": _disc, "sector": _sector}
