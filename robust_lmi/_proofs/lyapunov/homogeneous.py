"""Lyapunov functions ``z' P z``, where ``z`` lists the monomials of one degree in the state.

They prove stability under arbitrary switching among the vertices, and so for any variation in
their hull (Zelentsovsky 1994; Parrilo, Jadbabaie 2008).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from ..._errors import LimitError
from ..._model.expression import Uncertain
from ..._model.family import Family
from ..._model.system import UncertainSystem
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.arithmetic import Array, Lifted, segment_sum
from ..._numerics.polynomial import multinomial
from ..acceptance import ANY_RATE, Accepts
from ..claim import POLES, RATE, STABILITY, Claim
from ..domain.coordinates import Coordinates
from ..domain.subdomain import Subdomain, Unprovable
from ..domain.vertices import vertex_matrices
from ..lmi.forms import Form, Inequality, Values
from ..lmi.variables import Variable, positive_matrix
from .conditions import Part
from .quadratic import conditions_for
from .template import LyapunovTemplate

MAX_LIFTED_VERTICES = 64  # each has unknowns of its own
MAX_LIFTED_UNKNOWNS = 3000  # more take minutes for each solve


class Homogeneous(LyapunovTemplate):
    """A polynomial of degree ``2 * power`` in the state."""

    kind = "lifted"
    accepts = Accepts((Scalar, Simplex), ANY_RATE, (UncertainSystem,), (STABILITY, POLES, RATE))
    hull_vertices = MAX_LIFTED_VERTICES // 2

    def method(self, system: Family) -> str:
        return f"lifted polynomial of degree {2 * self.power}"

    def inequalities(
        self, subdomain: Subdomain, matrix: Uncertain, names: Collection[str], claim: Claim
    ) -> list[Inequality]:
        conditions = conditions_for(self, subdomain, names)
        found = lifted_poles(matrix, claim.part or conditions.stable, self.power, subdomain)
        return found + conditions.well_posed()

    def guess(
        self, P: Array, system: Family, matrix: Uncertain, point: Array, coordinates: Coordinates
    ) -> Values:
        return {"V": lifted_power(P, self.power)}


def lifted_poles(A: Uncertain, part: Part, power: int, subdomain: Subdomain) -> list[Inequality]:
    """At each vertex, the decrease of ``V`` is a sum of squares.

    It is ``z' (Q + N) z`` with ``Q + N > 0``, for an ``N`` of the vertex's own with ``z' N z = 0``.
    """
    kind, center, radius = part
    if kind == "sector" or (kind == "disc" and center):
        raise Unprovable("lifted functions need a half-plane or a centred disc")
    lift, n = subdomain.lift, A.shape[0]
    vertices = vertex_matrices(A, subdomain, MAX_LIFTED_VERTICES)
    size, null = _sizes(n, power, len(vertices))
    P = Form.of(positive_matrix("V", size), lift)
    forms = [P]
    for place, vertex in enumerate(vertices):
        if kind == "disc":
            step = lifted_step(vertex / radius, power)
            form = P - step.T @ P @ step
        else:
            form = -(P @ _lifted_flow(vertex - lift(np.eye(n)) * center, power))
        if null:
            N = Variable(f"N {place}", (size, size), "span", entries=_null_forms(n, power))
            form += Form.of(N, lift)
        forms.append(form)
    return [Inequality(form, {}) for form in forms]


def _sizes(n: int, power: int, vertices: int) -> tuple[int, int]:
    """The numbers of monomials and of null forms. Raises before anything that large is built."""
    size = math.comb(n + power - 1, power)
    null = size * (size + 1) // 2 - math.comb(n + 2 * power - 1, 2 * power)
    if size**2 / 2 + vertices * null > MAX_LIFTED_UNKNOWNS:
        raise LimitError(
            f"at degree {2 * power} it would have over {MAX_LIFTED_UNKNOWNS:,} unknowns"
        )
    return size, null


@lru_cache(None)
def _monomials(n: int, power: int) -> dict[tuple[int, ...], int]:
    listed = itertools.combinations_with_replacement(range(n), power)
    return {monomial: place for place, monomial in enumerate(listed)}


def _lifted_flow(A: Lifted, power: int) -> Lifted:
    """``dz/dt`` for ``dx/dt = A x``."""
    n = len(A)
    places = _monomials(n, power)
    entries = [
        (row * len(places) + places[tuple(sorted((*m[:at], j, *m[at + 1 :])))], i, j)
        for m, row in places.items()
        for at, i in enumerate(m)
        for j in range(n)
    ]
    targets, i, j = np.array(entries).T
    return segment_sum(A[i, j], targets, len(places) ** 2).reshape(len(places), -1)


def lifted_step(A: Lifted, power: int) -> Lifted:
    """The next ``z`` for the next state ``A x``."""
    n, step = len(A), A
    for degree in range(2, power + 1):
        shorter, places = _monomials(n, degree - 1), _monomials(n, degree)
        heads, tails = [shorter[m[:-1]] for m in places], [m[-1] for m in places]
        products = (step[heads][:, :, None] * A[tails][:, None, :]).reshape(len(places), -1)
        targets = [places[tuple(sorted((*m, j)))] for m in shorter for j in range(n)]
        step = segment_sum(products.T, np.array(targets), len(places)).T
    return step


def lifted_power(P: Array, power: int) -> Array:
    """The matrix of ``(x' P x) ** power``."""
    _sizes(len(P), power, 1)
    root = lifted_step(np.linalg.cholesky(P).T, power)
    counts = np.array([multinomial(m) for m in _monomials(len(P), power)], dtype=float)
    return root.T @ (counts[:, None] * root)


@lru_cache(None)
def _null_forms(n: int, power: int) -> Array:
    """Differences of two products of monomials that are the same monomial."""
    places = _monomials(n, power)
    first: dict[tuple[int, ...], int] = {}
    entries: list[tuple[int, int, int]] = []
    for a, b in itertools.combinations_with_replacement(places, 2):
        place = places[a] * len(places) + places[b]
        known = first.setdefault(tuple(sorted(a + b)), place)
        if known != place:
            entries += [(len(entries) // 2, place, 1), (len(entries) // 2, known, -1)]
    return np.array(entries)
