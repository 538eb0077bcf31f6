"""Proofs with one Lyapunov function for the whole set, at the best level that it reaches."""

from __future__ import annotations

from collections.abc import Callable

from ..._budget import Budget
from ..._numerics.arithmetic import floats
from ..._proofs.domain.subdomain import Unprovable
from ..._proofs.lmi.forms import Problem, Values
from ..._proofs.lyapunov.certificate import LyapunovCertificate, Piece
from ..._proofs.lyapunov.statement import Statement
from ..._solvers.level_search import LevelSearch

Stated = Callable[[float], tuple[Statement, float]]  # a level's statement and scale


class WholeSetProof:
    """A search over a level whose results come out only as checked certificates.

    `unprovable` says why, if the inequalities could be stated at none of the levels tried.
    """

    def __init__(self, stated: Stated, guess: Values, tol: float, budget: Budget) -> None:
        self._stated = stated
        self.unprovable: str | None = None
        self._ever_stated = False
        self.levels = LevelSearch(self._problem, guess, tol, budget)

    def _problem(self, level: float) -> Problem:
        statement, scale = self._stated(level)
        try:
            problem = statement.problem(statement.subdomain(scale, (), floats))
        except Unprovable as error:
            self.unprovable = None if self._ever_stated else str(error)
            raise
        self.unprovable, self._ever_stated = None, True
        return problem

    def best(self, floor: float = 0.0) -> tuple[float, LyapunovCertificate] | None:
        """The highest level above `floor` whose certificate verifies."""
        for level, values in self.levels.candidates():
            if level > floor and (certificate := checked(*self._stated(level), values)):
                return level, certificate
        return None


def checked(statement: Statement, scale: float, values: Values) -> LyapunovCertificate | None:
    certificate = LyapunovCertificate.of(statement, scale, [Piece((), values)])
    return certificate if certificate.verify() else None
