"""Measures of the worst of a stack of constant loops, each with its gradient by the stack.

A stack `M` holds ``[[A, B], [C, D]]`` with `n` states. Outside its domain a measure is infinite.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ..._lti.lyapunov import gramians
from ..._lti.norms import hinf_norm
from ..._numerics.allowance import EIGENVALUES, EIGENVECTORS, afford
from ..._numerics.arithmetic import Array


def blocks(M: Array, n: int) -> tuple[Array, Array, Array, Array]:
    return M[..., :n, :n], M[..., :n, n:], M[..., n:, :n], M[..., n:, n:]


def growth(M: Array, n: int, discrete: bool) -> tuple[float, Array]:
    """The spectral abscissa, or the spectral radius less one."""
    return pole_excess(M, n, ("disc", 0.0, 1.0) if discrete else ("half-plane", 0.0, 0.0))


def pole_excess(M: Array, n: int, part: tuple[str, float, float]) -> tuple[float, Array]:
    """How far the worst pole is outside one part of a `PoleRegion`: for a sector, as an angle."""
    A = M[:, :n, :n]
    afford(n, EIGENVALUES * len(A) + EIGENVECTORS)
    worst = _excess(np.linalg.eigvals(A), part)[0].max(axis=1).argmax() if len(A) > 1 else 0
    poles, left, right = scipy.linalg.eig(A[worst], left=True, check_finite=False)
    excess, normal = _excess(poles, part)
    k = excess.argmax()
    overlap = np.vdot(left[:, k], right[:, k])
    slope = normal[k].conjugate() / (overlap if abs(overlap) > 1e-14 else 1e-14)
    G = np.zeros_like(M)
    G[worst, :n, :n] = (slope * np.outer(left[:, k].conj(), right[:, k])).real
    return float(excess[k]), G


def _excess(poles: Array, part: tuple[str, float, float]) -> tuple[Array, Array]:
    """The excess of each pole, and its gradient in the complex plane."""
    kind, center, size = part
    if kind == "half-plane":
        return poles.real - center, np.ones(poles.shape)
    if kind == "disc":
        return abs(poles - center) - size, np.exp(1j * np.angle(poles - center))
    angles = np.angle(-poles)
    normal = np.sign(angles) * 1j * poles / np.maximum(abs(poles) ** 2, 1e-300)
    return abs(angles) - math.atan(size), normal


def sluggishness(M: Array, n: int, discrete: bool) -> tuple[Array, Array] | None:
    """For each loop, the energy of its free responses: smooth, and unbounded near instability.

    This is the trace behind the smoothed abscissa of Vanbiervliet and others (2009).
    """
    A, identity = M[:, :n, :n], np.eye(n)
    found = gramians(A, identity, identity, discrete)
    if found is None:
        return None
    X, Y = found
    G = np.zeros_like(M)
    G[:, :n, :n] = 2 * (Y @ A @ X if discrete else Y @ X)
    return np.trace(X, axis1=1, axis2=2), G


def hinf(M: Array, n: int, discrete: bool) -> tuple[float, Array]:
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


def h2(M: Array, n: int, discrete: bool) -> tuple[float, Array]:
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
