"""MATLAB's operators and functions, where an operand is a system."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from ..._errors import ModelError
from ..._model.discretisation import c2d
from ..._model.factories import append
from ..._model.operand import is_system
from ..._model.system import UncertainSystem, as_operand
from ..assembly import check_dimension

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}


def _feedback(G: Any, K: Any = None, sign: Any = -1) -> UncertainSystem:
    return as_operand(G, "G").feedback(K, sign)


def _c2d(G: Any, period: Any = None) -> UncertainSystem:
    if period is None:
        raise ModelError("c2d needs a period, as in c2d(G, 0.01)")
    return c2d(G, period)


# Each with the most arguments that it takes.
OF_SYSTEMS: dict[str, tuple[Callable[..., UncertainSystem], float]] = {
    "feedback": (_feedback, 3),
    "c2d": (_c2d, 2),
    "append": (append, float("inf")),
    "blkdiag": (append, float("inf")),
}


def order(value: Any) -> int:
    """The states of a system, and the derivatives that may become states."""
    return value.nstates + value._realisation.excess * value.ninputs if is_system(value) else 0


def check_order(values: Sequence[Any], copies: float = 1) -> None:
    """Before they are connected, since that allocates the square of it."""
    check_dimension(int(sum(map(order, values)) * copies), "states", "the formula")


def connected(symbol: str, left: Any, right: Any, shapes: Sequence[tuple[int, int]]) -> Any:
    if symbol.startswith(".") and (1, 1) not in shapes[: 1 if symbol == ".^" else 2]:
        raise ModelError(f"{symbol} does not take matrices of systems; write out the entries")
    if symbol == "./" and shapes[1] != (1, 1):
        raise ModelError("./ does not divide by a matrix of systems; write out the entries")
    symbol = symbol.removeprefix(".")
    if symbol == "^":
        if not isinstance(right, float):
            raise ModelError("an exponent must be a whole number")
        check_order([left], abs(right) if abs(right) < 1e9 else 1e9)
    else:
        check_order([left, right])
        # A SISO system is repeated for each channel of the other.
        for value, shape, other in zip((left, right), shapes, shapes[::-1], strict=True):
            check_order([value], max(other) if shape == (1, 1) else 1)
    return _OPERATORS[symbol](left, right)
