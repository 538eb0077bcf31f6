"""Loops in physical units. Each builds from uncertain parameters, or from numbers in control."""

import control
import numpy as np

import robust_lmi as rl


def two_carts(tf, ss, m1, m2, k):
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-k / m1, k / m1, 0, 0], [k / m2, -k / m2, 0, 0]]
    plant, lead = ss(A, [[0], [0], [1 / m1], [0]], [[0, 1, 0, 0]], 0), tf([1, 1], [1e-3, 1])
    return (plant * (100 * lead * lead * lead)).feedback()


def servo(tf, ss, J, R, K, L, b=3.5077e-6):
    motor = tf([K], [J * L, J * R + L * b, b * R + K * K, 0])
    return (motor * tf([0.15, 21, 500], [1e-4, 1, 0])).feedback()


def resonances(tf, ss, w, gain):
    """A low peak near 1 rad/s, and a high one near 30."""
    return tf([gain], [1, 0.4 * w, w * w]) + tf([900], [1, 3, 900])


def digital(tf, ss, radius, gain):
    return tf([gain, 0.2], [1, -radius, radius * radius], 0.01)


PERCENTS = {
    two_carts: {"m1": (1, 20), "m2": (1, 20), "k": (1, 20)},
    servo: {"J": (3.2284e-6, 20), "R": (4, 20), "K": (0.0274, 10), "L": (2.75e-6, 20)},
    resonances: {"w": (1, 20), "gain": (1, 10)},
    digital: {"radius": (0.8, 10), "gain": (1, 20)},
}


def uncertain(loop, **wider):
    """The uncertain loop, with the ranges that are named widened by those factors."""
    parameters = {
        name: rl.Parameter(name, nominal, percent=percent * wider.get(name, 1))
        for name, (nominal, percent) in PERCENTS[loop].items()
    }
    return loop(lambda num, den, dt=0: rl.utf(num, den, dt=dt), rl.uss, **parameters)


def plain(loop, **values):
    return loop(lambda *given: control.ss(control.tf(*given)), control.ss, **values)


def grid(loop, scale=1.0, count=3):
    """Members in python-control, on a grid of the set at `scale`."""
    steps = np.linspace(-scale, scale, count) / 100
    axes = [nominal * (1 + percent * steps) for nominal, percent in PERCENTS[loop].values()]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    return [plain(loop, **dict(zip(PERCENTS[loop], point, strict=True))) for point in points]


def gains(member, frequencies):
    """The largest singular value at each frequency, by dense solves."""
    w = np.atleast_1d(frequencies)
    points = np.exp(1j * w * member.dt) if member.dt else 1j * w
    states = np.linalg.solve(points[:, None, None] * np.eye(len(member.A)) - member.A, member.B)
    return np.linalg.norm(member.C @ states + member.D, 2, axis=(1, 2))
