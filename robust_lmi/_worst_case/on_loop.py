"""Local searches for a witness on the reduced loop, where a step costs no eigenvalues of ``A``.

They only propose. What they find is confirmed on the member itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.uncertainty.space import ParameterSpace
from .._numerics.arithmetic import Array
from .._numerics.process import quietly
from .._proofs.frequency.channels import RealChannels
from .._proofs.frequency.condition import Structure
from .._proofs.frequency.response import ModalLoop
from .._proofs.lyapunov.conditions import Part
from .ascent import room_inside

_STEP = 1e-7  # of the differences in the position and the level
_PROBE = 1e-3
_ITERATIONS = 30
_SATISFIED = 1e-6  # what may be left of the condition for a failure
_NEARLY = 1e-3  # the same for a gain, which is of use even if it falls short
_REACH = 6.0  # of the logarithm of the position


class Aim(NamedTuple):
    """What a level asks: poles inside `part` at this scale, and a gain below ``1 / inverse``."""

    part: Part
    scale: float
    inverse_gain: float = 0.0


class Failure(NamedTuple):
    level: float
    point: Array
    position: float


class LoopSearch:
    """Members of the loop, with its blocks at zero. `performance` is the shape of its gain."""

    def __init__(
        self,
        loop: ModalLoop,
        structure: Structure,
        space: ParameterSpace,
        performance: tuple[int, int] = (0, 0),
    ) -> None:
        self.loop, self.space, self.performance = loop, space, performance
        real = [each for each in structure.channels if isinstance(each, RealChannels)]
        self.coordinates = np.array([each.coordinate for each in real], dtype=int)
        self.owners = np.repeat(np.eye(len(real)), [each.size for each in real], axis=0)
        self.rows = np.concatenate([np.arange(performance[0]), *(each.feeds for each in real)])
        self.columns = np.concatenate([np.arange(performance[1]), *(each.drives for each in real)])

    def responses(self, part: Part, positions: Array) -> Array:
        M = self.loop.at(part, positions)
        return M[:, self.rows[:, None], self.columns]

    def gains(self, part: Part, points: Array, positions: Array) -> Array:
        """Of each member, at its position."""
        M, (p, m) = self.responses(part, positions), self.performance
        delta = ((points - self.space.nominal)[:, self.coordinates] @ self.owners.T)[:, None, :]
        try:
            z = np.linalg.solve(np.eye(delta.shape[2]) - M[:, p:, m:] * delta, M[:, p:, :m])
        except np.linalg.LinAlgError:
            return np.zeros(len(points))
        closed = M[:, :p, :m] + M[:, :p, m:] * delta @ z
        return np.linalg.norm(np.where(np.isfinite(closed), closed, 0), 2, axis=(1, 2))

    def _pole(self, M: Array, delta: Array) -> tuple[complex, Array, Array, Array]:
        """The eigenvalue of the loop that is nearest to 1, less 1; its slopes; and its vectors."""
        p, m = self.performance
        values, vectors = np.linalg.eig(M[p:, m:] * delta)
        nearest = abs(values - 1).argmin()
        right, left = vectors[:, nearest], np.linalg.pinv(vectors, rcond=1e-30)[nearest]
        slopes = left @ M[p:, m:] * right
        return values[nearest] - 1, slopes, np.pad(left, (p, 0)), np.pad(delta * right, (m, 0))

    def _gain(self, M: Array, delta: Array) -> tuple[complex, Array, Array, Array]:
        """The logarithm of the gain; its slopes; and the vectors that give those in ``M``."""
        p, m = self.performance
        closed = np.linalg.inv(np.eye(len(delta)) - M[p:, m:] * delta)
        z, seen = closed @ M[p:, :m], M[:p, m:] * delta
        U, sizes, Vh = np.linalg.svd(M[:p, :m] + seen @ z, full_matrices=False)
        gain = max(sizes[0], 1e-300)
        u, v = U[:, 0].conj() / gain, Vh[0].conj()
        left = u @ seen @ closed
        slopes = (u @ M[:p, m:] + left @ M[p:, m:]) * (z @ v)
        return math.log(gain), slopes, np.append(u, left), np.append(v, delta * (z @ v))

    def lowest_failure(
        self,
        aim: Callable[[float], Aim],
        start: Failure,
        unit: float,
        band: tuple[float, float] = (0.0, math.inf),
    ) -> Failure | None:
        """The least level at which a member near the start fails, by its gain if that is limited.

        `unit` is a change of the level that matters, and `band` holds the positions to keep to.
        """
        from scipy.optimize import minimize

        space, first = self.space, aim(start.level)
        widths = first.scale * space.widths[self.coordinates]
        by_gain, moves = bool(first.inverse_gain), 0 < start.position < math.inf
        measure = self._gain if by_gain else self._pole
        parts = 2 if moves and not by_gain else 1
        known: dict[bytes, tuple[Array, Array]] = {}

        def unpack(y: Array) -> tuple[Array, float, float]:
            offsets = np.zeros(space.size)
            offsets[self.coordinates] = y[:-2] * widths
            return offsets, start.position * math.exp(y[-2]), start.level + unit * y[-1]

        def condition(y: Array) -> tuple[Array, Array]:
            if y.tobytes() not in known:
                offsets, position, level = unpack(y)
                here, higher = aim(level), aim(level + unit * _STEP)
                M, further = self.responses(here.part, position * np.array([1, 1 + _STEP]))
                shifted = (
                    M
                    if higher.part == here.part
                    else self.responses(higher.part, np.array([position]))[0]
                )
                value, slopes, left, right = measure(M, self.owners @ offsets[self.coordinates])
                rest = left @ np.array([further - M, shifted - M]) @ right / _STEP
                if by_gain:
                    value += math.log(here.inverse_gain)
                    rest[1] += math.log(higher.inverse_gain / here.inverse_gain) / _STEP
                row = np.append(slopes @ self.owners * widths, rest)
                if parts == 1 and abs(value.imag) > _SATISFIED:  # a pair must meet to become real
                    value, row = abs(value), row * abs(value) / value
                known[y.tobytes()] = (
                    np.array([value.real, value.imag])[:parts],
                    np.array([row.real, row.imag])[:parts],
                )
            return known[y.tobytes()]

        def inside(y: Array) -> Array:
            offsets, _, level = unpack(y)
            return room_inside(space, offsets / first.scale, aim(level).scale / first.scale)

        with np.errstate(divide="ignore"):
            reach = np.log(np.array(band) / start.position) if moves else np.zeros(2)
        y = np.append((start.point - space.nominal)[self.coordinates] / widths, [0.0, 0.0])
        last = np.eye(len(y))[-1]
        fails = {"fun": lambda y: condition(y)[0], "jac": lambda y: condition(y)[1]}
        constraints = [fails | {"type": "ineq" if by_gain else "eq"}]
        if len(widths) and space.region == "box":  # then the room is linear
            steps = np.array([inside(y + _PROBE * step) - inside(y) for step in np.eye(len(y))]).T
            constraints.append({"type": "ineq", "fun": inside, "jac": lambda y: steps / _PROBE})
        elif len(widths):
            constraints.append({"type": "ineq", "fun": inside})
        levels = -start.level / unit * (1 - 1e-6), max(start.level / unit, 1)
        bounds = [*[(-2, 2)] * len(widths), tuple(np.clip(reach, -_REACH, _REACH)), levels]
        try:
            with quietly(Warning):
                y = minimize(
                    lambda y: y[-1],
                    y,
                    jac=lambda y: last,
                    method="SLSQP",
                    bounds=bounds,
                    constraints=constraints,
                    options={"maxiter": _ITERATIONS, "ftol": 1e-8},
                ).x
                left = condition(y)[0]
        except (np.linalg.LinAlgError, ValueError, OverflowError):
            return None
        if not (left[0] > -_NEARLY if by_gain else abs(left).max() < _SATISFIED):
            return None
        offsets, position, level = unpack(y)
        return Failure(level, space.nominal + offsets, position)
