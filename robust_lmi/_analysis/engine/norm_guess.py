"""Matrices that bound the norm of one member, from its Gramian or its Riccati equation.

Without uncertainty they are the whole proof, and no solver is needed.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._lti.lyapunov import gramians, solve_lyapunov
from ..._lti.norms import hinf_norm
from ..._numerics.arithmetic import Array
from ..._numerics.process import quietly
from ..._proofs.claim import H2
from ..._proofs.lmi.forms import Values
from ..._proofs.lyapunov.statement import Statement

_LEAST_ROOM = 1e-9  # of the squared bound; with less, this member is the one that breaks it
_SHARES = (0.5, 0.02, 5e-4)  # of the room, in turn: doubles can miss the top of a stiff peak
_MOST_NEWTON_STEPS = 30  # each halves the error, until the convergence turns quadratic
_NEWTON_SHARE = 0.1  # of the weight on the states, that the last residual may use up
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
    try:
        is_h2 = statement.claim.kind == H2
        values = (_by_gramian if is_h2 else _by_riccati)(A, B, C, D, discrete)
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
    reached, seen = found[0][0], found[1][0]
    room = 1 - np.sum(C @ reached * C) - np.sum(D * D)
    if not room > _LEAST_ROOM:
        return None
    weight = np.diag(_even_weights(reached, seen) * room / 2 / len(A))
    P = solve_lyapunov(A, C.T @ C + weight, discrete)
    W = B.T @ P @ B + D.T @ D + np.eye(B.shape[1]) * room / 4 / B.shape[1]
    return {"P": P, "W": W}


def _by_riccati(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> Values | None:
    """The least solution of the bounded real equation, with a share of the room on the states."""
    found = gramians(A[None], B[None], C[None], discrete)
    room = 1 - hinf_norm(A, B, C, D, discrete)[0] ** 2
    if found is None or not room > _LEAST_ROOM:
        return None
    # A mode's squared peak is about its variance times its time constant.
    weights = _even_weights(solve_lyapunov(A.T, found[0][0], discrete), found[1][0])
    peak = hinf_norm(A, B, np.diag(np.sqrt(weights)), np.zeros(B.shape), discrete)[0] or 1.0
    for share in _SHARES:
        with suppress(np.linalg.LinAlgError):
            spent = share * room
            return {"P": _newton(A, B, C, D, discrete, weights * spent / peak**2, 1 - spent / 2)}
    return None


def _newton(
    A: Array, B: Array, C: Array, D: Array, discrete: bool, weights: Array, on_inputs: float
) -> Array:
    """Newton's method (Kleinman 1968) rises from zero, and stays accurate on a stiff model."""
    K, inputs = np.zeros(B.T.shape), on_inputs * np.eye(B.shape[1])
    for _ in range(_MOST_NEWTON_STEPS):
        out = C + D @ K
        P = solve_lyapunov(A + B @ K, out.T @ out - K.T @ inputs @ K + np.diag(weights), discrete)
        R = inputs - D.T @ D - discrete * B.T @ P @ B
        step = np.linalg.solve(R, B.T @ (P @ A if discrete else P) + D.T @ C) - K
        if np.sum(R @ step * step / weights) < _NEWTON_SHARE:
            break
        K = K + step
    return P


def _even_weights(reached: Array, seen: Array) -> Array:
    """The inverse of each state's variance, which is kept finite where no input reaches it."""
    variances, effects = abs(np.diag(reached)), abs(np.diag(seen))
    by_effect = (variances * effects).max() / effects
    floors = _UNREACHED * np.fmin(variances.max(), np.where(by_effect > 0, by_effect, np.inf))
    return 1 / np.maximum(variances, floors) if variances.any() else np.ones(len(variances))
