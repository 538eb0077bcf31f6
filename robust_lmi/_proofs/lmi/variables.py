"""The unknown matrices of an LMI problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..._numerics.arithmetic import Arithmetic, Array, Lifted, segment_sum


@dataclass(frozen=True, eq=False)
class Variable:
    """An unknown matrix.

    `kind` is ``"symmetric"`` (square blocks side by side), ``"skew"``, ``"full"`` or ``"span"``.
    The value of a span is the column of weights of integer matrices, which `entries` lists as rows
    of (matrix, flat place, integer). `positive` tells the solver that the first block comes out
    definite; only inequalities make it so.
    """

    name: str
    shape: tuple[int, int]
    kind: str = "symmetric"
    positive: bool = False
    entries: Array | None = None

    @cached_property
    def places(self) -> tuple[Array, Array, Array]:
        """For each scalar: its flat place, that of its mirror image, and the weight of both."""
        if self.entries is not None:
            return _places("full", int(self.entries[-1, 0]) + 1, 1)
        return _places(self.kind, *self.shape)

    @property
    def size(self) -> int:
        if self.kind == "symmetric":
            return self.shape[1] * (self.shape[0] + 1) // 2
        return len(self.places[0])

    @property
    def value_shape(self) -> tuple[int, int]:
        return (self.size, 1) if self.kind == "span" else self.shape

    def pack(self, value: Array) -> Array:
        return value.ravel()[self.places[0]]

    def unpack(self, scalars: Array) -> Array:
        own, mirror, _ = self.places
        flat = np.zeros((*scalars.shape[:-1], self.value_shape[0] * self.value_shape[1]))
        flat[..., mirror] = -scalars if self.kind == "skew" else scalars
        flat[..., own] = scalars
        return flat.reshape(*scalars.shape[:-1], *self.value_shape)

    def fold(self, gradients: Array) -> Array:
        """The adjoint of `unpack`, for a symmetric or full variable."""
        own, mirror, weights = self.places
        flat = gradients.reshape(*gradients.shape[:-2], -1)
        return (flat[..., own] + flat[..., mirror]) * weights

    def matrix(self, value: Array, lift: Arithmetic) -> Lifted:
        """The matrix for a stored value. Raises `ValueError` if the value lacks the structure."""
        value = np.asarray(value, dtype=float)
        if value.shape != self.value_shape or (value != self.unpack(self.pack(value))).any():
            raise ValueError(f"{self.name} is not {self.kind} of shape {self.value_shape}")
        if self.entries is None:
            return lift(value)
        owners, places, integers = self.entries.T
        terms = lift(value[owners, 0]) * integers.astype(float)
        return segment_sum(terms, places, self.shape[0] * self.shape[1]).reshape(self.shape)

    def basis(self) -> Array:
        """The matrix for each scalar."""
        if self.entries is None:
            return self.unpack(np.eye(self.size))
        flat = np.zeros((self.size, self.shape[0] * self.shape[1]))
        np.add.at(flat, (self.entries[:, 0], self.entries[:, 1]), self.entries[:, 2])
        return flat.reshape(self.size, *self.shape)


@lru_cache(maxsize=256)
def _places(kind: str, height: int, width: int) -> tuple[Array, Array, Array]:
    if kind == "full":
        own = mirror = np.arange(height * width)
    else:
        rows, columns = np.triu_indices(height, int(kind == "skew"))
        starts = np.arange(0, width, height)[:, None]
        own = (rows * width + starts + columns).ravel()
        mirror = (columns * width + starts + rows).ravel()
    return own, mirror, np.where(own == mirror, 0.5, 1.0)


def positive_matrix(name: str, size: int = 1) -> Variable:
    return Variable(name, (size, size), positive=True)
