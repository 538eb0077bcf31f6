"""Watching for rounding, while a model is built, that would leave another model.

Expressions are stored in powers of the parameters themselves. For ``T`` within 1 of 293, the terms
of ``(T - 293)**6`` are 1e16 times its value, so their rounding would leave a different model.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from .._arithmetic import Array
from .._errors import ModelError, warn
from .._process import quietly
from .rational import Rational
from .sources import Source
from .space import Space

_MOST_LOSS = 1e9  # leaves about seven digits
_HARMLESS = 10.0
_MOST_CHECKED = 100  # the degree of a denominator
_NOTICEABLE = 1e-4
_TINY = np.finfo(float).tiny
_HARMLESS_DECADES = 100  # what is lost then stays below 1e-200


def check_product(first: Rational, second: Rational, sources: Iterable[Source]) -> None:
    if not all(_has_sums(factor) for factor in (first, second)):
        return
    space = Space(sources)
    losses = [_loss(factor, space) for factor in (first, second)]
    if min(losses) > _HARMLESS and losses[0] * losses[1] > _MOST_LOSS:
        names = ", ".join(map(repr, sorted(first.variables | second.variables)[:4]))
        raise ModelError(
            f"a product in {names} is a small difference of very large terms, which rounding would "
            "spoil; declare the deviation from the operating point as the parameter"
        )


def check_underflow(first: Rational, second: Rational, sources: Iterable[Source]) -> None:
    """A coefficient that underflows is harmless, unless huge parameters bring its term back."""
    if _least_coefficient(first) * _least_coefficient(second) >= _TINY:
        return
    space = Space(sources)
    sizes = abs(space.nominal) + space.widths
    decades = abs(np.log10(sizes[sizes > 0])).max(initial=0)
    if decades * (first.degree(space.columns) + second.degree(space.columns)) > _HARMLESS_DECADES:
        raise ModelError(
            "a coefficient of this product is too small for double precision; state the "
            "parameters in units that bring them nearer to 1"
        )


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


def _least_coefficient(factor: Rational) -> float:
    sizes = (abs(part.coefficients) for part in factor.fractions.values())
    return min(float(size.min(where=size > 0, initial=np.inf)) for size in sizes)


def _has_sums(factor: Rational) -> bool:
    return any(len(part.monomials) > 1 for part in factor.fractions.values())


def _loss(factor: Rational, space: Space) -> float:
    """The most by which the terms of an entry exceed its values on the declared set."""
    rng = np.random.default_rng(0)
    offsets = np.vstack([space.random_corners(6, rng), space.random_offsets(2, rng)])
    points, loss = space.nominal + offsets, 1.0
    for part in factor.fractions.values():
        with np.errstate(all="ignore"):
            bulk = part.map(abs).evaluator(space.columns)(abs(points)).max(axis=0)
            size = abs(part.evaluator(space.columns)(points)).max(axis=0)
            loss = max(loss, (bulk / size)[size > 0].max(initial=1.0))
    return loss
