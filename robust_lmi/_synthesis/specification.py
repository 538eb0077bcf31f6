"""A design problem, checked and in one form for every method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import ModelError, warn
from .._lti.regions import PoleRegion
from .._model.expression import Uncertain, block_matrix
from .._model.system import UncertainSystem, as_system, check_timebase
from .._numerics.arithmetic import Array
from .._numerics.validation import (
    choice,
    positive_number,
    symmetric_matrix,
    whole_number,
)
from .._proofs.lyapunov.claims import Claim

OBJECTIVES = ("margin", "decay", "hinf", "h2", "lqr")


@dataclass(frozen=True, eq=False)
class Specification:
    """Every design is ``plant.feedback(controller)``: the plant maps ``[w, u]`` to ``[z, y]``.

    For state feedback ``y`` is the state. For ``"lqr"``, ``w`` enters every state and ``z`` is
    ``[Q^1/2 x, R^1/2 u]``, so that the cost is the square of the H2 norm. `hinf_limit` bounds the
    gain from ``w`` to the rows `hinf_outputs` of ``z``; the objective is on `cost_outputs`.
    `original` is the user's plant, with the state appended to its outputs for state feedback.
    """

    original: UncertainSystem
    plant: UncertainSystem
    objective: str
    ncon: int
    nmeas: int
    poles: PoleRegion | None
    max_gain: float | None
    hinf_limit: float | None
    hinf_outputs: tuple[int, ...]
    cost_outputs: tuple[int, ...]

    @property
    def norm(self) -> str | None:
        """The norm that the objective minimises, if it is one."""
        return {"hinf": "hinf", "h2": "h2", "lqr": "h2"}.get(self.objective)

    def costed(self, loop: UncertainSystem) -> UncertainSystem:
        """The part of `plant`'s closed loop that the objective is about."""
        return loop[list(self.cost_outputs), :] if self.norm else loop

    def claims(self, loop: UncertainSystem) -> list[tuple[UncertainSystem, Claim]]:
        """What the constraints need proved about `plant`'s closed loop."""
        parts = self.poles.parts if self.poles else ()
        claims = [(loop, Claim(part=part, rate=0.0)) for part in parts]
        if self.hinf_limit:
            limit = Claim(norm="hinf", inverse_gain=math.nextafter(1 / self.hinf_limit, math.inf))
            claims.append((loop[list(self.hinf_outputs), :], limit))
        return claims


def specify(
    plant: Any,
    objective: str,
    *,
    full_state: bool,
    ncon: Any = None,
    nmeas: Any = None,
    poles: Any = None,
    max_gain: Any = None,
    Q: Any = None,
    R: Any = None,
    hinf_limit: Any = None,
    hinf_outputs: Any = None,
    cost_outputs: Any = None,
) -> Specification:
    plant = as_system(plant, "plant")
    objective = choice(objective, OBJECTIVES, "objective")
    n, inputs = plant.nstates, plant.ninputs
    if not (n and inputs):
        raise ModelError("the plant needs a state and an input to design for; give A and B")
    check_timebase(plant)
    ncon = _count(ncon, "ncon", inputs, "inputs")
    if full_state:
        C = block_matrix([[plant.C], [np.eye(n)]])
        D = block_matrix([[plant.D], [np.zeros((n, inputs))]])
        plant, nmeas = plant._with([plant.A, plant.B, C, D]), n
    nmeas = _count(nmeas, "nmeas", plant.noutputs, "outputs")
    if objective != "lqr" and not (Q is None and R is None):
        raise ModelError(f"Q and R belong to objective='lqr', not {objective!r}")
    if objective == "lqr" and hinf_limit is not None:
        raise ModelError("hinf_limit cannot go with 'lqr'; state the cost as outputs and use 'h2'")
    weighted = _lqr_plant(plant, ncon, nmeas, Q, R) if objective == "lqr" else plant
    regulated = weighted.noutputs - nmeas
    needs_channel = objective in ("hinf", "h2") or hinf_limit is not None
    if needs_channel and not (regulated and inputs > ncon):
        raise ModelError(
            "a norm needs a disturbance input and a regulated output: put them first, and say with "
            f"{'ncon' if full_state else 'ncon and nmeas'} how many of the last are for feedback"
        )
    if hinf_outputs is not None and hinf_limit is None:
        warn("hinf_outputs has no effect without hinf_limit")
    if cost_outputs is not None and objective in ("margin", "decay"):
        warn(f"cost_outputs has no effect with objective={objective!r}")
    if poles is not None and not isinstance(poles, PoleRegion):
        raise ModelError("poles must be a region such as rl.half_plane(-1) & rl.sector(60)")
    return Specification(
        plant,
        weighted,
        objective,
        ncon,
        nmeas,
        poles,
        None if max_gain is None else positive_number(max_gain, "max_gain"),
        None if hinf_limit is None else positive_number(hinf_limit, "hinf_limit"),
        _rows(hinf_outputs, "hinf_outputs", regulated),
        _rows(cost_outputs, "cost_outputs", regulated),
    )


def _count(value: Any, what: str, available: int, kind: str) -> int:
    count = whole_number(available if value is None else value, what, 1)
    if count > available:
        raise ModelError(f"{what} is {count}, but the plant has only {available} {kind}")
    return count


def _rows(value: Any, what: str, available: int) -> tuple[int, ...]:
    if value is None:
        return tuple(range(available))
    rows = tuple(whole_number(row, f"each of {what}") for row in np.ravel(value))
    if not rows or max(rows) >= available:
        raise ModelError(f"{what} must list regulated outputs, from 0 to {available - 1}")
    return rows


def _lqr_plant(plant: UncertainSystem, ncon: int, nmeas: int, Q: Any, R: Any) -> UncertainSystem:
    n = plant.nstates
    B: Uncertain = block_matrix([[np.eye(n), plant.B[:, -ncon:]]])
    C = block_matrix([[_root(Q, "Q", n)], [np.zeros((ncon, n))], [plant.C[-nmeas:]]])
    to_cost = np.vstack([np.zeros((n, ncon)), _root(R, "R", ncon, definite=True)])
    feedthrough = block_matrix([[to_cost], [plant.D[-nmeas:, -ncon:]]])
    D = block_matrix([[np.zeros((n + ncon + nmeas, n)), feedthrough]])
    return plant._with([plant.A, B, C, D])


def _root(weight: Any, what: str, size: int, definite: bool = False) -> Array:
    """A matrix ``F`` with ``F' F = weight``. A number stands for that multiple of the identity."""
    matrix = symmetric_matrix(1 if weight is None else weight, size, what)
    unit = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(unit, unit))
    if values[0] <= (1e-14 if definite else -1e-10):
        raise ModelError(f"{what} must be positive {'definite' if definite else 'semidefinite'}")
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * unit
