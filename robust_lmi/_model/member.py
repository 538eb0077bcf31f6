"""One member of an uncertain system."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._lti.system import FixedSystem
from .._lti.timebase import describe_timebase
from .operand import as_operand
from .text import described

_MOST_SHOWN = 16  # lines


def _as_for_a_system(name: str) -> Callable[..., Any]:
    return lambda self, *others, **options: getattr(as_operand(self), name)(*others, **options)


@dataclass(frozen=True, eq=False, repr=False)
class Member(FixedSystem):
    """The system at the parameter values `values`. It goes into formulas like any other system."""

    values: dict[str, Any] = field(default_factory=dict)

    __array_ufunc__ = None
    __iter__ = None

    def __repr__(self) -> str:
        summary = (
            f"member in {describe_timebase(self.dt)}: states {self.nstates}, inputs "
            f"{self.ninputs}, outputs {self.noutputs}"
        )
        shown = [*((name, getattr(self, name)) for name in "ABCD"), *self.values.items()]
        lines = (
            f"{name} = "
            + np.array2string(np.asarray(value), precision=6, threshold=64, prefix=f"{name} = ")
            for name, value in shown[:_MOST_SHOWN]
            if np.size(value)
        )
        return described(summary, list(lines), ())

    __add__, __radd__ = _as_for_a_system("__add__"), _as_for_a_system("__radd__")
    __sub__, __rsub__ = _as_for_a_system("__sub__"), _as_for_a_system("__rsub__")
    __mul__, __rmul__ = _as_for_a_system("__mul__"), _as_for_a_system("__rmul__")
    __matmul__, __rmatmul__ = __mul__, __rmul__
    __truediv__, __rtruediv__ = _as_for_a_system("__truediv__"), _as_for_a_system("__rtruediv__")
    __neg__, __pow__ = _as_for_a_system("__neg__"), _as_for_a_system("__pow__")
    __getitem__, feedback = _as_for_a_system("__getitem__"), _as_for_a_system("feedback")
