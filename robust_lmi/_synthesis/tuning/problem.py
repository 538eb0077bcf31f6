"""What the search tunes for: the members, the objective and the constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._numerics.arithmetic import Array
from . import frozen, quadratic
from .structure import Members, Structure

Measure: TypeAlias = Callable[[Array], tuple[float, Array]]

SLACK = 1e-3  # the relative room that constraints leave for the proof
MAX_SCALE = 100.0  # a larger margin is not worth the gain that it costs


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
    max_scale: float = MAX_SCALE
    reach: float = math.inf
    least_radius: float = 0.01

    @cached_property
    def members(self) -> Members:
        return self.structure.members(self.offsets)

    @property
    def scales(self) -> bool:
        """Whether the size of the set is what is maximised."""
        return self.structure.spec.objective == "margin" and bool(self.structure.space.uncertain)

    @property
    def covers_set(self) -> bool:
        """Whether the whole declared set must be stable."""
        spec = self.structure.spec
        return not self.scales or spec.poles is not None or spec.hinf_limit is not None

    def adding(self, offsets: list[Array]) -> Problem:
        return replace(self, offsets=np.vstack([self.offsets, *offsets]))


def objective(problem: Problem, common: bool = False) -> Measure | None:
    """The loss of a stack of loops, or None if the objective is the margin."""
    structure = problem.structure
    spec, measures = structure.spec, quadratic if common else frozen
    if spec.norm is not None:
        return _log_norm(structure, getattr(measures, spec.norm), spec.cost_outputs, 1.0)
    if spec.objective != "decay":
        return None

    def slowness(M: Array) -> tuple[float, Array]:
        growth, G = measures.growth(M, structure.nstates, structure.discrete)
        if structure.discrete:
            growth = max(growth, problem.least_radius - 1)
        return (-math.log(-growth), G / -growth) if growth < 0 else (math.inf, G)

    return slowness


def constraints(structure: Structure, common: bool = False) -> Iterator[Measure]:
    """Relative violations of the pole region and the H-infinity limit; negative where met."""
    spec = structure.spec
    for part in spec.poles.parts if spec.poles else ():
        yield _relative_excess(structure, part)
    if spec.hinf_limit is not None:
        hinf = quadratic.hinf if common else frozen.hinf
        yield _log_norm(structure, hinf, spec.hinf_outputs, spec.hinf_limit)


def _relative_excess(structure: Structure, part: tuple[str, float, float]) -> Measure:
    kind, center, size = part
    if kind == "sector":
        unit = math.atan(size)
    elif kind == "disc":
        unit = min(size, structure.rate) if structure.discrete else size
    else:
        unit = abs(center) or 0.1 * structure.rate

    def measure(M: Array) -> tuple[float, Array]:
        excess, G = frozen.pole_excess(M, structure.nstates, part)
        return excess / unit, G / unit

    return measure


def _log_norm(
    structure: Structure,
    norm: Callable[[Array, int, bool], tuple[float, Array]],
    outputs: tuple[int, ...],
    unit: float,
) -> Measure:
    n = structure.nstates
    rows = np.concatenate([np.arange(n), n + np.array(outputs)])

    def measure(M: Array) -> tuple[float, Array]:
        value, part = norm(M[:, rows], n, structure.discrete)
        value, G = max(value, 1e-150), np.zeros_like(M)
        np.add.at(G.swapaxes(0, 1), rows, part.swapaxes(0, 1) / value)  # rows may repeat
        return math.log(value / unit), G

    return measure


def in_coordinates(M: Array, T: Array | None) -> Array:
    """The same loops with the state ``T x``."""
    if T is None:
        return M
    n, M = len(T), M.copy()
    M[:, :n] = T @ M[:, :n]
    M[:, :, :n] = M[:, :, :n] @ np.linalg.inv(T)
    return M
