"""The search for the member of the declared set that is worst by some measure."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from .._allowance import in_chunks
from .._arithmetic import Array
from .._budget import Budget
from .._model.space import Space
from .._model.system import UncertainSystem
from .ascent import Objective, climb, corners, differences, is_stationary, polish

Measure = Callable[[Array, Array, Array, Array], float]


def worst_member(
    system: UncertainSystem,
    measure: Measure,
    budget: Budget,
    starts: Iterable[Array] = (),
    samples: int = 32,
) -> tuple[Array, float]:
    """The point with the largest ``measure(A, B, C, D)`` found, and that value."""
    space = system._space

    def measured(offsets: Array) -> Array:
        members = zip(*system._matrices(space.nominal + offsets), strict=True)
        return np.array(
            [measure(*m) if all(np.isfinite(M).all() for M in m) else np.inf for m in members]
        )

    def objective(offsets: Array) -> Array:
        return in_chunks(measured, offsets, system.nstates + max(system.D.shape), 0, 4)

    return maximise(space, objective, budget, starts, samples)


def maximise(
    space: Space, objective: Objective, budget: Budget, starts: Iterable[Array], samples: int
) -> tuple[Array, float]:
    """Climb from the best of `starts` and of `samples` corners and inner points."""
    offsets = [point - space.nominal for point in starts] or [np.zeros(space.size)]
    if samples and space.widths.any():
        rng = np.random.default_rng(0)
        offsets += [*corners(space, samples, rng), *space.random_offsets(samples // 2, rng)]
    stack = _within(space, np.array(offsets))
    values = objective(stack)
    if space.widths.any() and values.max() < np.inf:
        slope = differences(space, objective, 1.0)
        best = stack[np.argsort(-values)[: 3 if samples else 1]]
        stack, values = climb(space, objective, slope, best, 1.0, 5, budget)
        top = stack[values.argmax()]
        settled = values.max() == np.inf or is_stationary(space, top, slope(top), 1.0)
        if not (settled or budget.expired):
            moved = _within(space, polish(space, objective, slope, top, 1.0, shrink=False)[None])
            stack, values = np.vstack([stack, moved]), np.append(values, objective(moved))
    return space.pulled_in(space.nominal + stack[values.argmax()]), float(values.max())


def _within(space: Space, offsets: Array) -> Array:
    gauges = space.gauge(space.nominal + offsets)
    return offsets / np.maximum(gauges, 1.0)[:, None]
