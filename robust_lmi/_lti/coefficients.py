"""How well the coefficients of a transfer function fix its response."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .._errors import warn
from .._numerics.arithmetic import Array
from .._numerics.process import quietly

_MOST_CHECKED = 100  # the degree of a denominator
_NOTICEABLE = 1e-4  # a change of the response that nears the analysis's default tolerance


@quietly()
def check_realisation(num: Array, den: Array, discrete: bool) -> None:
    """Warn if dividing by the leading coefficient, or taking out the feedthrough, changes much."""
    n = len(den) - 1
    if not (2 < n <= _MOST_CHECKED and den[0] and np.isfinite(den / den[0]).all()):
        return
    a, b = den / den[0], np.pad(num, (n + 1 - len(num), 0))
    if not np.isfinite(rest := b - b[0] * a).all():
        return
    exact_a = [Fraction(value) / Fraction(den[0]) for value in den]
    a_errors = [float(Fraction(x) - y) for x, y in zip(a, exact_a, strict=True)]
    rest_errors = [
        float(Fraction(x) - Fraction(y) + Fraction(b[0]) * Fraction(z))
        for x, y, z in zip(rest, b, a, strict=True)
    ]
    if not (any(a_errors) or any(rest_errors)):
        return
    poles = np.roots(a)
    points = probe_points(poles, discrete)
    below = abs(points[:, None] - poles).prod(axis=1)
    moved = abs(np.polyval(a_errors, points)) / below
    peak = (abs(np.polyval(b, points)) / below).max()
    change = np.nan_to_num(moved + abs(np.polyval(rest_errors, points)) / below / peak).max()
    if change > _NOTICEABLE:
        warn(
            "these coefficients fix the poles so poorly that rounding them into state space may "
            f"change the response by {100 * change:.2g}%, and results are about the rounded "
            "system; give zeros and poles, or a product of sections of second order"
        )


def probe_points(poles: Array, discrete: bool) -> Array:
    """Points just outside the stable region, at each resonance and near each corner frequency."""
    rates = np.log(poles[poles != 0] + 0j) if discrete else poles + 0j
    fastest = 1.0 if discrete else abs(rates).max() or 1.0
    rates = rates[abs(rates) > (1e-6 if discrete else 1e-13) * fastest]
    corners = 10 ** np.unique(np.log10(np.append(abs(rates), fastest)).round(1))
    resonances = 10 ** np.unique(np.log10(rates.imag[rates.imag > abs(rates.real)]).round(4))
    points = np.concatenate([corners * (0.05 + 1.07j), resonances * (1e-3 + 1j)])
    return np.exp(points) if discrete else points
