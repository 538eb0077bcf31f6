"""The search through the whole set for members on which a trial does worse than it was tuned to."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._budget import Budget
from ..._lti.regions import pole_excess
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array
from ..._worst_case.unstable_member import find_witness
from ..._worst_case.worst_member import worst_member
from ..measures.frozen import Measure
from .problem import CONSTRAINT_ROOM, Problem, Trial, in_coordinates
from .structure import Structure

_CORNERS = 64  # drawn at random, beside half as many inner points
_FEW_STATES = 12  # up to here a wider search for an unstable member is cheap
_SINGULAR = 1e-6  # a denominator of the plant this near to zero makes it ill-posed
_STEP = 1e-6  # of each parameter's width, for the differences that give a slope


@dataclass(frozen=True)
class Findings:
    """`problem` has gained the worse members, and is the same object if there were none.

    `loss` is over the whole set, as far as a search can tell. It is infinite if a member breaks a
    constraint.
    """

    problem: Problem
    loss: float


def find_worse_members(
    problem: Problem, trial: Trial, tolerance: float, budget: Budget
) -> Findings:
    """Members count as worse if they raise the loss by more than `tolerance`."""
    structure, loss = problem.structure, trial.loss
    if not structure.space.uncertain:
        return Findings(problem, loss)
    loop = structure.closed_loop(trial.X)
    if trial.T is None:
        found = _frozen_stability(problem, trial, loop, budget)
    else:
        found = _common_stability(problem, trial)
    if found.loss == math.inf:
        return found

    def worst(measure: Measure) -> tuple[Array, float]:
        if trial.T is None:
            return _worst_frozen(problem, loop, measure, budget)
        return _worst_corner(problem, trial, measure, 1.0)

    worse, loss, measures = [], found.loss, problem.measures(trial)
    if (measure := problem.spec.goal.measure(measures)) is not None:
        offset, value = worst(measure)
        loss = max(loss, value)
        if value > trial.loss + tolerance:
            worse.append(offset)
    for constraint in problem.spec.constraints:
        offset, violation = worst(constraint.measure(measures))
        if violation > -CONSTRAINT_ROOM / 3:
            worse.append(offset)
            loss = math.inf
    return Findings(found.problem.adding(worse) if worse else found.problem, loss)


def _frozen_stability(
    problem: Problem, trial: Trial, loop: UncertainSystem, budget: Budget
) -> Findings:
    space, needed = problem.structure.space, max(trial.scale, problem.spec.covers_set)
    reach = problem.max_scale if problem.scales else 1.0
    starts = list(space.nominal + needed * problem.offsets[1:])
    witness = find_witness(loop, reach, budget, starts=starts)
    if (witness is None or witness.scale > needed) and loop.nstates <= _FEW_STATES:
        # Before the trial is believed, and only then, a wider search is worth its time.
        witness = (
            find_witness(loop, witness.scale if witness else reach, budget, effort=2) or witness
        )
    margin = reach if witness is None else witness.scale
    if margin <= 0:
        return Findings(problem, math.inf)
    if witness is not None and margin <= needed:
        problem = with_unstable_member(problem, trial.X, space.point(witness.values), needed)
        if problem.spec.covers_set and margin <= 1:
            return Findings(problem, math.inf)
    return Findings(problem, -math.log(margin) if problem.scales else trial.loss)


def with_unstable_member(problem: Problem, X: Array, point: Array, scale: float) -> Problem:
    """The problem with members that rule out `X`, which loses stability short of `scale`."""
    structure, space = problem.structure, problem.structure.space
    distance = float(space.gauge(point[None])[0])
    ray = (point - space.nominal) / distance
    singular = (structure.spec.plant._posedness(point[None]) < _SINGULAR).any()
    if singular and problem.scales and distance > problem.spec.covers_set:
        # The plant itself is ill-posed here, so no gain gives a larger margin.
        return replace(problem.adding([ray]), max_scale=min(distance, problem.max_scale))
    entry = min(distance / scale, 1.0)
    fractions = entry + (1 - entry) * np.linspace(0, 1, 48) ** 2
    growths = _growths(structure, X, scale * fractions[:, None] * ray)
    if growths[-1] >= 0:
        return problem.adding([ray])
    # An island. Against one member at its edge, the next descent would only move it aside.
    deepest = fractions[growths.argmax()]
    return problem.adding([ray * share for share in (deepest, (deepest + 1) / 2, deepest / 2)])


def _growths(structure: Structure, X: Array, offsets: Array) -> Array:
    n = structure.nstates
    try:
        with np.errstate(all="ignore"):
            poles = np.linalg.eigvals(structure.members(offsets).close(X).M[:, :n, :n])
    except np.linalg.LinAlgError:
        return np.full(len(offsets), math.inf)
    return pole_excess(poles, structure.discrete).max(axis=1)


def _worst_frozen(
    problem: Problem, loop: UncertainSystem, measure: Measure, budget: Budget
) -> tuple[Array, float]:
    def value(A: Array, B: Array, C: Array, D: Array) -> float:
        M = np.vstack([np.hstack([A, B]), np.hstack([C, D])])
        with np.errstate(all="ignore"):
            return measure(M[None])[0]

    nominal = problem.structure.space.nominal
    point, worst = worst_member(loop, value, budget, starts=list(nominal + problem.offsets))
    return point - nominal, worst


def _common_stability(problem: Problem, trial: Trial) -> Findings:
    growth = problem.measures(trial).growth
    offset, value = _worst_corner(problem, trial, growth, max(trial.scale, problem.spec.covers_set))
    return (
        Findings(problem, trial.loss) if value < 0 else Findings(problem.adding([offset]), math.inf)
    )


def _worst_corner(
    problem: Problem, trial: Trial, measure: Measure, scale: float
) -> tuple[Array, float]:
    """With a common Lyapunov function each measure is convex in the loop, so corners lead."""
    structure, rng = problem.structure, np.random.default_rng(len(problem.offsets))
    space = structure.space

    def loops(offsets: Array) -> Array:
        return in_coordinates(structure.members(scale * offsets).close(trial.X).M, trial.T)

    def judge(offset: Array, M: Array) -> tuple[float, Array, Array]:
        value, G = measure(M[None]) if np.isfinite(M).all() else (math.inf, M)
        return value, offset, G

    corners = np.unique(space.random_corners(_CORNERS, rng), axis=0)
    offsets = np.vstack([problem.offsets, corners, space.random_offsets(_CORNERS // 2, rng)])
    steps = np.diag(_STEP * space.widths)
    with np.errstate(all="ignore"):
        ranked = sorted(map(judge, offsets, loops(offsets)), key=lambda entry: -entry[0])
        best = ranked[0]
        for value, offset, G in ranked[:4]:
            for _ in range(10 if value < math.inf else 0):
                M = loops(np.vstack([offset, offset + steps]))
                slopes = ((M[1:] - M[0]) * G).sum(axis=(1, 2)) / np.maximum(space.widths, 1e-150)
                corner = space.extreme(np.nan_to_num(slopes)[None])
                moved = judge(corner[0], loops(corner)[0])
                if not moved[0] > value:
                    break
                value, offset, G = moved
                best = max(best, moved, key=lambda entry: entry[0])
    return best[1], best[0]
