"""What the brackets on gains and on decay rates share."""

from __future__ import annotations

from collections.abc import Iterable

from ..._numerics.arithmetic import Array
from ..._proofs.lyapunov.claims import Statement
from ..._proofs.lyapunov.template import LyapunovTemplate
from .bracket_search import BracketSearch
from .strategy import prove_automatically, prove_parameter_dependent, prove_quadratic


class DeclaredSetSearch(BracketSearch):
    """A gap whose level is set by the worst member of the declared set."""

    def look(self, starts: Iterable[Array] = (), samples: int = 32) -> None:
        raise NotImplementedError

    def hunt(self, points: Array, periods: Array | None) -> None:
        self.look(points[:6], samples=0)

    def first_level(self) -> float:
        return self.top * (1 - self.tol / 2)

    def statement(self, template: LyapunovTemplate) -> Statement:
        if template not in self._statements:
            self._statements[template] = self.stated(self.first_level(), template)[0]
        return self._statements[template]

    def close(self, method: str, only_poles: bool) -> None:
        if method == "auto":
            varying = bool(self.system._space.time_varying)
            prove_automatically(self, only_poles=only_poles, varying=varying)
        elif method == "quadratic":
            prove_quadratic(self)
        else:
            prove_parameter_dependent(self, 1)
