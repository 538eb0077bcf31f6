"""Reading python-control and scipy.signal systems, without importing either."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import ModelError
from .._lti.sections import cascade
from .._lti.timebase import Timebase, as_timebase
from .._numerics.validation import check_entries, real_array, real_number
from .formula.formula import Formula, StateSpace
from .formula.polynomials import Ratio
from .formula.transfer_matrix import TransferMatrix

_DELAYS = ("delay", "delays", "input_delay", "output_delay", "io_delay", "iodelay", "tau")


def foreign_formula(system: Any, what: str) -> tuple[Formula, Timebase]:
    _refuse_what_would_be_lost(system, what)
    from_scipy = hasattr(system, "to_zpk")
    dt = _scipy_timebase(system) if from_scipy else as_timebase(system.dt)
    formula: Formula
    if all(hasattr(system, name) for name in "ABCD"):
        formula = StateSpace([system.A, system.B, system.C, system.D])
    elif from_scipy and hasattr(system, "gain"):
        gain = real_number(system.gain, "the gain")
        formula = StateSpace(cascade(system.zeros, system.poles, gain, bool(dt)))
    elif from_scipy:
        rows = np.atleast_2d(system.num)
        formula = _transfer_matrix(rows[:, None], [[system.den]] * len(rows), bool(dt))
    elif hasattr(system, "num") and hasattr(system, "den"):
        formula = _transfer_matrix(system.num, system.den, bool(dt))
    else:
        raise ModelError(f"{what} is a {type(system).__name__}; give a linear system")
    for part in formula.walk():
        part.origin = system
    return formula, dt


def _transfer_matrix(num: Any, den: Any, discrete: bool) -> Formula:
    outputs, inputs = len(num), len(num[0])
    entries = {(i, j): Ratio.of(num[i][j], den[i][j]) for i, j in np.ndindex(outputs, inputs)}
    states = sum(entry.below[0].degree for entry in entries.values())
    check_entries(states**2, "the realisation of the transfer matrix")
    if len(entries) == 1:
        return entries[0, 0]
    return TransferMatrix(entries, [1] * outputs, [1] * inputs, discrete)


def _refuse_what_would_be_lost(system: Any, what: str) -> None:
    """Systems are recognised by their attributes, so another library's may hold more than ours."""
    for name in (name for name in _DELAYS if np.any(getattr(system, name, None))):
        raise ModelError(
            f"{what} has a delay ({name}), which cannot be modelled; replace it by a Padé "
            "approximation, and know that proofs are then about that"
        )
    E = getattr(system, "E", None)
    if E is not None and not np.array_equal(E := real_array(E, "E"), np.eye(len(E))):
        raise ModelError(f"{what} has a matrix E; solve E dx = A x + B u for dx first")


def _scipy_timebase(system: Any) -> Timebase:
    """There the class says whether time is discrete, and `dt` may be None in either case."""
    is_discrete = any(kind.__name__ == "dlti" for kind in type(system).__mro__)
    return (as_timebase(system.dt) or True) if is_discrete else 0
