"""A proof by Lyapunov functions, one for each piece of the set."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._model.sampled import SampledDataSystem
from ..._numerics.arithmetic import Arithmetic, Array, balls, exact_arithmetic, floats
from ..certificate import Certificate
from ..claim import Claim
from ..domain.coordinates import Coordinates
from ..domain.subdomain import Path, Unprovable, covers
from ..lmi.forms import Problem, Values
from .statement import Statement
from .template import LyapunovTemplate

_QUICK_EXACT_WORK = 1_000_000  # multiplications of long numbers: under a second


@dataclass(frozen=True, eq=False)
class Piece:
    """The halvings that lead to a piece, and the matrices that solve its inequalities."""

    path: Path
    values: Values

    def is_proved(self, statement: Statement, scale: float, lift: Arithmetic = balls) -> bool:
        """Where doubles are too coarse to tell, a small problem is settled in longer numbers."""

        def problem(arithmetic: Arithmetic) -> Problem:
            return statement.problem(statement.subdomain(scale, self.path, arithmetic))

        with np.errstate(all="ignore"), suppress(Unprovable):
            if problem(lift).holds(self.values, lift):
                return True
            if lift is balls and not statement.system._periods:
                plain = problem(floats)
                work = sum(item.basis.count * item.size**3 for item in plain.inequalities)
                if work <= _QUICK_EXACT_WORK and plain.holds(self.values, floats):
                    with exact_arithmetic() as exact:
                        return problem(exact).holds(self.values, exact)
        return False


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovCertificate(Certificate):
    """`claim` holds on each of `pieces`, and they cover the set at `scale`.

    The pieces' matrices are for a new state. The model's state (with `claim.dual`, that of the
    transposed model) is the product of `coordinates` times it.
    """

    claim: Claim
    ansatz: LyapunovTemplate
    pieces: tuple[Piece, ...]
    coordinates: tuple[Array, ...] = ()

    @staticmethod
    def of(statement: Statement, scale: float, pieces: Iterable[Piece]) -> LyapunovCertificate:
        parts = statement.claim, statement.template, tuple(pieces), statement.coordinates.factors
        return LyapunovCertificate(statement.system, float(scale), *parts)

    @property
    def _coordinates(self) -> Coordinates:
        return Coordinates.of(self.coordinates, self.system.nstates)

    @property
    def P(self) -> Array:
        """The matrix of ``V = x' P x`` in the model's coordinates, if one serves the whole set."""
        values, system = self.pieces[0].values if len(self.pieces) == 1 else {}, self.system
        P = values.get("P")
        if isinstance(system, SampledDataSystem) and "V" in values and not self.ansatz.degree:
            blocks = np.split(values["V"], self.ansatz.power + 1, axis=1)
            at_sample = sum(block * (-1) ** power for power, block in enumerate(blocks))
            jump = self._coordinates.rounded(system._jump._lft).constant()
            P = None if jump is None else jump.T @ at_sample @ jump
        if P is None or P.shape[0] != P.shape[1] or self.claim.dual:
            raise AttributeError("this proof has no single P; ask for method='quadratic'")
        return self._coordinates.form(P, back=True)

    @property
    def _method(self) -> str:
        return self.ansatz.method(self.system)

    @property
    def _claim(self) -> Claim:
        return self.claim

    def _refusal(self) -> str | None:
        return self.ansatz.accepts.refusal(self.system, self.claim)

    def _holds(self, lift: Arithmetic) -> bool:
        statement = Statement(self.system, self.claim, self.ansatz, self._coordinates)
        return covers([piece.path for piece in self.pieces]) and all(
            piece.is_proved(statement, self.scale, lift) for piece in self.pieces
        )
