"""The function that the search minimises: objective, barrier and penalties, with its gradient."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._numerics.arithmetic import Array
from .problem import CONSTRAINT_ROOM, Problem, Trial, in_coordinates
from .structure import Loops, Members

_STEP = 1e-7  # relative, for the difference that gives the slope by the scale
_RUNAWAY = 1e9  # the norm of a scaled gain at which a descent has diverged
_DEADBEAT_PENALTY = 10  # on a pole radius below the least
_REACH_PENALTY = 5  # on the squared logarithm of a squared gain beyond its reach
_LEAST_ROOM = 1e-12  # of the scale, below the largest allowed; the difference can round to zero


class Merit:
    """``loss + weight * barrier + penalty * violations``, as a function of a flat vector.

    The barrier is the logarithm of the gain's size times the condition of the loops' Lyapunov
    equations. So `weight` is about the share of the objective that is given up to keep the gain
    finite and the poles off the boundary. It also bounds the scale of the set, or the decay rate,
    which is then a variable beside the gain. With ``weight=None`` it is the worst growth rate.
    """

    def __init__(
        self, problem: Problem, origin: Trial, weight: float | None, penalty: float = 0.0
    ) -> None:
        self.problem, self.origin, self.weight, self.penalty = problem, origin, weight, penalty
        self.structure = structure = problem.structure
        self._measures = measures = problem.measures(origin)
        self._objective = problem.spec.goal.measure(measures)
        self._constraints = [each.measure(measures) for each in problem.spec.constraints]
        self._scales = problem.scales and weight is not None
        self._lower = np.tri(0 if origin.T is None else structure.nstates, dtype=bool)
        self._count = int(structure.free.sum())
        room = max(problem.max_scale - origin.scale, _LEAST_ROOM * origin.scale)
        level = [math.log(origin.scale / room)] if self._scales else []
        self._shifts = problem.spec.goal.shifts_poles and weight is not None
        if self._shifts:
            level = [self._first_shift()]
        self.start = np.concatenate([origin.X[structure.free], np.zeros(self._lower.sum()), level])

    def _first_shift(self) -> float:
        assert self._objective is not None and self.weight is not None
        try:
            with np.errstate(all="ignore"):
                M = in_coordinates(self.problem.members.close(self.origin.X).M, self.origin.T)
                return -self._objective(M)[0] - 2 * self.weight
        except np.linalg.LinAlgError:
            return -math.inf

    def __call__(self, x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            try:
                _, merit, _, gradient = self._evaluate(x)
            except (np.linalg.LinAlgError, _Outside):
                return math.inf, x
        return (merit, gradient) if math.isfinite(merit + gradient.sum()) else (math.inf, x)

    def outcome(self, x: Array) -> tuple[Trial, float]:
        """The trial at a point where the merit is finite, and its worst violation."""
        with np.errstate(all="ignore"):
            loss, merit, violation, _ = self._evaluate(x)
            trial = self._unpack(x)[0]
            if self._shifts and self._objective:
                M = in_coordinates(self.problem.members.close(trial.X).M, trial.T)
                loss = self._objective(M)[0]
        return replace(trial, loss=loss, merit=merit), violation

    def _unpack(self, x: Array) -> tuple[Trial, Array]:
        X, change = np.zeros(self.structure.shape), np.eye(len(self._lower))
        X[self.structure.free] = x[: self._count]
        change[self._lower] += x[self._count : len(x) - (self._scales or self._shifts)]
        T = None if self.origin.T is None else change @ self.origin.T
        scale = self.problem.max_scale / (1 + np.exp(-x[-1])) if self._scales else self.origin.scale
        return Trial(X, T, float(scale)), change

    def _evaluate(self, x: Array) -> tuple[float, float, float, Array]:
        """The loss, the merit, the worst violation and the gradient of the merit."""
        trial, change = self._unpack(x)
        problem, structure, n = self.problem, self.structure, self.structure.nstates
        if not (np.linalg.norm(trial.X) < _RUNAWAY and 0 < trial.scale <= problem.max_scale):
            raise _Outside
        by_gain, by_change = np.zeros(structure.shape), np.zeros(change.shape)

        def close(members: Members) -> tuple[Loops, Array]:
            loops = members.close(trial.X)
            M = in_coordinates(loops.M, trial.T)
            if not np.isfinite(M).all():
                raise _Outside
            return loops, M

        def pull_back(loops: Loops, M: Array, G: Array) -> None:
            if trial.T is not None:
                turn = (G @ M.mT)[:, :n, :n] - (M.mT @ G)[:, :n, :n]
                by_change[:] += turn.sum(axis=0) @ np.linalg.inv(change).T
                G = in_coordinates(G, trial.T.T)
            by_gain[:] += loops.pull_back(G)

        loss, merit, violation = 0.0, 0.0, -math.inf
        by_level: list[float] = []
        if self._scales:
            assert self.weight is not None
            count, offsets = len(problem.offsets), trial.scale * problem.offsets
            loops, M = close(structure.members(np.vstack([offsets, (1 - _STEP) * offsets])))
            barrier, G = self._conditioning(M[:count], nominal_too=True)
            pull_back(loops, M, self.weight * np.concatenate([G, 0 * G]))
            by_log_scale = self.weight * np.sum(G * (M[:count] - M[count:])) / _STEP - 1
            by_level = [by_log_scale * (1 - trial.scale / problem.max_scale)]
            loss, merit = -math.log(trial.scale), self.weight * barrier
        if self.weight is None:
            loops, M = close(problem.members)
            loss, G = self._measures.growth(M)
            loss /= structure.rate
            pull_back(loops, M, G / structure.rate)
        else:
            if problem.spec.covers_set:
                loops, M = close(problem.members)
                if self._shifts:
                    cost, extra, G, by_level = self._smoothed_decay(M, x[-1], self.weight)
                else:
                    cost, extra, G = self._cost(M, self.weight)
                violation, penalty, slope = self._violations(M)
                extra, G = extra + penalty, G + slope
                loss, merit = loss + cost, merit + extra
                pull_back(loops, M, G)
            extra, too_large, slope = self._on_gain(trial.X, self.weight)
            merit, violation = merit + extra, max(violation, too_large)
            by_gain += slope
        gradient = np.concatenate([by_gain[structure.free], by_change[self._lower], by_level])
        return loss, loss + merit, violation, gradient

    def _conditioning(self, M: Array, nominal_too: bool = False) -> tuple[float, Array]:
        """``log sum(energy * speed)``. The speed also keeps poles from passing through infinity.

        At the edge of a margin one loop swamps the sum, so the nominal then has its own term too.
        """
        n, discrete = self.structure.nstates, self.structure.discrete
        found = self._measures.response_energy(M)
        if found is None or not found[0].min() > 0:
            raise _Outside
        energies, G = found
        motion = M[:, :n, :n] - discrete * np.eye(n)
        speeds = np.sqrt(self.structure.rate**2 + (motion * motion).sum(axis=(1, 2)))
        G *= speeds[:, None, None]
        G[:, :n, :n] += (energies / speeds)[:, None, None] * motion
        total = float(energies @ speeds)
        barrier, slope = math.log(total), G / total
        if nominal_too:
            barrier += math.log(energies[0] * speeds[0])
            slope[0] += G[0] / (energies[0] * speeds[0])
        return barrier, slope

    def _cost(self, M: Array, weight: float) -> tuple[float, float, Array]:
        barrier, G = self._conditioning(M)
        loss, slope = self._objective(M) if self._objective else (0.0, 0 * G)
        return loss, weight * barrier, weight * G + slope

    def _smoothed_decay(
        self, M: Array, log_rate: float, weight: float
    ) -> tuple[float, float, Array, list[float]]:
        """The rate is a variable that the barrier bounds: the abscissa stalls where poles meet."""
        n, discrete, rate = self.structure.nstates, self.structure.discrete, np.exp(log_rate)
        if not 0 < rate < (1 if discrete else math.inf):
            raise _Outside
        A, shifted = M[:, :n, :n], M.copy()
        shifted[:, :n, :n] = A / (1 - rate) if discrete else A + rate * np.eye(n)
        barrier, G = self._conditioning(shifted)
        extra, G = weight * barrier, weight * G
        if not discrete:
            return -log_rate, extra, G, [rate * np.trace(G[:, :n, :n], 0, 1, 2).sum() - 1]
        by_log_rate, G = rate * np.sum(G * shifted) / (1 - rate) - 1, G / (1 - rate)
        growth, slope = self._measures.growth(M)
        if (too_fast := self.problem.least_radius - 1 - growth) > 0:
            extra, G = extra + _DEADBEAT_PENALTY * too_fast, G - _DEADBEAT_PENALTY * slope
        return -log_rate, extra, G, [by_log_rate]

    def _violations(self, M: Array) -> tuple[float, float, Array]:
        worst, extra, G = -math.inf, 0.0, np.zeros_like(M)
        for constraint in self._constraints:
            violation, slope = constraint(M)
            worst = max(worst, violation)
            if violation > -CONSTRAINT_ROOM:
                extra += self.penalty * (violation + CONSTRAINT_ROOM)
                G += self.penalty * slope
        return worst, extra, G

    def _on_gain(self, X: Array, weight: float) -> tuple[float, float, Array]:
        square, limit = float(np.sum(X * X)), self.structure.spec.max_gain
        extra, slope = weight * math.log1p(square) / 2, weight * X / (1 + square)
        if square > self.problem.reach**2:
            beyond = math.log(square / self.problem.reach**2)
            extra += _REACH_PENALTY * beyond**2
            slope += 4 * _REACH_PENALTY * beyond * X / square
        if limit is None:
            return extra, -math.inf, slope
        U, sizes, Vt = np.linalg.svd(self.structure.gain(X), full_matrices=False)
        violation = math.log(max(sizes[0] / limit, 1e-300))
        if violation > -CONSTRAINT_ROOM:
            extra += self.penalty * (violation + CONSTRAINT_ROOM)
            slope += self.penalty * np.outer(U[:, 0], Vt[0]) * self.structure.units / sizes[0]
        return extra, violation, slope


class _Outside(Exception):
    """The point is outside the domain of the merit."""
