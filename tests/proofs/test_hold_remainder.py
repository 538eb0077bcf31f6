"""A hold's rational part and remainder, and the ranges on boxes, against mpmath."""

from fractions import Fraction
from math import prod

import mpmath as mp
import numpy as np
import pytest
from held_plants import PLANTS, uncertain

import robust_lmi as rl
from robust_lmi._model.lft import Implicit
from robust_lmi._model.uncertainty.space import ParameterSpace
from robust_lmi._proofs.domain.ranges import RationalRanges, divisor_range
from robust_lmi._proofs.frequency.hold import collocated

a, b = rl.Parameter("a", 2, percent=10), rl.Parameter("b", 3, percent=10)
d = rl.NormBounded("d", (2, 2), 0.05)
MASS = np.eye(9) * a + 0.01 * b * np.ones((9, 9))
OTHERS = {
    "block": (rl.uss(d + np.array([[-1, 2], [-2, -a]]), d), 0.3),
    "loop of a block": (rl.uss(rl.inv(d - np.eye(2)), np.eye(2)), 0.3),
    "implicit": (rl.uss(-np.eye(9) - np.eye(9, k=1), np.ones(9), np.ones(9), E=MASS), 0.3),
    "unstable": (1 / ((rl.s - a) * (rl.s + b)), 0.2),
}


@pytest.fixture(autouse=True)
def long_numbers():
    with mp.workdps(120):
        yield


def held(name):
    return rl.c2d(*(OTHERS[name] if name in OTHERS else uncertain(name)))


def closed(lft, values):
    """The matrix in long numbers, from the floats that it stores."""

    def weight(monomial):
        return prod(values[name] for name in monomial)

    core = np.zeros(lft.core.shape, dtype=object)
    for key, part in lft.core.fractions.items():
        below = prod((sum(mp.mpf(c) * weight(m) for m, c in each) for each in key), start=mp.mpf(1))
        for monomial, coefficient in zip(part.monomials, part.coefficients, strict=True):
            used = np.nonzero(coefficient)
            core[used] += coefficient[used].astype(object) * (weight(monomial) / below)
    if not lft.delta:
        return core
    (m, n), (P, Q) = lft.shape, lft.loop(values.get, mp.mpf(1), lambda hold: step(hold, values))
    inverse = np.array((mp.matrix((P - Q @ core[m:, n:]).tolist()) ** -1).tolist())
    return core[:m, :n] + core[:m, n:] @ (inverse @ (Q @ core[m:, :n]))


def step(hold, values):
    n, width = hold.flow.shape
    Z = np.vstack([closed(hold.flow, values), np.zeros((width - n, width))]) * mp.mpf(hold.period)
    return np.array(mp.expm(mp.matrix(Z.tolist())).tolist())[:n]


def true_remainder(remainder, values):
    """``(Q e^Z - P) / Z^m`` with mpmath's own approximant, a little off any pole at zero."""
    m, n = remainder.order, remainder.block.shape[0]
    Z = mp.matrix(closed(remainder.hold.flow, values)[:, :n].tolist()) * remainder.hold.period
    with mp.workdps(400):
        Z += mp.eye(n) * mp.mpf(10) ** -45
        series = [1 / mp.factorial(k) for k in range(2 * m)]
        p, q = mp.pade(series, m - 1, m) if m > 1 else ([1], [1, -1])
        P, Q = (sum((c * Z**k for k, c in enumerate(each)), 0 * Z) for each in (p, q))
        return np.array(((Q * mp.expm(Z) - P) * Z**-m / abs(q[-1])).tolist())


def named(space, point):
    return dict(zip(space.columns, map(mp.mpf, point), strict=True))


def assert_equal(lft, space, order):
    rational, remainders = collocated(lft, order, space)
    assert not rational.holds
    assert isinstance(rational.delta[-1], Implicit)
    assert rational.core.pattern()[rational.channels()[-1]].all()
    values = named(space, space.nominal + space.random_offsets(1, np.random.default_rng(0))[0])
    for each in remainders:
        values |= zip(each.block.variables, true_remainder(each, values).flat, strict=True)
    wanted = closed(lft, values)
    assert abs(closed(rational, values) - wanted).max() < 1e-30 * abs(wanted).max()


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("name", [*list(PLANTS)[:4], "block", "loop of a block"])
def test_with_its_true_remainder_it_is_the_exponential(name, order):
    G = held(name)
    assert_equal(G._matrix._lft, G._space, order)


def test_so_it_is_in_connections():
    G = rl.c2d(b / (rl.s + a), 0.1)
    loop = rl.sampled_data(*OTHERS["block"][:1], np.eye(2), 0.1)
    inner = 1 / (1 + rl.utf("z", dt=0.1) * G)
    for matrix in (G._matrix.T, (G * G).feedback(a)._matrix, inner._matrix, loop._step):
        assert_equal(matrix._lft, ParameterSpace(matrix._elements), 2)


@pytest.mark.parametrize(
    ("name", "order"), [*zip([*PLANTS, *OTHERS], [2, 3, 1, 4, 2] * 2, strict=True)]
)
def test_the_bound_holds_on_boxes_and_is_near_the_truth_on_small_ones(name, order):
    G, rng = held(name), np.random.default_rng(1)
    space = G._space
    (remainder,) = collocated(G._matrix._lft, order, space)[1]
    shares = np.array([[1], [0.3], [1e-6]])
    low, high = space.nominal - shares * space.below, space.nominal + shares * space.above
    for least, most, bound in zip(low, high, remainder.bound(low, high), strict=True):
        assert np.isfinite(bound).all()
        for corner in rng.integers(2, size=(1 if name == "implicit" else 3, space.size)):
            size = abs(true_remainder(remainder, named(space, np.where(corner, least, most))))
            assert (size <= bound + 1e-40).all()
    assert bound.max() < 20 * size.max()


@pytest.mark.parametrize("integrators", [0, 2])
def test_small_boxes_far_from_the_nominal_have_tight_bounds_too(integrators):
    den = [1, 1e3 * (a + 10 * b), 1e7 * a * b, *[0] * integrators]
    G = rl.c2d(rl.utf([1], den), 0.01)
    (remainder,) = collocated(G._matrix._lft, 2, G._space)[1]
    points = np.array([[0.5, 9], [6, 1.2]])
    bounds = remainder.bound(points * 0.99, points * 1.01)
    for point, bound in zip(points, bounds, strict=True):
        size = abs(true_remainder(remainder, named(G._space, point))).astype(float)
        assert (size <= bound + 1e-40).all()
        assert abs(np.linalg.eigvals(bound)).max() < 5 * abs(np.linalg.eigvals(size)).max()
        alone = remainder.bound(point[None] * 0.99, point[None] * 1.01)[0]
        assert alone == pytest.approx(bound, rel=1e-9, abs=1e-100)


def test_there_is_no_bound_where_a_denominator_may_vanish():
    G = rl.c2d(1 / (a * rl.s + 1), 1.0)
    (remainder,) = collocated(G._matrix._lft, 2, G._space)[1]
    bound = remainder.bound(np.array([[-1.0], [0], [1e-6]]), np.array([[1.0], [1], [1e-3]])).ravel()
    assert list(bound[:2]) == [np.inf, np.inf]
    assert 2e-3 * 0.99 < bound[2] < 4e-3  # g is about 2 a


@pytest.mark.parametrize(
    ("expression", "least", "most"),
    [
        (a / (a + 0.02), 1e-3 / 0.021, 1 / 1.02),
        (1 / a, 1, 1000),
        (a * b / (a * a), -2000, 1000),
        (b * b, 0, 4),
        (b**3, -8, 1),
        (a / (a - b + 3), 1e-3 / 5.001, 1 / 3),
    ],
)
def test_a_single_term_has_its_exact_range(expression, least, most):
    ranges = RationalRanges(expression._lft.core, {"a": 0, "b": 1})
    found = ranges.enclosure(np.array([[1e-3, -2]]), np.array([[1.0, 1]]))
    ends = (found.mid - found.rad).item(), (found.mid + found.rad).item()
    assert ends == pytest.approx((least, most), rel=1e-9, abs=1e-12)
    assert ends[0] <= least < most <= ends[1]


def test_a_divisors_range_holds_its_exact_values():
    (divisor,) = (1 / (0.1 * a**3 * b - a * b * b + 0.3))._lft.core.divisors
    rng = np.random.default_rng(2)
    low = rng.normal(size=(200, 2))
    high = low + rng.uniform(size=low.shape) * (np.arange(200) % 2)[:, None]
    for point in (low, high, np.clip(0, low, high)):
        ends = divisor_range(divisor, {"a": 0, "b": 1}, low, high)
        for (x, y), least, most in zip(point, *ends, strict=True):
            values = {"a": Fraction(x), "b": Fraction(y)}
            exact = sum(Fraction(c) * prod(map(values.get, m)) for m, c in divisor)
            assert Fraction(least) <= exact <= Fraction(most)
