"""The LMI problem whose solution is a robust state-feedback gain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._model.expression import Uncertain, block_matrix
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array, floats
from ..domain.subdomain import Subdomain
from ..lmi.forms import Inequality, Problem, Values
from ..lmi.signals import selectors
from ..lmi.variables import Variable
from .claims import count_vertices, cover_for
from .conditions import Conditions, Feedback, Part, unit_variable
from .template import Lyapunov, LyapunovTemplate, dependence


@dataclass(frozen=True)
class Demand:
    """Poles in `part`, or a `norm` from ``w`` to `outputs` below ``1 / inverse_gain``.

    The norm is ``"hinf"``, ``"h2"`` (by the controllability Gramian) or ``"impulse"`` (the H2 norm
    by the observability Gramian, which is what a guaranteed quadratic cost is).
    """

    scale: float
    part: Part | None = None
    norm: str | None = None
    inverse_gain: float = 0.0
    outputs: tuple[int, ...] = ()


class FeedbackProblem:
    """State feedback through the last `ncon` inputs of a plant.

    With a `lag`, slack variables give each demand its own parameter-dependent Lyapunov matrix.
    Without, all share one constant ``Q``. `efforts` are typical sizes of the controls.
    """

    def __init__(
        self,
        plant: UncertainSystem,
        ncon: int,
        template: LyapunovTemplate,
        lag: float | None = None,
        max_gain: float | None = None,
        efforts: Array | None = None,
    ) -> None:
        self.plant, self.template, self.max_gain, self._efforts = plant, template, max_gain, efforts
        n = plant.nstates
        self._w, self._u = slice(plant.ninputs - ncon), slice(plant.ninputs - ncon, None)
        slack = None if lag is None else Variable("G", (n, n), "full")
        self.feedback = Feedback(Variable("Y", (n, ncon), "full"), slack, lag or 0.0)
        self._duals: dict[tuple[int, ...], Uncertain] = {}

    @cached_property
    def _moves(self) -> Uncertain:
        return block_matrix([[self.plant.A, self.plant.B[:, self._u]]]).T

    def _dual(self, outputs: tuple[int, ...]) -> Uncertain:
        """``[[A', C'], [B_u', D_u'], [B_w', D_w']]``."""
        if outputs not in self._duals:
            A, B, C, D = self.plant._expressions
            C, D, u, w = C[list(outputs)], D[list(outputs)], self._u, self._w
            rows = [[A, B[:, u], B[:, w]], [C, D[:, u], D[:, w]]]
            self._duals[outputs] = block_matrix(rows).T
        return self._duals[outputs]

    def _cell(self, matrix: Uncertain, scale: float) -> Subdomain:
        cover = cover_for(self.plant, matrix, self.template, constant=False)
        return Subdomain(self.plant, matrix._lft.core.variables, scale, (), floats, cover)

    def size(self, demands: Sequence[Demand]) -> tuple[float, float]:
        """Roughly the numbers of unknowns and of vertices."""
        n, blocks, vertices = self.plant.nstates, 0, 0.0
        for demand in demands:
            matrix = self._dual(demand.outputs) if demand.norm else self._moves
            subdomain = self._cell(matrix, 1.0)
            monomials = dependence(
                subdomain, matrix._lft.core.variables, self.template, moving=False
            )
            blocks += len(monomials)
            vertices = max(vertices, count_vertices(subdomain, matrix, monomials))
        blocks = blocks + 2 if self.feedback.G else 1
        return blocks * n * (n + 1) / 2 + self.feedback.Y.size, vertices

    def problem(self, demands: Sequence[Demand]) -> Problem:
        found: list[Inequality] = []
        for place, demand in enumerate(demands):
            matrix = self._dual(demand.outputs) if demand.norm else self._moves
            subdomain = self._cell(matrix, demand.scale)
            subdomain.require_well_posed()
            monomials = dependence(
                subdomain, matrix._lft.core.variables, self.template, moving=False
            )
            name = f"Q {place}" if self.feedback.G else "Q"
            Q = Lyapunov(name, self.plant.nstates, monomials, subdomain)
            conditions = Conditions(subdomain, Q, self.template, self.feedback)
            if self.feedback.G or not place:
                found += conditions.positive()
            if demand.part:
                found += conditions.poles(matrix, demand.part, f"poles {place}")
            else:
                found += self._norm(conditions, demand, matrix, f"norm {place}")
        return Problem(found + self._gain_bound(conditions))

    def _norm(
        self, conditions: Conditions, demand: Demand, dual: Uncertain, name: str
    ) -> list[Inequality]:
        n, moved, subdomain = conditions.n, conditions.moved, conditions.subdomain
        unit, level = unit_variable(name), demand.inverse_gain
        if demand.norm == "hinf":
            return conditions.bounded_real(dual, level, unit, name)
        monomials = conditions.P.stack.monomials
        if demand.norm == "h2":
            entering = dual[:, n:] if self.plant.dt else dual[:moved, n:]
            W = Lyapunov("W", entering.shape[1], monomials, subdomain)
            found = conditions.bounded_real(dual[:, :n], level, unit, name)
            found += conditions.impulse_energy(entering, W, level, unit)
        else:
            entering = dual[moved:].T if self.plant.dt else dual[moved:, :n].T
            W = Lyapunov("W", entering.shape[1], monomials, subdomain)
            found = conditions.bounded_real(dual[:moved], level, unit, name)
            found += conditions.inverse_energy(entering, W, level, unit)
        return found + conditions.trace_below(W, unit)

    def _gain_bound(self, conditions: Conditions) -> list[Inequality]:
        """``Y' S^-1 Y < mu limit^2``, for the symmetric part ``S`` of `G`.

        With ``S > mu I`` it bounds the gain. Alone it excludes nothing, as ``mu`` is free, but a
        solver then pays for a large gain with slack, and keeps it moderate.
        """
        Y, G, mu = self.feedback.Y, self.feedback.G, unit_variable("mu")
        limit = self.max_gain or self._efforts
        if limit is None:
            return []
        S = conditions.of(G) if G else conditions.P.now
        x, u = selectors(Y.shape)
        bound = x.T @ (S @ x * 0.5 + conditions.of(Y) @ (u / np.reshape(limit, (-1, 1))))
        found = conditions.require(bound + u.T @ conditions.of(mu, len(u)) @ u * 0.5)
        return found + (conditions.require(S - conditions.of(mu, len(x))) if self.max_gain else [])

    def guess(self, Q: Array, K: Array, demands: int) -> Values:
        values = {"Q": Q, "G": Q, "Y": Q @ K.T} | {f"Q {place}": Q for place in range(demands)}
        return values if self.max_gain else values | {"mu": np.ones((1, 1))}

    def gain(self, values: Values) -> Array:
        G = values["G" if self.feedback.G else "Q"]
        unit = np.sqrt(abs(np.diag(G)))[:, None]
        return (np.linalg.lstsq(G / unit / unit.T, values["Y"] / unit, rcond=0)[0] / unit).T
