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
from ..._proofs.lyapunov.members import state_matrices
from ..._proofs.lyapunov.statement import Statement
from .norm_guess import norm_guess

# A region that misses a pole is widened by these, so that the equation is well conditioned.
_WIDER_DISC, _FURTHER, _CLEARANCE = 1.02, 1.1, 0.01
NEARBY = 0.1  # of the declared set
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
    return np.vstack([point, point + NEARBY * offsets])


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


def guessed_from(
    statement: Statement, point: Array, period: float | None = None
) -> tuple[Array, Array, Part]:
    """The state matrices at `point` and round it, units that balance them, and the region."""
    system, coordinates = statement.system, statement.coordinates
    points = nearby_points(system, point)
    if statement.claim.dual:
        matrices, discrete = (
            state_matrices(system, points, None, coordinates, True),
            bool(system.dt),
        )
    else:
        matrices, discrete = statement.template.guess_from(system, points, period, coordinates)
    part = statement.claim.part or stable_region(discrete).parts[0]
    return matrices, state_units(matrices, discrete), part


def first_guess(
    statement: Statement, point: Array, period: float | None = None, hint: Values | None = None
) -> Values:
    """Values for the unknowns of a statement, from the member at `point` or from a `hint`."""
    system, coordinates = statement.system, statement.coordinates
    afford(system.nstates, EIGENVALUES + LYAPUNOV_EQUATION, 24)
    matrices, units, part = guessed_from(statement, point, period)
    given = hinted(statement, hint)
    if statement.claim.norm and not given and (values := norm_guess(statement, point, units)):
        return values
    P = lyapunov_matrix(matrices[0], units, part)
    return statement.template.guess(P, system, statement.matrix, point, coordinates) | given


def hinted(statement: Statement, hint: Values | None) -> Values:
    """A design's ``P`` in the statement's coordinates, unless its rounding has spoilt it."""
    if not (hint and statement.coordinates.factors):
        return hint or {}
    try:
        P = statement.coordinates.form(np.asarray_chkfinite(hint["P"]))
        np.linalg.cholesky(P)
    except (np.linalg.LinAlgError, ValueError):
        return {}
    return {"P": P}
