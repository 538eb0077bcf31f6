"""The objectives, by the names that users give and that saved designs hold."""

from __future__ import annotations

from .base import Objective
from .margin import MarginObjective
from .norms import H2Objective, HinfObjective, LQRObjective
from .poles import DecayObjective

_CLASSES: tuple[type[Objective], ...] = (
    MarginObjective,
    DecayObjective,
    HinfObjective,
    H2Objective,
    LQRObjective,
)
OBJECTIVES = {kind.name: kind for kind in _CLASSES}
