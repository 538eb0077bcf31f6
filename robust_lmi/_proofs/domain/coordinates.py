"""A change of state coordinates, applied to the model's coefficients with bounded rounding.

The model's state is ``T`` times the new one. Any invertible ``T`` keeps poles, gains and every
trajectory, so a proof in the new coordinates is one about the model. One matrix of doubles cannot
undo a condition number past their precision, so ``T`` is an exact product of factors, and a factor
is a stack that stands for its exact sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._model.lft import LFT
from ..._numerics.allowance import afford
from ..._numerics.arithmetic import (
    Arithmetic,
    Array,
    Ball,
    Lifted,
    arb_matrix,
    arbs,
    balls,
    enclosed_arbs,
    exact_arithmetic,
    floats,
    long_array,
    midpoint,
)

_BITS, _BITS_PER_MATRIX = 256, 106  # a matrix and its inverse can each cancel a double's digits
_LONG_PRODUCT = 500  # what a product of matrices of long numbers costs, in those of doubles
_LONG_ENTRY = 30  # the memory of a long number, in doubles


class States(NamedTuple):
    """The first row, and the first column, of each copy of the state in a matrix."""

    rows: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()


NO_STATES, LEADING = States(), States((0,), (0,))
ROWS, COLUMNS = States(rows=(0,)), States(columns=(0,))


class Coordinates:
    """``T`` is the product of `factors`; without any, these are the model's own coordinates."""

    def __init__(self, factors: tuple[Array, ...] = ()) -> None:
        self.factors = factors
        self._size = factors[0].shape[-1] if factors else 0
        self._bits = _BITS + _BITS_PER_MATRIX * sum(map(len, factors))
        self._long: tuple[Any, Any] | None = None
        self._enclosed: dict[Any, Ball] = {}

    @staticmethod
    def of(factors: Sequence[Array], nstates: int) -> Coordinates:
        """Equal factors share their work. Raises `ValueError` unless they fit the model."""
        for factor in factors:
            fits = np.shape(factor)[-2:] == (nstates, nstates) and np.isrealobj(factor)
            if not (fits and np.size(factor) and np.isfinite(factor).all()):
                raise ValueError(f"a change of coordinates must be real and {nstates} square")
        if not len(factors):
            return OWN
        return _shared(tuple(floats(factor).tobytes() for factor in factors), nstates)

    def __reduce__(self) -> tuple[Any, ...]:
        return Coordinates.of, (self.factors, self._size)

    def then(self, factor: Array) -> Coordinates:
        return Coordinates.of((*self.factors, factor), factor.shape[-1])

    def changed(self, matrices: Array, states: States, lift: Arithmetic) -> Lifted:
        """A matrix or stack, with ``T^-1`` on the states' rows and ``T`` on their columns.

        Raises `ZeroDivisionError` if ``T`` may be singular.
        """
        if not self.factors or states == NO_STATES or not matrices.size:
            return lift(matrices)
        if lift is not floats and lift is not balls:
            return self._in_long_numbers(matrices, states)
        key = states, matrices.shape, matrices.tobytes()
        if key not in self._enclosed:
            with exact_arithmetic(self._bits):
                self._enclosed[key] = enclosed_arbs(self._in_long_numbers(matrices, states))
        found = self._enclosed[key]
        return found.mid.copy() if lift is floats else Ball(found.mid.copy(), found.rad.copy())

    def rounded(self, matrix: LFT, states: States = LEADING) -> LFT:
        """The uncertain matrix in these coordinates, in plain floats: for searching only."""
        if not self.factors:
            return matrix
        return LFT(matrix.core.map(lambda stack: self.changed(stack, states, floats)), matrix.delta)

    def form(self, P: Array, back: bool = False) -> Array:
        """The matrix of a quadratic form in these coordinates or, with `back`, in the model's."""
        if not self.factors:
            return P
        with exact_arithmetic(self._bits):
            side = self._product_and_inverse()[back]
            P = midpoint(long_array(side.transpose() * arb_matrix(arbs(P)) * side))
        return (P + P.T) / 2

    def own_gain(self, K: Array) -> Array:
        """The gain on the model's own state that `K` is on this one."""
        if not self.factors:
            return K
        with exact_arithmetic(self._bits):
            return midpoint(long_array(arb_matrix(arbs(K)) * self._product_and_inverse()[1]))

    def _product_and_inverse(self) -> tuple[Any, Any]:
        if self._long is None:
            afford(self._size, 5 * _LONG_PRODUCT * len(self.factors), 6 * _LONG_ENTRY)
            T, *others = (arb_matrix(arbs(factor).sum(axis=0)) for factor in self.factors)
            inverse = T.inv()
            for factor in others:
                T, inverse = T * factor, factor.inv() * inverse
            self._long = T, inverse
        return self._long

    def _in_long_numbers(self, matrices: Array, states: States) -> Array:
        n = self._size
        afford(n, 2 * _LONG_PRODUCT * matrices.size / n**2, 3 * _LONG_ENTRY * matrices.size / n**2)
        with exact_arithmetic(self._bits):
            T, inverse = self._product_and_inverse()
            found = arbs(matrices)
            for side, starts, view in (
                (inverse.transpose(), states.rows, found.swapaxes(-1, -2)),
                (T, states.columns, found),
            ):
                for start in starts:
                    part = view[..., start : start + n]
                    flat = arb_matrix(part.reshape(-1, part.shape[-1]))
                    part[...] = long_array(flat * side).reshape(part.shape)
        return found


OWN = Coordinates()


@lru_cache(maxsize=4)
def _shared(factors: tuple[bytes, ...], n: int) -> Coordinates:
    return Coordinates(tuple(np.frombuffer(factor).reshape(-1, n, n) for factor in factors))
