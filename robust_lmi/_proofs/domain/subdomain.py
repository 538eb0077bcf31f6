"""Pieces of the scaled parameter set, each in local coordinates.

A piece is named by its path: the halvings that lead to it from the whole set. All the numbers in
a halving are dyadic, so two halves meet exactly.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._model.family import Family
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.arithmetic import (
    Arithmetic,
    Array,
    Lifted,
    concatenate,
    lower_bound,
    magnitude,
    midpoint,
)
from ..._numerics.polynomial import Polynomial
from ..._numerics.rational import Divisor, Rational, divisor_polynomial
from .bernstein import Bernstein, Factor, unit_interval, unit_simplex
from .coordinates import NO_STATES, OWN, Coordinates, States
from .rounded_sets import cone_edges, hull, reaches

Step: TypeAlias = tuple[str, int, int, int]  # a patch, two of its corners, and which one stays
Path: TypeAlias = tuple[Step, ...]

PERIOD, RADIUS, DIRECTION, ORTHANT = "\0period", "\0radius", "\0direction", "\0orthant"
MAX_CONE_DIMENSION = 6
MAX_HALVINGS = 48  # of one patch; more would round
_GUARD_ROWS = 4096


class Unprovable(ValueError):
    """A condition cannot even be stated on this subdomain, as when a denominator may vanish."""


@dataclass(frozen=True)
class Patch:
    """One factor of a subdomain. `speed` bounds the rate of its local variables."""

    name: str
    factor: Factor
    corners: Array
    speed: float = 0.0
    halvings: int = 0


class Subdomain:
    """The image of a product of standard polytopes under `images`.

    Parameters
    ----------
    names
        The variables that matter. Other scalars are left at their nominal values. A norm-bounded
        block is part of the subdomain only if its entries are named.
    cover
        How a ball or diamond is enclosed: ``"cones"``, ``"box"``, a hull of at most so many
        vertices, or ``"ball"``, for local variables whose squares sum to at most one.
    rate
        Replaces the rate bound of every scalar and polytope.
    periods
        Adds a constant sampling period in this range as the variable `PERIOD`.
    coordinates
        Those of the state. Whoever asks for a matrix says where the state lies in it.
    """

    def __init__(
        self,
        system: Family,
        names: Collection[str],
        scale: float,
        path: Path,
        lift: Arithmetic,
        cover: str | int = "box",
        rate: float | None = None,
        periods: tuple[float, float] | None = None,
        coordinates: Coordinates = OWN,
    ) -> None:
        self.coordinates = coordinates
        self.system, self.scale, self.path, self.lift = system, scale, path, lift
        self.images: dict[str, Polynomial] = {}
        self.patches: list[Patch] = []
        self._rate = rate
        space = system._space
        scalars = active_parameters(system, names)
        free = {scalar.name for scalar in scalars}
        for scalar in space.scalars:
            if scalar.name not in free:
                self.images[scalar.name] = Polynomial.constant(lift([[scalar.nominal]]))
        rounded = space.region != "box" and len(scalars) > 1 and cover != "box"
        if rounded and cover == "cones":
            self._add_cone(scalars)
        elif rounded and cover == "ball":
            self._add_ellipsoid(scalars)
        elif rounded and (factor := hull(scalars, space.region, int(cover))):
            self._add_hull(scalars, factor)
        elif scalars:
            ones = np.ones(len(scalars))
            nominal = np.array([scalar.nominal for scalar in scalars])
            low, high = (reaches(scalars, side * ones, lift) * scale + nominal for side in (-1, 1))
            self._add_intervals([(s.name, self._rate_of(s)) for s in scalars], low, high)
        if periods:
            self._add_intervals([(PERIOD, 0.0)], lift([periods[0]]), lift([periods[1]]))
        for simplex in space.simplices:
            self._add_simplex(simplex)
        for block in (block for block in space.blocks if block.variables[0] in names):
            reach = lift(np.full(len(block.variables), block.bound)) * scale
            self._add_intervals([(name, block.rate) for name in block.variables], -reach, reach)
        self.factors = {name: p.factor for p in self.patches for name in p.factor.names}
        # A proof for each half says nothing of a parameter that moves from one to the other.
        fixed = {patch.name for patch in self.patches if not patch.speed}
        if not {step[0] for step in path} <= fixed | ({ORTHANT} if RADIUS in fixed else set()):
            raise Unprovable("only constant parameters can be split")

    def _rate_of(self, element: Scalar | Simplex) -> float:
        return element.rate if self._rate is None else self._rate

    def _halved(self, name: str, corners: Array) -> tuple[Array, int]:
        steps = [step for step in self.path if step[0] == name]
        if len(steps) > MAX_HALVINGS:
            raise Unprovable("the piece is too small")
        for _, first, second, side in steps:
            corners[(second, first)[side]] = (corners[first] + corners[second]) / 2
        return corners, len(steps)

    def _add_intervals(self, rated: Sequence[tuple[str, float]], low: Lifted, high: Lifted) -> None:
        halved = [self._halved(name, np.array([0.0, 1.0])) for name, _ in rated]
        start, end = np.array([ends for ends, _ in halved]).T
        half = (high - low) * ((end - start) / 2)
        line = concatenate([(low + (high - low) * ((start + end) / 2))[None], half[None]])
        least = lower_bound(half)
        for place, (name, rate) in enumerate(rated):
            self.images[name] = Polynomial([(), (name,)], line[:, place, None, None])
            corners, halvings = halved[place]
            speed = _speed(rate, least[place])
            self.patches.append(Patch(name, unit_interval(name), corners, speed, halvings))

    def _add_simplex(self, simplex: Simplex) -> None:
        corners, halvings = self._halved(simplex.name, np.eye(simplex.count))
        names = simplex.variables
        centre = self.lift([1.0]) / simplex.count
        base = (self.lift(corners[-1]) - centre) * self.scale + centre
        for place, name in enumerate(names):
            slopes = corners[:-1, place] - corners[-1, place]
            used = np.flatnonzero(slopes)
            terms = concatenate([base[place : place + 1], self.lift(slopes[used]) * self.scale])
            self.images[name] = Polynomial([(), *((names[j],) for j in used)], terms[:, None, None])
        if simplex.count > 1:
            speed = _speed(self._rate_of(simplex), self.scale)
            self.patches.append(
                Patch(simplex.name, unit_simplex(names[:-1]), corners, speed, halvings)
            )

    def _add_hull(self, scalars: Sequence[Scalar], factor: Factor) -> None:
        for scalar in scalars:
            line = self.lift([[[scalar.nominal]], [[self.scale]]])
            self.images[scalar.name] = Polynomial([(), (scalar.name,)], line)
        self.patches.append(Patch("\0hull", factor, np.zeros(0), np.inf))

    def _add_ellipsoid(self, scalars: Sequence[Scalar]) -> None:
        if self.path:
            raise Unprovable("an ellipsoid is not split")
        ones, nominal = np.ones(len(scalars)), self.lift([scalar.nominal for scalar in scalars])
        widths = np.maximum(
            *(magnitude(reaches(scalars, side * ones, self.lift)) for side in (-1, 1))
        )
        half = self.lift(widths) * self.scale
        self._add_intervals(
            [(s.name, self._rate_of(s)) for s in scalars], nominal - half, nominal + half
        )

    def _add_cone(self, scalars: Sequence[Scalar]) -> None:
        if any(self._rate_of(scalar) for scalar in scalars):
            raise Unprovable("only constant parameters can be split")
        chosen = {axis: side for name, axis, _, side in self.path if name == ORTHANT}
        if len(chosen) != sum(step[0] == ORTHANT for step in self.path):
            raise Unprovable("a sign is chosen twice")
        signs = np.array(
            [chosen[i] if _two_sided(s) else s.high > s.nominal for i, s in enumerate(scalars)]
        )
        directions, turns = self._halved(DIRECTION, np.eye(len(scalars)))
        shell, halvings = self._halved(RADIUS, np.array([0.0, 1.0]))
        edges, radii = cone_edges(directions, shell, self.system._space.region, self.lift)
        edges = edges * reaches(scalars, signs, self.lift) * self.scale
        names = tuple(scalar.name for scalar in scalars[:-1])
        terms = concatenate([edges[-1:], edges[:-1] - edges[-1:]])
        across = Polynomial([(), *((name,) for name in names)], terms[:, None])
        line = np.array([[0.5, 0.5], [-0.5, 0.5]]) @ self.lift(radii[:, None])
        offsets = across * Polynomial([(), (RADIUS,)], line[:, None])
        for place, scalar in enumerate(scalars):
            self.images[scalar.name] = offsets[:, [place]] + self.lift([[scalar.nominal]])
        self.patches.append(Patch(RADIUS, unit_interval(RADIUS), shell, 0.0, halvings))
        self.patches.append(Patch(DIRECTION, unit_simplex(names), directions, 0.0, turns))

    def local(self, polynomial: Polynomial) -> Polynomial:
        return polynomial.substitute(self.images, self.lift)

    def changed(self, matrices: Array, states: States) -> Lifted:
        return self.coordinates.changed(matrices, states, self.lift)

    def fraction(
        self, matrix: Rational, states: States = NO_STATES
    ) -> tuple[Polynomial, Polynomial]:
        """Numerator and denominator. The latter is positive if `require_well_posed` passes."""
        numerator, denominator = matrix.cleared(
            self.local, lambda stack: self.changed(stack, states)
        )
        if not matrix.common_denominator:
            return numerator, denominator
        size = np.prod([self._nominal_value(divisor) for divisor in matrix.common_denominator])
        unit = np.sign(size) * 2.0 ** -np.frexp(size)[1]
        return numerator * unit, denominator * unit

    def _nominal_value(self, divisor: Divisor) -> float:
        space = self.system._space
        return divisor_polynomial(divisor).evaluator(space.columns)(space.nominal[None]).item()

    def require_well_posed(self) -> None:
        """Raise unless every denominator of the model keeps its nominal sign on the subdomain."""
        for divisor in self.system._divisors:
            signed = self.local(divisor_polynomial(divisor)) * np.sign(self._nominal_value(divisor))
            bases = (Bernstein(signed.monomials, self.factors, rows) for rows in (0, _GUARD_ROWS))
            if not any(self._positive(signed, basis) for basis in bases):
                raise Unprovable("a denominator may vanish")

    def _positive(self, polynomial: Polynomial, basis: Bernstein) -> bool:
        return all(
            (lower_bound(basis.coefficients(polynomial, rows, self.lift)) > 0).all()
            for rows in basis.chunks(1)
        )

    def local_names(self, names: Iterable[str]) -> set[str]:
        """The local variables on which the given model variables depend."""
        return set().union(*(self.images[name].variables for name in names))

    def points(self, corners: int, others: int, rng: np.random.Generator) -> dict[str, Array]:
        """Each model variable at the centre, at random corners, and on edges, faces and inside."""
        columns: dict[str, int] = {}
        count = corners + others
        blocks = [np.zeros((count + 1, 0))]
        for factor in (patch.factor for patch in self.patches):
            vertices = midpoint(factor.vertices(self.lift, *factor.arguments))
            picked = vertices[rng.integers(factor.count, size=count)]
            moved = corners + np.flatnonzero(rng.random(others) < 0.45)
            if factor.count <= 64:
                picked[moved] = rng.dirichlet(np.ones(factor.count), len(moved)) @ vertices
            blocks.append(np.vstack([np.full(len(factor.names), factor.centre), picked]))
            for name in factor.names:
                columns[name] = len(columns)
        local = np.hstack(blocks)
        return {name: f.evaluator(columns)(local).ravel() for name, f in self.images.items()}

    def halves(self, patch: Patch) -> list[Path]:
        """The paths of the two pieces on either side of the middle of the patch's longest edge."""
        corners = patch.corners.reshape(len(patch.corners), -1)
        gram = corners @ corners.T
        lengths = np.add.outer(np.diag(gram), np.diag(gram)) - 2 * gram
        first, second = sorted(map(int, np.unravel_index(lengths.argmax(), lengths.shape)))
        first, second = (0, 1) if len(corners) == 2 else (first, second)
        return [(*self.path, (patch.name, first, second, side)) for side in (0, 1)]


def _speed(rate: float, half_width: float) -> float:
    if not rate:
        return 0.0
    return float(np.nextafter(rate / half_width, np.inf)) if half_width > 0 else np.inf


def _two_sided(scalar: Scalar) -> bool:
    return scalar.low < scalar.nominal < scalar.high


def active_parameters(system: Family, names: Collection[str]) -> list[Scalar]:
    """The uncertain scalars that are among `names` or in a denominator."""
    below = {name for divisor in system._divisors for monomial, _ in divisor for name in monomial}
    below = below.union(*(part._lft.core.variables for part in system._block_loops))
    scalars = system._space.scalars
    return [s for s in scalars if s.low < s.high and (s.name in names or s.name in below)]


def orthants(scalars: Sequence[Scalar]) -> list[Path]:
    """The paths of the cones with which a cover of a ball or diamond starts."""
    axes = [axis for axis, scalar in enumerate(scalars) if _two_sided(scalar)]
    return [
        tuple((ORTHANT, axis, axis, side) for axis, side in zip(axes, sides, strict=True))
        for sides in itertools.product((0, 1), repeat=len(axes))
    ]


def covers(paths: Sequence[Path]) -> bool:
    """Whether the pieces leave out no part of the whole: wherever one half is, so is the other."""
    pending = [(list(paths), 0)]
    while pending:
        group, depth = pending.pop()
        if not group:
            return False
        if all(len(path) > depth for path in group):
            cut = tuple(group[0][depth][:3])
            for side in (0, 1):
                pending.append(([p for p in group if tuple(p[depth]) == (*cut, side)], depth + 1))
    return True
