"""Taylor models: a polynomial on the piece whose constant term is widened to hold the remainder.

At any one point the remainder is some fixed matrix within that ball, and a check with balls holds
for every such matrix, so it holds for the function enclosed.
"""

from __future__ import annotations

import math

import numpy as np

from ..._lti.balancing import balancing_units
from ..._numerics.arithmetic import Arithmetic, Array, concatenate, magnitude, norm_bound, widen
from ..._numerics.polynomial import Polynomial
from .subdomain import Unprovable

_SERIES_TERMS = 12
_ROUNDING = 1 + 1e-9  # covers the sums of magnitudes in plain floats


class Taylor:
    """Operations that drop terms above `degree` into the remainder. Variables lie in [-1, 1]."""

    def __init__(self, degree: int, lift: Arithmetic) -> None:
        self.degree, self.lift = degree, lift

    def cut(self, polynomial: Polynomial) -> Polynomial:
        high = np.array([len(monomial) > self.degree for monomial in polynomial.monomials])
        if not high.any():
            return polynomial
        kept = [m for m in polynomial.monomials if len(m) <= self.degree]
        dropped = magnitude(polynomial.coefficients[high]).sum(axis=0) * _ROUNDING
        terms = concatenate([self._ball(dropped)[None], polynomial.coefficients[~high]])
        return Polynomial.collect([(), *kept], terms)

    def _ball(self, radius: Array) -> Array:
        return widen(self.lift(np.zeros(radius.shape)), radius)

    def quotient(self, numerator: Polynomial, denominator: Polynomial) -> Polynomial:
        """By the geometric series in the denominator's relative change."""
        centre = denominator.coefficient(())
        one = self.lift([[1.0]])
        change = -denominator.map(lambda stack: stack / centre) + one
        ratio = _bound(change).item()
        if not ratio < 0.6:
            raise Unprovable("a denominator changes too much on this subdomain")
        series = Polynomial.constant(one)
        for _ in range(self.degree if denominator.degree() else 0):
            series = self.cut(series * change) + one
        powers = self.degree + 1 if denominator.degree() else 1
        series = series + self._ball(np.array([[ratio**powers / (1 - ratio) * _ROUNDING]]))
        return self.cut(self.cut(numerator) * series).map(lambda stack: stack / centre)

    def mean_rate(self, F: Polynomial, h: Polynomial) -> Polynomial:
        """``(expm(F h) - I) / h``, which is ``F`` at ``h = 0``, by scaling and squaring."""
        size = _bound(F)
        if not np.isfinite(size).all():
            raise Unprovable("the model overflows")
        pattern = np.where(size > 1e-100, size, 0) + np.eye(len(size)) / _bound(h).item()
        unit = balancing_units(pattern)
        ratios = unit / unit[:, None]  # powers of two
        norm = float(norm_bound(size * ratios)) * _ROUNDING
        halvings = max(0, math.frexp(norm * _bound(h).item())[1] + 3)
        if halvings > 60:
            raise Unprovable("the period is too long")
        step, h = self.cut(F * (h * 2.0**-halvings)), h * 2.0**-halvings
        rate = F
        for order in range(_SERIES_TERMS, 1, -1):
            rate = F + self.cut(step @ rate).map(lambda stack, k=order: stack / k)  # type: ignore[misc]
        # The step has a norm of at most 1/8, so twice the first term left out bounds the rest.
        tail = 2 * norm * 8.0**-_SERIES_TERMS / math.factorial(_SERIES_TERMS + 1)
        rate = rate + self._ball(tail / ratios)
        for _ in range(halvings):
            rate = rate + self.cut(self.cut(rate @ rate) * (h * 0.5))
            h = h * 2.0
        return rate


def _bound(polynomial: Polynomial) -> Array:
    return magnitude(polynomial.coefficients).sum(axis=0) * _ROUNDING
