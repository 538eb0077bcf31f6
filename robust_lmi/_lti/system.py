"""A system without uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from .._errors import RobustLMIError
from .._numerics.arithmetic import Array
from .._numerics.process import quietly
from .._numerics.validation import read_only
from .balancing import balanced_system, state_scales
from .timebase import Timebase

_PROBES = 12
_HARMLESS_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class FixedSystem:
    """One member of an uncertain system, or a controller."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: Timebase = 0

    def __post_init__(self) -> None:
        for name in "ABCD":
            object.__setattr__(self, name, read_only(np.array(getattr(self, name), dtype=float)))

    def poles(self) -> Array:
        return np.linalg.eigvals(self.A)

    def to_control(self, *, rescale: bool | None = None) -> Any:
        """The same system as a `control.StateSpace`. One without inputs gets one that is unused.

        python-control does not balance a system before it evaluates it. So where the states are
        scaled badly enough to spoil that, they are rescaled by powers of two, and their names say
        so. `rescale` forces that, or forbids it if a gain on the states is to be designed there.
        """
        try:
            import control
        except ImportError:
            raise RobustLMIError("to_control needs python-control: pip install control") from None
        A, B, C, D = self.A, self.B, self.C, self.D
        if not B.shape[1]:
            B, D = np.zeros((len(B), 1)), np.zeros((len(D), 1))
        if rescale is None:
            rescale = _needs_balancing(A, B, C, bool(self.dt))
        if not (rescale and len(A)):
            return control.ss(A, B, C, D, self.dt)
        names = [f"x[{i}] / 2^{int(np.log2(unit))}" for i, unit in enumerate(state_scales(A, B, C))]
        return control.ss(*balanced_system(A, B, C), D, self.dt, states=names)


@quietly()
def _needs_balancing(A: Array, B: Array, C: Array, discrete: bool) -> bool:
    """Whether the response through a Hessenberg form, as SLICOT takes it, improves by balancing."""
    if len(A) < 2 or not (B.any() and C.any()):
        return False
    poles = np.linalg.eigvals(A)
    poles = poles[poles.imag >= 0]
    points = poles[np.argsort(abs(poles))][:: max(1, len(poles) // _PROBES)]
    points = points + 0.01 * (1 + 1j) * np.maximum(abs(points - discrete), 1e-8 * abs(poles).max())
    balanced = balanced_system(A, B, C)
    try:
        exact = _responses(*balanced, points)
        plain = _hessenberg_responses(A, B, C, points)
        scaled = _hessenberg_responses(*balanced, points)
    except np.linalg.LinAlgError:
        return False
    floor = _HARMLESS_ERROR * abs(exact).max(axis=(1, 2), keepdims=True)
    return bool((abs(plain - exact) > 10 * abs(scaled - exact) + floor).any())


def _hessenberg_responses(A: Array, B: Array, C: Array, points: Array) -> Array:
    H, Q = scipy.linalg.hessenberg(A, calc_q=True)
    return _responses(H, Q.T @ B, C @ Q, points)


def _responses(A: Array, B: Array, C: Array, points: Array) -> Array:
    return np.array([C @ np.linalg.solve(point * np.eye(len(A)) - A, B) for point in points])
