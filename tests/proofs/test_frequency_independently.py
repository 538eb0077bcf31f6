"""A second reading of the proof in frequency, in mpmath, which shares no code with the first.

It takes the model's stored matrix and the certificate's fields, as docs/file-format.md describes
them, and tests each step of the argument at random points.
"""

import functools
import itertools
import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from frequency_loops import LOOPS, PLAIN, result

POINTS = 8


@pytest.fixture(autouse=True)
def long_numbers():
    with mp.workdps(50):
        yield


def long(values):
    return np.frompyfunc(mp.mpmathify, 1, 1)(np.array(values).astype(object))


def zeros(*shape):
    return np.full(shape, mp.mpf(0))


def solve(A, B):
    table, n = np.hstack([A, B]), len(A)
    for k in range(n):
        pivot = k + np.argmax(abs(table[k:, k]))
        table[[k, pivot]] = table[[pivot, k]]
        table[k] = table[k] / table[k, k]
        for row in np.flatnonzero(table[:, k] != 0):
            if row != k:
                table[row] = table[row] - table[k] * table[row, k]
    return table[:, n:]


def adjoint(M):
    return np.frompyfunc(mp.conj, 1, 1)(M.T)


def is_definite(M):
    """Of the Hermitian part."""
    M = M + adjoint(M)
    while len(M):
        if not mp.re(M[0, 0]) > 0:
            return False
        M = M[1:, 1:] - M[1:, :1] @ M[:1, 1:] / M[0, 0]
    return True


def polynomial(terms, values):
    return sum(weight * math.prod(values[name] for name in monomial) for monomial, weight in terms)


def evaluated(core, values):
    total = zeros(*core.shape)
    for denominator, part in core.fractions.items():
        above = polynomial(zip(part.monomials, long(part.coefficients), strict=True), values)
        total = total + above / math.prod(polynomial(each, values) for each in denominator)
    return total


def pade(m):
    """The (m - 1, m) approximant of the exponential, whose ``Q`` ends in one or minus one."""
    f = math.factorial
    P = [Fraction(f(2 * m - 1 - j), f(j) * f(m - 1 - j)) for j in range(m)]
    Q = [Fraction((-1) ** j * m * f(2 * m - 1 - j), f(j) * f(m - j)) for j in range(m + 1)]
    return list(map(int, P)), list(map(int, Q))


def remainder(Z, m):
    """``(Q(Z) expm(Z) - P(Z)) / Z^m`` by its series, which starts at ``Z^m``."""
    total, power = zeros(*Z.shape), long(np.eye(len(Z)))
    for k in range(m, m + 60):
        weight = sum(q / mp.factorial(k - j) for j, q in enumerate(pade(m)[1]))
        total, power = total + power * weight * (k >= 2 * m), power @ Z
    return total


class Reading:
    """The loop of a certificate. `blocks` has a name, or None for a remainder, and a shape."""

    def __init__(self, name):
        self.proof = proof = result(name).certificate
        system, self.ranges, self.n = proof.system, LOOPS[name].ranges, proof.system.nstates
        self.names = list(system._space.columns)
        self.nominal = dict(zip(self.names, long(system._space.nominal), strict=True))
        if hasattr(system, "period"):
            self.lft = system._step._lft
        else:
            whole = system._realisation.matrix if proof.reduction.structured else system._matrix
            self.lft = whole._lft
        self.outer = self.lft.shape if proof.claim.norm else (self.n, self.n)
        (self.hold,) = self.lft.holds or [None]
        self.blocks = [(e.block.name, e.shape) for e in self.lft.delta if hasattr(e, "block")]
        self.blocks += [(None, (self.hold.shape[0],) * 2)] if self.hold else []
        self.constant = self.core(self.nominal) - self.network(self.nominal)
        self.loop, self.owners = self.open_loop()

    def core(self, values):
        """Its rows and columns are the system's own, those of the blocks, and implicit ones."""
        core, parts = evaluated(self.lft.core, values), {"block": [], "size": [], "flow": []}
        for entry, ends in zip(self.lft.delta, self.lft.channels(), strict=True):
            parts[next(key for key in parts if hasattr(entry, key))].append(ends)
        if self.hold:
            core = self.with_approximant(core, parts, evaluated(self.hold.flow.core, values))
        order = [map(np.arange, self.outer), *parts["block"], *parts["size"]]
        return core[np.ix_(*map(np.concatenate, zip(*order, strict=True)))]

    def with_approximant(self, core, parts, flow):
        (n, width), m, (height, left) = flow.shape, self.proof.reduction.order, core.shape
        (P, Q), size = pade(m), width + 2 * n * m + n
        y0, *inner, step, w = np.split(
            long(np.eye(size + n)), np.cumsum([width] + [n] * (2 * m + 1))
        )
        v, y = inner[::2], [y0[:n], *inner[1::2]]
        equations = [-Q[0] * y0]
        equations[0][:n] -= sum(Q[j] * y[j] for j in range(1, m + 1))
        for j in range(m):
            equations += [(flow[:, :n] @ y[j] if j else flow @ y0) - v[j]]
            equations += [v[j] * self.hold.period - y[j + 1]]
        equations += [sum(P[j] * y[j] for j in range(m)) + w - step, y[m]]
        table = np.block(
            [[core, zeros(height, size + n)], [zeros(size + n, left), np.vstack(equations)]]
        )
        ((feeds, drives),) = parts["flow"]
        table[height : height + width] += table[feeds]
        table[:, left + size - n : left + size] += table[:, drives]
        parts["size"].append((height + np.arange(size), left + np.arange(size)))
        parts["block"].append((height + size + np.arange(n), left + size + np.arange(n)))
        return table

    def network(self, values):
        network = self.proof.reduction.network
        signals = long(np.eye(network.feeds.shape[1] - len(network.factors)))
        width = len(signals)
        for factor, row in zip(network.factors, long(network.feeds), strict=True):
            assert not row[len(signals) :].any()
            value = values[factor] if isinstance(factor, str) else 1 / polynomial(factor, values)
            signals = np.vstack([signals, row[: len(signals)] @ signals * value])
        return long(network.drives) @ signals[width:]

    def open_loop(self):
        """The matrix that Delta closes, and the parameter whose offset each channel holds."""
        network, (height, width) = self.proof.reduction.network, self.constant.shape
        count = len(network.factors)
        total = width + count + 2 * sum(
            1 if isinstance(f, str) else sum(len(monomial) for monomial, _ in f)
            for f in network.factors
        )  # fmt: skip
        unit, channels, equations = long(np.eye(total)), [], []
        free = iter(range(width + count, total))

        def times(name, signal):
            channels.append((self.names.index(name), len(channels), signal, place := next(free)))
            return signal * self.nominal[name] + unit[place]

        for place, (factor, row) in enumerate(zip(network.factors, network.feeds, strict=True)):
            z, w = np.append(long(row), zeros(total - len(row))), unit[width + place]
            if isinstance(factor, str):
                equations.append(times(factor, z) - w)
                continue
            products = {(): w}
            for monomial, weight in factor:
                for end in range(1, len(monomial) + 1):
                    if monomial[:end] not in products:
                        products[monomial[:end]] = times(
                            monomial[end - 1], products[monomial[: end - 1]]
                        )
                z = z - products[monomial] * weight
            equations.append(z)
        channels.sort(key=lambda channel: channel[:2])
        core = np.hstack(
            [self.constant, long(network.drives), zeros(height, total - width - count)]
        )
        rows, columns = (
            self.outer[side] + sum(shape[1 - side] for _, shape in self.blocks) for side in (0, 1)
        )
        kept = np.vstack([core[:rows], *(channel[2] for channel in channels)])
        zero = np.vstack([core[rows:], *equations])
        given, found = [*range(columns), *(c[3] for c in channels)], range(columns, width + count)
        loop = kept[:, given] - kept[:, found] @ solve(zero[:, found], zero[:, given])
        return loop, [self.names[channel[0]] for channel in channels]

    def entries(self, values):
        """For each entry of Delta, its kind, its value, and its columns and rows in ``M``."""
        row, column = (size - self.n for size in self.outer)
        found = [("gain", None, range(column), range(row))] if self.proof.claim.norm else []
        real = {}
        for name, (outputs, inputs) in self.blocks:
            places = range(column, column := column + outputs), range(row, row := row + inputs)
            if name is None:
                Z = evaluated(self.hold.flow.core, values)[:, :outputs] * self.hold.period
                found.append(("remainder", remainder(Z, self.proof.reduction.order), *places))
                continue
            own = self.names[self.proof.system._space.slices[name]]
            if len(own) == 1:
                real[own[0]] = [(column - 1, row - 1)]
            else:
                found.append(("full", np.reshape([values[x] for x in own], (outputs, -1)), *places))
        for place, name in enumerate(self.owners):
            real.setdefault(name, []).append((column + place, row + place))
        for name, pairs in real.items():
            value = long(np.eye(len(pairs))) * (values[name] - self.nominal[name])
            found.append(("real", value, *zip(*pairs, strict=True)))
        return found

    @property
    def region(self):
        discrete = self.proof.system.dt
        return self.proof.claim.part or (("disc", 0, 1) if discrete else ("half-plane", 0, 0))

    def response(self, t):
        (kind, centre, radius), n, X = self.region, self.n, self.loop
        if kind == "half-plane" and t == mp.inf:
            return X[n:, n:]
        turn = -1 if t == mp.inf else (1 + 1j * t) / (1 - 1j * t)
        s = centre + (1j * t if kind == "half-plane" else radius * turn)
        return X[n:, n:] + X[n:, :n] @ solve(long(np.eye(n)) * s - X[:n, :n], X[:n, n:])

    def is_in_band(self, t):
        dt, (low, high) = self.proof.system.dt, self.proof.claim.band or (0, mp.inf)
        return low <= (2 * mp.atan(t) / dt if dt else t) <= high

    def leaf(self, t, offsets):
        """The node that holds this position and these offsets, and its interval."""
        cuts, node, ends = self.proof.cuts, 0, [0, mp.inf]
        while len(found := np.flatnonzero(cuts.nodes == node)):
            axis, value = cuts.axes[found[0]], mp.mpf(cuts.values[found[0]])
            is_above = bool((t if axis < 0 else offsets[axis]) > value)
            if axis < 0:
                ends = (
                    [max(ends[0], value), ends[1]] if is_above else [ends[0], min(ends[1], value)]
                )
            node = 2 * found[0] + 1 + is_above
        return node, ends

    def scalings(self, t, offsets):
        """The entries of ``X`` there, and the ranges."""
        (node, ends), proof = self.leaf(t, offsets), self.proof
        row = proof.served[node]

        def between(pair, interval, position):
            low, high = map(mp.mpf, interval)
            share = 1 - low / position if high == mp.inf else (position - low) / (high - low)
            share = min(max(share, 0), 1)
            return pair[0] * (1 - share) + pair[1] * share

        at_ends = [between(long(proof.X[row]), proof.ends[row], end) for end in ends]
        return between(at_ends, ends, t), long(proof.low[row]), long(proof.high[row])


reading = functools.cache(Reading)


def members(name, rng):
    """Values by name, and by coordinate: corners and other points on the edge, then inner ones."""
    loop, scale = LOOPS[name], result(name).certificate.scale
    scalars = {key: spec for key, spec in loop.ranges.items() if len(spec) == 3}
    norm = {"box": np.inf, "ball": 2, "diamond": 1}[loop.region]
    corners = itertools.product((-1.0, 1.0), repeat=len(scalars))
    for place in range(POINTS):
        unit = np.array(next(corners, rng.normal(size=len(scalars))))
        reach = scale * (1 - 1e-12 if place < 0.75 * POINTS else rng.uniform())
        unit *= reach / (np.linalg.norm(unit, norm) if scalars else 1)
        values = {
            key: x + u * (high - x if u > 0 else x - low)
            for u, (key, (x, low, high)) in zip(unit, scalars.items(), strict=True)
        }
        for key in loop.ranges.keys() - scalars.keys():
            shape, bound = loop.ranges[key]
            block = np.random.default_rng(place).normal(size=shape)
            values[key] = block * (bound * reach / np.linalg.norm(block, 2))
        point = long(result(name).system._space.point(values))
        yield values, dict(zip(reading(name).names, point, strict=True))


@pytest.mark.parametrize("name", LOOPS)
def test_the_loop_closed_on_a_member_is_that_member(name):
    read, n = reading(name), reading(name).n
    for values, point in itertools.islice(members(name, np.random.default_rng(0)), 0, None, 4):
        core, network = read.core(point), read.network(point)
        bulk = abs(core) + abs(network) + abs(read.constant)
        assert (abs(core - network - read.constant) <= 1e-12 * bulk.max(axis=1)[:, None]).all()

        (p, m), X = read.outer, read.loop
        Delta = zeros(X.shape[1] - n, X.shape[0] - n)
        for kind, value, columns, rows in read.entries(point):
            if kind != "gain":
                Delta[np.ix_(columns, rows)] = value
        loop = long(np.eye(len(Delta))) - Delta @ X[n:, n:]
        closed = (X[:p, :m] + X[:p, n:] @ solve(loop, Delta @ X[n:, :m])).astype(float)
        plain = LOOPS[name].build(PLAIN, **values)
        assert np.poly(closed[:n, :n]) == pytest.approx(np.poly(plain.A), rel=1e-6, abs=1e-12)
        if read.proof.claim.norm:
            s = 0.3 + 0.7j
            state = np.linalg.solve(s * np.eye(n) - closed[:n, :n], closed[:n, n:])
            assert closed[n:, n:] + closed[n:, :n] @ state == pytest.approx(plain(s, squeeze=False))


@pytest.mark.parametrize("name", LOOPS)
def test_the_loop_starts_inside_the_region(name):
    read = reading(name)
    kind, centre, radius = read.region
    for pole in mp.eig(mp.matrix(read.loop[: read.n, : read.n].tolist()), right=False):
        assert mp.re(pole) < centre if kind == "half-plane" else abs(pole - centre) < radius


def positions(read, rng):
    """One on a cut, one between two cuts, and one at an end of the boundary or of the band."""
    cuts, dt = read.proof.cuts, read.proof.system.dt
    values = np.unique(cuts.values[cuts.axes < 0])
    band = [mp.tan(mp.mpf(w) * dt / 2) if dt else w for w in read.proof.claim.band or ()]
    place, ends = rng.integers(len(values) - 1), [0, mp.inf, *band]
    inner = rng.uniform(*values[place : place + 2])
    return map(mp.mpf, [rng.choice(values), inner, ends[rng.integers(len(ends))]])


@pytest.mark.parametrize("name", LOOPS)
def test_the_scalings_are_valid_and_the_inequality_holds(name):
    read, rng = reading(name), np.random.default_rng(1)
    for _, point in members(name, rng):
        offsets, entries = [point[x] - read.nominal[x] for x in read.names], read.entries(point)
        for t in positions(read, rng):
            M, stored = read.response(t), list(map(iter, read.scalings(t, offsets)))
            w = long(np.eye(M.shape[1]))
            form = 0 * w
            for kind, value, columns, rows in entries:
                size = max(len(columns), len(rows))
                X, low, high = (
                    np.array(list(itertools.islice(numbers, count)))
                    for numbers, count in zip(
                        stored, [size ** (1 + (kind == "real")), size, size], strict=True
                    )
                )
                X = X.reshape(size, size) if kind == "real" else np.diag(X)
                if kind == "gain":  # the largest that the claim is about
                    bound = read.proof.claim.inverse_gain * read.is_in_band(t)
                    value = long(np.eye(len(columns), len(rows))) * bound
                assert is_definite(X)
                if kind == "real":
                    assert (low == low[0]).all() and (high == high[0]).all()
                    assert low[0] <= value[0, 0] <= high[0]
                else:
                    assert (low == -high).all() and not any(map(mp.im, X.flat))
                    assert kind == "remainder" or len({*X.diagonal()}) == len({*high}) == 1
                    allowed = np.diag(X.diagonal() * (high * high * (1 + mp.eps**0.5) + mp.eps**9))
                    taken = value.T @ X[: len(columns), : len(columns)] @ value
                    assert is_definite(allowed[: len(rows), : len(rows)] - taken)
                own, z = (
                    np.vstack([part, zeros(size - len(part), len(w))])
                    for part in (w[list(columns)], M[list(rows)])
                )
                form = form + adjoint(own - high[:, None] * z) @ X @ (own - low[:, None] * z)
            assert not any(list(rest) for rest in stored)
            assert is_definite(form)


@pytest.mark.parametrize("name", LOOPS)
def test_members_that_python_control_builds_satisfy_the_claim(name):
    (kind, centre, radius), claim = reading(name).region, reading(name).proof.claim
    for values, _ in members(name, np.random.default_rng(2)):
        plain = LOOPS[name].build(PLAIN, **values)
        poles = plain.poles()
        assert (poles.real < centre if kind == "half-plane" else abs(poles - centre) < radius).all()
        if claim.norm:
            low, high = claim.band or (0, np.pi / plain.dt if plain.dt else 1e3)
            near = abs(np.log(poles + 0j) / plain.dt if plain.dt else poles)
            w = np.clip([*np.linspace(low, high, 40), *near], low, high)
            response = plain(np.exp(1j * w * plain.dt) if plain.dt else 1j * w, squeeze=False)
            assert np.linalg.norm(response, 2, axis=(0, 1)).max() * claim.inverse_gain < 1
