"""The six second-order rate bounds in section 5 of Mansour and Anderson."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import MethodError
from ..._model.system import as_family
from ..._numerics.arithmetic import Array, floats
from ..._numerics.process import quietly
from ..._numerics.scalar_search import maximise
from ..._numerics.validation import positive_number
from ..._proofs.acceptance import require_real
from .._shared.assumptions import require
from .._shared.pencil import reciprocal
from .._shared.ranges import well_posed
from .bounds import CONSTRUCTIONS, corners_and_changes, objection, prove


@dataclass(frozen=True, eq=False)
class SecondOrderRates:
    """Safe rates for ``y'' + a1 y' + a2 y = 0``, by the paper's section.

    Attributes
    ----------
    strictly_proper, biproper
        5.1 and 5.2: the two affine Lyapunov functions, each with its best ``b``.
    quadratic
        5.3: ``Q = 2 a1 a2 I``, whose ``P`` is quadratic in the coefficients.
    weighted, ratio
        5.4: ``Q = 2 a1 a2 diag(1, ratio)``.
    norm, corner_norm
        5.5 and 5.6: that of 5.3 by row-sum norms, over the whole box or corner by corner.
    """

    strictly_proper: float
    biproper: float
    quadratic: float
    weighted: float
    ratio: float
    norm: float
    corner_norm: float


@quietly()
def mansour_anderson_second_order(system: Any, ratio: float | None = None) -> SecondOrderRates:
    """The rate bounds of section 5 of Mansour and Anderson. `ratio` is by default the best."""
    system = as_family(system)
    require_real(system, "this method")
    require(objection(system), "the Mansour-Anderson bound")
    if system.nstates != 2:
        raise MethodError(f"the model has {system.nstates} states, not 2; use mansour_anderson")
    corners, changes = (rows[:, 1::-1] for rows in corners_and_changes(system, floats))
    low, high = corners.min(axis=0), corners.max(axis=0)
    if not (low > 0).all() or not well_posed(system, 1.0, floats):
        raise MethodError(
            "a constant member is unstable or ill-posed, so no rate is safe; narrow the ranges"
        )
    box = np.array(list(itertools.product(*zip(low, high, strict=True))))
    if ratio is None:
        grid = np.log(low[0] ** 2 / high[1] ** 2) + np.linspace(-14, 14, 57)
        ratio = math.exp(maximise(lambda x: _corner_rate(box, changes, math.exp(x)), grid)[0])
    ratio = positive_number(ratio, "ratio")
    norms = (2 * box + 1) @ abs(changes).max(axis=0)
    affine = [prove(system, (construction,)) for construction in CONSTRUCTIONS]
    return SecondOrderRates(
        affine[0].rate if affine[0] else 0.0,
        affine[1].rate if affine[1] else 0.0,
        _corner_rate(box, changes, 1.0),
        _corner_rate(box, changes, ratio),
        ratio,
        reciprocal(float(norms.max() / (2 * low.prod()))),
        reciprocal(float((norms / (2 * box.prod(axis=1))).max())),
    )


def lyapunov_slopes(a1: float, a2: float, d: float) -> Array:
    """The derivatives in a1 and a2 of ``P = [[a1^2 + d a2^2 + a2, a1], [a1, d a2 + 1]]``."""
    return np.array([[[2 * a1, 1], [1, 0]], [[2 * d * a2 + 1, 0], [0, d]]])


def _corner_rate(box: Array, changes: Array, ratio: float) -> float:
    """``Q - dP/dt`` is affine in each coefficient and each rate, so the corners decide."""
    worst = 0.0
    for a1, a2 in box:
        root = (2 * a1 * a2 * np.array([1, ratio])) ** -0.5
        growth = np.tensordot(changes, lyapunov_slopes(a1, a2, ratio), 1)
        worst = max(worst, np.linalg.eigvalsh(growth * np.outer(root, root)).max())
    return reciprocal(float(worst))
