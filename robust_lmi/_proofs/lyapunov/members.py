"""Members in a proof's coordinates, in plain floats, from which its matrices are guessed."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._model.family import Family
from ..._model.sampled import SampledDataSystem
from ..._numerics.arithmetic import Array
from ..._numerics.exponential import stacked_expm
from ..domain.coordinates import Coordinates


def flow_and_jump(
    system: SampledDataSystem, points: Array, coordinates: Coordinates
) -> list[Array]:
    if not coordinates.factors:
        return [evaluate(points) for evaluate in system._cached_evaluators]
    parts = (coordinates.rounded(part._lft) for part in (system._flow, system._jump))
    return [part.evaluator(system._space.columns)(points) for part in parts]


def state_matrices(
    system: Family, points: Array, periods: Any, coordinates: Coordinates, dual: bool = False
) -> Array:
    """Of the model or, with `dual`, of its transpose. A sampled-data loop gives its step."""
    if not coordinates.factors:
        matrices = system._matrices_over(points, periods)
        return matrices.swapaxes(1, 2) if dual else matrices
    if isinstance(system, SampledDataSystem):
        flow, jump = flow_and_jump(system, points, coordinates)
        lengths = np.reshape(system.period[1] if periods is None else periods, (-1, 1, 1))
        with np.errstate(all="ignore"):
            return stacked_expm(flow * lengths)[:, : system.nstates] @ jump
    A = system._dynamics._lft
    return coordinates.rounded(A.T if dual else A).evaluator(system._space.columns)(points)
