"""A first Lyapunov matrix, from one member. It sets the scaling of every LMI problem."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..._lti.balancing import balancing_units
from ..._lti.regions import stable_region
from ..._model.family import Family
from ..._model.sampled import SampledDataSystem
from ..._numerics.allowance import EIGENVALUES, LYAPUNOV_EQUATION, afford
from ..._numerics.arithmetic import Array, floats
from ..._numerics.process import quietly
from ..._proofs.lmi.forms import Values
from ..._proofs.lmi.realisation import realise
from ..._proofs.lyapunov.claims import Statement
from ..._proofs.lyapunov.conditions import Part
from ..._proofs.lyapunov.homogeneous import lifted_power


def state_units(matrices: Array, discrete: bool) -> Array:
    """Powers of two by which to divide the states so that a stack of matrices is balanced."""
    finite = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    size = (abs(finite) / len(finite)).sum(axis=0) if len(finite) else np.eye(matrices.shape[1])
    if discrete:  # a diagonal near one would hide the couplings that matter
        np.fill_diagonal(size, abs(1 - size.diagonal()) + 1e-6)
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
                step = shifted / (radius if reach < radius else 1.02 * reach)
                P = scipy.linalg.solve_discrete_lyapunov(step.T, identity)
            else:
                if poles.real.max() >= 0:
                    shifted -= (1.1 * poles.real.max() + 0.01 * abs(poles).max()) * identity
                P = scipy.linalg.solve_continuous_lyapunov(shifted.T, -identity)
            P = (P + P.T) / (2 * abs(P).max())
            np.linalg.cholesky(np.asarray_chkfinite(P))
        except (np.linalg.LinAlgError, ValueError):
            P = identity
    return P / np.outer(units, units)


def first_guess(statement: Statement, point: Array, period: float | None = None) -> Values:
    """Values for the Lyapunov matrix of a statement, from the member at `point`."""
    system, template = statement.system, statement.template
    afford(system.nstates, EIGENVALUES + LYAPUNOV_EQUATION, 24)
    points = nearby_points(system, point)
    if isinstance(system, SampledDataSystem) and template.kind == "hold":
        matrices = system._limit_matrices(points)
        part = stable_region(False).parts[0]
        return {"P": lyapunov_matrix(matrices[0], state_units(matrices, False), part)}
    if isinstance(system, SampledDataSystem):
        matrices = system._state_matrices(points, period)
    else:
        matrices = system._state_matrices(points)
    if statement.claim.dual:
        matrices = matrices.swapaxes(1, 2)
    part = statement.claim.part or stable_region(bool(system.dt)).parts[0]
    P = lyapunov_matrix(matrices[0], state_units(matrices, bool(system.dt)), part)
    if template.kind == "popov":
        return {"V": _with_channels(statement, P)}
    if template.kind == "lifted":
        return {"V": lifted_power(P, template.power)}
    if isinstance(system, SampledDataSystem) and template.power:
        held = _with_held_control(system, P, point)
        return {"V": np.hstack([held, -0.5 * held])}  # falling as the clock runs
    return {"P": P}


def _with_held_control(system: SampledDataSystem, P: Array, point: Array) -> Array:
    """`P`, and a weight on the held control that matches what the control can be or can do."""
    flow, jump = (evaluate(point[None])[0] for evaluate in system._cached_evaluators)
    n = system.nstates
    effect = np.diag(flow[:n, n:].T @ P @ flow[:n, n:]) * system.period[1] ** 2
    spread = np.diag(jump[n:] @ np.linalg.solve(P, jump[n:].T))
    weights = np.where(effect > 0, effect, 1 / np.where(spread > 0, spread, 1.0))
    return scipy.linalg.block_diag(P, np.diag(weights))


def _with_channels(statement: Statement, P: Array) -> Array:
    """`P`, and a small weight on each channel's signal relative to how large that can be."""
    n, scale = len(P), 1e-3
    core, channels = realise(statement.matrix._lft, statement.subdomain(scale, (), floats), True)
    spreads = np.einsum("ij,ji->i", core[:, :n], np.linalg.solve(P, core[:, :n].T))
    sizes = np.zeros(core.shape[1])
    for channel in channels:
        sizes[channel.w] = (
            spreads[channel.z] if channel.scalar else spreads[channel.z].max() / scale**2
        )
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    return scipy.linalg.block_diag(P, np.diag(0.1 / sizes[n:]))
