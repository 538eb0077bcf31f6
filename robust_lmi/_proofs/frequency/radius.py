"""A proof of the real stability radius of one constant norm-bounded block, over all frequencies.

A real ``Delta`` that puts a pole at ``s`` makes ``I - diag(Delta, Delta) G`` lose rank two, where
``G = [[Re M, -g Im M], [Im M / g, Re M]]`` for the loop ``M(s)`` and any ``g > 0`` (Qiu and others
1995). It then has a null vector orthogonal to any given ``v``. So no such ``Delta`` exists if ``G``
is small on that complement, which is checked on intervals that cover the stability boundary.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._lti.balancing import balancing_units
from ..._model.family import Family
from ..._model.system import UncertainSystem
from ..._model.uncertainty.block import Block
from ..._numerics.arithmetic import (
    Arithmetic,
    Array,
    Lifted,
    concatenate,
    lower_bound,
    magnitude,
    midpoint,
    norm_bound,
    positive_definite,
    widen,
)
from ..acceptance import CONSTANT, Accepts
from ..certificate import Certificate
from ..claim import STABILITY, Claim
from ..domain.coordinates import LEADING, Coordinates
from ..domain.subdomain import Subdomain
from ..lyapunov.certificate import LyapunovCertificate

_COUPLING = 1e-3  # the block's weight beside A in balancing: it matters where A has no entry


def has_one_constant_block(system: Family) -> bool:
    if (
        not isinstance(system, UncertainSystem)
        or system._is_implicit
        or len(system.A._lft.delta) != 1
    ):
        return False
    block = system.A._lft.occurrences[0].block
    alone = system._space.uncertain == (block,) and not block.rate
    return alone and all(part is system.A for part in system._block_loops)


class Loop:
    """The loop ``M = C (a I - b A)^-1 b B + D`` that the block closes, in real form.

    Two charts, each with ``a`` and ``b`` affine in ``0 <= t <= 1``, cover the upper half of the
    stability boundary, infinity included. In continuous time they meet at `frequency`.
    """

    def __init__(
        self, system: UncertainSystem, frequency: float, lift: Arithmetic, coordinates: Coordinates
    ) -> None:
        self.lift, n = lift, system.nstates
        nominal = Subdomain(system, (), 0.0, (), lift, coordinates=coordinates)
        numerator, denominator = nominal.fraction(system.A._lft.core, LEADING)
        core = numerator.coefficient(()) / denominator.coefficient(())
        units = _units(midpoint(core), n)
        core = core * np.append(units, np.ones(core.shape[1] - n))
        core = core * np.append(1 / units, np.ones(core.shape[0] - n))[:, None]
        self.A, self.B, self.C, self.D = core[:n, :n], core[:n, n:], core[n:, :n], core[n:, n:]
        self.bound = system.A._lft.occurrences[0].block.bound
        w = 1j * frequency
        self.charts = (
            [(1, 1j, 1, -1j), (-1, 1j, 1, 1j)] if system.dt else [(0, w, 1, 0), (w, 0, 0, 1)]
        )

    def response(self, chart: int, t: float) -> Array:
        """``M`` as a complex matrix, for a loop in plain floats."""
        a0, a1, b0, b1 = self.charts[chart]
        a, b = a0 + a1 * t, b0 + b1 * t
        return self.C @ np.linalg.solve(a * np.eye(len(self.A)) - b * self.A, b * self.B) + self.D

    def excludes(self, chart: int, ends: Array, g: float, v: Array, scale: float) -> bool:
        """Whether no block within `scale` puts a pole on this interval of the boundary."""
        lift, identity = self.lift, self.lift(np.eye(len(self.A)))
        a0, a1, b0, b1 = self.charts[chart]
        centre = float(ends.mean())
        offsets = lift(ends) - centre
        half = magnitude(offsets).max()
        N1, B1 = _real(a1, identity) - _real(b1, self.A), _real(b1, self.B)
        N0 = _real(a0, identity) - _real(b0, self.A) + N1 * centre
        B0, C = _real(b0, self.B) + B1 * centre, _real(1, self.C)
        # X0 + X1 d is the state's response to first order, and W bounds what that leaves.
        W = np.linalg.inv(midpoint(N0))
        X0 = W @ midpoint(B0)
        X1 = W @ (midpoint(B1) - midpoint(N1) @ X0)
        d = widen(lift([[0.0]]), np.array([[half]]))
        residuals = [W @ (B0 - N0 @ X0), W @ (B1 - N1 @ X0 - N0 @ X1), W @ -(N1 @ X1)]
        defects = [np.eye(len(W)) - W @ N0, -(W @ N1)]

        def size(terms: list[Lifted], left: Lifted | None = None) -> float:
            terms = terms if left is None else [left @ term for term in terms]
            total = terms[-1]
            for term in terms[-2::-1]:
                total = term + total * d
            return float(norm_bound(total))

        contraction = size(defects)
        if not (contraction < 0.5 and 0 < g <= 1):
            return False
        error = (size(residuals, C) + 2 * size(defects, C) * size(residuals)) / g * (1 + 1e-12)
        room = lower_bound(1.0 / (lift([scale]) * self.bound) - error).item()
        rows, columns = (np.repeat([1.0, g], size) for size in self.D.shape)
        v = lift(v[:, None])
        allowed = lift(np.eye(len(v))) * room * room + v @ v.T
        for place in (0, 1):
            G = (C @ X0 + C @ X1 * offsets[place] + _real(1, self.D)) * columns / rows[:, None]
            if not (room > 0 and positive_definite(allowed - G.T @ G)):
                return False
        return True

    def well_posed(self, scale: float) -> bool:
        D = self.D * self.bound * scale
        return positive_definite(np.eye(D.shape[1]) - D.T @ D)


def _real(number: complex, matrix: Lifted) -> Lifted:
    re, im = matrix * float(number.real), matrix * float(number.imag)
    return concatenate([concatenate([re, -im], axis=1), concatenate([im, re], axis=1)])


def _units(core: Array, n: int) -> Array:
    size = abs(core[:n, :n])
    coupling = abs(core[:n, n:]) @ np.ones((core.shape[1] - n, len(core) - n)) @ abs(core[n:, :n])
    if coupling.trace():
        size = size + coupling * (_COUPLING * size.trace() / coupling.trace())
    return balancing_units(size)


@dataclass(frozen=True, eq=False, repr=False)
class RadiusCertificate(Certificate):
    """Each row of `intervals` is ``(chart, start, end, g)``, with its ``v`` in `vectors`."""

    _method = "real stability radius"
    accepts = Accepts((Block,), (CONSTANT,), (UncertainSystem,), (STABILITY,))

    nominal: LyapunovCertificate
    frequency: float
    intervals: Array
    vectors: Array

    def _holds(self, lift: Arithmetic) -> bool:
        system, nominal = self.system, self.nominal
        if not (isinstance(system, UncertainSystem) and has_one_constant_block(system)):
            return False
        stable = replace(nominal, system=system, scale=0.0, claim=Claim())
        for chart in (0, 1):
            rows = self.intervals[self.intervals[:, 0] == chart]
            rows = rows[np.argsort(rows[:, 1])]
            if not np.array_equal(np.append(rows[:, 1], 1), np.append(0, rows[:, 2])):
                return False
        loop = Loop(system, self.frequency, lift, nominal._coordinates)
        return (
            self.frequency > 0
            and stable._holds(lift)
            and loop.well_posed(self.scale)
            and all(
                loop.excludes(int(row[0]), row[1:3], float(row[3]), v, self.scale)
                for row, v in zip(self.intervals, self.vectors, strict=True)
            )
        )
