"""Random state-space matrices: kinds of dynamics, and kinds of uncertain term."""

import numpy as np
import scipy.linalg
import scipy.signal

from .. import case as described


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


def near_identity(draft, n):
    """A full matrix that is the identity at the nominal, and singular not far outside the set."""

    def vector():
        drawn = draft.rng.normal(size=(n, 1))
        return drawn / np.linalg.norm(drawn)

    matrix = np.eye(n)
    for _ in range(draft.size(1, 2)):
        left, right, full = vector(), vector(), draft.rng.normal(size=(n, n))
        direction = draft.pick([left @ left.T, left @ right.T, full / np.linalg.norm(full, 2)])
        matrix = matrix + (draft.factor() - 1) * direction
    if not draft.certain and draft.chance(0.25, "uncertainty: block in an inverse"):
        matrix = matrix + vector() @ draft.block(1, 1) @ vector().T
    return matrix


def inverse(draft, sketch):
    n = 9 if draft.chance(0.1, "inverse: nine rows") else draft.size(2, 3)
    typed = draft.choose("inverse", {"inv": 2, "np.linalg.inv": 1, "np.linalg.solve": 1})
    sketch.add_matrix(described.Inverse(near_identity(draft, n), typed) - np.eye(n), (n, n))


UNCERTAINTIES = {
    "affine": (8, affine),
    "polynomial": (3, polynomial),
    "rational": (3, rational),
    "inverse": (3, inverse),
    "interval matrix": (3, interval_matrix),
    "block": (3, block),
    "repeated block": (0.7, repeated_block),
    "transposed block": (0.7, transposed_block),
    "blocks in series": (0.7, blocks_in_series),
    "scalar times block": (0.4, scalar_times_block),
}
