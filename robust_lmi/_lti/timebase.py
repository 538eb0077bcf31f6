"""Time bases, with python-control's meanings: 0, a period, True (any period), None (any)."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from .._errors import ModelError
from .._numerics.validation import positive_number

Timebase: TypeAlias = float | bool | None

_SAME_PERIOD = 1e-12  # relative; one period, computed in two ways, differs by rounding


class _Unstated(int):
    """The default ``dt=0``, which unlike a stated 0 gives way to a system's own time base."""


UNSTATED = _Unstated()


def as_timebase(dt: Any) -> Timebase:
    if dt is None:
        return None
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    return positive_number(dt, "dt", zero=True) or 0


def describe_timebase(dt: Timebase) -> str:
    if not dt:
        return "continuous time"
    return "discrete time" if dt is True else f"discrete time (dt={dt:g})"


def common_timebase(first: Timebase, second: Timebase) -> Timebase:
    if first is None or (first is True and second):
        return second
    if second is None or (second is True and first):
        return first
    if math.isclose(first, second, rel_tol=_SAME_PERIOD):
        return first
    raise ModelError(
        f"mixed time bases: {describe_timebase(first)} and {describe_timebase(second)}; give both "
        "the same dt, or use c2d or sampled_data for a digital controller on a continuous plant"
    )
