"""What a picture is of: a model, perhaps with a result, and some of its members."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._analysis.questions.comparison import Comparison
from .._analysis.results import Bracket
from .._errors import ModelError
from .._lti.system import FixedSystem
from .._model.family import Family
from .._model.system import as_system
from .._numerics.arithmetic import Array
from .._numerics.validation import whole_number
from .._synthesis.design import Design
from .._worst_case.witness import Witness

_OUTSIDE = 1 + 1e-6  # a witness at a lower scale is on the edge of the declared set, or in it


class Subject(NamedTuple):
    system: Family
    bracket: Bracket | None

    @property
    def witness(self) -> Witness | None:
        return None if self.bracket is None else self.bracket.witness

    @property
    def title(self) -> str:
        if self.bracket is None:
            return ""
        title, headline = Bracket._lines(self.bracket)[0]
        return f"{title}: {headline}"

    def point(self, values: dict[str, Any]) -> Array:
        """A witness's values as coordinates, without the length of a sampling interval."""
        names = self.system.parameters
        return self.system._space.point({name: values[name] for name in values if name in names})

    def worst(self) -> FixedSystem | None:
        """The witness, if it is one member."""
        witness = self.witness
        if witness is None or witness.ill_posed or witness.schedule is not None:
            return None
        return self.system.at(**witness.values)

    @property
    def worst_label(self) -> str:
        scale = self.witness.scale if self.witness else 0
        return "worst case" + (f",\nat scale {scale:.4g}" if scale > _OUTSIDE else "")

    def members(self, samples: int) -> list[FixedSystem]:
        """Well-posed members of the declared set, a third of them extreme."""
        system, space, rng = self.system, self.system._space, np.random.default_rng(0)
        count = whole_number(samples, "samples")
        if not (space.uncertain or system._varies):
            return []
        offsets = [space.random_offsets(count - count // 3, rng)]
        if count // 3:
            offsets.append(np.unique(space.random_corners(count // 3, rng), axis=0))
        points = space.nominal + np.vstack(offsets)
        members = [system._random_member(point, rng) for point in points]
        return [m for m in members if all(np.isfinite(M).all() for M in (m.A, m.B, m.C, m.D))]


def subject_of(item: Any) -> Subject:
    if isinstance(item, Design | Comparison):
        item = item.margin
    if isinstance(item, Bracket):
        return Subject(item.system, item)
    if not hasattr(item, "dt"):
        raise ModelError(f"cannot plot a {type(item).__name__}; give a model, result or design")
    return Subject(item if isinstance(item, Family) else as_system(item, "the system"), None)
