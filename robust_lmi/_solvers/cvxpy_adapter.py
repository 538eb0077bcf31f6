"""The same task through cvxpy, for Clarabel, SCS or any other installed SDP solver."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._budget import Budget
from .._numerics.process import quietly
from .program import Solution, Stack, mean_eigenvalue

_SCS_INTERRUPTED = -5  # its status after Ctrl-C, which it catches itself
_scs_running = threading.Lock()


def solve_with_cvxpy(
    stacks: Sequence[Stack], unknowns: int, solver: str, budget: Budget
) -> Solution | None:
    """None if the solver gives no point. Its status is ignored: the slack is recomputed."""
    import cvxpy as cp

    matrices = [stack.written_out(unknowns) for stack in stacks]
    lengths = np.sqrt(sum((matrix**2).mean(axis=0) for matrix in matrices))
    unit = 1 / np.where(lengths > 0, lengths, 1.0)
    x, t = cp.Variable(unknowns), cp.Variable()
    cones = []
    for stack, matrix in zip(stacks, matrices, strict=True):
        identity = np.broadcast_to(np.eye(stack.shape[1]), stack.shape).ravel()
        cones.append(cp.reshape((matrix * unit) @ x - t * identity, stack.shape, order="C") >> 0)
    mean = mean_eigenvalue(stacks, unknowns) * unit
    if not run_cvxpy(cp.Problem(cp.Maximize(t), [*cones, mean @ x == 1]), solver, budget):
        return None
    point = x.value * unit
    slack = min(np.linalg.eigvalsh(stack.apply(point)).min() for stack in stacks)
    duals = [cone.dual_value for cone in cones]
    if any(Z is None for Z in duals):
        return Solution(point, slack, max(slack, t.value), None)
    shaped = [np.reshape(Z, stack.shape) for Z, stack in zip(duals, stacks, strict=True)]
    return Solution(point, slack, max(slack, t.value), shaped)


def run_cvxpy(problem: Any, solver: str, budget: Budget) -> bool:
    """Whether the solver gave a finite point. Pass a new problem: Clarabel's settings persist."""
    try:
        with quietly(Warning), _signal_handler(solver, budget):
            options = _options(solver, budget)
            data, chain, inverse = problem.get_problem_data(
                solver, canon_backend="SCIPY", solver_opts=options
            )
            answer = chain.solve_via_data(problem, data, solver_opts=options)
            if solver == "SCS" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
                raise KeyboardInterrupt
            problem.unpack_results(answer, chain, inverse)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in Clarabel's Rust is not an Exception
        return False
    values = [variable.value for variable in problem.variables()]
    return all(value is not None and np.isfinite(value).all() for value in values)


@contextmanager
def _signal_handler(solver: str, budget: Budget) -> Iterator[None]:
    """SCS swaps in its own handler of Ctrl-C, which two solves at once would leave in place."""
    if solver != "SCS":
        yield
        return
    if not _scs_running.acquire(timeout=_seconds(budget)):
        raise TimeoutError
    try:
        yield
    finally:
        _scs_running.release()


def _seconds(budget: Budget) -> float:
    return min(max(budget.remaining, 0.01), 1e6)


def _options(solver: str, budget: Budget) -> dict[str, Any]:
    seconds = _seconds(budget)
    return {
        "CLARABEL": {"time_limit": seconds, "max_threads": 1},
        "SCS": {"time_limit_secs": seconds, "eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 20_000},
    }.get(solver, {})
