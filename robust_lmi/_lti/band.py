"""Bands of frequency. A user's are in radians per unit of time, and None is the whole axis."""

from __future__ import annotations

import math
from typing import Any

from .._errors import ModelError
from .._numerics.validation import positive_number
from .timebase import Timebase

Band = tuple[float, float]

_AT_NYQUIST = 1 + 1e-12  # that frequency, computed in two ways, differs by rounding


def highest_frequency(dt: Timebase) -> float:
    return math.pi / dt if dt else math.inf


def as_band(band: Any, dt: Timebase) -> Band | None:
    """A band that a user gave, clipped at the Nyquist frequency."""
    if band is None:
        return None
    try:
        low, high = [] if isinstance(band, str | bytes | set | dict) else list(band)
    except (TypeError, ValueError):
        raise ModelError(
            f"band must be a pair of frequencies (low, high), not {band!r:.60}"
        ) from None
    low = positive_number(low, "the low end of the band", zero=True) + 0.0
    high = positive_number(high, "the high end of the band", zero=True, infinite=True) + 0.0
    if low > high:
        raise ModelError(f"the band ({low:g}, {high:g}) is reversed; give the lower end first")
    if low > (top := highest_frequency(dt)) * _AT_NYQUIST:
        raise ModelError(
            f"the band ({low:g}, {high:g}) lies past the Nyquist frequency, which is {top:g} "
            f"{frequency_unit(dt)}"
        )
    return min(low, top), min(high, top)


def ends(band: Band | None, dt: Timebase) -> Band:
    return (0.0, highest_frequency(dt)) if band is None else band


def per_step(band: Band | None, dt: Timebase) -> Band | None:
    """In discrete time, the band in radians for each step."""
    if band is None or not dt:
        return band
    return min(band[0] * dt, math.pi), min(band[1] * dt, math.pi)


def covers(outer: Band | None, inner: Band | None, dt: Timebase) -> bool:
    (low, high), (first, last) = ends(outer, dt), ends(inner, dt)
    return low <= first and last <= high


def nearest_in(band: Band | None, frequency: float) -> float:
    return float(frequency if band is None else min(max(frequency, band[0]), band[1]))


def frequency_unit(dt: Timebase) -> str:
    return f"radians per {'step' if dt is True else 'unit of time'}"


def describe_band(band: Band, dt: Timebase) -> str:
    span = f"{band[0]:.6g}" if band[0] == band[1] else "{:.6g} to {:.6g}".format(*band)
    return f"{span} {frequency_unit(dt)}"
