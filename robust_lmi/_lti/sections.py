"""Zeros, poles and a gain as a cascade of sections, whose matrices hold the poles as they are.

One polynomial would move the poles of a narrow filter, even across the stability boundary.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from .._errors import ModelError
from .._numerics.arithmetic import Array
from .._numerics.process import quietly
from .._numerics.validation import check_entries, real_array
from .balancing import balanced_system

_CONJUGATE = 1e-12  # relative; the roots of a computed pair may differ by rounding


@quietly()
def cascade(zeros: Array, poles: Array, gain: float, discrete: bool) -> list[Array]:
    if len(zeros) > len(poles):
        raise ModelError(f"the system is improper: {len(zeros)} zeros and {len(poles)} poles")
    check_entries(len(poles) ** 2, "the realisation of the poles")
    above, below = _pairs(zeros, "zeros"), _pairs(poles, "poles")
    above += [()] * (len(below) - len(above))
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    exponent = 0
    for its_zeros, its_poles in zip(above, below, strict=True):
        a, b, c, d = _section(its_zeros, its_poles)
        # Each section gets a gain near one, so that no state is huge or tiny beside the next.
        point = discrete + (1 + 1j) * (max(abs(pole - discrete) for pole in its_poles) or 1.0)
        size = abs(c @ np.linalg.solve(point * np.eye(len(a)) - a, b) + d).item()
        power = math.frexp(size)[1]
        c, d, exponent = np.ldexp(c, -power), np.ldexp(d, -power), exponent + power
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D
    (A, B, C), gain = balanced_system(A, B, C), float(np.ldexp(gain, exponent))
    return [A, B, C * gain, D * gain]


def _pairs(roots: Array, what: str) -> list[tuple[complex, ...]]:
    """Conjugate pairs, then real roots in twos, and perhaps a last one alone."""
    roots = real_array(np.real(roots), what) + 1j * real_array(np.imag(roots), what)
    upper, lower = (np.sort_complex(z[z.imag > 0]) for z in (roots, roots.conj()))
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=_CONJUGATE, atol=0):
        raise ModelError(f"the {what} are not in conjugate pairs; only real systems are supported")
    real = np.sort_complex(roots[roots.imag == 0])
    twos = [tuple(real[start : start + 2]) for start in range(0, len(real), 2)]
    return [(root, root.conjugate()) for root in upper] + twos


def _section(zeros: tuple[complex, ...], poles: tuple[complex, ...]) -> list[Array]:
    first, last = poles[0], poles[-1]
    num, den = (_about(first.real, roots) for roots in (zeros, poles))
    direct = num[len(poles)]
    constant, linear = (
        float(above - direct * below) for above, below in zip(num, den[:2], strict=False)
    )
    if len(poles) == 1:
        return [np.array([[entry]]) for entry in (first.real, 1.0, constant, float(direct))]
    link = first.imag or 1.0
    a = np.array([[first.real, link], [-first.imag, last.real]])
    return [
        a,
        np.array([[0.0], [1]]),
        np.array([[constant / link, linear]]),
        np.array([[float(direct)]]),
    ]


def _about(origin: float, roots: tuple[complex, ...]) -> list[Fraction]:
    """The polynomial with these roots, exactly, in rising powers of ``s - origin``."""
    offsets = [Fraction(origin) - Fraction(root.real) for root in roots]
    if len(roots) == 2:
        constant = offsets[0] * offsets[1] + Fraction(roots[0].imag) ** 2
        return [constant, offsets[0] + offsets[1], Fraction(1)]
    return [*offsets, Fraction(1), Fraction(0), Fraction(0)][:3]
