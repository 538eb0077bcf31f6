"""Continuous plants in physical units, written once for numbers and for parameters."""

import numpy as np
import scipy.linalg

import robust_lmi as rl

PID = [0.88408333, -0.78108333, -0.88108333, 0.78408333], [1, -0.8, -0.2, 0, 0]


def buck(L, C, R, V):
    a = R / (R + 0.02)
    A = [[-(0.03 + 0.02 * a) / L, -a / L], [a / C, -1 / ((R + 0.02) * C)]]
    return A, [[V / L], [0]], [[0.02 * a, a]], [[0]]


def motor(J, R, K, L, b=3.5077e-6):
    """A companion form, with poles at 0, -59 and -1.5e6."""
    last = [0, -(b * R + K * K) / (J * L), -(J * R + L * b) / (J * L)]
    return [[0, 1, 0], [0, 0, 1], last], [[0], [0], [1]], [[K / (J * L), 0, 0]], [[0]]


def integrator(a, g):
    return [[0, 1], [0, -a]], [[0], [g]], [[1, 0]], [[0]]


def oscillator(w, damping=0.01):
    return [[0, 1], [-w * w, -2 * damping * w]], [[0], [w * w]], [[1, 0]], [[0]]


def two_fast_poles(a, b):
    rows = [[0, 1, 0], [0, 0, 1], [-a * b, -(a * b + a + b), -(a + b + 1)]]
    return rows, [[0], [0], [1]], [[a * b, 0, 0]], [[0]]


def percent(**specs):
    return {name: (x, x * (1 - p / 100), x * (1 + p / 100)) for name, (x, p) in specs.items()}


# Each has its matrices, the nominal and the bounds of each parameter, and a period.
PLANTS = {
    "buck": (buck, percent(L=(47e-6, 20), C=(220e-6, 20), V=(12, 25)) | {"R": (3.3, 1, 10)}, 1e-5),
    "motor": (motor, percent(J=(3.2284e-6, 20), R=(4, 20), K=(0.0274, 10), L=(2.75e-6, 20)), 1e-3),
    "integrator": (integrator, percent(a=(2, 50), g=(3, 20)), 0.1),
    "oscillator": (oscillator, percent(w=(10, 10)), 0.05),
    "fast oscillator": (oscillator, percent(w=(300, 0.1)), 0.1),
    "two fast poles": (two_fast_poles, percent(a=(2e4, 1), b=(1e5, 1)), 0.01),
}


def uncertain(name):
    """The plant and its period."""
    matrices, ranges, period = PLANTS[name]
    parameters = {n: rl.Parameter(n, x, bounds=(lo, hi)) for n, (x, lo, hi) in ranges.items()}
    return rl.uss(*matrices(**parameters)), period


def stepped(A, B, period):
    """Phi and Gamma, by SciPy."""
    n, m = np.shape(B)
    whole = scipy.linalg.expm(
        np.block([[np.array(A), np.array(B)], [np.zeros((m, n + m))]]) * period
    )
    return whole[:n, :n], whole[:n, n:]
