"""Matrices that bound the norm of one member, from its Gramian or its Riccati equation.

Without uncertainty they are the whole proof, and no solver is needed.
"""

from __future__ import annotations

import numpy as np

from ..._lti.lyapunov import gramians, solve_lyapunov
from ..._numerics.arithmetic import Array
from ..._numerics.process import quietly
from ..._proofs.claim import H2
from ..._proofs.lmi.forms import Values
from ..._proofs.lyapunov.statement import Statement

_LEAST_ROOM = 1e-9  # of the squared bound; with less, this member is the one that breaks it
_UNREACHED = 1e-8  # of the largest variance of a state: the least that another is taken to have


def member_parts(statement: Statement, point: Array) -> tuple[Array, Array, Array, Array]:
    """``A`` to ``D`` of a statement about a norm, in its coordinates."""
    n, matrix = statement.system.nstates, statement.coordinates.rounded(statement.matrix._lft)
    M = matrix.evaluator(statement.system._space.columns)(point[None])[0]
    return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]


@quietly()
def norm_guess(statement: Statement, point: Array, units: Array) -> Values | None:
    """None unless the member at `point` meets the claim. `units` balance its states."""
    level, discrete = statement.claim.inverse_gain, bool(statement.system.dt)
    A, B, C, D = member_parts(statement, point)
    A, B, C, D = A * units / units[:, None], B / units[:, None], C * units * level, D * level
    if statement.claim.kind != H2:
        return None
    try:
        values = _by_gramian(A, B, C, D, discrete)
        if values is None or not all(np.isfinite(value).all() for value in values.values()):
            return None
        np.linalg.cholesky(values["P"])
    except np.linalg.LinAlgError:
        return None
    return values | {"P": values["P"] / np.outer(units, units), "unit": np.ones((1, 1))}


def _by_gramian(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> Values | None:
    """The observability Gramian, raised in every direction by a share of the room below one."""
    found = gramians(A[None], B[None], C[None], discrete)
    if found is None:
        return None
    reached = found[0][0]
    room = 1 - np.sum(C @ reached * C) - np.sum(D * D)
    if not room > _LEAST_ROOM:
        return None
    P = solve_lyapunov(A, C.T @ C + _even_weight(reached) * room / 2, discrete)
    W = B.T @ P @ B + D.T @ D + np.eye(B.shape[1]) * room / 4 / B.shape[1]
    return {"P": P, "W": W}


def _even_weight(reached: Array) -> Array:
    """A weight on the states to which each adds alike, and whose mean is at most one."""
    variances = np.diag(reached)
    variances = np.maximum(variances, _UNREACHED * variances.max() or 1.0)
    return np.diag(1 / variances / len(variances))
