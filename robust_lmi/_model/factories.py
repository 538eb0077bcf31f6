"""The short functions that build uncertain systems."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from .._errors import ModelError
from .._lti.timebase import UNSTATED, Timebase, as_timebase, common_timebase
from .._numerics.polynomial import Polynomial
from .._numerics.rational import Rational
from .._numerics.validation import check_entries
from .expression import Uncertain, as_matrix, as_uncertain, is_system
from .foreign import coefficient_vector, companion_form
from .lft import LFT
from .parameters import as_rate
from .system import UncertainSystem, as_system, common_region
from .uncertainty.element import identity
from .uncertainty.simplex import Simplex


def uss(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    *,
    dt: Any = UNSTATED,
    region: str | None = None,
) -> UncertainSystem:
    """An uncertain state-space system.

    Parameters
    ----------
    A, B, C, D
        Matrices of numbers and expressions. Without `B` there is no input, and without `C` the
        output is the state. `A` alone may be a python-control or `scipy.signal` system.
    dt
        0 for continuous time; a sampling period, or True, for discrete time. A system keeps its
        own, and one that conflicts with it is an error.
    region
        ``"box"``, ``"ball"`` or ``"diamond"``: the max-, 2- or 1-norm unit ball of the scalar
        parameters, each normalised by its range. By default a box, or a given system's own.

    Examples
    --------
    >>> from robust_lmi import Parameter
    >>> uss([[0, 1], [-Parameter("k", 2, percent=10), -1]]).at(k=2.1).A
    array([[ 0. ,  1. ],
           [-2.1, -1. ]])
    """
    if is_system(A):
        if not (B is None and C is None and D is None):
            raise ModelError("give uss either a system or matrices, not both")
        system = as_system(A, "the system")
        dt = system.dt if dt is UNSTATED else common_timebase(system.dt, as_timebase(dt))
        region = system.region if region is None else region
        return UncertainSystem(system._expressions, dt, region, system._space.elements)
    A = as_matrix(A, "A")
    n = A.shape[0]
    check_entries(n * n, "A")
    if not A.shape[1]:
        raise ModelError("A is empty; a system needs at least one state")
    B = as_uncertain(np.zeros((n, 0)) if B is None else B, "B")
    B = as_matrix(B, "B").T if B.ndim == 1 and n > 1 else as_matrix(B, "B")
    C = as_matrix(np.eye(n) if C is None else C, "C")
    check_entries(C.shape[0] * B.shape[1], "D")
    D = as_uncertain(0 if D is None else D, "D")
    if D._lft.shape == (1, 1) and not D._elements and not np.any(D.nominal):
        D = np.zeros((C.shape[0], B.shape[1]))
    elif D.ndim == 1 and B.shape[1] == 1:
        D = as_matrix(D, "D").T
    return UncertainSystem([A, B, C, D], dt, "box" if region is None else region)


class UncertainTransferFunction(UncertainSystem):
    """A SISO system that remembers its coefficients, in descending powers."""

    num: Uncertain
    den: Uncertain

    def __init__(self, num: Any, den: Any, dt: Timebase) -> None:
        num, den = coefficient_vector(num, "num"), coefficient_vector(den, "den")
        dt = as_timebase(dt)
        super().__init__(companion_form(num, den, dt), dt, "box", (*num._elements, *den._elements))
        self.__dict__.update(num=num, den=den)


def utf(num: Any, den: Any, *, dt: Any = 0) -> UncertainTransferFunction:
    """A SISO transfer function with uncertain coefficients, in descending powers.

    Its state is ``[v, v', ...]`` with ``den(s) v = u``, so coefficients of `den` that vary in time
    are those of that differential (or difference) equation.
    """
    return UncertainTransferFunction(num, den, dt)


def polytopic(
    vertices: Iterable[Any], *, dt: Any = UNSTATED, rate: float = 0, name: str | None = None
) -> UncertainSystem:
    """The convex hull of matrices, of tuples ``(A, B, ...)`` or of systems.

    The nominal is the centroid. The model has one parameter, `name`, whose value is the vector of
    the vertices' weights; `rate` bounds the change of each weight.
    """
    if not isinstance(vertices, Iterable) or isinstance(vertices, str):
        raise ModelError("vertices must be a list of matrices, of tuples (A, B, ...) or of systems")
    systems = [_vertex(vertex, place, dt) for place, vertex in enumerate(vertices)]
    if not systems:
        raise ModelError("vertices is empty; give at least one")
    sizes = [(system.nstates, system.ninputs, system.noutputs) for system in systems]
    for place, size in enumerate(sizes):
        if size != sizes[0]:
            raise ModelError(
                f"vertex {place} has the shape (states, inputs, outputs) = {size}, "
                f"but vertex 0 has {sizes[0]}"
            )
    name, origin = identity(name, "polytope")
    simplex = Simplex(name, len(systems), as_rate(rate, name), origin)
    matrices = [_hull([s._expressions[i] for s in systems], simplex) for i in range(4)]
    dt = reduce(common_timebase, (system.dt for system in systems))
    widest = max(systems, key=lambda system: len(system._space.scalars))
    regions = {common_region(widest, system) for system in systems}
    return UncertainSystem(matrices, dt, regions.pop(), [simplex])


def _vertex(vertex: Any, place: int, dt: Any) -> UncertainSystem:
    is_tuple = isinstance(vertex, tuple) and 0 < len(vertex) <= 4
    # A tuple of plain rows is a matrix, not (A, B).
    if is_tuple and isinstance(vertex[0], list | tuple | np.ndarray):
        is_tuple = len(vertex[0]) == 0 or np.ndim(vertex[0][0]) > 0
    try:
        return uss(*vertex, dt=dt) if is_tuple else uss(vertex, dt=dt)
    except ModelError as error:
        raise type(error)(f"vertex {place}: {error}") from None


def _hull(corners: list[Uncertain], simplex: Simplex) -> Uncertain:
    weights = [(name,) for name in simplex.variables]
    if any(corner._elements for corner in corners):
        if all(corner._lft is corners[0]._lft for corner in corners):
            return corners[0]
        terms = (
            Uncertain(LFT(Rational.of(Polynomial.monomial(weight))), [simplex], 0) * corner
            for weight, corner in zip(weights, corners, strict=True)
        )
        return reduce(Uncertain.__add__, terms)
    stack = np.array([corner._lft.core.constant() for corner in corners])
    shared = np.where((stack == stack[0]).all(axis=0), stack[0], 0)
    polynomial = Polynomial([(), *weights], np.concatenate([shared[None], stack - shared]))
    return Uncertain(LFT(Rational.of(polynomial)), [simplex])
