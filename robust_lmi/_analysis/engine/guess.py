"""A first Lyapunov matrix, from one member. It sets the scaling of every LMI problem."""

from __future__ import annotations

import numpy as np

from ..._lti.balancing import balancing_units
from ..._lti.lyapunov import solve_lyapunov
from ..._lti.regions import stable_region
from ..._model.family import Family
from ..._numerics.allowance import EIGENVALUES, LYAPUNOV_EQUATION, afford
from ..._numerics.arithmetic import Array
from ..._numerics.process import quietly
from ..._proofs.lmi.forms import Values
from ..._proofs.lyapunov.conditions import Part
from ..._proofs.lyapunov.statement import Statement

# A region that misses a pole is widened by these, so that the equation is well conditioned.
_WIDER_DISC, _FURTHER, _CLEARANCE = 1.02, 1.1, 0.01
_LEAST_DIAGONAL = 1e-6  # for balancing in discrete time, so that an integrator keeps some size


def state_units(matrices: Array, discrete: bool) -> Array:
    """Powers of two by which to divide the states so that a stack of matrices is balanced."""
    finite = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    size = (abs(finite) / len(finite)).sum(axis=0) if len(finite) else np.eye(matrices.shape[1])
    if discrete:  # a diagonal near one would hide the couplings that matter
        np.fill_diagonal(size, abs(1 - size.diagonal()) + _LEAST_DIAGONAL)
    return balancing_units(size)


def nearby_points(system: Family, point: Array) -> Array:
    """A point and a few round it, which show couplings that happen to vanish at the point."""
    offsets = system._space.random_offsets(4, np.random.default_rng(0))
    return np.vstack([point, point + 0.1 * offsets])


def lyapunov_matrix(A: Array, units: Array, part: Part) -> Array:
    """A ``P > 0`` that shows the poles of `A` to be in the region, or in one just large enough."""
    kind, center, radius = part
    afford(len(A), EIGENVALUES + LYAPUNOV_EQUATION, 12)
    identity = np.eye(len(A))
    shifted = A * units / units[:, None] - center * identity
    with quietly():
        try:
            poles = np.linalg.eigvals(shifted)
            if kind == "disc":
                reach = abs(poles).max()
                shifted /= radius if reach < radius else _WIDER_DISC * reach
            elif poles.real.max() >= 0:
                past, fastest = poles.real.max(), abs(poles).max()
                shifted -= (_FURTHER * past + _CLEARANCE * fastest) * identity
            P = solve_lyapunov(shifted, identity, kind == "disc")
            P /= abs(P).max()
            np.linalg.cholesky(np.asarray_chkfinite(P))
        except (np.linalg.LinAlgError, ValueError):
            P = identity
    return P / np.outer(units, units)


def first_guess(statement: Statement, point: Array, period: float | None = None) -> Values:
    """Values for the Lyapunov matrix of a statement, from the member at `point`."""
    system, template = statement.system, statement.template
    afford(system.nstates, EIGENVALUES + LYAPUNOV_EQUATION, 24)
    points = nearby_points(system, point)
    matrices, discrete = template.guess_from(system, points, period)
    if statement.claim.dual:
        matrices = matrices.swapaxes(1, 2)
    part = statement.claim.part or stable_region(discrete).parts[0]
    P = lyapunov_matrix(matrices[0], state_units(matrices, discrete), part)
    return template.guess(P, system, statement.matrix, point)
