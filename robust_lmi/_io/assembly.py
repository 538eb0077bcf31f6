"""From the matrices in a file to a system, within limits of size and with ``E`` divided out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import LimitError, ModelError
from .._model.expression import Uncertain, as_matrix, matrix_inverse
from .._model.factories import UncertainTransferFunction, uss, utf
from .._model.system import UncertainSystem

MAX_CONDITION = 1e10
MAX_DIMENSION = 2000  # of the state, the input and the output
MAX_VERTICES = 4096
MAX_POLYTOPE_ENTRIES = 20_000_000
WEIGHTS = "weights"  # the name of a polytope's one parameter
_AXES = {
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "C": ("outputs", "states"),
    "D": ("outputs", "inputs"),
}


def check_polytope(count: int, vertex: UncertainSystem | None = None) -> None:
    entries = sum(math.prod(M.shape) for M in vertex._expressions) if vertex else 0
    if count > MAX_VERTICES or count * entries > MAX_POLYTOPE_ENTRIES:
        raise LimitError(
            f"the polytope is past the limit of {MAX_VERTICES:,} vertices or "
            f"{MAX_POLYTOPE_ENTRIES:,} entries; use fewer vertices, or parameters"
        )


def _check_dimension(size: int, meaning: str, name: str) -> None:
    if size > MAX_DIMENSION:
        raise LimitError(
            f"{name} gives the system {size:,} {meaning}, past the limit of {MAX_DIMENSION:,}; "
            f"keep only the {meaning} that matter"
        )


def transfer_function(num: Any, den: Any, dt: Any) -> UncertainTransferFunction:
    _check_dimension(max(as_matrix(den, "den").shape) - 1, "states", "den")
    return utf(num, den, dt=dt)


def state_space(parts: dict[str, Any], dt: Any) -> UncertainSystem:
    """The system of the matrices "A" to "E" in `parts`, of which only "A" is needed."""
    for name, meanings in _AXES.items():  # before a missing C or D is filled in
        shape = getattr(parts.get(name), "shape", ())
        if len(shape) == 1:  # a flat list, which is a row or a column as A needs it
            is_column = name == "B" and shape[:1] == getattr(parts["A"], "shape", ())[:1]
            shape = (*shape, 1) if is_column else (1, *shape)
        for size, meaning in zip(shape, meanings, strict=False):
            _check_dimension(size, meaning, name)
    system = uss(*(parts.get(name) for name in "ABCD"), dt=dt)
    if "E" not in parts:
        return system
    E, n = as_matrix(parts["E"], "E"), system.nstates
    if E.shape != (n, n):
        raise ModelError(f"E has shape {E.shape}, but E dx = A x + B u needs ({n}, {n})")
    _check_invertible(E.nominal)
    A, B = (_solved(E, M) for M in (system.A, system.B))
    return uss(A, B, system.C, system.D, dt=dt)


def _solved(E: Uncertain, M: Uncertain) -> Any:
    if E._elements or M._elements:
        return matrix_inverse(E) @ M
    return np.linalg.solve(E.nominal, M.nominal)


def _check_invertible(E: Any) -> None:
    for axis in (0, 1):  # a mere choice of units is no reason to refuse
        largest = abs(E).max(axis=axis, keepdims=True)
        E = E / np.where(largest > 0, largest, 1)
    values = np.linalg.svd(E, compute_uv=False)
    rank = int((values > values[0] / MAX_CONDITION).sum())
    if rank < len(E):
        raise ModelError(
            f"E is singular, or nearly (rank {rank} of {len(E)}), so this descriptor system has "
            "algebraic states; eliminate them first, in MATLAB with ss(dss(A,B,C,D,E),'explicit')"
        )
