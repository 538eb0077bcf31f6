"""What the brackets on gains and on decay rates share."""

from __future__ import annotations

from collections.abc import Iterable

from ..._numerics.arithmetic import Array
from .bracket_search import BracketSearch

_STARTS = 6  # points of a piece that resists: its centre, and its most suspect corners


class DeclaredSetSearch(BracketSearch):
    """A search whose level is set by the worst member of the declared set."""

    def look(self, starts: Iterable[Array] = (), samples: int = 32) -> None:
        """Lower `attained` by a climb from `starts`, and from so many samples."""
        raise NotImplementedError

    def hunt(self, points: Array, periods: Array | None) -> None:
        self.look(points[:_STARTS], samples=0)

    def first_level(self) -> float:
        return self.top * (1 - self.tol / 2)
