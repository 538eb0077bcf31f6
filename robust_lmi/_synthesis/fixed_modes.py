"""Proof that no controller of any order can work: an unstable mode that feedback cannot move."""

from __future__ import annotations

import numpy as np

from .._errors import InfeasibleError
from .._lti.balancing import balanced_system
from .._lti.exact_stability import unstable_fixed_modes
from .._lti.regions import pole_excess
from .._model.exact_member import ExactMember
from .._numerics.allowance import EIGENVALUES, afford
from .._numerics.arithmetic import Array
from .._worst_case.causes import (
    WEIGHT_ADVICE,
    copies_advice,
    copies_of,
    pole_name,
    stages_with,
    state_names,
)
from .._worst_case.member_poles import EXACT_STATES
from .specification import Specification

_SUSPECT = 1e-6  # generous, since a false suspicion only costs the exact test
_RATIONAL_PRODUCTS = 1e3  # for each state: the cost of the exact test, at `EXACT_STATES` or fewer


def refuse_fixed_modes(spec: Specification, what: str) -> None:
    """Raise if the nominal plant certainly is not stabilisable, or not detectable.

    A weakly controllable mode looks the same in floating point, so that only raises the suspicion.
    Rational arithmetic on the model as given settles it.
    """
    plant, discrete = spec.plant, bool(spec.plant.dt)
    member = plant.nominal
    exact = ExactMember(plant, plant._space.nominal)
    A, B, C = member.A, member.B[:, -spec.ncon :], member.C[-spec.nmeas :]
    verb = "reach" if what == "gain" else "move"
    sides = [
        (False, B, plant.B[:, -spec.ncon :], f"the controls cannot {verb}", "an actuator"),
        (True, C.T, plant.C[-spec.nmeas :].T, "the measurements cannot see", "a sensor"),
    ]
    for transposed, drive, expression, fault, mend in sides:
        if not _is_suspect(A.T if transposed else A, drive, discrete):
            continue
        afford(len(A), _RATIONAL_PRODUCTS * len(A) * max(len(A) / EXACT_STATES, 1) ** 2)
        rational = exact.rational(plant.A)
        poles = unstable_fixed_modes(
            rational.T if transposed else rational, exact.rational(expression), discrete
        )
        if poles:
            pole = max(poles, key=lambda pole: pole_excess(np.array(pole), discrete))
            states = _fixed_states(A.T if transposed else A, drive, pole)
            raise InfeasibleError(
                f"no {what} exists: the nominal plant has an unstable mode that {fault}. It is "
                f"{pole_name(pole, discrete)}, in {state_names(states)}; "
                f"{_cause(spec, pole, drive.shape[1], mend, what)}",
                exhaustive=True,
            )


def _fixed_states(A: Array, B: Array, pole: complex) -> Array:
    """Of the states that have the pole, those that the input does not reach, if any are such."""
    from scipy.sparse.csgraph import breadth_first_order

    links = np.pad(A.T != 0, (0, 1))
    links[-1, :-1] = B.any(axis=1)
    reached = breadth_first_order(links, len(A), return_predecessors=False)
    states = np.sort(np.concatenate(stages_with(A, pole)))
    return states if np.isin(states, reached).all() else np.setdiff1d(states, reached)


def _cause(spec: Specification, pole: complex, channels: int, mend: str, what: str) -> str:
    original = spec.original
    has_weights = original.ninputs > spec.ncon or (
        what != "gain" and original.noutputs > spec.nmeas
    )
    copies = copies_of(spec.plant.nominal.A, pole)
    advice = [copies_advice(copies)] * (copies > channels) + [WEIGHT_ADVICE] * has_weights
    last = f"if it is a part of the real plant, that needs {mend}"
    return "; ".join([*advice, last if advice else f"a zero cancels it, or the plant needs {mend}"])


def _is_suspect(A: Array, B: Array, discrete: bool) -> bool:
    """The test of Hautus (1969)."""
    afford(len(A), EIGENVALUES, 6)
    A, B, _ = balanced_system(A, B, np.zeros((0, len(A))))
    size = abs(A).max() or 1.0
    A, B = A / size, B / (abs(B).max() or 1.0)
    poles = np.linalg.eigvals(A)
    for pole in poles[pole_excess(poles * size, discrete) > -_SUSPECT * size]:
        afford(len(A), EIGENVALUES, 8)
        if np.linalg.norm(np.hstack([A - pole * np.eye(len(A)), B]), -2) < _SUSPECT:
            return True
    return False
