"""A problem as numbers: stacks of vertex matrices that are linear in one vector of unknowns.

Every solver gets the same task: maximise ``t`` such that ``F(x) >= t I`` at each vertex and the
mean eigenvalue over all of them is one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._numerics.arithmetic import Array, floats
from .._proofs.lmi.forms import Inequality, Problem
from .._proofs.lmi.variables import Variable
from .scaling import Scaling

FEW_SCALARS = 6  # an unknown with no more is always written out
_SMALL_WORK = 150_000  # multiplications below which a term is cheaper written out


@dataclass(frozen=True)
class Product:
    """``He(L X R)`` at each vertex. `L` is shared, or a stack once the vertices are scaled."""

    variable: Variable
    span: slice
    L: Array
    R: Array


@dataclass(frozen=True)
class Stack:
    """The vertex matrices of one inequality.

    Large unknowns stay as `products`. The scalars `columns` are written out: `matrices` has shape
    (scalars, vertices, size, size).
    """

    products: Sequence[Product]
    columns: Array
    matrices: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrices.shape[1:]

    def apply(self, x: Array) -> Array:
        total = (x[self.columns] @ self._flat).reshape(self.shape)
        for product in self.products:
            half = product.L @ (product.variable.unpack(x[product.span]) @ product.R)
            total = total + half + half.swapaxes(1, 2)
        return total

    @property
    def _flat(self) -> Array:
        return self.matrices.reshape(len(self.columns), np.prod(self.shape))

    def add_adjoint(self, Z: Array, gradient: Array) -> None:
        gradient[self.columns] += self._flat @ Z.ravel()
        for product in self.products:
            gradient[product.span] += adjoint(product, Z)

    def scaled(self, G: Array) -> Stack:
        """The stack of ``G' F G``."""
        Gt = G.swapaxes(1, 2)
        products = [Product(p.variable, p.span, Gt @ p.L, p.R @ G) for p in self.products]
        return Stack(products, self.columns, Gt @ self.matrices @ G)

    def written_out(self, unknowns: int) -> Array:
        """The matrix from the unknowns to the flattened stack."""
        matrix = np.zeros((unknowns, *self.shape))
        matrix[self.columns] = self.matrices
        for product in self.products:
            matrix[product.span] += _write_out(product.variable, 1, product.L, product.R)
        return matrix.reshape(unknowns, -1).T


def adjoint(product: Product, Z: Array) -> Array:
    """The gradient of ``<Z, He(L X R)>``, for a stack `Z` or several."""
    right = (product.L.swapaxes(-1, -2) @ Z).swapaxes(-3, -2)
    flat = right.reshape(*right.shape[:-2], -1)
    return product.variable.fold(2 * flat @ product.R.swapaxes(1, 2).reshape(flat.shape[-1], -1))


@dataclass(frozen=True)
class StoppingRule:
    """When a solver may stop.

    It may once the slack's sign is known and its gap is within `accuracy` times its size, or once
    the slack cannot exceed `negligible`.
    """

    accuracy: float
    negligible: float = -np.inf


@dataclass(frozen=True)
class Solution:
    """A solver's answer, which is never evidence. The best slack is between `slack` and `bound`."""

    x: Array
    slack: float
    bound: float
    duals: Sequence[Array] | None
    stalled: bool = False


def build_stacks(problem: Problem, scaling: Scaling, rows: Sequence[Array]) -> list[Stack]:
    return [
        _stack(item, C, chosen, scaling, problem.spans)
        for item, C, chosen in zip(problem.inequalities, scaling.congruences, rows, strict=True)
    ]


def _stack(
    inequality: Inequality, C: Array, rows: Array, scaling: Scaling, spans: dict[str, slice]
) -> Stack:
    products = []
    written: dict[str, Array] = {}
    for term in inequality.terms:
        variable, span = term.variable, spans[term.variable.name]
        L, right = C.T if term.left is None else C.T @ term.left, term.right @ C
        if variable.kind != "span":
            before, after = scaling.sides[variable.name]
            if term.repeat > 1:
                before, after = (np.kron(side, np.eye(term.repeat)) for side in (before, after))
            L, right = L @ before, after @ right
        R = inequality.basis.coefficients(right, rows, floats)
        small = (
            variable.size <= FEW_SCALARS or variable.size * len(rows) * len(C) ** 3 <= _SMALL_WORK
        )
        if small or term.repeat > 1 or variable.kind in ("skew", "span"):
            matrices = _write_out(variable, term.repeat, L, R)
            written[variable.name] = written.get(variable.name, 0) + matrices
        else:
            products.append(Product(variable, span, L, R))
    columns = [np.arange(spans[name].start, spans[name].stop) for name in written]
    matrices = np.concatenate([np.zeros((0, len(rows), *C.shape)), *written.values()])
    return Stack(products, np.concatenate([np.zeros(0, dtype=int), *columns]), matrices)


def _write_out(variable: Variable, repeat: int, L: Array, R: Array) -> Array:
    basis = variable.basis()
    half = (L @ (np.kron(basis, np.eye(repeat)) if repeat > 1 else basis))[:, None] @ R
    return half + half.swapaxes(2, 3)


def mean_eigenvalue(stacks: Sequence[Stack], unknowns: int) -> Array:
    """The mean eigenvalue over all vertices, as a linear function of the unknowns."""
    row = np.zeros(unknowns)
    for stack in stacks:
        stack.add_adjoint(np.broadcast_to(np.eye(stack.shape[1]), stack.shape), row)
    return row / sum(stack.shape[0] * stack.shape[1] for stack in stacks)
