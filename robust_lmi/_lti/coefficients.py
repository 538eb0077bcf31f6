"""How well a system survives the rounding of its coefficients and matrices."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from .._errors import warn
from .._numerics.arithmetic import Array
from .._numerics.process import quietly
from .balancing import balanced_system

_BLURRED = 1e-11  # a Markov parameter this far below a later one is rounding
_FAST_ZERO, _MOST_MARKOV = 30, 8  # such a one gives zeros so far out, up to that relative degree
_MOST_CHECKED = 100  # the degree of a denominator
_NOTICEABLE = 1e-4  # a change of the response that nears the analysis's default tolerance
_ZERO_PER_STEP, _ZERO_RATE = 1e-6, 1e-13  # of a step or the fastest pole: slower is an integrator
_BESIDE_RESONANCE = 1e-3  # of its frequency: off an undamped pole, but near enough to see its peak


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


@quietly()
def check_feedthrough(factors: Sequence[tuple[Array, int]], discrete: bool) -> None:
    """For a product of polynomials, each to the power 1 or -1, with as many zeros as poles.

    In state space its gain is the feedthrough less something nearly as large, wherever it is far
    below that, as under several fast leads.
    """
    roots = [(np.roots(coefficients), power) for coefficients, power in factors]
    corners = np.concatenate([abs(own - discrete) for own, power in roots if power > 0])
    if corners.any():
        point = discrete + (0.05 + 1.07j) * corners[corners > 0].min()
        loss = np.exp(-sum(power * np.log(abs(point - own)).sum() for own, power in roots))
        if (change := loss * np.finfo(float).eps) > _NOTICEABLE:
            warn(
                f"this system's gain at high frequencies is {loss:.2g} times that at low ones, so "
                f"rounding it into state space may change the latter by {100 * change:.2g}%, and "
                "results are about the rounded system; make its filter slower"
            )


@quietly()
def has_zero_from_rounding(A: Array, B: Array, C: Array, D: Array, zeros: Array) -> bool:
    """Whether a very fast zero goes with a Markov parameter that is negligible beside the next."""
    A, B, C = balanced_system(A, B, C)
    speed = np.linalg.norm(A, 1)
    if not abs(zeros).max() > _FAST_ZERO * speed > 0:
        return False
    sizes = [abs(D)]
    for _ in range(min(len(A), _MOST_MARKOV)):
        sizes.append(abs(C @ B) / speed)
        B = A @ B / speed
    later = np.maximum.accumulate(sizes[::-1])[::-1]
    return bool(((np.array(sizes) > 0) & (sizes < _BLURRED * later)).any())


def probe_points(poles: Array, discrete: bool) -> Array:
    """Points just outside the stable region, at each resonance and near each corner frequency."""
    rates = np.log(poles[poles != 0] + 0j) if discrete else poles + 0j
    fastest = 1.0 if discrete else abs(rates).max() or 1.0
    rates = rates[abs(rates) > (_ZERO_PER_STEP if discrete else _ZERO_RATE) * fastest]
    corners = 10 ** np.unique(np.log10(np.append(abs(rates), fastest)).round(1))
    resonances = 10 ** np.unique(np.log10(rates.imag[rates.imag > abs(rates.real)]).round(4))
    points = np.concatenate([corners * (0.05 + 1.07j), resonances * (_BESIDE_RESONANCE + 1j)])
    return np.exp(points) if discrete else points
