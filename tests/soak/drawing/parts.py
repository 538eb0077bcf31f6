"""Random systems of each kind that can be declared."""

import math
from functools import reduce

import numpy as np
import scipy.linalg
import scipy.signal

from .. import case as described
from .matrices import UNCERTAINTIES, Sketch, dynamics, near_identity


def state_space(draft, outputs, inputs, direct):
    sketch = Sketch(draft, outputs, inputs, direct)
    # Most gaps should close, which they do only for a few quantities.
    while not draft.certain and draft.chance(0.4 ** len(draft.quantities)):
        draft.entry("uncertainty", UNCERTAINTIES)(draft, sketch)
    return sketch.system()


def descriptor(draft, outputs, inputs, direct):
    sketch = Sketch(draft, outputs, inputs, direct, states=draft.size(2, 4))
    n, units = len(sketch.matrices["A"]), sketch.scales["A"][1]
    mass = near_identity(draft, n)
    if not draft.certain and draft.chance(0.3):
        draft.entry("uncertainty", UNCERTAINTIES)(draft, sketch)
    # Mixing the equations leaves the nominal system as it was drawn.
    mix = np.linalg.qr(draft.rng.normal(size=(n, n)))[0] * draft.decades(-2, 2, (n, 1))
    A, B, C, D = sketch.matrices.values()
    system = described.StateSpace((mix * units) @ A, (mix * units) @ B, C, D)
    return described.Descriptor(mix @ mass @ np.diag(units), system)


def second_order(draft, outputs, inputs, direct):
    n, rng = draft.size(2, 3), draft.rng

    def definite(size):
        turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
        return size * turn * draft.decades(-0.3, 0.3, n) @ turn.T

    sizes = (1, 0.2, 0.15) if draft.dt else (draft.speed**-2, 0.4 / draft.speed, 1)
    mass, damping, stiffness = map(definite, sizes)
    mass = mass * draft.factor() if draft.chance(0.25) else mass @ near_identity(draft, n)
    if draft.chance(0.4):
        stiffness = draft.factor() * stiffness
    B, C = rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n))
    return described.SecondOrder(mass, damping, stiffness, B, C)


def polytope(draft, outputs, inputs, direct):
    sketch = Sketch(draft, outputs, inputs, direct)
    if draft.certain:
        return sketch.system()
    weights = described.Weights(draft.name("w"), draft.size(2, 4), draft.rate(1))
    draft.quantities.append(weights)
    varied = {"A", draft.pick(sketch.places)}
    vertices = [
        tuple(
            matrix + 0.5 * sketch.direction(key) if key in varied else matrix
            for key, matrix in sketch.matrices.items()
        )
        for _ in range(weights.count)
    ]
    return described.Polytope(weights, vertices)


def plain_transfer(draft, direct):
    n = draft.size(1, 4)
    den = np.poly(dynamics(draft, n)[0]).real
    num = draft.rng.normal(size=draft.size(1, n + direct)) * max(abs(den[-1]), 0.1)
    # In powers of s / speed, as a model in physical units would have them.
    return [list(part / draft.speed ** np.arange(len(part))[::-1]) for part in (num, den)]


def transfer(draft, outputs, inputs, direct):
    num, den = plain_transfer(draft, direct)
    for _ in range(0 if draft.certain else draft.size(1, 3)):
        part = draft.pick([den, den, den, num])
        place, factor = draft.rng.integers(len(part)), draft.factor()
        # A discrete denominator tolerates far less than a continuous one.
        part[place] = part[place] * (0.9 + 0.1 * factor if draft.dt else factor)
    return described.Transfer(num, den)


def polynomial_product(first, second):
    product = [0.0] * (len(first) + len(second) - 1)
    for i, a in enumerate(first):
        for j, b in enumerate(second):
            product[i + j] = product[i + j] + a * b
    return product


def ratio(draft, outputs, inputs, direct):
    first = transfer(draft, 1, 1, direct)
    above, below = [first.num], [first.den]
    if draft.chance(0.4, "formula: factors"):
        pole = draft.rng.uniform(0.2, 0.7) * (-1 if draft.dt else draft.speed)
        below.append([1.0, pole * draft.factor()])
        above.append(draft.pick([[abs(pole)], [1.0, 0.5 * pole]]))
    num, den = (reduce(polynomial_product, side) for side in (above, below))
    return described.Ratio(num, den, above, below)


def entries(draft, outputs, inputs, direct):
    def entry(first):
        if not first and draft.chance(0.4):
            return described.Gain(draft.rng.normal() if direct else 0)
        certain, draft.certain = draft.certain, draft.certain or len(draft.quantities) > 1
        drawn = draft.pick([transfer, ratio, state_space])(draft, 1, 1, direct)
        draft.certain = certain
        return drawn

    return described.Entries([[entry(i == j == 0) for j in range(inputs)] for i in range(outputs)])


def repeated_lag(draft, outputs, inputs, direct):
    pole = draft.pick([0.5, 0.75, -0.5]) if draft.dt else -draft.speed
    den = np.poly([pole] * draft.size(3, 8))
    return described.Transfer([abs(den[-1]) * draft.factor()], list(den))


def narrow_filter(draft, outputs, inputs, direct):
    order = draft.size(2, 8)
    if draft.dt:
        num, den = scipy.signal.butter(order, draft.decades(max(-3, -15 / order), -0.7))
    else:
        num, den = scipy.signal.butter(order, draft.speed, analog=True)
    gain = draft.factor()
    return described.Transfer([gain * float(c) for c in num], list(den))


def foreign(draft, outputs, inputs, direct):
    library = draft.choose("foreign", {"python-control": 1, "scipy.signal": 1})
    # SciPy drops leading coefficients below 1e-14, and warns, before the package sees them.
    intact = library == "python-control" or 0.01 < draft.speed < 100
    if outputs == inputs == 1 and intact and draft.chance(0.6):
        return described.Foreign(library, described.Transfer(*plain_transfer(draft, direct)))
    return described.Foreign(library, Sketch(draft, outputs, inputs, direct).system())


def transfer_matrix(draft, outputs, inputs, direct):
    """Columns with no pole in common, whose entries share poles; or the same by rows."""
    by_rows = draft.chance(0.5)
    rows, columns = (inputs, outputs) if by_rows else (outputs, inputs)
    # Short binary fractions multiply exactly, so that shared poles are shared exactly.
    unit = 2.0 ** round(math.log2(draft.speed))
    pool = np.arange(-7, 8) / 8 if draft.dt else -unit * np.arange(1, 16) / 4
    pool = list(draft.rng.permutation(pool))
    if draft.chance(0.2, "dynamics: unstable"):
        pool[-1] = 1.25 if draft.dt else unit
    nums, dens, parts = [], [], []
    for _ in range(columns):
        roots = [pool.pop()] * draft.size(1, 3) + [pool.pop()] * draft.size(0, 1)
        n = len(roots)
        kept = [n] + [draft.size(1, n) for _ in range(rows - 1)]
        gains = [draft.rng.normal() * unit**k for k in kept]
        nums.append([[gain] for gain in gains])
        dens.append([list(np.poly(roots[:k])) for k in kept])
        A = np.vstack([np.eye(n - 1, n, 1), -np.poly(roots)[:0:-1]])
        C = np.zeros((rows, n))
        for row, gain, k in zip(C, gains, kept, strict=True):
            row[: n - k + 1] = gain * np.atleast_1d(np.poly(roots[k:]))[::-1]
        parts.append((A, np.eye(n)[:, -1:], C))
    As, Bs, Cs = zip(*parts, strict=True)
    A, B, C = scipy.linalg.block_diag(*As), scipy.linalg.block_diag(*Bs), np.hstack(Cs)
    if by_rows:
        A, B, C = A.T, C.T, B.T
    else:
        nums, dens = ([list(row) for row in zip(*part, strict=True)] for part in (nums, dens))
    minimal = described.StateSpace(A, B, C, np.zeros((outputs, inputs)))
    return described.TransferMatrix(nums, dens, minimal)


PARTS = {
    "state space": (12, state_space),
    "polytope": (2.5, polytope),
    "descriptor": (2.5, descriptor),
    "second order": (2, second_order),
    "utf": (4, transfer),
    "formula": (4, ratio),
    "entries": (4, entries),
    "repeated lag": (0.8, repeated_lag),
    "narrow filter": (1.5, narrow_filter),
    "foreign": (2, foreign),
    "transfer matrix": (2, transfer_matrix),
}


def part(draft, outputs, inputs, direct):
    allowed = ["state space", "polytope", "descriptor"]
    if not draft.large:
        siso = ["utf", "formula", "repeated lag", "narrow filter"]
        allowed += ["second order", *(siso if outputs == inputs == 1 else ["entries"])]
        if draft.quantities or draft.certain:
            allowed += ["foreign"] + ["transfer matrix"] * (outputs * inputs > 1)
    return draft.entry("part", PARTS, allowed)(draft, outputs, inputs, direct)
