"""Random systems. Each kind of dynamics, uncertainty, part and connection is one table entry."""

import math

import numpy as np
import scipy.linalg
import scipy.signal

from . import case as described
from .oracle import estimates
from .oracle.arithmetic import DOUBLES
from .oracle.members import Evaluation
from .oracle.sets import Domain


class Draft:
    """The choices that the parts of one case share, and the quantities drawn so far."""

    def __init__(self, rng):
        self.rng, self.features, self.quantities, self.factors = rng, set(), [], []
        self.dt, self.speed, self.rates = 0, 1.0, ["constant"]
        self.certain = self.large = False

    def chance(self, probability, feature=None):
        happens = self.rng.random() < probability
        if happens and feature:
            self.features.add(feature)
        return happens

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def choose(self, topic, weights):
        shares = np.array(list(weights.values()), dtype=float)
        name = list(weights)[self.rng.choice(len(shares), p=shares / shares.sum())]
        self.features.add(f"{topic}: {name}")
        return name

    def entry(self, topic, table, allowed=None):
        """From a table of names to (weight, function)."""
        weights = {name: table[name][0] for name in allowed or table}
        return table[self.choose(topic, weights)][1]

    def decades(self, low, high, size=None):
        return 10 ** self.rng.uniform(low, high, size)

    def size(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def name(self, letter):
        return f"{letter}{len(self.quantities)}"

    def rate(self, width, finite_allowed=True):
        kind = self.pick(self.rates)
        kind = "free" if kind == "finite" and not finite_allowed else kind
        self.features.add(f"rate: {kind}")
        finite = width * self.speed * self.decades(-2, 0.3 if self.dt else 1)
        return {"constant": 0, "finite": finite, "free": math.inf}[kind]

    def factor(self):
        """A formula in one scalar, which is 1 at the nominal and positive over the range."""
        if self.certain:
            return 1.0
        if self.factors and self.chance(0.25 * len(self.factors), "scalar: repeated"):
            return self.pick(self.factors)
        unit = self.decades(-7, 7) if self.chance(0.4, "scalar: physical units") else 1.0
        below, above = self.rng.uniform(0.05, 0.6, 2)
        shape = self.choose("scalar", {"symmetric": 5, "lopsided": 4, "one-sided": 1.5})
        if shape != "lopsided":
            below, above = (
                (above, above) if shape == "symmetric" else self.pick([(0, above), (below, 0)])
            )
        nominal = self.pick([unit, unit, 0.0])
        scalar = described.Scalar(
            self.name("p"),
            nominal,
            nominal - below * unit,
            nominal + above * unit,
            self.rate((below + above) * unit),
            self.pick(["bounds", "plusminus", "percent" if nominal else "bounds"]),
        )
        self.quantities.append(scalar)
        self.factors.append(scalar * (1 / unit) if nominal else 1 + scalar * (1 / unit))
        return self.factors[-1]

    def block(self, rows, columns):
        block = described.Block(
            self.name("d"), (rows, columns), self.rng.uniform(0.1, 0.6), self.rate(1, False)
        )
        self.quantities.append(block)
        return block

    def nominal(self, system):
        values = Domain(described.Case(system, self.quantities, "")).nominal()
        return Evaluation(values, 1, DOUBLES).of(system)

    def peak(self, system):
        """Roughly the nominal gain, to size a controller by."""
        peak = float(estimates.peak_gain(self.nominal(system), bool(self.dt))[0][0])
        return peak if 1e-12 < peak < 1e9 else 1.0


def modes(draft, n, frequency, damping):
    blocks = []
    while (left := n - sum(map(len, blocks))) > 0:
        w, z = frequency(), damping()
        pair = left > 1 and draft.chance(0.7)
        blocks.append(np.array([[0, w], [-w, -2 * z * w]] if pair else [[-w]]))
    A = scipy.linalg.block_diag(*blocks)
    if draft.chance(0.4):
        return A
    turn = np.linalg.qr(draft.rng.normal(size=(n, n)))[0] * draft.decades(-0.3, 0.3, n)
    return turn @ A @ np.linalg.inv(turn)


def ordinary(draft, n):
    return modes(draft, n, lambda: draft.decades(-0.4, 0.4), lambda: draft.rng.uniform(0.1, 0.9))


def stiff(draft, n):
    return modes(draft, n, lambda: draft.decades(0, 5), lambda: draft.rng.uniform(0.1, 0.9))


def lightly_damped(draft, n):
    return modes(draft, n, lambda: draft.decades(-0.4, 0.6), lambda: draft.decades(-4, -1.3))


def repeated_poles(draft, n):
    chain = np.eye(n, k=1) - np.eye(n)
    return draft.pick([chain, scipy.linalg.companion(np.poly(-np.ones(n)))]) if n > 1 else chain


def unstable(draft, n):
    A = ordinary(draft, n)
    return A + (draft.decades(-2, -0.3) - np.linalg.eigvals(A).real.max()) * np.eye(n)


DYNAMICS = {
    "ordinary": (12, ordinary),
    "stiff": (2.5, stiff),
    "lightly damped": (3, lightly_damped),
    "repeated poles": (2, repeated_poles),
    "unstable": (1, unstable),
}


def dynamics(draft, n):
    """A state matrix in units of the draft's speed, and its distance from instability."""
    A = draft.entry("dynamics", DYNAMICS)(draft, n)
    if not draft.dt:
        return A, abs(np.linalg.eigvals(A).real.max())
    if draft.chance(0.06, "dynamics: deadbeat"):
        shear = np.eye(n) + np.tril(draft.rng.integers(-1, 2, (n, n)), -1)
        return shear @ np.eye(n, k=1) @ np.round(np.linalg.inv(shear)), 0.3
    A = scipy.linalg.expm(A * draft.decades(-1.3, 0.3)) * draft.pick([1, 1, 1, -1])
    return A, abs(1 - np.abs(np.linalg.eigvals(A)).max())


class Sketch:
    """A state-space system in the making, whose terms are drawn in good units and then scaled."""

    def __init__(self, draft, outputs, inputs, direct, states=None):
        self.draft, rng = draft, draft.rng
        n = states or draft.pick([1, 2, 2, 2, 3, 3, 4])
        if draft.large:
            n, draft.large = draft.size(10, 30), False
        A, room = dynamics(draft, n)
        T = draft.decades(-5, 5, n) if draft.chance(0.5, "states: badly scaled") else np.ones(n)
        unit = draft.decades(-4, 4) if draft.chance(0.2, "signals: physical units") else 1.0
        x, y, u = draft.speed * T, np.full(outputs, unit), np.ones(inputs)
        self.scales = {"A": (x, 1 / T), "B": (x, u), "C": (y, 1 / T), "D": (y, u)}
        self.sizes = {"A": room * draft.decades(-0.3, 0.7), "B": 0.7, "C": 0.7, "D": 0.7}
        self.places = "AAAAABC" + "D" * direct
        D = rng.normal(size=(outputs, inputs)) * 0.5 * direct
        plain = A, rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n)), D
        self.matrices = {key: self.scaled(key, M) for key, M in zip("ABCD", plain, strict=True)}

    def scaled(self, key, matrix):
        rows, columns = self.scales[key]
        return rows[:, None] * matrix * columns

    def place(self):
        """The first term goes into A, so that stability is at stake."""
        return self.draft.pick("A" if isinstance(self.matrices["A"], np.ndarray) else self.places)

    def direction(self, key):
        rng, shape = self.draft.rng, tuple(map(len, self.scales[key]))
        single = np.zeros(shape)
        single.flat[rng.integers(single.size)] = self.draft.pick([-1, 1])
        rank_one = np.outer(rng.normal(size=shape[0]), rng.normal(size=shape[1]))
        direction = self.draft.pick([single, rank_one, rng.normal(size=shape)])
        return self.scaled(key, self.sizes[key] * direction / np.linalg.norm(direction, 2))

    def add_scalar(self, deviation, key=None):
        key = key or self.place()
        self.matrices[key] = self.matrices[key] + deviation * self.direction(key)

    def add_matrix(self, formula, shape, key=None):
        key = key or self.place()
        (rows, columns), rng = self.scales[key], self.draft.rng
        E, F = rng.normal(size=(len(rows), shape[0])), rng.normal(size=(shape[1], len(columns)))
        E, F = self.sizes[key] * E / np.linalg.norm(E, 2), F / np.linalg.norm(F, 2)
        self.matrices[key] = self.matrices[key] + (rows[:, None] * E) @ formula @ (F * columns)

    def system(self):
        return described.StateSpace(**self.matrices)


def affine(draft, sketch):
    for _ in range(draft.size(1, 2)):
        sketch.add_scalar(draft.factor() - 1)


def polynomial(draft, sketch):
    p, q = draft.factor(), draft.factor()
    sketch.add_scalar(draft.pick([p * q - 1, p**2 - q, (p - 1) ** 2 * 3 - (q - 1), p**3 * q - 1]))


def rational(draft, sketch):
    p, q = draft.factor(), draft.factor()
    sketch.add_scalar(draft.pick([q / p - 1, 1 / p - q, 2 / (p + q) - 1, 2 * q / (1 + p**2) - 1]))


def interval_matrix(draft, sketch):
    key = sketch.place()
    shape = tuple(map(len, sketch.scales[key]))
    radius = np.zeros(shape)
    radius.flat[draft.rng.integers(radius.size, size=3)] = draft.rng.uniform(0.05, 0.4, 3)
    radius = sketch.scaled(key, sketch.sizes[key] * radius)
    known = sketch.matrices[key]
    whole = isinstance(known, np.ndarray)
    centre = known if whole else np.zeros(shape)
    rate = draft.rate(radius.max())
    interval = described.Interval(draft.name("M"), centre - radius, centre + radius, rate)
    draft.quantities += interval.entries().values()
    sketch.matrices[key] = interval if whole else known + interval


def some_block(draft):
    return draft.block(*draft.pick([(1, 1), (1, 1), (1, 2), (2, 1), (2, 2), (2, 3)]))


def block(draft, sketch):
    delta = some_block(draft)
    sketch.add_matrix(delta, delta.shape)


def repeated_block(draft, sketch):
    delta = some_block(draft)
    sketch.add_matrix(delta, delta.shape)
    sketch.add_matrix(delta, delta.shape)


def transposed_block(draft, sketch):
    delta = some_block(draft)
    sketch.add_matrix(delta, delta.shape)
    sketch.add_matrix(delta.T, delta.shape[::-1])


def blocks_in_series(draft, sketch):
    first = some_block(draft)
    rows, inner = first.shape
    if draft.chance(0.4):
        sketch.add_matrix(first @ first.T, (rows, rows))
    else:
        sketch.add_matrix(first @ draft.block(inner, 1), (rows, 1))


def scalar_times_block(draft, sketch):
    delta = some_block(draft)
    sketch.add_matrix(draft.factor() * delta, delta.shape)


UNCERTAINTIES = {
    "affine": (8, affine),
    "polynomial": (3, polynomial),
    "rational": (3, rational),
    "interval matrix": (3, interval_matrix),
    "block": (3, block),
    "repeated block": (0.7, repeated_block),
    "transposed block": (0.7, transposed_block),
    "blocks in series": (0.7, blocks_in_series),
    "scalar times block": (0.4, scalar_times_block),
}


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


def operand(draft, outputs, inputs, direct):
    if draft.chance(0.15, "connection: nested"):
        return system(draft, outputs, inputs, direct)
    return part(draft, outputs, inputs, direct)


def series(draft, outputs, inputs, direct):
    inner = draft.size(1, 2)
    last = operand(draft, outputs, inner, draft.chance(0.3))
    return described.Series(last, part(draft, inner, inputs, direct))


def scalar_gain(draft, outputs, inputs, direct):
    """A parameter times a system, in a loop so that the parameter matters."""
    if draft.certain or outputs * inputs > 1:
        return matrix_feedback(draft, outputs, inputs, direct)
    factor, plant = draft.factor(), part(draft, 1, 1, direct)
    gain = described.Gain(factor * (draft.decades(-0.7, 0.2) / draft.peak(plant)))
    return described.Feedback(described.Series(gain, plant))


def parallel(draft, outputs, inputs, direct):
    left, right = operand(draft, outputs, inputs, direct), part(draft, outputs, inputs, direct)
    return described.Parallel(left, right, draft.pick([1, -1]))


def loop_gain(draft, plant, controls, measured):
    K = draft.rng.normal(size=(controls, measured))
    return K / np.linalg.norm(K, 2) * draft.decades(-0.7, 0.3) / draft.peak(plant)


def dynamic_controller(draft, K):
    """A filter of modest gain, times K."""
    n, (controls, measured) = draft.size(1, 2), K.shape
    A = ordinary(draft, n)
    A = scipy.linalg.expm(A) if draft.dt else draft.speed * A
    B = draft.rng.normal(size=(n, controls)) * 0.5 * draft.speed @ K
    C = draft.rng.normal(size=(controls, n)) * 0.5
    return described.StateSpace(A, B, C, K * draft.pick([0, 0.5]))


def sign(draft):
    return 1 if draft.chance(0.25, "connection: positive sign") else -1


def unit_feedback(draft, outputs, inputs, direct):
    size = max(outputs, inputs)
    plant = operand(draft, size, size, direct)
    K = loop_gain(draft, plant, size, size)
    loop = described.Feedback(
        described.Series(plant, dynamic_controller(draft, K)), None, sign(draft)
    )
    if size > 1:
        draft.features.add("connection: no argument on MIMO")
    return loop if outputs == inputs else described.Channels(loop, slice(outputs), slice(inputs))


def matrix_feedback(draft, outputs, inputs, direct):
    plant = operand(draft, outputs, inputs, direct)
    K = loop_gain(draft, plant, inputs, outputs)
    K = K.item() if K.size == 1 else K
    if draft.chance(0.3):
        K = draft.factor() * K
    return described.Feedback(plant, described.Gain(K), sign(draft))


def dynamic_feedback(draft, outputs, inputs, direct):
    plant = operand(draft, outputs, inputs, direct)
    controller = dynamic_controller(draft, loop_gain(draft, plant, inputs, outputs))
    if draft.chance(0.4):
        library = draft.choose("foreign", {"python-control": 1, "scipy.signal": 1})
        controller = described.Foreign(library, controller)
    return described.Feedback(plant, controller, sign(draft))


def partial_feedback(draft, outputs, inputs, direct):
    # With nothing left over on one side, the controller's channels stay as the outer ones.
    controls, measured = draft.pick([(1, 1), (1, 1), (2, 1), (None, 1), (1, None)])
    plant = part(draft, outputs + (measured or 0), inputs + (controls or 0), direct)
    K = loop_gain(draft, plant, controls or inputs, measured or outputs)
    controller = dynamic_controller(draft, K) if draft.chance(0.4) else described.Gain(K)
    return described.Feedback(plant, controller, sign(draft))


def feedthrough_loop(draft, outputs, inputs, direct):
    sketch = Sketch(draft, outputs, inputs, direct)
    for key in "" if draft.certain else ["D" if direct else "A", draft.pick("ABC")]:
        if draft.chance(0.5, "uncertainty: block in a loop"):
            sketch.add_matrix(draft.block(1, 1), (1, 1), key)
        else:
            sketch.add_scalar(draft.factor() - 1, key)
    plant = sketch.system()
    return described.Feedback(plant, described.Gain(loop_gain(draft, plant, inputs, outputs)))


def indexing(draft, outputs, inputs, direct):
    def some(count):
        listed = draft.rng.permutation(count + 1)[:count].tolist()
        return draft.pick([listed, slice(1, None), listed[0] if count == 1 else slice(count)])

    whole = operand(draft, outputs + 1, inputs + 1, direct)
    return described.Channels(whole, some(outputs), some(inputs))


CONNECTIONS = {
    "none": (10, part),
    "series": (2, series),
    "scalar gain": (1.5, scalar_gain),
    "parallel": (1.5, parallel),
    "feedback without argument": (2, unit_feedback),
    "matrix feedback": (2, matrix_feedback),
    "dynamic feedback": (2, dynamic_feedback),
    "partial feedback": (2, partial_feedback),
    "feedthrough loop": (1.5, feedthrough_loop),
    "indexing": (1, indexing),
}


def system(draft, outputs, inputs, direct):
    """`direct` allows feedthrough."""
    return draft.entry("connection", CONNECTIONS)(draft, outputs, inputs, direct)
