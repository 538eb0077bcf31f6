"""Measures of the worst of a stack of constant loops, each with its gradient by the stack.

A stack `M` holds ``[[A, B], [C, D]]`` with `n` states. Outside its domain a measure is infinite.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._lti.lyapunov import gramians
from ..._lti.norms import hinf_norm
from ..._lti.regions import pole_excess
from ..._numerics.allowance import EIGENVALUES, EIGENVECTORS, afford
from ..._numerics.arithmetic import Array

Measure = Callable[[Array], tuple[float, Array]]
PoleExcess = Callable[[Array], tuple[Array, Array]]  # of each pole, and its gradient in the plane

LEAST_NORM = 1e-150  # stands for zero, which has no logarithm
_DEFECTIVE = 1e-14  # the overlap of left and right eigenvectors at which poles have met


def blocks(M: Array, n: int) -> tuple[Array, Array, Array, Array]:
    return M[..., :n, :n], M[..., :n, n:], M[..., n:, :n], M[..., n:, n:]


@dataclass(frozen=True)
class FrozenMeasures:
    """For loops with `n` states. `rate` is the plant's typical speed.

    In discrete time a pole radius below `least_radius` counts as that radius.
    """

    n: int
    discrete: bool
    rate: float = 1.0
    least_radius: float = 0.0

    def worst_pole(self, M: Array, excess_of: PoleExcess) -> tuple[float, Array]:
        """The largest excess of any pole."""
        n, A = self.n, M[:, : self.n, : self.n]
        afford(n, EIGENVALUES * len(A) + EIGENVECTORS)
        worst = excess_of(np.linalg.eigvals(A))[0].max(axis=1).argmax() if len(A) > 1 else 0
        poles, left, right = scipy.linalg.eig(A[worst], left=True, check_finite=False)
        excess, normal = excess_of(poles)
        k = excess.argmax()
        overlap = np.vdot(left[:, k], right[:, k])
        slope = normal[k].conjugate() / (overlap if abs(overlap) > _DEFECTIVE else _DEFECTIVE)
        G = np.zeros_like(M)
        G[worst, :n, :n] = (slope * np.outer(left[:, k].conj(), right[:, k])).real
        return float(excess[k]), G

    def growth(self, M: Array) -> tuple[float, Array]:
        """The spectral abscissa, or the spectral radius less one."""

        def excess(poles: Array) -> tuple[Array, Array]:
            normal = np.exp(1j * np.angle(poles)) if self.discrete else np.ones(poles.shape)
            return pole_excess(poles, self.discrete), normal

        return self.worst_pole(M, excess)

    def log_time_constant(self, M: Array) -> tuple[float, Array]:
        """Of the slowest decay."""
        growth, G = self.growth(M)
        if self.discrete:
            growth = max(growth, self.least_radius - 1)
        return (-math.log(-growth), G / -growth) if growth < 0 else (math.inf, G)

    def log_norm(self, norm: Measure, outputs: tuple[int, ...], unit: float = 1.0) -> Measure:
        """The logarithm of `hinf` or `h2` to some outputs, over `unit`."""
        rows = np.concatenate([np.arange(self.n), self.n + np.array(outputs)])

        def measure(M: Array) -> tuple[float, Array]:
            value, part = norm(M[:, rows])
            value, G = max(value, LEAST_NORM), np.zeros_like(M)
            np.add.at(G.swapaxes(0, 1), rows, part.swapaxes(0, 1) / value)  # rows may repeat
            return math.log(value / unit), G

        return measure

    def response_energy(self, M: Array) -> tuple[Array, Array] | None:
        """For each loop, the energy of its free responses: smooth, and infinite at instability.

        This is the trace behind the smoothed abscissa of Vanbiervliet and others (2009).
        """
        n, discrete = self.n, self.discrete
        A, identity = M[:, :n, :n], np.eye(n)
        found = gramians(A, identity, identity, discrete)
        if found is None:
            return None
        X, Y = found
        G = np.zeros_like(M)
        G[:, :n, :n] = 2 * (Y @ A @ X if discrete else Y @ X)
        return np.trace(X, axis1=1, axis2=2), G

    def hinf(self, M: Array) -> tuple[float, Array]:
        n, discrete = self.n, self.discrete
        gain, frequency, worst = 0.0, 0.0, 0
        for i in reversed(range(len(M))):  # the member added last is most often the worst
            peak, where = hinf_norm(*blocks(M[i], n), discrete, floor=gain)
            if peak > gain:
                gain, frequency, worst = peak, where, i
        G = np.zeros_like(M)
        if gain == math.inf:
            return gain, G
        A, B, C, D = blocks(M[worst], n)
        resolvent: Array = np.zeros((n, n))
        if frequency < math.inf:
            point = np.exp(1j * frequency) if discrete else 1j * frequency
            resolvent = np.linalg.inv(point * np.eye(n) - A)
        U, _, Vh = np.linalg.svd(C @ resolvent @ B + D, full_matrices=False)
        out, into = U[:, 0].conj(), Vh[0].conj()
        left, right = np.append(out @ C @ resolvent, out), np.append(resolvent @ B @ into, into)
        G[worst] = np.outer(left, right).real
        return gain, G

    def h2(self, M: Array) -> tuple[float, Array]:
        n, discrete = self.n, self.discrete
        A, B, C, D = blocks(M, n)
        G = np.zeros_like(M)
        found = gramians(A, B, C, discrete)
        if found is None or (D.any() and not discrete):
            return math.inf, G
        squares = (C @ found[0] * C).sum(axis=(1, 2)) + (D * D).sum(axis=(1, 2))
        worst = squares.argmax()
        if squares[worst] <= 0:
            return 0.0, G
        norm, X, Y = math.sqrt(squares[worst]), found[0][worst], found[1][worst]
        G[worst, :n, :n] = Y @ A[worst] @ X if discrete else Y @ X
        G[worst, :n, n:], G[worst, n:, :n], G[worst, n:, n:] = Y @ B[worst], C[worst] @ X, D[worst]
        return norm, G / norm
