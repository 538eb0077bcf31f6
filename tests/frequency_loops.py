"""Loops with a proof in frequency of each kind, written once for parameters and for numbers."""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import control as ct
import numpy as np
from held_plants import PID, buck, percent

import robust_lmi as rl

OURS = SimpleNamespace(tf=rl.utf, ss=rl.uss, c2d=rl.c2d, sampled=rl.sampled_data)
PLAIN = SimpleNamespace(
    tf=lambda num, den, dt=0: ct.ss(ct.tf(num, den, dt)),
    ss=lambda A, B, C, D=0, dt=0: ct.ss(A, B, C, D, dt),
    c2d=ct.c2d,
    sampled=lambda plant, K, period: ct.c2d(plant, period).feedback(K),
)


def carts(kit, m1, m2, k):
    """Three leads in series, whose modes cancel each other beyond what doubles hold."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-k / m1, k / m1, 0, 0], [k / m2, -k / m2, 0, 0]]
    lead = kit.tf([1, 1], [1e-3, 1])
    plant = kit.ss(A, [[0], [0], [1 / m1], [0]], [[0, 1, 0, 0]])
    return (plant * (100 * lead * lead * lead)).feedback()


def drive(kit, J, R, K, L=2e-3):
    motor = kit.tf([K], [J * L, J * R + L * 1e-5, 1e-5 * R + K * K])
    return (motor * kit.tf([0.4, 100], [1, 0])).feedback()


def fractions(kit, a, b):
    """A parameter above and below, and a denominator of degree two."""
    A = [[-a / (2 * a + 1), 1], [-2 / (1 + a * b + b * b), 0.1 * a * a - 0.4]]
    return kit.ss(A, [[0], [1]], [[1, 0]])


def resonance(kit, w, c):
    return kit.ss([[0, 1], [-w * w, -c * w]], [[0], [w]], [[w, 0], [0, 0.2]], [[0.1], [0]])


def digital(kit, a, g):
    return (kit.tf([g, 0.05], [1, -a, 0.6], dt=0.1) * kit.tf([1], [1, -0.2], dt=0.1)).feedback()


def coupled(kit, a, b):
    return kit.ss([[a + b - 1.37, 2], [-1 - a / 2, b / 2 - 0.5]], [[0], [1]], [[1, 0]])


def blocks(kit, k, wide, single):
    A = np.array([[0, 1], [-k, -1]]) + np.array([[0], [1]]) @ wide
    return kit.ss(A + np.array([[1], [0]]) @ single @ np.array([[1, 0]]), [[0], [1]], [[1, 0]])


def converter(kit, L, C, V):
    return kit.sampled(kit.ss(*buck(L, C, 3.3, V)), kit.tf(*PID, dt=1e-5), 1e-5)


def held(kit, a, g):
    plant = kit.ss([[0, 1], [-a, -2]], [[0], [g]], [[1, 0]])
    return kit.c2d(plant, 0.4).feedback(kit.tf([1, -0.5], [1, -0.9], dt=0.4))


def repeated(kit):
    return kit.ss(np.eye(4, k=1) - np.eye(4), np.eye(4)[:, 3:], np.eye(4)[:1])


class Loop(NamedTuple):
    """`ranges` has a nominal and bounds for a parameter, and a shape and a bound for a block."""

    build: Callable
    ranges: dict
    question: Callable = rl.stability_margin
    region: str = "box"
    tol: float = 0.01


def gain_in(*band):
    return functools.partial(rl.worst_case_gain, band=band)


RESONANCE, DIGITAL = percent(w=(300, 10), c=(0.1, 30)), percent(a=(1.2, 5), g=(0.1, 30))
COUPLED = {"a": (0, -1, 0.5), "b": (0, -0.5, 1)}
BLOCKS = percent(k=(2, 20)) | {"wide": ((1, 2), 0.3), "single": ((1, 1), 0.2)}
LOOPS = {
    "carts": Loop(carts, percent(m1=(1, 20), m2=(1, 20), k=(1, 20))),
    "drive": Loop(drive, percent(J=(5e-5, 40), R=(2, 30), K=(0.05, 15)), tol=0.2),
    "fractions": Loop(fractions, percent(a=(1, 50), b=(1, 20))),
    "gain": Loop(resonance, RESONANCE, rl.worst_case_gain),
    "band": Loop(resonance, RESONANCE, gain_in(20, 200)),
    "decay": Loop(resonance, RESONANCE, rl.decay_rate),
    "performance": Loop(resonance, RESONANCE, functools.partial(rl.performance_margin, gain=20)),
    "discrete": Loop(digital, DIGITAL),
    "discrete band": Loop(digital, DIGITAL, gain_in(15, 40)),
    "discrete decay": Loop(digital, DIGITAL, rl.decay_rate),
    "ball": Loop(coupled, COUPLED, region="ball", tol=0.1),
    "diamond": Loop(coupled, COUPLED, region="diamond", tol=0.1),
    "blocks": Loop(blocks, BLOCKS, functools.partial(rl.stability_margin, max_scale=1.2)),
    "sampled": Loop(converter, percent(L=(47e-6, 20), C=(220e-6, 20), V=(12, 25))),
    "c2d": Loop(held, percent(a=(3, 30), g=(2, 20)), rl.worst_case_gain),
    "repeated": Loop(repeated, {}, rl.worst_case_gain),
}


def uncertain(name, region=None, **changed):
    """`changed` takes the place of some elements."""
    loop = LOOPS[name]
    elements = {
        key: rl.NormBounded(key, *spec) if len(spec) == 2 else parameter(key, spec)
        for key, spec in loop.ranges.items()
    }
    system, region = loop.build(OURS, **elements | changed), region or loop.region
    return system if region == "box" else rl.uss(system, region=region)


def parameter(name, spec, **options):
    return rl.Parameter(name, spec[0], bounds=spec[1:], **options)


@functools.cache
def result(name):
    loop = LOOPS[name]
    found = loop.question(uncertain(name), method="frequency", tol=loop.tol, progress=False)
    assert type(found.certificate).__name__ == "FrequencyCertificate"
    return found


def proof(name):
    return result(name).certificate
