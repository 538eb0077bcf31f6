"""Random systems of each kind that can be declared."""

import math

import numpy as np
import scipy.linalg
import scipy.signal

from .. import case as described
from .matrices import UNCERTAINTIES, Sketch, dynamics


def state_space(draft, outputs, inputs, direct):
    sketch = Sketch(draft, outputs, inputs, direct)
    # Most gaps should close, which they do only for a few quantities.
    while not draft.certain and draft.chance(0.4 ** len(draft.quantities)):
        draft.entry("uncertainty", UNCERTAINTIES)(draft, sketch)
    return sketch.system()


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
    "utf": (5, transfer),
    "repeated lag": (0.8, repeated_lag),
    "narrow filter": (1.5, narrow_filter),
    "foreign": (2, foreign),
    "transfer matrix": (2, transfer_matrix),
}


def part(draft, outputs, inputs, direct):
    allowed = ["state space", "polytope"]
    if not draft.large:
        allowed += ["utf", "repeated lag", "narrow filter"] if outputs == inputs == 1 else []
        if draft.quantities or draft.certain:
            allowed += ["foreign"] + ["transfer matrix"] * (outputs * inputs > 1)
    return draft.entry("part", PARTS, allowed)(draft, outputs, inputs, direct)
