"""The Lyapunov equation, in continuous and discrete time, by Bartels and Stewart (1972)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._numerics.allowance import LYAPUNOV_EQUATION, afford
from .._numerics.arithmetic import Array
from .balancing import balancing_units


def solve_lyapunov(A: Array, Q: Array, discrete: bool) -> Array:
    """The `P` with ``A' P + P A + Q = 0``, or in discrete time ``A' P A - P + Q = 0``.

    `Q` is symmetric. Raises `numpy.linalg.LinAlgError` unless `A` is stable by more than rounding.
    """
    P = _SchurForm(A[None], discrete).solve(Q)[0]
    return (P + P.T) / 2


def gramians(A: Array, B: Array, C: Array, discrete: bool) -> tuple[Array, Array] | None:
    """Controllability and observability Gramians of a stack of systems; None if one is unstable."""
    try:
        form = _SchurForm(A, discrete)
        return form.solve(B @ B.mT, transposed=True), form.solve(C.mT @ C)
    except np.linalg.LinAlgError:
        return None


class _SchurForm:
    """Of a stack of balanced matrices. It serves both Gramians and the test of stability."""

    def __init__(self, A: Array, discrete: bool) -> None:
        afford(A.shape[1], 1.5 * LYAPUNOV_EQUATION * len(A), 14 * len(A))
        identity = np.eye(A.shape[1])
        drift = A - identity if discrete else A  # a diagonal near one would hide the couplings
        sizes = abs(drift).max(axis=0)
        if not np.isfinite(sizes).all():
            raise np.linalg.LinAlgError("the matrix is not finite")
        units = balancing_units(sizes)
        drift = drift * (units / units[:, None])
        if discrete:  # the Cayley transform gives a continuous equation with the same solution
            inverse = np.linalg.inv(A * (units / units[:, None]) + identity)
            drift = inverse @ drift
        self._T, U = np.empty((2, *A.shape))
        for i, matrix in enumerate(drift):
            self._T[i], _, real_parts, _, U[i], _, failed = lapack.dgees(lambda *_: 0, matrix)
            if failed or not real_parts.max() < 0:
                raise np.linalg.LinAlgError("the matrix is not stable")
        self._U, self._units, self._inverse = U, units, inverse if discrete else None

    def solve(self, Q: Array, transposed: bool = False) -> Array:
        """The stack of solutions, for the matrices or for their transposes."""
        U, inverse = self._U, self._inverse
        scales = np.outer(self._units, self._units) ** (-1 if transposed else 1)
        if inverse is None:
            X = -U.mT @ (Q * scales) @ U
        else:
            W = (inverse.mT if transposed else inverse) @ U
            X = -2 * W.mT @ (Q * scales) @ W
        sides = ("N", "T") if transposed else ("T", "N")
        for i, T in enumerate(self._T):
            X[i], scale, singular = lapack.dtrsyl(T, T, X[i], *sides)
            if singular or scale != 1:
                raise np.linalg.LinAlgError("a pole is on the stability boundary, to rounding")
        return U @ X @ U.mT / scales
