"""The ways in which a constant member can fail, as the search for the nearest one sees them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._lti.band import Band
from .._lti.regions import pole_excess
from .._model.family import Family
from .._model.system import UncertainSystem
from .._numerics.arithmetic import Array
from .member_gains import MemberGains
from .member_norms import peak_in_band
from .members import Members
from .witness import Witness

_CLEARLY_ABOVE = 1 + 2e-8  # a bound on a gain may lose half of this to rounding
_FAR_BELOW = 1e-100  # of the limit; it keeps the excess of a gain of zero finite


class Instability:
    """A member fails if it is ill-posed or not stable.

    `pushes` are relative steps outwards from a crossing, in the order in which to try them.
    """

    pushes: tuple[float, ...] = (1e-7, 1e-5, 1e-4, 0)  # the crossing itself is the last resort

    def __init__(self, system: Family, period: float | None = None) -> None:
        self.members = Members(system, period)

    def excess(self, points: Array) -> Array:
        """Not negative for a member that fails, and infinite on or past an ill-posed one."""
        return self.members.excess(points)

    def slopes(self, point: Array, scale: float, count: int = 1) -> Array:
        """The gradient of the excess, and then of other ways to fail, up to `count` in all."""
        return self.members.pole_slopes(point, scale, count)

    def witness(self, point: Array) -> Witness | None:
        """The member as a witness, if it certainly fails."""
        return self.members.witness(point)


class GainAbove(Instability):
    """A member also fails if its gain is above `limit` at some frequency of `band`."""

    # A gain may rise slowly with the scale, and floats may misjudge it on a stiff realisation.
    pushes = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 0)

    def __init__(self, system: UncertainSystem, limit: float, band: Band | None) -> None:
        super().__init__(system)
        self.gains, self.limit = MemberGains(system, band), limit

    def _ratios(self, peaks: Array | float) -> Array:
        return self.limit * _CLEARLY_ABOVE / np.maximum(peaks, _FAR_BELOW * self.limit)

    def excess(self, points: Array) -> Array:
        """It goes by the inverse of the peak, which falls evenly to zero as damping is lost."""
        posed = (self.gains.system._posedness(points) > 0).all(axis=1)
        return np.where(posed, 1 - self._ratios(self.gains.peaks(points)), np.inf)

    def slopes(self, point: Array, scale: float, count: int = 1) -> Array:
        peak = self.gains.peak(point)[0]
        if not 0 < peak < math.inf:
            return super().slopes(point, scale, count)
        slope = self.gains.slope(point, scale) / peak * self._ratios(peak)
        return np.vstack([slope, *(super().slopes(point, scale, count - 1) if count > 1 else ())])

    def witness(self, point: Array) -> Witness | None:
        if not np.isfinite(point).all():
            return None
        peak, frequency = self.gains.peak(point)
        if peak == math.inf:
            return super().witness(point)
        return self.witness_at(point, frequency)

    def witness_at(self, point: Array, frequency: float | None) -> Witness | None:
        """The member as a witness, if its gain at a frequency, or at its peak, is too high.

        The frequency is for each step in discrete time.
        """
        if not (member := self.members.exact(point)).exists:
            return self.members.ill_posed(point)
        bound, frequency = peak_in_band(member, self.gains.band, frequency)
        if not bound > self.limit:
            return None
        witness = self.members.describe(point)
        suspect = pole_excess(np.array(witness.eigenvalue), self.members.discrete) >= 0
        unstable = super().witness(point) if suspect else None
        return unstable or replace(witness, frequency=frequency)
