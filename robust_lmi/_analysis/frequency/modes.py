"""Coordinates in which a matrix is diagonal, but for small triangular blocks of close poles."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import ztrsen

from ..._lti.balancing import balancing_units
from ..._numerics.allowance import EIGENVECTORS, afford
from ..._numerics.arithmetic import Array
from ..._numerics.structure import strong_components
from ..._proofs.lyapunov.conditions import Part

_COST = 3 * EIGENVECTORS  # with the inverse, in complex numbers
_CLOSE = 0.3  # of a pole's distance from the boundary
_WIDE_UNITS = 20  # bits
_SPLIT = 1e-7  # of its size: how far rounding parts a double pole


def modal_coordinates(A: Array, part: Part, worst_condition: float) -> tuple[Array, Array]:
    """``V``, and the sizes of the blocks of ``V^-1 A V``.

    Poles share a block if they are close, as seen from the boundary of the region, and telling
    them apart would magnify errors by more than the condition.
    """
    n = len(A)
    afford(n, _COST, 16)
    A = A if A.imag.any() else A.real
    units = balancing_units(abs(A) - np.diag(abs(A.diagonal())))
    if part[0] != "half-plane" and np.ptp(np.log2(units)) > _WIDE_UNITS:
        units = _no_wider_than_needed(A, units)
    A = A * units / units[:, None]
    poles, V = np.linalg.eig(A)
    if not np.isfinite(_gaps(poles, part)[_conditions(V) > worst_condition]).any():
        return V.astype(complex) * units[:, None], np.ones(n, dtype=int)
    afford(n, _COST, 16)
    T, Q = scipy.linalg.schur(A, output="complex")
    gaps, links = _gaps(T.diagonal(), part), np.eye(n, dtype=bool)
    bases: dict[tuple[int, ...], Array] = {}
    while True:
        groups = strong_components(links)
        for group in (group for group in groups if tuple(group) not in bases):
            bases[tuple(group)] = _invariant_subspace(T, group)
        V = np.hstack([bases[tuple(group)] for group in groups])
        conditions = np.split(_conditions(V), np.cumsum([len(group) for group in groups])[:-1])
        for group in groups:
            gaps[np.ix_(group, group)] = np.inf
        pairs = zip(groups, conditions, strict=True)
        poor = [g for g, own in pairs if own.max() > worst_condition and gaps[g].min() < np.inf]
        if not poor:
            return Q @ V * units[:, None], np.array([len(group) for group in groups])
        for group in poor:
            nearest = gaps[group].min(axis=0).argmin()
            links[group[0], nearest] = links[nearest, group[0]] = True


def _no_wider_than_needed(A: Array, units: Array) -> Array:
    """In discrete time, entries of 1 do no harm. Balancing a shift register further would tell
    apart its poles near zero, whose residues then cancel.
    """
    options = [2 ** np.round(np.log2(units) * share) for share in np.linspace(0, 1, 9)]
    sizes = np.array([abs(A * each / each[:, None]).max() for each in options])
    return options[int(np.argmax(sizes <= 2 * max(sizes[-1], 1)))]


def _gaps(poles: Array, part: Part) -> Array:
    """The distance between each two poles if they are close, and otherwise infinity."""
    kind, centre, radius = part
    if kind == "half-plane":
        depths = np.maximum(abs(poles.real), abs(poles.real - centre))
    else:
        depths = np.maximum(abs(abs(poles) - 1), abs(abs(poles - centre) - radius))
    gaps = abs(poles - poles[:, None])
    np.fill_diagonal(gaps, np.inf)
    return np.where(gaps <= _CLOSE * depths + _SPLIT * abs(poles), gaps, np.inf)


def _conditions(V: Array) -> Array:
    """Of each column, which has length one: the length of its row of the inverse."""
    if not np.isfinite(V).all():
        return np.where(np.isfinite(V).all(axis=0), 1.0, np.inf)
    try:
        inverse = np.linalg.inv(V)
    except np.linalg.LinAlgError:
        inverse = np.linalg.inv(V + 1e-15j * np.eye(len(V)))
    return np.nan_to_num(np.linalg.norm(inverse, axis=1), nan=np.inf)


def _invariant_subspace(T: Array, group: Array) -> Array:
    """An orthonormal basis in which the triangular `T` is triangular on these of its poles."""
    n, end = len(T), group.max() + 1
    basis = np.zeros((n, len(group)), dtype=complex)
    if len(group) > 1:
        chosen = np.isin(np.arange(end), group).astype(np.int32)
        basis[:end] = ztrsen(chosen, T[:end, :end], np.eye(end), job="N")[1][:, : len(group)]
        return basis
    place = group[0]
    shifted = T[:place, :place] - T[place, place] * np.eye(place)
    # An equal pole that is not coupled to this one leaves a zero over a zero.
    floor = np.finfo(float).eps * abs(T[place, place]) + 1e-150
    np.fill_diagonal(shifted, np.where(abs(shifted.diagonal()) > floor, shifted.diagonal(), floor))
    basis[place] = 1
    if place:
        basis[:place, 0] = scipy.linalg.solve_triangular(shifted, -T[:place, place])
    return basis / np.linalg.norm(basis)
