"""Stability and norms of one member, from its polynomials in 100 digits or more."""

import decimal
import functools
import math

import numpy as np

from .arithmetic import mp

FEW_STATES, DIGITS_PER_STATE = 12, 4


def with_enough_digits(function):
    """A polynomial of high degree loses some digits to each root, most of all near z = 1."""

    @functools.wraps(function)
    def run(subject, *arguments, **options):
        states = len(getattr(subject, "A", subject))
        with mp.workdps(mp.dps + DIGITS_PER_STATE * max(0, states - FEW_STATES)):
            return function(subject, *arguments, **options)

    return run


def characteristic(A):
    """det(s I - A) in descending powers. Decimals are several times faster than mpmath."""
    power_of_two = functools.cache(decimal.Decimal(2).__pow__)

    def as_decimal(number):
        sign, mantissa, exponent, _ = mp.mpf(number)._mpf_
        return int(-mantissa if sign else mantissa) * power_of_two(exponent)

    with decimal.localcontext(prec=mp.dps, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN):
        powers = by_hessenberg(np.vectorize(as_decimal, otypes=[object])(A))
    return np.array([mp.mpf(str(power)) for power in powers])


def by_hessenberg(H):
    n, one = len(H), decimal.Decimal(1)
    for k in range(n - 2):
        pivot = k + 1 + np.argmax(np.abs(H[k + 1 :, k]))
        H[[k + 1, pivot]] = H[[pivot, k + 1]]
        H[:, [k + 1, pivot]] = H[:, [pivot, k + 1]]
        for row in range(k + 2, n):
            if H[row, k]:
                factor = H[row, k] / H[k + 1, k]
                H[row, k:] -= H[k + 1, k:] * factor
                H[:, k + 1] += H[:, row] * factor
    minors = [np.array([one])]
    for k in range(n):
        minor, chain = np.append(minors[k], 0 * one), one
        for row in range(k, -1, -1):
            minor[k + 1 - row :] -= minors[row] * (H[row, k] * chain)
            chain *= H[row, row - 1]
        minors.append(minor)
    return minors[n]


def energy(num, den, discrete):
    """The squared H2 norm by Åström's recursion on the Routh or Schur table; None if unstable."""
    a, b, n, total = list(den), list(num), len(den) - 1, mp.zero
    if discrete:
        for k in range(n, 0, -1):
            alpha, beta = a[k] / a[0], b[k] / a[0]
            if abs(alpha) >= 1:
                return None
            total += beta * b[k]
            b = [b[i] - beta * a[k - i] for i in range(k)]
            a = [a[i] - alpha * a[k - i] for i in range(k)]
        return total + b[0] ** 2 / a[0]
    for k in range(n):
        if a[k + 1] <= 0:
            return None
        alpha, beta = a[k] / a[k + 1], b[k + 1] / a[k + 1]
        total += beta**2 / (2 * alpha)
        for i in range(k + 2, n, 2):
            a[i] -= alpha * a[i + 1]
            b[i + 1] -= beta * a[i + 1]
    return mp.inf if b[0] else total


@with_enough_digits
def is_stable(A, discrete):
    den = characteristic(A)
    return energy([0] * len(den), den, discrete) is not None


def transfer(A, B, C, D):
    """The numerators, row by row, and their common denominator."""
    den = characteristic(A)
    nums = [
        [characteristic(A - np.outer(b, c)) - den + den * d for b, d in zip(B.T, row, strict=True)]
        for c, row in zip(C, D, strict=True)
    ]
    return nums, den


@with_enough_digits
def h2_norm(member, discrete):
    nums, den = transfer(*member)
    return float(mp.sqrt(sum(energy(num, den, discrete) for row in nums for num in row)))


@with_enough_digits
def peak_gain(member, discrete, frequencies, band):
    """The largest gain in the band, at or near these frequencies (angles, in discrete time)."""
    nums, den = transfer(*member)

    @functools.cache
    def gain(frequency):
        if math.isinf(frequency):
            return np.linalg.norm(member.D.astype(float), 2)
        s = mp.expj(frequency) if discrete else mp.mpc(0, frequency)
        bottom = mp.polyval(list(den), s)
        response = [[complex(mp.polyval(list(num), s) / bottom) for num in row] for row in nums]
        return np.linalg.norm(response, 2)

    best, centre = max((gain(frequency), frequency) for frequency in np.clip(frequencies, *band))
    for width in 0.2 * 0.5 ** np.arange(28):
        sides = np.clip([centre * (1 - width), centre * (1 + width)], *band)
        best, centre = max((best, centre), *((gain(f), f) for f in sides))
    return best
