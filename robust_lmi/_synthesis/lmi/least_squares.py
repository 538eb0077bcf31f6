"""The least-squares sweep of Hoagg and Bernstein, section 5, as printed."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..._analysis.engine.bracket_search import Hint
from ..._budget import Budget
from ..._errors import InfeasibleError, MethodError
from ..._numerics.arithmetic import Array, floats
from ..._proofs.domain.subdomain import Subdomain, Unprovable
from ..._proofs.domain.vertices import vertex_matrices
from ..._solvers.cvxpy_adapter import run_cvxpy
from ..design import Design
from ..fixed_modes import refuse_fixed_modes
from ..proving import prove
from ..requirements.margin import MAX_SCALE
from ..specification import Specification

_MOST_VERTICES = 1024  # each is a cone and a row of unknowns for cvxpy
_ACHIEVED = 1e-3  # the relative residual at which the vertices count as those desired
_SOLVER_NOISE = 1e-9  # absolute, for vertices that need no change and so allow no relative residual


def sweep(spec: Specification, step: float, budget: Budget) -> tuple[float, Design]:
    """Raise epsilon while the vertices achieved are those desired, and prove the last gain."""
    plant = spec.plant
    if plant._space.blocks:
        raise MethodError("method='least-squares' needs vertices; use 'quadratic' or 'auto'")
    refuse_fixed_modes(spec, "gain")
    nominal, last = plant.nominal, None
    for count in itertools.count(1):
        epsilon = round(count * step, 12) if plant._space.uncertain else MAX_SCALE
        try:
            subdomain = Subdomain(plant, plant.A._lft.core.variables, epsilon, (), floats)
            desired = vertex_matrices(plant.A, subdomain, _MOST_VERTICES)
        except Unprovable:
            break
        found = _least_squares(nominal.A, nominal.B, desired, budget)
        if found:
            last = epsilon, *found
        if not found or epsilon >= MAX_SCALE or budget.expired:
            break
        budget.report(f"epsilon {epsilon:g}")
    if last:
        epsilon, K, P = last
        notes = ("the sweep was stopped by the time limit",) if budget.expired else ()
        design = prove(spec, K, "quadratic", budget, notes, Hint(P, epsilon))
        if design is not None:
            return min(epsilon, design.margin.lower), replace(design, method="least-squares")
    raise InfeasibleError(f"the sweep gave up at its first step of {step:g}; try a smaller step")


def _least_squares(
    A: Array, B: Array, desired: Array, budget: Budget
) -> tuple[Array, Array] | None:
    """The gain and its Lyapunov matrix, if ``S_ij P^-1`` comes out as the desired perturbations.

    Minimise ``sum |S_ij - Delta_ij P|^2`` subject to
    ``[[P, A P + D S_ij + B R], [., P]] >= sigma I``. The problem is homogeneous, so sigma is 1.
    """
    import cvxpy as cp

    count, n = len(desired), len(A)
    changes = (desired - A)[:, 0]
    P, R, S = cp.Variable((n, n), symmetric=True), cp.Variable((1, n)), cp.Variable((count, n))
    zero, move = np.zeros((n, n)), A @ P + B @ R
    shared = cp.vec(cp.bmat([[P, move], [move.T, P]]) - np.eye(2 * n), order="C")
    places = np.array(
        [np.block([[zero, np.outer(np.eye(n)[0], e)], [zero, zero]]) for e in np.eye(n)]
    )
    spread = (places + places.swapaxes(1, 2)).reshape(n, -1)
    stack = S @ spread + np.ones((count, 1)) @ cp.reshape(shared, (1, 4 * n * n), order="C")
    stable = cp.reshape(stack, (count, 2 * n, 2 * n), order="C") >> 0
    problem = cp.Problem(cp.Minimize(cp.norm(S - changes @ P, "fro")), [stable])
    solver = "CLARABEL" if budget.solver in (None, "structured") else str(budget.solver)
    if not run_cvxpy(problem, solver, budget.extended(1.0)) or np.linalg.eigvalsh(P.value)[0] <= 0:
        return None
    inverse = np.linalg.inv(P.value)
    K, inverse = -R.value @ inverse, (inverse + inverse.T) / 2
    loops = desired - B @ K
    allowed = _ACHIEVED * abs(changes).max() + _SOLVER_NOISE
    achieved = np.allclose(S.value @ inverse, changes, atol=allowed)
    stable_there = np.linalg.eigvalsh(inverse - loops.swapaxes(1, 2) @ inverse @ loops).min() > 0
    return (K, inverse) if achieved and stable_there else None
