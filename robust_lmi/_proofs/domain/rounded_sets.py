"""Polytopes that enclose a ball or diamond of parameters, whole or a cone of it at a time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..._model.uncertainty.scalar import Scalar
from ..._numerics.arithmetic import Arithmetic, Array, Lifted
from .bernstein import Factor

_SLACK = 1 + 1e-12  # far above the rounding in the few operations that it covers


def reaches(scalars: Sequence[Scalar], signs: Array, lift: Arithmetic) -> Lifted:
    """The signed distance from each nominal value to its bound on the side of each sign."""
    low, nominal, high = np.array([(s.low, s.nominal, s.high) for s in scalars]).T
    return lift(np.where(signs > 0, high, low)) - nominal


def hull(scalars: Sequence[Scalar], region: str, most: int) -> Factor | None:
    """A polytope of at most `most` vertices round the declared offsets; None if a box is best."""
    size, names = len(scalars), tuple(scalar.name for scalar in scalars)
    if region == "diamond":
        return Factor(names, 2 * size, _hull_vertices, (tuple(scalars), 0))
    for cuts in range(128, 1, -2):
        count = (cuts + 1) ** size - (cuts - 1) ** size
        if count <= most and (size - 1) / cuts**2 < 1 - 1 / size:
            return Factor(names, count, _hull_vertices, (tuple(scalars), cuts))
    return None


def _hull_vertices(lift: Arithmetic, scalars: tuple[Scalar, ...], cuts: int) -> Lifted:
    size = len(scalars)
    if not cuts:
        units = np.vstack([np.eye(size), -np.eye(size)])
        return reaches(scalars, units, lift) * abs(units)
    # Grid points on a cube's faces, pushed onto a sphere. A grid subdomain lies in one orthant and
    # within an angle asin(sqrt(size - 1) / cuts) of its centre, which sets the sphere's radius.
    ticks = np.arange(-cuts, cuts + 1, 2.0)
    faces = (
        itertools.product(*[ticks[1:-1]] * axis, ticks[[0, -1]], *[ticks] * (size - axis - 1))
        for axis in range(size)
    )
    grid = np.array([point for face in faces for point in face])
    stretch = _SLACK / np.sqrt(1 - (size - 1) / cuts**2) / np.linalg.norm(grid, axis=1)
    return reaches(scalars, grid, lift) * abs(grid) * stretch[:, None]


def cone_edges(
    directions: Array, radii: Array, region: str, lift: Arithmetic
) -> tuple[Lifted, Array]:
    """Edges ``v`` and a range of ``r`` such that ``r * conv(v)`` holds a shell of a cone.

    The rows of `directions` have unit 1-norm and span the cone; the shell lies between `radii`.
    """
    if region == "diamond":
        return lift(directions), radii
    stretch = 1 / np.linalg.norm(directions, axis=1, keepdims=True)
    edges = directions * stretch
    normals = [edges.sum(axis=0), abs(np.linalg.lstsq(edges, np.ones(len(edges)))[0])]
    nearest = max((edges @ normal).min() / np.linalg.norm(normal) for normal in normals)
    return lift(directions) * stretch, np.array([radii[0] / _SLACK, radii[1] * _SLACK / nearest])
