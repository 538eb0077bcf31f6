"""The LMI problem whose solution is a robust state-feedback gain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._model.expression import Uncertain, block_matrix
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array, floats
from ..._numerics.polynomial import Monomial
from ..domain.subdomain import Subdomain
from ..lmi.forms import Inequality, Problem, Values
from ..lmi.signals import selectors
from ..lmi.variables import Variable
from .conditions import Conditions, Feedback, Part, unit_variable
from .statement import count_vertices
from .template import Lyapunov, LyapunovTemplate, dependence


@dataclass(frozen=True)
class Demand(ABC):
    """One requirement on the closed loop, for the set at `scale`."""

    scale: float = field(default=1.0, kw_only=True)

    @abstractmethod
    def matrix(self, problem: FeedbackProblem) -> Uncertain:
        """The part of the transposed plant that it is about."""

    @abstractmethod
    def inequalities(self, conditions: Conditions, dual: Uncertain, place: int) -> list[Inequality]:
        """On that matrix. `place` keeps its unknowns apart from those of other demands."""

    @property
    def needs_lag(self) -> bool:
        """Whether its slack variables need a time constant in discrete time too."""
        return False


@dataclass(frozen=True)
class PoleDemand(Demand):
    part: Part

    def matrix(self, problem: FeedbackProblem) -> Uncertain:
        return problem.dual_dynamics

    def inequalities(self, conditions: Conditions, dual: Uncertain, place: int) -> list[Inequality]:
        return conditions.poles(dual, self.part, f"poles {place}")

    @property
    def needs_lag(self) -> bool:
        return self.part[0] != "disc"


@dataclass(frozen=True)
class _NormDemand(Demand):
    """A norm from ``w`` to `outputs` is below ``1 / inverse_gain``."""

    outputs: tuple[int, ...]
    inverse_gain: float

    def matrix(self, problem: FeedbackProblem) -> Uncertain:
        return problem.dual(self.outputs)


class HinfDemand(_NormDemand):
    def inequalities(self, conditions: Conditions, dual: Uncertain, place: int) -> list[Inequality]:
        name = f"norm {place}"
        return conditions.bounded_real(dual, self.inverse_gain, unit_variable(name), name)


class H2Demand(_NormDemand):
    """By the controllability Gramian."""

    def inequalities(self, conditions: Conditions, dual: Uncertain, place: int) -> list[Inequality]:
        n, subdomain, name = conditions.n, conditions.subdomain, f"norm {place}"
        entering = dual[:, n:] if subdomain.system.dt else dual[: conditions.moved, n:]
        W = Lyapunov("W", entering.shape[1], conditions.P.stack.monomials, subdomain)
        unit = unit_variable(name)
        found = conditions.bounded_real(dual[:, :n], self.inverse_gain, unit, name)
        found += conditions.impulse_energy(entering, W, self.inverse_gain, unit)
        return found + conditions.trace_below(W, unit)


class ImpulseDemand(_NormDemand):
    """The H2 norm by the observability Gramian, which is what a guaranteed quadratic cost is."""

    def inequalities(self, conditions: Conditions, dual: Uncertain, place: int) -> list[Inequality]:
        moved, subdomain, name = conditions.moved, conditions.subdomain, f"norm {place}"
        entering = dual[moved:].T if subdomain.system.dt else dual[moved:, : conditions.n].T
        W = Lyapunov("W", entering.shape[1], conditions.P.stack.monomials, subdomain)
        unit = unit_variable(name)
        found = conditions.bounded_real(dual[:moved], self.inverse_gain, unit, name)
        found += conditions.inverse_energy(entering, W, self.inverse_gain, unit)
        return found + conditions.trace_below(W, unit)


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
    def dual_dynamics(self) -> Uncertain:
        """``[[A'], [B_u']]``."""
        return block_matrix([[self.plant.A, self.plant.B[:, self._u]]]).T

    def dual(self, outputs: tuple[int, ...]) -> Uncertain:
        """``[[A', C'], [B_u', D_u'], [B_w', D_w']]``."""
        if outputs not in self._duals:
            A, B, C, D = self.plant._expressions
            C, D, u, w = C[list(outputs)], D[list(outputs)], self._u, self._w
            rows = [[A, B[:, u], B[:, w]], [C, D[:, u], D[:, w]]]
            self._duals[outputs] = block_matrix(rows).T
        return self._duals[outputs]

    def _domain(self, matrix: Uncertain, scale: float) -> tuple[Subdomain, Sequence[Monomial]]:
        """The set at `scale`, and the monomials on which a Lyapunov matrix depends there."""
        variables = matrix._lft.core.variables
        cover = self.template.cover(self.plant, matrix, constant=False)
        subdomain = Subdomain(self.plant, variables, scale, (), floats, cover)
        return subdomain, dependence(subdomain, variables, self.template, moving=False)

    def size(self, demands: Sequence[Demand]) -> tuple[float, float]:
        """Roughly the numbers of unknowns and of vertices."""
        n, blocks, vertices = self.plant.nstates, 0, 0.0
        for demand in demands:
            matrix = demand.matrix(self)
            subdomain, monomials = self._domain(matrix, 1.0)
            blocks += len(monomials)
            vertices = max(vertices, count_vertices(subdomain, matrix, monomials))
        blocks = blocks + 2 if self.feedback.G else 1
        return blocks * n * (n + 1) / 2 + self.feedback.Y.size, vertices

    def problem(self, demands: Sequence[Demand]) -> Problem:
        found: list[Inequality] = []
        for place, demand in enumerate(demands):
            matrix = demand.matrix(self)
            subdomain, monomials = self._domain(matrix, demand.scale)
            subdomain.require_well_posed()
            name = f"Q {place}" if self.feedback.G else "Q"
            Q = Lyapunov(name, self.plant.nstates, monomials, subdomain)
            conditions = Conditions(subdomain, Q, self.template, self.feedback)
            if self.feedback.G or not place:
                found += conditions.positive()
            found += demand.inequalities(conditions, matrix, place)
        return Problem(found + self._gain_bound(conditions))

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
