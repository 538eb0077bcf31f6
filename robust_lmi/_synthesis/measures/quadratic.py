"""The measures of `FrozenMeasures` for a stack among which the plant may switch freely.

Each is the bound that the Lyapunov function ``x' x`` gives. The search moves the coordinates ``x``
along with the gain, and so looks for a common quadratic function without an SDP solver.
"""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.arithmetic import Array
from .frozen import FrozenMeasures, blocks


class QuadraticMeasures(FrozenMeasures):
    """Pole regions are still judged loop by loop."""

    def growth(self, M: Array) -> tuple[float, Array]:
        """The logarithmic norm of ``A``, or its norm less one."""
        n, discrete = self.n, self.discrete
        A, G = M[:, :n, :n], np.zeros_like(M)
        values, vectors = np.linalg.eigh(A.mT @ A if discrete else (A + A.mT) / 2)
        worst = values[:, -1].argmax()
        top, v = values[worst, -1], vectors[worst, :, -1]
        if not discrete:
            G[worst, :n, :n] = np.outer(v, v)
            return float(top), G
        norm = math.sqrt(max(top, 1e-300))
        G[worst, :n, :n] = np.outer(A[worst] @ v / norm, v)
        return norm - 1, G

    def response_energy(self, M: Array) -> tuple[Array, Array] | None:
        n, discrete = self.n, self.discrete
        A, G = M[:, :n, :n], np.zeros_like(M)
        inverse = _definite_inverse(_dissipation(A, discrete))
        if inverse is None:
            return None
        G[:, :n, :n] = 2 * (A @ inverse if discrete else inverse) @ inverse
        return np.trace(inverse, axis1=1, axis2=2), G

    def hinf(self, M: Array) -> tuple[float, Array]:
        """The least level in the bounded real lemma, as an eigenvalue of a Schur complement."""
        n, discrete = self.n, self.discrete
        A, B, C, D = blocks(M, n)
        G = np.zeros_like(M)
        (count, outputs, inputs), identity = D.shape, np.broadcast_to(np.eye(n), A.shape)
        zeros = [np.zeros((count, size, size)) for size in (outputs, inputs)]
        if discrete:
            W = np.block([[identity, -A], [-A.mT, identity]])
            coupling = np.block([[0 * C.mT, B], [C.mT, 0 * B]])
        else:
            W, coupling = -A - A.mT, np.block([C.mT, B])
        inverse = _definite_inverse(W)
        if inverse is None:
            return math.inf, G
        direct = np.block([[zeros[0], D], [D.mT, zeros[1]]])
        values, vectors = np.linalg.eigh(direct + coupling.mT @ inverse @ coupling)
        worst = values[:, -1].argmax()
        v = vectors[worst, :, -1]
        state = inverse[worst] @ coupling[worst] @ v
        G[worst] = 2 * np.outer(
            np.append(state[:n], v[:outputs]), np.append(state[-n:], v[outputs:])
        )
        return float(values[worst, -1]), G

    def h2(self, M: Array) -> tuple[float, Array]:
        """The bound from the least multiple of the identity that exceeds every loop's Gramian."""
        n, discrete = self.n, self.discrete
        A, B, C, D = blocks(M, n)
        G = np.zeros_like(M)
        inverse = _definite_inverse(_dissipation(A, discrete))
        if inverse is None or (D.any() and not discrete):
            return math.inf, G
        values, vectors = np.linalg.eigh(C @ inverse @ C.mT)
        i = values[:, -1].argmax()
        multiple, v = values[i, -1], vectors[i, :, -1]
        drives = (B * B).sum(axis=(1, 2))
        squares = multiple * drives + (D * D).sum(axis=(1, 2))
        j = squares.argmax()
        if squares[j] <= 0:
            return 0.0, G
        state = inverse[i] @ C[i].T @ v
        G[i, :n, :n] = drives[j] * np.outer(A[i] @ state if discrete else state, state)
        G[i, n:, :n] = drives[j] * np.outer(v, state)
        G[j, :n, n:], G[j, n:, n:] = multiple * B[j], D[j]
        return math.sqrt(squares[j]), G / math.sqrt(squares[j])


def _dissipation(A: Array, discrete: bool) -> Array:
    return np.eye(A.shape[1]) - A.mT @ A if discrete else -A - A.mT


def _definite_inverse(W: Array) -> Array | None:
    try:
        np.linalg.cholesky(W)
        return np.linalg.inv(W)
    except np.linalg.LinAlgError:
        return None
