"""Two arithmetics on stacks of matrices: doubles to search with, and 100 digits to decide."""

import math

import mpmath
import numpy as np

mp = mpmath.mp.clone()  # A context of its own leaves the process's precision alone.
mp.dps = 100
EPSILON, DOUBLE_BITS = np.finfo(float).eps, 53


def bits(number):
    return number.bc if isinstance(number, mp.mpf) else 0


class Arithmetic:
    def eye(self, size):
        return self.lift(np.eye(size))

    def rounded(self, matrix, always=False):
        return matrix

    def exponential(self, matrix):
        """By Taylor's series and squaring, on exp(M) - I so that a slow mode keeps its digits."""
        norm = float(np.abs(matrix).sum(axis=-1).max())
        squarings = max(0, math.frexp(norm)[1] + self.HALVINGS)
        term = change = small = matrix * self.lift(0.5**squarings)
        for order in range(2, self.TERMS):
            term = term @ small / order
            change = change + term
        for _ in range(squarings):
            change = change @ change + change * 2
        return change + self.eye(matrix.shape[-1])


class Doubles(Arithmetic):
    HALVINGS, TERMS = 3, 11

    def lift(self, numbers):
        return np.asarray(numbers, dtype=float)

    def invert(self, matrix):
        """The inverse and the determinant."""
        determinant = np.linalg.det(matrix)
        usable = (np.isfinite(determinant) & (determinant != 0))[..., None, None]
        return np.linalg.inv(np.where(usable, matrix, np.eye(matrix.shape[-1]))), determinant


class Precise(Arithmetic):
    """With a seed, each result that is not a double moves by a few roundings, times `sign`.

    The package answers for the model as it stores it, in doubles. A difference that such
    roundings can explain is not a fault.
    """

    HALVINGS, TERMS = 8, 14
    ROUNDINGS = 8

    def __init__(self, seed=None, sign=1):
        self.rng, self.sign = None if seed is None else np.random.default_rng(seed), sign

    def lift(self, numbers):
        return np.vectorize(mp.mpf, otypes=[object])(np.asarray(numbers, dtype=float))

    def rounded(self, matrix, always=False):
        if self.rng is None or not matrix.size:
            return matrix
        inexact = always | (np.vectorize(bits, otypes=[int])(matrix) > DOUBLE_BITS)
        noise = self.sign * self.ROUNDINGS * EPSILON * self.rng.uniform(-1, 1, matrix.shape)
        return matrix + matrix * (noise * inexact)

    def invert(self, matrix):
        squares = [mp.matrix(square.tolist()) for square in matrix]
        determinants = np.array([mp.mpf(mp.det(square)) for square in squares], dtype=object)
        inverses = [
            (square**-1 if determinant else square).tolist()
            for square, determinant in zip(squares, determinants, strict=True)
        ]
        return np.array(inverses, dtype=object), determinants


DOUBLES = Doubles()


def precise_arithmetics():
    """The exact model first, then the ones that rounding could have made of it."""
    yield Precise()
    for seed in range(3):
        yield Precise(seed, 1)
        yield Precise(seed, -1)
