"""The weights of a polytope's vertices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import ModelError
from ..._numerics.arithmetic import Array, rationals
from ..._numerics.validation import check_entries, whole_number
from .element import Element, UncertaintySet

_SUM_TOLERANCE = 1e-9  # weights typed to nine digits still sum to one


@dataclass(frozen=True)
class Simplex(Element, UncertaintySet):
    """Weights of `count` vertices, which sum to one. `rate` bounds the change of each."""

    kind = "the weights of a polytope"

    name: str
    count: int
    rate: float
    origin: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.count, f"the number of vertices of {self.name!r}", 1)
        check_entries(self.count, repr(self.name))

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (self.count,)

    @property
    def extent(self) -> tuple[float, float, float]:
        return 1 / self.count, 1 / self.count, 1 - 1 / self.count

    @property
    def is_uncertain(self) -> bool:
        return self.count > 1

    @property
    def _range_text(self) -> str:
        return f"weighs {self.count} vertices"

    @classmethod
    def sets(cls, elements: Sequence[Simplex], region: str) -> list[UncertaintySet]:
        return list(elements)

    def coordinates(self, given: Any) -> Array:
        weights = super().coordinates(given)
        if abs(weights.sum() - 1) > _SUM_TOLERANCE * abs(weights).sum():
            raise ModelError(f"the weights {self.name!r} must sum to 1, not {weights.sum():g}")
        return weights

    @property
    def size(self) -> int:
        return self.count

    def gauge(self, offsets: Array) -> Array:
        return -self.count * offsets.min(axis=1)

    def holds(self, point: Array, scale: float) -> bool:
        limit = rationals(scale)[()]
        return all(1 - self.count * weight <= limit for weight in self.exact(rationals(point)))

    def extreme(self, slopes: Array) -> Array:
        return (np.arange(self.count) == slopes.argmax(axis=1)[:, None]) - 1 / self.count

    def sample(self, box: Array, rng: np.random.Generator) -> Array:
        return rng.dirichlet(np.ones(self.count), len(box)) - 1 / self.count

    def exact(self, rationals: Array) -> Array:
        return rationals / rationals.sum()
