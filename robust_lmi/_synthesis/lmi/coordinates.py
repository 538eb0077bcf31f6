"""An ill-conditioned plant in better coordinates. Gains found there are proved on the plant."""

from __future__ import annotations

import numpy as np

from ..._lti.regions import pole_excess
from ..._model.expression import Uncertain
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array, floats
from ..._proofs.domain.coordinates import COLUMNS, LEADING, NO_STATES, ROWS, Coordinates
from ..._solvers.conditioning import conditioned
from ..regulator import Regulator


def plant_coordinates(plant: UncertainSystem, regulator: Regulator) -> Coordinates:
    """Those that suit the nominal, were it damped at its typical speed."""
    A, discrete = plant.nominal.A, bool(plant.dt)
    reach = max(pole_excess(plant.nominal.poles(), discrete).max(), 0.0) + regulator.speed
    part = ("disc", 0.0, 1 + reach) if discrete else ("half-plane", reach, 0.0)

    def view(coordinates: Coordinates) -> Array:
        return coordinates.changed(A[None], LEADING, floats)

    return conditioned(view, part, np.ldexp(1.0, np.frexp(regulator.units)[1]))


def changed_plant(plant: UncertainSystem, coordinates: Coordinates) -> UncertainSystem:
    if not coordinates.factors:
        return plant
    parts = zip(plant._expressions, (LEADING, ROWS, COLUMNS, NO_STATES), strict=True)
    return plant._with(
        [Uncertain(coordinates.rounded(M._lft, states), M._elements) for M, states in parts]
    )
