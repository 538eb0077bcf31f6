"""Loops as engineers bring them, with constant uncertainty. Each could fool a proof in frequency.

A plant comes with a frequency that its loop could cross over at.
"""

from functools import reduce

import numpy as np
import scipy.linalg

from .. import case as described
from ..oracle import estimates
from . import connections, matrices, parts


def some_vary(draft, *values):
    """At least one of the values becomes uncertain, and at most four."""
    varied = draft.rng.permutation(len(values))[: draft.size(1, 4)]
    return [float(v) * draft.factor() if i in varied else float(v) for i, v in enumerate(values)]


def motor(draft):
    """In SI units. The winding is up to a million times faster than the rotor."""
    typical = np.array([1e-5, 3, 0.04, 1e-4, 5e-6]) * draft.decades(-1, 1, 5) ** [1, 0.5, 0.5, 2, 1]
    J, R, K, L, b = some_vary(draft, *typical)
    den = [J * L, J * R + L * b, b * R + K * K] + [0.0] * draft.chance(0.5, "plant: integrator")
    return described.Transfer([K], den), typical[2] ** 2 / typical[0] / typical[1]


def converter(draft):
    typical = np.array([5e-5, 2e-4, 3, 12]) * draft.decades(-0.7, 0.7, 4)
    L, C, R, V = some_vary(draft, *typical)
    unit = np.eye(4).reshape(4, 2, 2)
    A = (1 / L) * (-0.03 * unit[0] - unit[1]) + (1 / C) * unit[2] - (1 / (R * C)) * unit[3]
    plant = described.StateSpace(A, (V / L) * np.eye(2, 1), np.array([[0.02, 1]]), np.zeros((1, 1)))
    return plant, (typical[0] * typical[1]) ** -0.5


def two_masses(draft):
    mass, w = draft.decades(-3, 4), draft.speed
    m1, m2, k = some_vary(draft, mass, mass * draft.decades(-0.5, 0.5), mass * w**2)
    c = mass * w * draft.decades(-3, -1)
    num = draft.pick([[c, k], [m2, c, k]])
    draft.features.add("plant: integrator")
    return described.Transfer(num, [m1 * m2, c * (m1 + m2), k * (m1 + m2), 0.0, 0.0]), 0.3 * w


def stage(draft):
    """A rigid body, and lightly damped modes that move."""
    plant, damping = described.Transfer([1.0], [1.0, 0.0, 0.0]), draft.decades(-3.5, -1.7)
    for nominal in draft.speed * draft.decades(0.7, 2, draft.size(1, 4)):
        w = float(nominal) * (0.8 + 0.2 * draft.factor())
        mode = described.Transfer([0.1 * draft.rng.normal()], [1.0, 2 * damping * w, w * w])
        plant = described.Parallel(plant, mode)
    draft.features.add("plant: integrator")
    return plant, draft.speed


def equal_lags(draft):
    """A repeated pole that moves as one."""
    pole = draft.speed * draft.factor()
    lags = [described.Transfer([draft.speed], [1.0, pole]) for _ in range(draft.size(2, 6))]
    return reduce(described.Series, lags), 0.3 * draft.speed


def any_plant(draft):
    plant = parts.part(draft, 1, 1, draft.chance(0.15))
    speed = float(np.median(np.abs(estimates.poles(draft.nominal(plant).A))))
    if draft.chance(0.3, "plant: integrator"):
        plant = described.Series(plant, described.Transfer([speed], [1.0, 0.0]))
    return plant, speed


PLANTS = {
    "motor": (3, motor),
    "converter": (2, converter),
    "two masses": (2, two_masses),
    "stage": (3, stage),
    "equal lags": (2, equal_lags),
    "any part": (3, any_plant),
}


def compensator(draft, plant, crossover):
    """Leads in series and perhaps an integrator, for a loop gain of one at the crossover."""
    leads = draft.decades(0.3, 1.5, draft.size(0, 3))
    zeros, poles = [*-crossover / leads**0.5], [*-crossover * leads]
    if not poles or draft.chance(0.4):
        zeros, poles = [*zeros, -crossover * draft.decades(-1.3, 0.5)], [*poles, 0.0]
    if draft.dt:
        zeros, poles = (np.exp(np.array(roots) * draft.dt) for roots in (zeros, poles))
        poles = [*poles, *[0.0] * draft.size(0, 1)]  # A step of delay.
    num, den = np.poly(zeros), np.poly(poles)
    loop = draft.nominal(described.Series(plant, described.Transfer(list(num), list(den))))
    gain = estimates.gains(loop, bool(draft.dt), np.array([[crossover * (draft.dt or 1)]])).item()
    return described.Transfer(list(num * draft.pick([1, 1, 1, -1]) / (gain or 1)), list(den))


def controlled(draft, plant, speed):
    """Under the first of some controllers that stabilises the nominal plant, or else the last."""
    for attempt in range(60):
        crossover = min(speed, 1 / draft.dt) if draft.dt else speed
        K = compensator(draft, plant, crossover * draft.decades(-0.5 - attempt / 20, 0.5))
        A = draft.nominal(described.Feedback(plant, K)).A
        if estimates.continuous_poles(A, bool(draft.dt)).real.max() < 0:
            break
    output = draft.choose("output", {"tracking": 1, "error": 1, "disturbance": 1})
    if output == "disturbance":
        return connections.loop(draft, plant, K)
    tracking = connections.loop(draft, described.Series(plant, K), None)
    return tracking if output == "tracking" else described.Parallel(tracking, described.Gain(1), -1)


def analogue(draft):
    return controlled(draft, *draft.entry("plant", PLANTS)(draft))


def digital(draft):
    plant, speed = draft.entry("plant", PLANTS)(draft)
    draft.dt = draft.decades(-2.5, 0) / speed
    return controlled(draft, described.Discretised(plant, draft.dt), speed)


def digital_channels(draft):
    """`c2d` of any part, under a matrix of gains or a filter."""
    outputs, inputs = draft.pick([(1, 1), (1, 2), (2, 1), (2, 2)])
    plant = parts.part(draft, outputs, inputs, draft.chance(0.2))
    speeds = np.abs(estimates.poles(draft.nominal(plant).A))[0]
    draft.dt, draft.speed = float(draft.decades(-2, 0.5) / draft.pick(speeds)), 1.0
    plant = described.Discretised(plant, draft.dt)
    K = connections.loop_gain(draft, plant, inputs, outputs)
    K = connections.dynamic_controller(draft, K) if draft.chance(0.4) else described.Gain(K)
    return connections.loop(draft, plant, K)


def fast_sampling(draft):
    """A companion form whose poles crowd round z = 1."""
    n = draft.size(2, 5)
    draft.dt = draft.decades(max(-4, -9 / n), -1) / draft.speed
    poles = np.exp(np.linalg.eigvals(matrices.ordinary(draft, n)) * draft.speed * draft.dt)
    if poles[0].imag == 0 and draft.chance(0.5, "plant: integrator"):
        poles[0] = 1
    size, den = (draft.speed * draft.dt) ** n, list(np.poly(poles).real)
    num = np.atleast_1d(np.poly(-draft.decades(-1, 1, draft.size(0, n - 1))))
    gain = draft.factor()
    if draft.chance(0.4):
        den[-1] = den[-1] + 0.3 * size * (draft.factor() - 1)
    plant = described.Transfer([gain * float(c) for c in size * num / num.sum()], den)
    return controlled(draft, plant, 0.5 * draft.speed)


def modal(draft, frequencies, damping, inputs, outputs):
    """A structure's A, B and C. Every second state is a velocity, and the forces act on those."""
    A = scipy.linalg.block_diag(*([[0, w], [-w, -2 * damping * w]] for w in frequencies))
    B, C = draft.rng.normal(size=(len(A), inputs)), draft.rng.normal(size=(outputs, len(A)))
    B[::2] = 0
    return A, B * draft.speed, C


def crossing_modes(draft):
    """One mode passes another, and the pair flutters or peaks only while they nearly coincide."""
    damping, apart = draft.decades(-4, -2), 1 + draft.pick([-1, 1]) * draft.rng.uniform(0.03, 0.4)
    A, B, C = modal(draft, draft.speed * np.array([1, apart]), damping, 1, 1)
    A[1, 2] = 2 * damping * draft.speed * draft.decades(-0.1, 0.7)
    A[3, 0] = -A[1, 2]
    moving = np.zeros((4, 4))
    moving[1, 0] = -draft.speed
    return described.StateSpace(A + (draft.factor() - 1) * moving, B, C, np.zeros((1, 1)))


def single_frequency(draft):
    """Real gains round sharp modes, so that a pole can cross at isolated frequencies only."""
    size, damping = draft.size(1, 3), draft.decades(-5, -2)
    frequencies = draft.speed * draft.decades(0, 1.5, draft.size(1, 5))
    A, B, C = modal(draft, frequencies, damping, size, size)
    B = sum(draft.factor() * (B * column) for column in np.eye(size))
    plant = described.StateSpace(A, B, C, np.zeros((size, size)))
    K = np.eye(size) * draft.decades(-0.7, 0) / draft.peak(plant)
    return connections.loop(draft, plant, described.Gain(K), connections.sign(draft))


def low_rank_terms(draft, A, B, C):
    """Each term is sized by the gain that it sees, so that the margin is of the order of one."""
    discrete, n, rng = bool(draft.dt), len(A), draft.rng
    uncertain = A
    for _ in range(draft.size(1, 3)):
        rank = draft.pick([1, 1, 2])
        E, F = rng.normal(size=(n, rank)), rng.normal(size=(rank, n))
        seen = described.StateSpace(A, E, F, np.zeros((rank, rank)))
        size = draft.decades(-0.5, 0.4) / estimates.peak_gain(draft.nominal(seen), discrete)[0][0]
        uncertain = uncertain + (draft.factor() - 1) * (size * E @ F)
    return described.StateSpace(uncertain, B, C, np.zeros((len(C), B.shape[1])))


def many_states(draft):
    n = 2 * round(10 * 5 ** draft.rng.random() ** 2)
    kind = draft.choose("many states", {"structure": 2, "diffusion": 1, "dense": 1})
    frequencies = draft.speed * draft.decades(0, 2, n // 2)
    A, B, C = modal(draft, frequencies, draft.decades(-3, -1.3), 1, 1)
    if kind == "diffusion":
        A = draft.speed * 20 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    elif kind == "dense":
        A = draft.speed * matrices.ordinary(draft, n)
    if draft.chance(0.25):
        draft.dt = 0.02 / draft.speed
        A, B = scipy.linalg.expm(A * draft.dt), B * draft.dt
    return low_rank_terms(draft, A, B, C)


def many_channels(draft):
    many, few = draft.size(6, 24), draft.size(1, 2)
    outputs, inputs = draft.pick([(many, few), (few, many), (draft.size(4, 8), draft.size(4, 8))])
    if draft.chance(0.3):
        draft.dt, draft.speed = True, 1.0
    return parts.state_space(draft, outputs, inputs, draft.chance(0.4))


ENGINEERED = {
    "analogue loop": (7, analogue),
    "c2d in a loop": (5, digital),
    "c2d of any part": (2, digital_channels),
    "poles near z = 1": (2, fast_sampling),
    "crossing modes": (1.5, crossing_modes),
    "single frequency": (2, single_frequency),
    "20 to 100 states": (1.5, many_states),
    "many channels": (1.5, many_channels),
}
