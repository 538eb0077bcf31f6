"""The peak gains of single members in plain floats, and their slopes: what a search climbs."""

from __future__ import annotations

import math

import numpy as np

from .._lti.band import Band, per_step
from .._lti.peaks import PEAK_COST, estimated_peaks, peak_directions
from .._model.system import UncertainSystem
from .._numerics.allowance import in_chunks
from .._numerics.arithmetic import Array
from .ascent import differences

_REMEMBERED = 4096  # coordinates of the points whose peaks are kept, as a slope follows a value


class MemberGains:
    """`band` is in the user's units. Other frequencies are for each step in discrete time."""

    def __init__(self, system: UncertainSystem, band: Band | None = None) -> None:
        self.system, self.space, self.band = system, system._space, band
        self._size = system.nstates + max(system.ninputs, system.noutputs)
        self._missed: list[float] = []
        self._known: dict[bytes, Array] = {}

    def peaks(self, points: Array) -> Array:
        """The peak gain of each member. It is infinite for one that is ill-posed or not stable."""
        system = self.system

        def rows(some: Array) -> Array:
            band = per_step(self.band, system.dt)
            return estimated_peaks(system._matrices(some), bool(system.dt), band, self._missed)

        found = in_chunks(rows, points, self._size, *PEAK_COST)
        if len(self._known) * self.space.size > _REMEMBERED:
            self._known.clear()
        self._known.update(zip((point.tobytes() for point in points), found, strict=True))
        return found[:, 0].copy()

    def peak(self, point: Array) -> tuple[float, float]:
        """The peak gain of one member, and its frequency."""
        if point.tobytes() not in self._known:
            self.peaks(point[None])
        gain, frequency = self._known[point.tobytes()]
        return float(gain), float(frequency)

    def watch(self, frequency: float) -> None:
        """From now on look at this frequency too, where a peak was missed."""
        self._missed.append(frequency)
        self._known.clear()

    def slope(self, point: Array, scale: float = 1.0) -> Array:
        """The gradient of the peak. It is that of the gain at the peak's own frequency."""
        system, space, (gain, frequency) = self.system, self.space, self.peak(point)
        if not gain < math.inf:
            return np.zeros(space.size)
        here = [stack[0] for stack in system._matrices(point[None])]
        try:
            state, output, driven, given = peak_directions(here, bool(system.dt), frequency)
        except np.linalg.LinAlgError:  # a pole is on the boundary, to rounding
            return np.zeros(space.size)
        sides = (state, driven), (state, given), (output, driven), (output, given)

        def change(points: Array) -> Array:
            parts = zip(system._matrices(points), here, sides, strict=True)
            return np.sum([(M - M0) @ right @ left for M, M0, (left, right) in parts], axis=0).real

        def changes(moves: Array) -> Array:
            return in_chunks(change, point + moves, self._size, 1, 6)

        return differences(space, changes, scale)(np.zeros(space.size))
