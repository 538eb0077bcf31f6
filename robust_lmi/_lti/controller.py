"""A dynamic controller as the one gain ``[[D, C], [B, A]]``, and back."""

from __future__ import annotations

import numpy as np

from .._numerics.arithmetic import Array
from .system import FixedSystem
from .timebase import Timebase


def as_gain(controller: FixedSystem) -> Array:
    return np.block([[controller.D, controller.C], [controller.B, controller.A]])


def as_controller(K: Array, ncon: int, nmeas: int, dt: Timebase) -> FixedSystem:
    return FixedSystem(K[ncon:, nmeas:], K[ncon:, :nmeas], K[:ncon, nmeas:], K[:ncon, :nmeas], dt)
