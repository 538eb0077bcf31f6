"""The search for the member of the declared set that is worst by some measure."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from .._budget import Budget
from .._model.family import Family
from .._model.system import UncertainSystem
from .._model.uncertainty.exact_point import pulled_in
from .._model.uncertainty.space import ParameterSpace
from .._numerics.allowance import EIGENVALUES, OutOfTime, in_chunks
from .._numerics.arithmetic import Array
from .ascent import Objective, Slope, climb, corners, differences, is_stationary, polish, project
from .member_gains import MemberGains

Measure = Callable[[Array, Array, Array, Array], float]

_MEASURE = 2 * EIGENVALUES  # the least that judging a member costs
_SHARE = 0.4  # of the time left; the rest is for a proof
_CLIMBS, _STEPS = 3, 5  # a few short climbs choose the point that is then polished


def worst_member(
    system: UncertainSystem,
    measure: Measure,
    budget: Budget,
    starts: Iterable[Array] = (),
    samples: int = 32,
) -> tuple[Array, float]:
    """The point with the largest ``measure(A, B, C, D)`` found, and that value."""
    return maximise(system, measured(system, measure), budget, starts, samples)


def measured(system: UncertainSystem, measure: Measure) -> Objective:
    """``measure(A, B, C, D)`` at each offset. It is infinite where there is no member."""

    def objective(offsets: Array) -> Array:
        members = zip(*system._matrices(system._space.nominal + offsets), strict=True)
        return np.array(
            [measure(*m) if all(np.isfinite(M).all() for M in m) else np.inf for m in members]
        )

    return objective


def highest_peak(
    gains: MemberGains, budget: Budget, starts: Iterable[Array], samples: int
) -> tuple[Array, float]:
    """The point with the highest peak gain found, and that gain."""
    nominal = gains.space.nominal
    return maximise(
        gains.system,
        lambda offsets: gains.peaks(nominal + offsets),
        budget,
        starts,
        samples,
        lambda offset: gains.slope(nominal + offset),
    )


def maximise(
    system: Family,
    objective: Objective,
    budget: Budget,
    starts: Iterable[Array],
    samples: int,
    slope: Slope | None = None,
) -> tuple[Array, float]:
    """Climb from the best of `starts` and of `samples` corners and inner points.

    On a large model it stops short, with the best so far, so that time is left to prove a bound.
    Without a `slope`, it takes differences of the objective.
    """
    space, seen = system._space, list[tuple[float, Array]]()
    size = system.nstates + max(getattr(system, "ninputs", 0), getattr(system, "noutputs", 0))

    def noted(offsets: Array) -> Array:
        values = objective(offsets)
        seen.append((values.max(), offsets[values.argmax()]))
        return values

    def judged(offsets: Array) -> Array:
        return in_chunks(noted, offsets, size, _MEASURE, 4)

    def probed(offsets: Array) -> Array:
        return in_chunks(objective, offsets, size, _MEASURE, 4)

    offsets = [point - space.nominal for point in starts] or [np.zeros(space.size)]
    if samples and space.widths.any():
        rng = np.random.default_rng(0)
        offsets += [*corners(space, samples, rng), *space.random_offsets(samples // 2, rng)]
    stack = _within(space, np.array(offsets))
    first = judged(stack[:1])
    with suppress(OutOfTime), budget.share(_SHARE).enforced():
        values = np.append(first, judged(stack[1:])) if len(stack) > 1 else first
        if space.widths.any() and values.max() < np.inf:
            slope = slope or differences(space, probed, 1.0)
            best = stack[np.argsort(-values)[: _CLIMBS if samples else 1]]
            stack, values = climb(space, judged, slope, best, 1.0, _STEPS, budget)
            top = stack[values.argmax()]
            settled = values.max() == np.inf or is_stationary(space, top, slope(top), 1.0)
            if not (settled or budget.expired):
                judged(_within(space, polish(space, probed, slope, top, 1.0, shrink=False)[None]))
    value, offset = max(seen, key=lambda pair: pair[0])
    return pulled_in(space, space.nominal + offset), float(value)


def into_declared_set(space: ParameterSpace, point: Array) -> Array:
    """The point, or if it lies outside, the one where its ray leaves the declared set."""
    if space.gauge(point[None])[0] > 1:
        point = space.nominal + _within(space, project(space, point - space.nominal)[None])[0]
    return pulled_in(space, point)


def _within(space: ParameterSpace, offsets: Array) -> Array:
    gauges = space.gauge(space.nominal + offsets)
    return offsets / np.maximum(gauges, 1.0)[:, None]
