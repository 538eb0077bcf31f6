"""A matrix that is affine in the uncertainty, as a centre plus boxes, balls and hulls about it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._lti.balancing import balancing_units
from ..._model.family import Family
from ..._model.lft import LFT
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.scalar import Scalar
from ..._numerics.arithmetic import Arithmetic, Array, Lifted, concatenate, floats, upper_bound
from ..._numerics.polynomial import Polynomial
from ..._numerics.rational import Rational
from .eigenvalue_bounds import combine, rounded_up, stack_sum

_SYMMETRIC = 1e-6  # relative; with ranges so even about the nominal, centring them gains nothing


@dataclass(frozen=True)
class Part:
    """The matrices ``sum(sigma[i] * directions[i])``, with `sigma` in the unit box or ball.

    If there are `vertices`, their convex hull is a second and smaller set that holds the part.
    """

    is_box: bool
    directions: Lifted
    vertices: Lifted | None = None


@dataclass(frozen=True)
class Enclosure:
    """`centre` plus one matrix from each part. The set is convex and holds `centre`."""

    centre: Lifted
    parts: tuple[Part, ...]

    def map(self, linear: Callable[[Lifted], Lifted]) -> Enclosure:
        """The image under a linear map, which takes a stack of matrices."""
        parts = (
            Part(p.is_box, linear(p.directions), None if p.vertices is None else linear(p.vertices))
            for p in self.parts
        )
        return Enclosure(linear(self.centre[None])[0], tuple(parts))

    def in_units(self, units: Array) -> Enclosure:
        """In the states ``x / units``. A tall matrix acts on the first of them."""
        columns = units[: self.centre.shape[1]]
        return self.map(lambda stack: stack * columns / units[:, None])

    def as_balls(self) -> list[Lifted]:
        """The directions of balls whose sum holds the parts. A box gives one for each side."""
        found = []
        for part in self.parts:
            sides = range(len(part.directions))
            found += (
                [part.directions[i : i + 1] for i in sides] if part.is_box else [part.directions]
            )
        return found

    def spread(self) -> Array:
        """About how far each entry moves."""
        return sum((abs(p.directions).sum(axis=0) for p in self.parts), np.zeros(self.centre.shape))


def uncertain_variables(system: Family) -> set[str]:
    return {name for element in system._space.uncertain for name in element.variables}


def affine_terms(matrix: Rational, system: Family, lift: Arithmetic) -> Polynomial:
    """The matrix as a polynomial of degree one, with parameters of zero width put in."""
    space, free = system._space, uncertain_variables(system)
    if not is_affine(matrix, free):
        raise ValueError("the matrix is not affine")
    if matrix.variables <= free and not matrix.common_denominator:
        return matrix.fractions[()].map(lift)
    images = {
        name: Polynomial.monomial((name,)).map(lift)
        if name in free
        else Polynomial.constant(lift([[space.nominal[space.columns[name]]]]))
        for name in matrix.variables
    }
    numerator, denominator = matrix.cleared(lambda part: part.substitute(images, lift))
    return numerator.map(lambda stack: stack / denominator.coefficient(()))


def is_affine(matrix: Rational, free: set[str]) -> bool:
    below = {name for divisor in matrix.common_denominator for m, _ in divisor for name in m}
    return not below & free and matrix.degree(free) <= 1


def fixed_value(matrix: Rational, system: Family, lift: Arithmetic) -> Lifted:
    terms = affine_terms(matrix, system, lift)
    if terms.degree():
        raise ValueError("the matrix is not constant")
    return terms.coefficient(())


def slopes(terms: Polynomial, names: list[str] | tuple[str, ...]) -> Lifted:
    return concatenate([terms.coefficient((name,))[None] for name in names])


def scalars_in(terms: Polynomial, system: Family) -> list[Scalar]:
    names = terms.variables
    return [scalar for scalar in system._space.scalars if scalar.name in names]


def enclose(
    matrix: LFT, system: Family, scale: float, lift: Arithmetic, centred: bool, blocks: bool = True
) -> Enclosure:
    """A set that holds every value of the matrix at a scale.

    With `centred`, the scalars lie in the least box that holds them, about its own centre.
    Otherwise they lie in their declared region, made symmetric about the nominal. Without `blocks`
    the norm-bounded blocks are left to the caller.
    """
    core = matrix.parts()[0] if matrix.occurrences else matrix.core
    terms = affine_terms(core, system, lift)
    centre, parts = terms.coefficient(()), []
    if scalars := scalars_in(terms, system):
        stack = slopes(terms, [scalar.name for scalar in scalars])
        low, nominal, high = lift([(s.low, s.nominal, s.high) for s in scalars]).T
        below, above = (nominal - low) * scale, (high - nominal) * scale
        if centred:
            nominal, widths = nominal + (above - below) * 0.5, (above + below) * 0.5
        else:
            widths = np.maximum(upper_bound(below), upper_bound(above))
        centre = centre + combine(nominal, stack)
        region, vertices = "box" if centred else system._space.region, None
        if region == "diamond":
            vertices = concatenate([stack * above[:, None, None], -stack * below[:, None, None]])
        parts.append(Part(region == "box", stack * widths[:, None, None], vertices))
    for simplex in system._space.simplices:
        if terms.variables & set(simplex.variables):
            stack = slopes(terms, simplex.variables)
            mean = stack_sum(stack) / simplex.count
            centre, vertices = centre + mean, (stack - mean) * scale
            # The weights lie within this distance of their mean.
            radius = rounded_up(math.sqrt(1 - 1 / simplex.count))
            parts.append(Part(False, vertices * radius, vertices))
    if blocks and matrix.occurrences:
        parts += _block_parts(matrix, system, scale, lift)
    return Enclosure(centre, tuple(parts))


def _block_parts(matrix: LFT, system: Family, scale: float, lift: Arithmetic) -> list[Part]:
    """Each block's entries as a ball: its Frobenius norm is at most root(rank) times its bound."""
    if not matrix.parts()[3].is_zero:
        raise ValueError("the matrix is not affine in its blocks")
    height, width = matrix.shape
    found: dict[Block, Lifted] = {}
    for (block, transposed), (rows, columns) in zip(
        matrix.occurrences, matrix.channels(), strict=True
    ):
        L = fixed_value(matrix.core[slice(height), columns], system, lift)
        R = fixed_value(matrix.core[rows, slice(width)], system, lift)
        outer = L.T[:, None, :, None] * R[None, :, None, :]
        outer = (outer.swapaxes(0, 1) if transposed else outer).reshape(-1, height, width)
        found[block] = outer + found[block] if block in found else outer
    return [
        Part(False, stack * rounded_up(math.sqrt(min(block.shape)) * block.bound * scale))
        for block, stack in found.items()
    ]


def direction_count(matrix: LFT) -> int:
    blocks = {occurrence.block for occurrence in matrix.occurrences}
    return len(matrix.core.variables) + sum(math.prod(block.shape) for block in blocks)


def centrings(system: Family) -> tuple[bool, ...]:
    """The values of `centred` that are worth trying."""
    space = system._space
    below, above = (reach[: len(space.scalars)] for reach in (space.below, space.above))
    return (False,) if np.allclose(below, above, rtol=_SYMMETRIC, atol=0) else (True, False)


def unit_choices(matrix: LFT, system: Family) -> list[Array]:
    """The user's own states, and balanced ones: these bounds depend on the coordinates."""
    space = system._space
    nominal = abs(matrix.evaluator(space.columns)(space.nominal[None])[0])
    spread = enclose(matrix, system, 1.0, floats, False, blocks=False).spread()
    if matrix.occurrences:
        L, R = (abs(fixed_value(part, system, floats)) for part in matrix.parts()[1:3])
        spread = spread + np.outer(L.sum(axis=1), R.sum(axis=0))
    found = [np.ones(len(nominal)), balancing_units(nominal), balancing_units(nominal + spread)]
    return list({tuple(units / units[0]): units for units in reversed(found)}.values())[::-1]
