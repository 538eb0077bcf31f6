"""The enclosures and inequalities of which a proof in frequency is made."""

import math
from dataclasses import replace

import held_plants
import mpmath as mp
import numpy as np
import pytest
from frequency_loops import uncertain

import robust_lmi as rl
from robust_lmi._numerics.arithmetic import balls, exact_arithmetic, floats
from robust_lmi._numerics.complex_arithmetic import centre, hermitian_definite, lift_complex
from robust_lmi._proofs.frequency.channels import Cells, FullChannels, RealChannels
from robust_lmi._proofs.frequency.condition import Scalings, Structure
from robust_lmi._proofs.frequency.cover import meets_the_set
from robust_lmi._proofs.frequency.reduction import DOUBLES, LONG_CHANGES, LONG_RESPONSE, Unfolded
from robust_lmi._proofs.frequency.response import Enclosure
from robust_lmi._proofs.frequency.terms import terms, weighted_sum

q = rl.Parameter("q", 0, bounds=(-1, 1))
LEFT, DISC = ("half-plane", 0.0, 0.0), ("disc", -20.0, 25.0)


@pytest.fixture(params=["doubles", "long"])
def lift(request):
    with exact_arithmetic() as long, np.errstate(all="ignore"):
        yield balls if request.param == "doubles" else long


MIX = np.random.default_rng(0).normal(size=(5, 5))
MODES = np.diag([-1.0, -1, -1, -0.3, -0.3]) + np.diag([1, 1, 0, 2], 1) - np.diag([0, 0, 0, 2], -1)
CLUSTERED = rl.uss(MIX @ MODES @ np.linalg.inv(MIX), MIX[:, :2], MIX[:1], [[0.5, 0]])
INTERVALS = [
    [0, 0],
    [0, 0.05],
    [0, 0.6],
    [1.9, 2.05],
    [0.3, 0.5],
    [3, 6],
    [8, np.inf],
    [1e9, np.inf],
]


@pytest.fixture(scope="module")
def clustered():
    return rl.worst_case_gain(CLUSTERED, method="frequency", tol=0.1).certificate


def true_response(part, low, high, d):
    share = (1 + mp.mpf(d)) / 2
    t = low + (high - low) * share if high < np.inf else low / (1 - share + mp.mpf(10) ** -60)
    s = part[1] + (1j * t if part == LEFT else part[2] * (1 + 1j * t) / (1 - 1j * t))
    member = CLUSTERED.nominal
    A, B, C, D = (mp.matrix(M.tolist()) for M in (member.A, member.B, member.C, member.D))
    return np.array((D + C * (s * mp.eye(5) - A) ** -1 * B).tolist(), dtype=complex)


@pytest.mark.parametrize("part", [LEFT, DISC], ids=["half-plane", "disc"])
@pytest.mark.parametrize("blur", [0, 1e-4], ids=["modes", "rough modes"])
@pytest.mark.parametrize("precision", [DOUBLES, LONG_CHANGES, LONG_RESPONSE])
def test_an_enclosure_holds_the_true_response(clustered, precision, blur, part, lift):
    assert clustered.reduction.blocks.max() == 3
    changes = (*clustered.reduction.changes, np.eye(5) + blur * MIX)
    reduction = replace(clustered.reduction, changes=changes, precision=precision)
    loop, _ = reduction.loop(Unfolded(CLUSTERED, clustered.claim, False, 2), 1.0, lift)
    ends = np.array(INTERVALS) / (1 if part == LEFT else 10)
    M = loop.enclose(part, ends)
    assert M.has_no_pole.all() and M.radius[0].max() < (0.5 if blur else 1e-9)
    for at, (low, high) in enumerate(ends.tolist()):
        points, ripples = centre(M.points[at]), centre(M.ripples[at])
        rounding = getattr(M.points[at], "rad", np.zeros(1)).max() + 1e-15 * abs(points).max()
        for d in (-1, -0.3, 0.6, 1):
            weights = np.array([(1 - d) ** 2, 2 * (1 - d * d), (1 + d) ** 2]) / 4
            chebyshev = np.cos(np.array([3, 4]) * math.acos(d))
            curve = np.tensordot(weights, points, 1) + np.tensordot(chebyshev, ripples, 1)
            with mp.workdps(40):
                error = abs(true_response(part, mp.mpf(low), mp.mpf(high), d) - curve)
            assert (error <= M.radius[at] + 3 * rounding).all()


def test_an_interval_that_holds_a_pole_is_not_enclosed(clustered, lift):
    loop, _ = clustered.reduction.loop(Unfolded(CLUSTERED, clustered.claim, False, 2), 1.0, lift)
    M = loop.enclose(("half-plane", -0.3, 0.0), np.array([[1.5, 2.1], [0, np.inf], [2.1, 3]]))
    assert M.has_no_pole.tolist() == [False, False, True]


def holds(lift, points, ripples=(0, 0), radius=0, low=-1.0, high=1.0, X=(1, 1)):
    """The inequality for one real channel."""
    structure = Structure([RealChannels(np.arange(1), np.arange(1), 0)], (1, 1))
    points, ripples = (lift_complex(np.reshape(x, (1, -1, 1, 1)), lift) for x in (points, ripples))
    M = Enclosure(points, ripples, np.full((1, 1, 1), radius), np.array([True]))
    X = np.reshape(X, (1, 2, 1)).astype(complex)
    scalings = Scalings(np.array([[0.0, 1]]), X, np.array([[low]]), np.array([[high]]))
    return hermitian_definite(structure.inequalities(M, scalings).tightened().reshape(6, 1, 1))


@pytest.mark.parametrize("size", [0.99, 1.01])
def test_the_inequality_fails_just_where_the_enclosure_reaches_a_singular_loop(lift, size):
    middle, reach, expected = [0.5] * 3, 0.5 * size, size < 1
    assert holds(lift, middle, radius=reach) == expected
    assert holds(lift, [0, 0, 0], radius=size) == expected
    assert holds(lift, middle, ripples=(reach, 0)) == expected
    assert holds(lift, middle, ripples=(reach / 2, -reach / 2)) == expected
    assert holds(lift, [0, 0, size], X=(3, 1)) == holds(lift, [-size, 0, 0]) == expected
    assert holds(lift, [size / 2] * 3, low=-0.1, high=2.0) == expected
    assert holds(lift, [-10 * size] * 3, low=-0.1, high=2.0) == expected
    assert not holds(lift, [0, 2 * size + 0.03, 0])


def test_a_real_parameter_is_told_from_a_complex_one_by_the_sign_of_G(lift):
    found = [holds(lift, [2j] * 3, X=[1 + G * 1j] * 2) for G in (-2, 0, 2)]
    assert found == [True, False, False]  # the form is -3 - 4 G


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bound_that_is_not_finite_proves_nothing(lift, bad):
    assert holds(lift, [0, 0, 0])
    assert not holds(lift, [0, 0, 0], radius=bad)
    assert not holds(lift, [0, 0, 0], ripples=(bad, 0))
    assert not holds(lift, [bad, 0, 0])


def test_only_valid_scalings_are_admitted(lift):
    cells, two = Cells(np.array([[1.0, 2]]), np.array([[-1.0]]), np.array([[0.5]])), np.arange(2)

    def admits(channels, X, low, high):
        X = np.array([[np.eye(2).ravel() if len(X) == 4 else [1, 1], X]], dtype=complex)
        return channels.admits(X, np.array([low]), np.array([high]), cells, lift)

    real, full = RealChannels(two, two, 0), FullChannels(two, two, 0.5)
    assert admits(real, [1 + 9j, 5, -5, 1], [-1.0, -1], [0.5, 0.5])
    assert not admits(real, [1, 1.1j, -1.1j, 1], [-1.0, -1], [0.5, 0.5])
    assert not admits(real, [1, 0, 0, 1], [-1.0, -2], [0.5, 0.5])
    assert not admits(real, [1, 0, 0, 1], [-0.9, -0.9], [0.5, 0.5])
    assert not admits(real, [1, 0, 0, 1], [-1.0, -1], [0.4, 0.4])
    assert admits(full, [2, 2], [-0.5, -0.5], [0.5, 0.5])
    assert not any(admits(full, X, [-0.5] * 2, [0.5] * 2) for X in ([1, 2], [-1, -1], [1 + 1j] * 2))
    assert not admits(full, [1, 1], [-0.6, -0.6], [0.5, 0.5])
    for band, is_outside in [((2.0, 3.0), True), ((1.99, 3.0), False), ((0.0, 1.01), False)]:
        assert admits(replace(full, band=band), [1, 1], [0.0, 0], [0.0, 0]) == is_outside


@pytest.mark.parametrize(("name", "edge"), [("ball", 0.5**0.5), ("diamond", 0.5)])
def test_a_cell_is_left_out_only_if_it_misses_the_set(name, edge):
    near = edge * np.array([[0.999], [1.001]])  # a runs from -1 to 0.5, and b from -0.5 to 1
    ends, far = np.array([[0.0, 1]] * 2), np.full((2, 2), 9.0)
    for cells in (Cells(ends, near * [0.5, 1], far), Cells(ends, -far, near * [-1, -0.5])):
        assert meets_the_set(uncertain(name), 1.0, cells).tolist() == [True, False]


def test_partial_fractions_add_up_and_stay_few():
    m = rl.Parameter("m", 1, percent=20)
    found = terms(((m / (3 * m + 2)) ** 20 + m * q / (1 - q))._lft.core, floats)
    total = 0.0
    for product, parts in found.items():
        assert len(parts) <= 2
        values = {"m": 7.0, "q": 0.3}
        for factor, _ in product:
            if not isinstance(factor, str):
                values[factor] = 1 / sum(w * math.prod(map(values.get, x)) for x, w in factor)
        value = math.prod(values[factor] ** power for factor, power in product)
        total += weighted_sum(parts, floats).item() * value
    assert total == pytest.approx((7 / 23) ** 20 + 3, abs=1e-14)


def test_long_numbers_enclose_a_loop_at_least_as_closely_as_doubles():
    """A plain elimination would magnify the radii of this loop a million times."""
    plant, period = held_plants.uncertain("buck")
    loop = rl.sampled_data(plant, rl.utf(*held_plants.PID, dt=period), period)
    good = rl.stability_margin(loop, method="frequency").certificate
    model = Unfolded(loop, good.claim, good.reduction.structured, good.reduction.order)
    with exact_arithmetic() as long:
        exact, rounded = (good.reduction.loop(model, good.scale, x)[0] for x in (long, balls))
    assert exact.F_size.max() <= rounded.F_size.max()
    assert good.verify(exact=True)
