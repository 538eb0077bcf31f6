"""Why a model is outside a method's assumptions. Each function gives the reason, or None."""

from __future__ import annotations

import numpy as np

from ..._errors import MethodError
from ..._lti.lyapunov import solve_lyapunov
from ..._lti.regions import pole_excess
from ..._model.family import Family
from ..._model.lft import LFT
from ..._model.system import UncertainSystem
from ..._numerics.allowance import EIGENVALUES, OutOfTime, afford
from ..._numerics.arithmetic import Array
from .enclosure import is_affine, uncertain_variables


def require(objection: str | None, method: str) -> None:
    if objection:
        raise MethodError(
            f"{method} is not valid for this model: {objection}; stability_margin with "
            "method='auto' takes any model"
        )


def state_matrix(system: Family) -> LFT:
    if not isinstance(system, UncertainSystem):
        raise ValueError("a sampled-data loop has no rational state matrix")
    return system.A._lft


def wrong_time_base(system: Family, discrete: bool) -> str | None:
    if not isinstance(system, UncertainSystem):
        return "it does not cover a sampled-data loop"
    if bool(system.dt) != discrete:
        return f"it needs a model in {'discrete' if discrete else 'continuous'} time"
    return None if system.nstates else "it needs a model with at least one state"


def varies_in_time(system: Family, *matrices: LFT) -> str | None:
    used = {name for matrix in matrices for name in matrix.core.variables}
    used |= {o.block.variables[0] for matrix in matrices for o in matrix.occurrences}
    for element in system._space.time_varying:
        if used.intersection(element.variables):
            return f"it needs constant parameters, but {element.name!r} varies in time"
    return None


def not_affine(system: Family, matrix: LFT, what: str = "A", loops: bool = False) -> str | None:
    """With `loops`, blocks may multiply one another."""
    free = uncertain_variables(system)
    M, L, R, J = matrix.parts()
    if not is_affine(M, free):
        return f"it needs {what} to be affine in the parameters, without products or quotients"
    if (L.variables | R.variables | J.variables) & free:
        return f"it needs {what} to be affine, but a parameter multiplies a norm-bounded block"
    if not (loops or J.is_zero):
        return f"it needs {what} to be affine, but norm-bounded blocks multiply or divide"
    for part in system._block_loops:
        if part._lft.parts()[3].variables & free:
            return "it cannot prove a loop through a parameter and a norm-bounded block well-posed"
    return None


def nominal_unstable(system: Family) -> str | None:
    try:
        afford(system.nstates, EIGENVALUES)
    except OutOfTime:  # the method will not get far enough for it to matter
        return None
    stable = pole_excess(system.nominal.poles(), bool(system.dt)).max() < 0
    return None if stable else "the nominal system is not stable, so close the loop first"


def nominal_lyapunov(A: Array, Q: Array, discrete: bool) -> Array:
    """The Lyapunov matrix about which a paper states its bound."""
    try:
        return solve_lyapunov(A, Q, discrete)
    except np.linalg.LinAlgError:
        raise MethodError(
            "the nominal system is too near instability for its Lyapunov equation to be solved; "
            "use stability_margin"
        ) from None
