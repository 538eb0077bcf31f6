"""From the matrices in a file to a system, within limits of size."""

from __future__ import annotations

import math
from typing import Any

from .._errors import LimitError
from .._model.expression import as_matrix
from .._model.factories import uss, utf
from .._model.system import UncertainSystem, UncertainTransferFunction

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


def check_dimension(size: int, meaning: str, name: str) -> None:
    if size > MAX_DIMENSION:
        raise LimitError(
            f"{name} gives the system {size:,} {meaning}, past the limit of {MAX_DIMENSION:,}; "
            f"keep only the {meaning} that matter"
        )


def transfer_function(num: Any, den: Any, dt: Any) -> UncertainTransferFunction:
    check_dimension(max(as_matrix(den, "den").shape) - 1, "states", "den")
    return utf(num, den, dt=dt)


def state_space(parts: dict[str, Any], dt: Any) -> UncertainSystem:
    """The system of the matrices "A" to "E" in `parts`, of which only "A" is needed."""
    for name, meanings in _AXES.items():  # before a missing C or D is filled in
        shape = getattr(parts.get(name), "shape", ())
        if len(shape) == 1:  # a flat list, which is a row or a column as A needs it
            is_column = name == "B" and shape[:1] == getattr(parts["A"], "shape", ())[:1]
            shape = (*shape, 1) if is_column else (1, *shape)
        for size, meaning in zip(shape, meanings, strict=False):
            check_dimension(size, meaning, name)
    return uss(*(parts.get(name) for name in "ABCD"), dt=dt, E=parts.get("E"))
