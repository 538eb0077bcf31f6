"""The operator ``M_alpha`` of Bernstein and Hollot (1989), which bounds ``Phi P Phi'``.

The step of a sampled-data loop is ``Phi = [I 0] expm(F h) J``. For a ball of directions ``D[i]``
and any ``alpha > 0``, ``sum(sigma[i] (D[i] Y + Y D[i]')) <= alpha Y + sum(D[i] Y D[i]') / alpha``,
so ``Y = expm(F t) J P J' expm(F t)'`` stays below the solution of one linear equation. That
equation keeps the order of symmetric matrices.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._budget import Budget
from ..._lti.balancing import balancing_units
from ..._model.sampled import SampledDataSystem
from ..._numerics.arithmetic import (
    Arithmetic,
    Array,
    Lifted,
    concatenate,
    floats,
    magnitude,
    midpoint,
    norm_bound,
)
from .._shared.eigenvalue_bounds import rounded_up, stack_sum, symmetric, total
from .._shared.enclosure import enclose

MOST_NORM = 2000  # of the generator over one period; the series takes half as many steps
_NEGLIGIBLE_TAIL = 1e-17  # of the series, relative: below rounding, though it is still counted
_DENSE_SIZE = 10  # up to here the Kronecker matrix is the quicker way to search
_LEAST_WEIGHT = 1e-12  # of the largest: a ball of no size needs one too, to divide by
_ROUNDING = 1 + 1e-9  # covers the sums of magnitudes in plain floats
_FRESH_START = 1e-4  # of the identity, added to the last eigenmatrix so that the start is definite
_ARNOLDI_TOL, _GMRES_TOL = 1e-9, 1e-8  # far inside the search's tolerance; the proof is checked
_STEP = 1e-5  # relative, for the difference that gives the slope by a weight
_RATIOS = 1e-2, 1e2  # a first-order estimate is trusted to change a weight tenfold at most


@dataclass(frozen=True)
class Loop:
    """The flow ``F h`` and the jump ``J``: each a centre, and balls of directions about it."""

    F: Lifted
    flow_balls: list[Lifted]
    J: Lifted
    jump_balls: list[Lifted]

    @staticmethod
    def of(
        system: SampledDataSystem, scale: float, units: Array, centred: bool, lift: Arithmetic
    ) -> Loop:
        flow, jump = (
            enclose(part._lft, system, scale, lift, centred).in_units(units)
            for part in (system._flow, system._jump)
        )
        flow = flow.map(lambda stack: stack * system.period[1])
        balls = flow.as_balls() or [flow.centre[None] * 0.0]
        return Loop(flow.centre, balls, jump.centre, jump.as_balls())

    def natural_weights(self) -> Array:
        """A first guess at each ball's alpha: its size."""
        sizes = [np.linalg.norm(ball) for ball in self.flow_balls]
        sizes += [np.linalg.norm(ball) / np.linalg.norm(self.J) for ball in self.jump_balls]
        return np.maximum(sizes, _LEAST_WEIGHT * max(sizes) or _LEAST_WEIGHT)


def loop_units(system: SampledDataSystem) -> Array:
    """Units for the states and the held control in which the series is short."""
    space = system._space
    F, J = (abs(evaluate(space.nominal[None])[0]) for evaluate in system._cached_evaluators)
    size = F * system.period[1]
    size[:, : system.nstates] += J
    return balancing_units(size)


def _weighted(balls: list[Lifted], weights: Lifted) -> tuple[Lifted, Lifted]:
    """All the directions, and the same over their ball's weight."""
    divided = [ball / weights[place : place + 1] for place, ball in enumerate(balls)]
    return concatenate(balls), concatenate(divided)


def _spread(pair: tuple[Lifted, Lifted], Y: Lifted) -> Lifted:
    return stack_sum(pair[0] @ Y @ pair[1].swapaxes(1, 2))


class Operator:
    """``M_alpha``, with a weight for each ball: ``alpha h`` for the flow's, then the jump's.

    Raises `OverflowError` if the series would be too long.
    """

    def __init__(self, loop: Loop, weights: Array, lift: Arithmetic = floats) -> None:
        count = len(loop.flow_balls)
        if weights.shape != (count + len(loop.jump_balls),) or not (weights > 0).all():
            raise ValueError("each ball needs a positive weight")
        self.loop, self.weights, self.lift = loop, weights, lift
        self.size, self.states = loop.J.shape
        self.F = loop.F + total(weights[:count]) / 2 * np.eye(self.size)
        self.flow = _weighted(loop.flow_balls, lift(weights[:count]))
        # By the Cauchy-Schwarz inequality the jump is one more ball, with the centre at weight one.
        shares = lift(np.r_[1.0, weights[count:]]) / total([1.0, *weights[count:]])
        self.jump = _weighted([loop.J[None], *loop.jump_balls], shares)
        products = norm_bound(self.flow[0]) * norm_bound(self.flow[1])
        norm = total([2 * float(norm_bound(self.F)), *products])
        if not norm <= MOST_NORM:
            raise OverflowError("the series is too long")
        self.steps = max(1, math.ceil(norm / 2))
        # Twice the first term left out bounds the rest, as each is below half of the one before.
        self.terms, self.tail = 0, 2 * norm / self.steps
        while self.terms < 4 or self.tail > _NEGLIGIBLE_TAIL:
            self.terms += 1
            self.tail = rounded_up(self.tail * norm / self.steps / (self.terms + 1))

    def _step(self, Y: Lifted, F: Lifted, flow: tuple[Lifted, Lifted]) -> Lifted:
        result = Y
        for order in range(self.terms, 0, -1):
            drift = F @ result
            result = Y + (drift + drift.T + _spread(flow, result)) / float(order * self.steps)
        return result

    def upper(self, P: Lifted) -> Lifted:
        """A matrix above ``M_alpha(P)``, with rounding and the series' remainder accounted for."""
        Y = _spread(self.jump, P)
        for _ in range(self.steps):
            remainder = self.tail * float(norm_bound(Y))
            Y = self._step(Y, self.F, self.flow)
            # A diagonal bound on the error is again one matrix, so errors do not compound.
            centre = symmetric(midpoint(Y))
            error = magnitude(Y - centre).sum(axis=1) + remainder
            Y = self.lift(centre) + np.diag(error * _ROUNDING)
        return Y[: self.states, : self.states]

    @cached_property
    def _dense(self) -> Array:
        def kronecker(pair: tuple[Array, Array]) -> Array:
            return np.einsum("pij,pkl->ikjl", *pair).reshape(self.size**2, -1)

        identity, n = np.eye(self.size), self.states
        generator = np.kron(self.F, identity) + np.kron(identity, self.F) + kronecker(self.flow)
        whole = scipy.linalg.expm(generator) @ kronecker(self.jump)
        return whole.reshape(self.size, self.size, -1)[:n, :n].reshape(n * n, n * n)

    def apply(self, P: Array, adjoint: bool = False) -> Array:
        """``M_alpha(P)`` in plain floats, for a symmetric `P`."""
        n = self.states
        if self.size <= _DENSE_SIZE:
            return ((self._dense.T if adjoint else self._dense) @ P.ravel()).reshape(n, n)
        if not adjoint:
            Y = _spread(self.jump, P)
            for _ in range(self.steps):
                Y = self._step(Y, self.F, self.flow)
            return Y[:n, :n]
        Y = np.pad(P, (0, self.size - n))
        for _ in range(self.steps):
            Y = self._step(Y, self.F.T, (self.flow[0].swapaxes(1, 2), self.flow[1].swapaxes(1, 2)))
        return _spread((self.jump[0].swapaxes(1, 2), self.jump[1].swapaxes(1, 2)), Y)

    def _linear(self, budget: Budget, adjoint: bool, shift: float = 0) -> object:
        from scipy.sparse.linalg import LinearOperator

        n = self.states

        def multiply(vector: Array) -> Array:
            if budget.expired:
                raise TimeoutError
            P = symmetric(vector.reshape(n, n))
            return symmetric(self.apply(P, adjoint)).ravel() - shift * vector.ravel()

        return LinearOperator((n * n, n * n), multiply, dtype=float)

    def dominant(
        self, budget: Budget, start: Array | None = None, adjoint: bool = False
    ) -> tuple[float, Array]:
        """The spectral radius and its eigenmatrix. As order is kept, it is an eigenvalue."""
        from scipy.sparse.linalg import ArpackError, eigs

        n = self.states
        if self.size <= _DENSE_SIZE or n < 3:
            values, vectors = np.linalg.eig(self._small().T if adjoint else self._small())
        else:
            first = np.eye(n) * _FRESH_START + (0 if start is None else start)
            operator, width = self._linear(budget, adjoint), min(40, n * (n + 1) // 2)
            try:
                values, vectors = eigs(
                    operator, 1, which="LR", v0=first.ravel(), ncv=width, tol=_ARNOLDI_TOL
                )
            except ArpackError:
                raise ArithmeticError("the spectral radius was not found") from None
        best = values.real.argmax()
        vector = vectors[:, best] / vectors[abs(vectors[:, best]).argmax(), best]
        return float(values[best].real), symmetric(vector.real.reshape(n, n))

    def _small(self) -> Array:
        if self.size <= _DENSE_SIZE:
            return self._dense
        basis = np.eye(self.states**2).reshape(-1, self.states, self.states)
        return np.array([self.apply(symmetric(unit)).ravel() for unit in basis]).T

    def lyapunov(self, Q: Array, budget: Budget) -> Array:
        """The solution of ``P - M_alpha(P) = Q``."""
        from scipy.sparse.linalg import gmres

        n = self.states
        if self.size <= _DENSE_SIZE:
            P = np.linalg.solve(np.eye(n * n) - self._dense, Q.ravel())
        else:
            operator = self._linear(budget, False, shift=1)
            P, _ = gmres(operator, -Q.ravel(), rtol=_GMRES_TOL, restart=min(n * n, 600), maxiter=2)
        return symmetric(P.reshape(n, n))

    def retuned(self, right: Array, left: Array) -> Array:
        """The weights at which ``<left, M_alpha(right)>`` is stationary, to first order.

        Each weight ``w`` enters that product as a growth in ``w`` and a term ``c / w``.
        """
        count = len(self.loop.flow_balls)
        growth = np.ones(len(self.weights))
        growth[count:] /= 1 + self.weights[count:].sum()
        value, found = np.vdot(left, self.apply(right)), self.weights.copy()
        for place, weight in enumerate(self.weights):
            moved = self.weights.copy()
            moved[place] *= 1 + _STEP
            change = np.vdot(left, Operator(self.loop, moved).apply(right)) / value - 1
            ratio = 1 - change / (_STEP * weight * growth[place])
            found[place] *= math.sqrt(np.clip(np.nan_to_num(ratio, nan=1), *_RATIOS))
        return found
