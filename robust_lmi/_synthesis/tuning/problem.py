"""The members that the search tunes on, and a gain that it has tried on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._numerics.arithmetic import Array
from ..measures.frozen import FrozenMeasures
from ..measures.quadratic import QuadraticMeasures
from ..specification import Specification
from .structure import Members, Structure

CONSTRAINT_ROOM = 1e-3  # the relative room that constraints leave for the proof
MAX_TUNED_SCALE = 100.0  # a larger margin is not worth the gain that it costs


@dataclass(frozen=True)
class Trial:
    """A scaled gain, and how it did on the members that it was tuned for.

    `scale` is the multiple of the declared set that it keeps stable, if that is being maximised.
    With `T`, it is judged by the common Lyapunov function ``|T x|^2``. `loss` is the logarithm of
    the objective, signed so that less is better, and `merit` adds the barrier and penalties.
    """

    X: Array
    T: Array | None = None
    scale: float = 1.0
    loss: float = math.inf
    merit: float = math.inf


@dataclass(frozen=True)
class Problem:
    """Tuning on the members at `offsets` from the nominal, of which the first is zero.

    The scaled gain is held to a norm of about `reach`, and the margin to `max_scale`. In
    discrete time a decay rate is pursued only down to the pole radius `least_radius`: a deadbeat
    loop has no finite rate to prove.
    """

    structure: Structure
    offsets: Array
    max_scale: float = MAX_TUNED_SCALE
    reach: float = math.inf
    least_radius: float = 0.01

    @property
    def spec(self) -> Specification:
        return self.structure.spec

    @cached_property
    def members(self) -> Members:
        return self.structure.members(self.offsets)

    @property
    def scales(self) -> bool:
        """Whether the size of the set is what is maximised."""
        return self.spec.goal.scales_set and not self.spec.goal.only_stabilises

    def measures(self, trial: Trial) -> FrozenMeasures:
        structure, kind = self.structure, FrozenMeasures if trial.T is None else QuadraticMeasures
        return kind(structure.nstates, structure.discrete, structure.rate, self.least_radius)

    def adding(self, offsets: list[Array]) -> Problem:
        return replace(self, offsets=np.vstack([self.offsets, *offsets]))


def in_coordinates(M: Array, T: Array | None) -> Array:
    """The same loops with the state ``T x``."""
    if T is None:
        return M
    n, M = len(T), M.copy()
    M[:, :n] = T @ M[:, :n]
    M[:, :, :n] = M[:, :, :n] @ np.linalg.inv(T)
    return M
