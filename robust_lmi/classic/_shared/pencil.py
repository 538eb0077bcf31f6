"""When ``I + sum(q[i] * M[i])`` stays positive definite, for symmetric ``M[i]``.

The guardian map and the Lyapunov equation both end in this question.
"""

from __future__ import annotations

import math

import numpy as np

from ..._errors import MethodError
from ..._model.family import Family
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, floats, magnitude, positive_definite
from .assumptions import state_matrix
from .eigenvalue_bounds import absolute_bound, eigenvalue_bound, spectral_bound, stack_sum, total
from .enclosure import Enclosure, Part, affine_terms, enclose, scalars_in


def ball_load(M: Lifted) -> float:
    return spectral_bound(M.reshape(-1, M.shape[-1]))


def entrywise_load(M: Lifted, lift: Arithmetic = floats) -> float:
    return eigenvalue_bound(stack_sum(lift(magnitude(M))))


def absolute_load(M: Lifted, lift: Arithmetic = floats) -> float:
    return eigenvalue_bound(stack_sum(lift([absolute_bound(M[i]) for i in range(len(M))])))


def _part_load(part: Part, lift: Arithmetic) -> float:
    if part.vertices is not None:
        return max(eigenvalue_bound(-part.vertices[i]) for i in range(len(part.vertices)))
    if part.is_box and len(part.directions) > 1:
        return min(entrywise_load(part.directions, lift), absolute_load(part.directions, lift))
    return ball_load(part.directions)


def load(pencil: Enclosure, lift: Arithmetic) -> float:
    """How far the parts can lower an eigenvalue of the centre."""
    return total(_part_load(part, lift) for part in pencil.parts)


def stays_definite(pencil: Enclosure, lift: Arithmetic) -> bool:
    return positive_definite(pencil.centre - load(pencil, lift) * np.eye(len(pencil.centre)))


def reciprocal(value: float) -> float:
    return 1 / value if value else math.inf


def intercepts(M: Array) -> Array:
    """Where the diamond meets each axis."""
    return np.array([reciprocal(spectral_bound(matrix)) for matrix in M])


def scalar_directions(system: Family) -> tuple[tuple[str, ...], Array, Array]:
    """The names, the nominal ``A`` and its change over each parameter's width."""
    matrix = state_matrix(system)
    terms = affine_terms(matrix.parts()[0], system, floats)
    names = tuple(scalar.name for scalar in scalars_in(terms, system))
    if not names or matrix.occurrences or terms.variables != set(names):
        raise MethodError(
            "these regions need an A that depends on scalar parameters, and on nothing else; for a "
            "polytope or a norm-bounded block, pass the method's name to stability_margin"
        )
    enclosure = enclose(matrix, system, 1.0, floats, centred=False)
    return names, enclosure.centre, enclosure.parts[0].directions
