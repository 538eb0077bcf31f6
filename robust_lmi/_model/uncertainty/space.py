"""The set in which a model's parameters lie, and its points as flat vectors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._errors import ModelError
from ..._numerics.arithmetic import Array
from ..._numerics.validation import real_array, suggestion
from .elements import Block, Element, Scalar, Simplex

REGIONS = {"box": math.inf, "ball": 2.0, "diamond": 1.0}  # the norm of each


class ParameterSpace:
    """Coordinates are the scalars, then each polytope's weights, then each block's entries.

    The set at scale ``s`` is ``nominal + s * (declared set - nominal)``. `below` and `above` are
    how far the declared set reaches from the nominal in each coordinate. `region` binds the
    scalars only.
    """

    def __init__(self, elements: Iterable[Element], region: str = "box") -> None:
        elements = tuple(elements)
        self.scalars = tuple(s for s in elements if isinstance(s, Scalar))
        self.simplices = tuple(s for s in elements if isinstance(s, Simplex))
        self.blocks = tuple(s for s in elements if isinstance(s, Block))
        self.elements: tuple[Element, ...] = self.scalars + self.simplices + self.blocks
        self.region = region if sum(s.low < s.high for s in self.scalars) > 1 else "box"
        names = [name for element in self.elements for name in element.variables]
        self.columns = {name: place for place, name in enumerate(names)}
        self.size = len(names)
        self.slices: dict[str, slice] = {}
        self.nominal, self.below, self.above, self.rates = np.zeros((4, self.size))
        for element in self.elements:
            variables = element.variables
            span = slice(self.columns[variables[0]], self.columns[variables[-1]] + 1)
            self.slices[element.name] = span
            self.nominal[span], self.below[span], self.above[span] = _extent(element)
            self.rates[span] = element.rate
        self.widths = np.maximum(self.below, self.above)
        for simplex in self.simplices:
            self.widths[self.slices[simplex.name]] *= simplex.count > 1

    @property
    def uncertain(self) -> tuple[Element, ...]:
        """The elements that have any width."""
        return tuple(s for s in self.elements if self.widths[self.slices[s.name]].any())

    @property
    def time_varying(self) -> tuple[Element, ...]:
        return tuple(element for element in self.uncertain if element.rate)

    def point(self, values: Mapping[str, Any]) -> Array:
        point = self.nominal.copy()
        by_name = {element.name: element for element in self.elements}
        for name, given in values.items():
            if name not in by_name:
                raise ModelError(f"the model has no parameter {name!r}{suggestion(name, by_name)}")
            element, value = by_name[name], real_array(given, name)
            shape = _value_shape(element)
            if value.squeeze().shape != tuple(size for size in shape if size != 1):
                raise ModelError(f"the value of {name!r} must have shape {shape}: {value.shape}")
            if isinstance(element, Simplex) and abs(value.sum() - 1) > 1e-9 * abs(value).sum():
                raise ModelError(f"the weights {name!r} must sum to 1, not {value.sum():g}")
            point[self.slices[name]] = value.ravel()
        return point

    def values(self, point: Array) -> dict[str, Any]:
        return {
            element.name: float(point[self.slices[element.name]][0])
            if isinstance(element, Scalar)
            else point[self.slices[element.name]].reshape(_value_shape(element)).copy()
            for element in self.elements
        }

    def gauge(self, points: Array) -> Array:
        """The least scale whose set holds each point."""
        offsets = points - self.nominal
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(offsets > 0, offsets / self.above, -offsets / self.below)
        ratios = np.where(offsets == 0, 0.0, abs(ratios))
        scales = [np.zeros(len(points))]
        if self.scalars:
            scalars = ratios[:, : len(self.scalars)]
            scales.append(np.linalg.norm(scalars, REGIONS[self.region], axis=1))
        for simplex in self.simplices:
            scales.append(-simplex.count * offsets[:, self.slices[simplex.name]].min(axis=1))
        for block in self.blocks:
            matrices = offsets[:, self.slices[block.name]].reshape(-1, *block.shape)
            norms = np.linalg.norm(matrices, 2, axis=(1, 2))
            scales.append(norms / block.bound if block.bound else np.where(norms, np.inf, 0.0))
        return np.max(scales, axis=0)

    def extreme(self, slopes: Array) -> Array:
        """For each row of `slopes`, the offset in the declared set that maximises the product."""
        offsets = np.where(slopes > 0, self.above, -self.below)
        count = len(self.scalars)
        gains = (slopes * offsets)[:, :count]
        if self.region == "ball":
            lengths = np.linalg.norm(gains, axis=1, keepdims=True)
            offsets[:, :count] *= gains / np.where(lengths > 0, lengths, 1)
        elif self.region == "diamond":
            offsets[:, :count] *= np.arange(count) == gains.argmax(axis=1)[:, None]
        for simplex in self.simplices:
            span = self.slices[simplex.name]
            best = np.arange(simplex.count) == slopes[:, span].argmax(axis=1)[:, None]
            offsets[:, span] = best - self.nominal[span]
        for block in self.blocks:
            span = self.slices[block.name]
            U, _, Vt = np.linalg.svd(slopes[:, span].reshape(-1, *block.shape), False)
            offsets[:, span] = block.bound * (U @ Vt).reshape(offsets[:, span].shape)
        return offsets

    def random_corners(self, count: int, rng: np.random.Generator) -> Array:
        """Offsets of extreme points of the declared set."""
        return self.extreme(rng.normal(size=(count, self.size)) / np.maximum(self.widths, 1e-150))

    def random_offsets(self, count: int, rng: np.random.Generator) -> Array:
        """Offsets of points spread through the declared set."""
        offsets = rng.uniform(-self.below, self.above, size=(count, self.size))
        scalars = len(self.scalars)
        if self.region != "box":
            draw = rng.normal if self.region == "ball" else rng.laplace
            unit = draw(size=(count, scalars))
            unit /= np.linalg.norm(unit, REGIONS[self.region], axis=1, keepdims=True)
            unit *= rng.uniform(size=(count, 1)) ** (1 / scalars)
            offsets[:, :scalars] = unit * np.where(
                unit > 0, self.above[:scalars], self.below[:scalars]
            )
        for simplex in self.simplices:
            span = self.slices[simplex.name]
            offsets[:, span] = rng.dirichlet(np.ones(simplex.count), count) - self.nominal[span]
        for block in self.blocks:
            matrices = rng.normal(size=(count, *block.shape))
            radii = block.bound * rng.uniform(size=count) ** (1 / math.prod(block.shape))
            matrices *= (radii / np.linalg.norm(matrices, 2, axis=(1, 2)))[:, None, None]
            offsets[:, self.slices[block.name]] = matrices.reshape(count, math.prod(block.shape))
        return offsets


def _extent(element: Element) -> tuple[float, float, float]:
    if isinstance(element, Scalar):
        return element.nominal, element.nominal - element.low, element.high - element.nominal
    if isinstance(element, Simplex):
        return 1 / element.count, 1 / element.count, 1 - 1 / element.count
    return 0.0, element.bound, element.bound


def _value_shape(element: Element) -> tuple[int, ...]:
    if isinstance(element, Scalar):
        return ()
    return (element.count,) if isinstance(element, Simplex) else element.shape
