"""Reading python-control and scipy.signal systems, without importing either."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import ModelError
from .._lti.coefficients import check_realisation
from .._lti.minimal import reduced_realisation
from .._lti.sections import cascade
from .._lti.timebase import Timebase, as_timebase
from .._numerics.validation import check_entries, real_array, real_number
from .expression import Uncertain, as_uncertain, block_matrix

_DELAYS = ("delay", "delays", "input_delay", "output_delay", "io_delay", "iodelay", "tau")


def foreign_matrices(system: Any, what: str) -> tuple[list[Any], Timebase]:
    _refuse_what_would_be_lost(system, what)
    from_scipy = hasattr(system, "to_zpk")
    dt = _scipy_timebase(system) if from_scipy else as_timebase(system.dt)
    if all(hasattr(system, name) for name in "ABCD"):
        return [system.A, system.B, system.C, system.D], dt
    if from_scipy and hasattr(system, "gain"):
        gain = real_number(system.gain, "the gain")
        return [*cascade(system.zeros, system.poles, gain, bool(dt))], dt
    if from_scipy:
        rows = [companion_form(num, system.den, dt) for num in np.atleast_2d(system.num)]
        C, D = (block_matrix([[row[i]] for row in rows]) for i in (2, 3))
        return [*rows[0][:2], C, D], dt
    if not (hasattr(system, "num") and hasattr(system, "den")):
        raise ModelError(f"{what} is a {type(system).__name__}; give a linear system")
    return _transfer_matrix(system.num, system.den, bool(dt)), dt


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


def _transfer_matrix(num: Any, den: Any, discrete: bool) -> list[Any]:
    """A realisation entry by entry, unless that has more states than it needs."""
    shape = outputs, inputs = len(num), len(num[0])
    ratios = {
        (i, j): (coefficient_vector(num[i][j], "num"), coefficient_vector(den[i][j], "den"))
        for i, j in np.ndindex(shape)
    }
    n = sum(len(den) - 1 for _, den in ratios.values())
    check_entries(n * n, "the realisation of the transfer matrix")
    A, B, C, D = (np.zeros(s) for s in ((n, n), (n, inputs), (outputs, n), shape))
    start = 0
    for (i, j), ratio in ratios.items():
        a, b, c, d = (part.nominal for part in companion_form(*ratio, discrete))
        x = slice(start, start + len(a))
        A[x, x], B[x, j], C[i, x], D[i, j] = a, b[:, 0], c[0], d[0, 0]
        start = x.stop
    plain = {place: (num.nominal, den.nominal) for place, (num, den) in ratios.items()}
    reduced = reduced_realisation(plain, shape, discrete) if len(ratios) > 1 else None
    return [*(reduced or (A, B, C)), D]


def coefficient_vector(coefficients: Any, what: str) -> Uncertain:
    """A polynomial's coefficients, without leading ones that are identically zero."""
    vector = as_uncertain(coefficients, what)
    if min(vector._lft.shape) != 1:
        raise ModelError(f"{what} must be a list of coefficients, but has shape {vector.shape}")
    vector = Uncertain(
        vector._lft if vector._lft.shape[0] == 1 else vector._lft.T, vector._elements, 1
    )
    while len(vector) > 1 and _is_zero(vector[0]):
        vector = vector[1:]
    return vector


def companion_form(numerator: Any, denominator: Any, dt: Timebase) -> list[Uncertain]:
    """The realisation of ``num / den`` whose state is ``[v, v', ...]``, where ``den v = u``."""
    num, den = coefficient_vector(numerator, "num"), coefficient_vector(denominator, "den")
    n = len(den) - 1
    check_entries(n * n, "the realisation of den")
    if _is_zero(den[0]):
        raise ModelError("den is zero; it needs a coefficient that is not")
    if len(num) > len(den):
        raise ModelError(
            f"the transfer function is improper: num has degree {len(num) - 1} and den {n}; "
            "add a pole, or multiply it into a proper one first"
        )
    with suppress(ModelError):  # the nominal may be ill-posed
        check_realisation(num.nominal, den.nominal, bool(dt))
    last = np.eye(n)[:, n - 1 :]
    rising = np.eye(n + 1)[::-1]
    a = den[None] @ rising[:, :n] / den[0]
    b = num[None] @ rising[n + 1 - len(num) :]
    B = last / den[0] if n else as_uncertain(np.zeros((0, 1)), "B")
    A = np.eye(n, k=1) - last @ a if n else as_uncertain(np.zeros((0, 0)), "A")
    return [A, B, b[:, :n] - b[:, n:] @ a, b[:, n:] / den[0]]


def _is_zero(entry: Uncertain) -> bool:
    return not entry._lft.occurrences and entry._lft.core.is_zero
