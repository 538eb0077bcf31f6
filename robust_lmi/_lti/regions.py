"""Regions of the complex plane in which poles are to lie."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._errors import ModelError
from .._numerics.arithmetic import Array
from .._numerics.validation import positive_number, real_number

POLE_ROUNDING = 1e-9  # of a pole's modulus: a smaller real or imaginary part is a rounded zero
ZERO_POLE = 1e-9  # of the fastest pole: a slower one is an integrator, and sets no time scale


@dataclass(frozen=True)
class PoleRegion:
    """An intersection of open half-planes, discs and sectors. Join regions with ``&``.

    Each part is ``("half-plane", max_real, 0)``, ``("disc", center, radius)`` or
    ``("sector", 0, slope)``, where the sector is ``|Im s| < -slope Re s``.
    """

    parts: tuple[tuple[str, float, float], ...]

    def __and__(self, other: PoleRegion) -> PoleRegion:
        return PoleRegion(tuple(dict.fromkeys(self.parts + other.parts)))

    def excess(self, poles: Array) -> Array:
        """How far outside each pole lies; negative inside."""
        poles = np.asarray(poles)
        distances = []
        for kind, center, size in self.parts:
            if kind == "half-plane":
                distances.append(poles.real - center)
            elif kind == "disc":
                distances.append(abs(poles - center) - size)
            else:
                distances.append((abs(poles.imag) + size * poles.real) / math.hypot(1, size))
        return np.max(distances, axis=0)

    def __str__(self) -> str:
        words = {
            "half-plane": lambda center, _: f"left of {center:g}",
            "disc": lambda center, radius: f"within {radius:g} of {center:g}",
            "sector": lambda _, slope: (
                f"within {math.degrees(math.atan(slope)):g} degrees of the negative real axis"
            ),
        }
        return " and ".join(words[kind](center, size) for kind, center, size in self.parts)


def half_plane(max_real: float) -> PoleRegion:
    """Poles whose real part is below `max_real`."""
    return PoleRegion((("half-plane", real_number(max_real, "max_real"), 0.0),))


def disc(radius: float, center: float = 0) -> PoleRegion:
    """Poles within `radius` of a point on the real axis."""
    return PoleRegion((("disc", real_number(center, "center"), positive_number(radius, "radius")),))


def sector(degrees: float) -> PoleRegion:
    """Poles within an angle of the negative real axis: a damping ratio above its cosine."""
    degrees = positive_number(degrees, "degrees")
    if degrees >= 90:
        raise ModelError(f"the sector's angle must be below 90 degrees, not {degrees:g}")
    return PoleRegion((("sector", 0.0, math.tan(math.radians(degrees))),))


def stable_region(discrete: bool) -> PoleRegion:
    return disc(1) if discrete else half_plane(0)


def pole_excess(poles: Array, discrete: bool) -> Array:
    """How far past the stability boundary each pole is."""
    return abs(poles) - 1 if discrete else poles.real
