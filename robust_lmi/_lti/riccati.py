"""The optimal regulator, from the algebraic Riccati equation."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._numerics.allowance import RICCATI_EQUATION, afford
from .._numerics.arithmetic import Array
from .._numerics.process import quietly


def lqr_gain(A: Array, B: Array, weight: Array, discrete: bool) -> Array:
    """The `K` for which ``u = -K x`` minimises the cost whose matrix on ``[x, u]`` is `weight`.

    Raises `ValueError` if no solution is found. One that is found may be inaccurate.
    """
    n = len(A)
    afford(n, RICCATI_EQUATION, 60)
    Q, S, R = weight[:n, :n], weight[:n, n:], weight[n:, n:]
    with quietly():
        if discrete:
            X = scipy.linalg.solve_discrete_are(A, B, Q, R, s=S)
            return np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T)
        return np.linalg.solve(R, B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R, s=S) + S.T)
