"""The guardian map, the exact interval, Zhou-Khargonekar and Kharitonov."""

import itertools
import math

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import classic, examples
from robust_lmi._lti.exact_stability import is_hurwitz


def excess(system, **values):
    poles = system.at(**values).poles()
    return abs(poles).max() - 1 if system.dt else poles.real.max()


def test_the_guardian_regions_of_the_paper():
    model = examples.rern_kabamba_bernstein()
    found = classic.guardian_map(model)
    regions = found.ball, found.entrywise_box, found.spectral_box
    assert [r.size for r in regions] == pytest.approx([1.7443, 1.1964, 1.7149], abs=5e-5)
    assert [r.alpha for r in regions] == pytest.approx([0.547, 0.861, 0.761], abs=1e-3)
    assert all(r.curve.shape == found.alphas.shape and r.curve.max() <= r.size for r in regions)
    assert found.diamond.size == pytest.approx([1.7465, 2.7193], abs=2e-3)  # as printed
    fixed = classic.guardian_map(model, alpha=0.55)
    assert fixed.diamond.size == pytest.approx([1.7465, 2.7206], abs=5e-5)


def test_the_regions_coincide_for_one_parameter():
    found = classic.guardian_map(examples.doyle_lqg())
    assert (found.ball.size, found.ball.alpha) == pytest.approx((0.00929, 0.4), rel=2e-2)
    assert found.diamond.size[0] == pytest.approx(found.ball.size)
    assert found.spectral_box.size == pytest.approx(found.ball.size)


def test_zhou_khargonekar_regions_share_one_lyapunov_matrix():
    model = examples.rern_kabamba_bernstein()
    found = classic.zhou_khargonekar(model)
    A, angles = model.nominal.A, np.linspace(0, 2 * np.pi, 40)
    assert pytest.approx(-2 * np.eye(3)) == A.T @ found.P + found.P @ A
    points = [
        *found.ball * np.column_stack([np.cos(angles), np.sin(angles)]),
        *found.box * np.array(list(itertools.product((-1, 1), repeat=2))),
        *np.diag(found.diamond),
    ]
    members = np.array([model.at(q1=q1, q2=q2).A for q1, q2 in points])
    worst = np.linalg.eigvalsh(found.P @ members + members.swapaxes(1, 2) @ found.P).max()
    assert worst == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "direction", "expected"),
    [
        (examples.doyle_lqg(), None, (-0.070254, 0.01)),
        (examples.rern_kabamba_bernstein(), {"q1": 1}, (-math.inf, 1.75)),
        (examples.rern_kabamba_bernstein(), {"q1": -1, "q2": -2}, (-1.5, math.inf)),
        (examples.mass_spring_damper(), {"m": 1}, (-1, math.inf)),
        (examples.mass_spring_damper(), {"c": 1, "k": -1}, (-0.2, 2)),
        (rl.uss([[rl.Parameter("a", 0.5, percent=1)]], dt=1), None, (-1.5, 0.5)),
    ],
)
def test_known_exact_intervals(model, direction, expected):
    found = classic.stability_interval(model, direction)
    assert (found.lower, found.upper) == pytest.approx(expected, rel=1e-5)


def test_the_interval_stops_at_a_narrow_island_and_at_a_touch():
    q = rl.Parameter("q", 0, plusminus=1)
    island = classic.stability_interval(rl.uss([[1e-8 - (q - 3) ** 2]]))
    assert island.upper == pytest.approx(3 - 1e-4, abs=1e-8)
    touch = classic.stability_interval(rl.uss([[0, 1], [-1, -((q - 3) ** 2)]]))
    assert touch.upper == pytest.approx(3, abs=1e-4)
    repeated = classic.stability_interval(rl.uss((q - 2) * np.eye(3) + np.eye(3, k=1)))
    assert repeated.upper == pytest.approx(2)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_the_interval_agrees_with_a_sweep(dt, seed):
    rng = np.random.default_rng(seed)
    A, D, E = rng.normal(size=(3, 4, 4))
    A = A / (1.3 * np.linalg.norm(A, 2)) - (1 - dt) * np.eye(4)
    q = rl.Parameter("q", 1, percent=10)
    model = rl.uss(A + (q - 1) * D + (q - 1) ** 2 * E * (seed % 2), dt=dt)
    found = classic.stability_interval(model)
    inside = np.linspace(max(found.lower, -50), min(found.upper, 50), 60)[1:-1]
    assert max(excess(model, q=1 + t) for t in inside) < 0
    for values in filter(None, (found.lower_values, found.upper_values)):
        assert excess(model, **values) == pytest.approx(0, abs=1e-8)


def test_routh_agrees_with_roots():
    rng = np.random.default_rng(0)
    polynomials = [np.poly(-np.ones(n)) * rng.lognormal(0, 0.6, n + 1) for n in [*range(1, 9)] * 20]
    verdicts = [is_hurwitz(p) for p in polynomials]
    assert verdicts == [np.roots(p).real.max() < 0 for p in polynomials]
    assert 20 < sum(verdicts) < 140
    assert not is_hurwitz(np.ones(4))  # roots on the axis


@pytest.mark.parametrize("seed", range(4))
def test_kharitonov_agrees_with_every_corner(seed):
    rng = np.random.default_rng(seed)
    nominal = np.poly(-rng.uniform(0.5, 2, 3 + seed))
    for width in (0.1, 0.3, 0.6):
        low, high = nominal * (1 - width), nominal * (1 + width)
        found = classic.kharitonov(rl.utf([1], rl.interval(low, high)))
        corners = itertools.product(*zip(low, high, strict=True))
        assert found.exact
        assert found.stable == all(np.roots(corner).real.max() < 0 for corner in corners)
        assert np.r_[found.lower, found.upper] == pytest.approx(np.r_[low, high])


def test_kharitonov_reads_each_companion_form():
    a = rl.interval([1, 2, 3], [2, 3, 4])
    A = rl.utf([1], [1, *a]).A
    flip, units = np.eye(3)[::-1], np.array([1.0, 10, 1000])
    for form in (A, A.T, flip @ A @ flip, flip @ A.T @ flip, A * (units / units[:, None])):
        found = classic.kharitonov(rl.uss(form))
        assert np.r_[found.lower, found.upper] == pytest.approx([1, 1, 2, 3, 1, 2, 3, 4])
        assert not found.stable


def test_kharitonov_does_not_miss_the_unstable_island():
    found = classic.kharitonov(examples.ackermann_island())
    assert not found.stable
    assert not found.exact


def test_kharitonov_and_the_leading_coefficient():
    m = rl.Parameter("m", 1, percent=50)
    assert classic.kharitonov(rl.utf([1], [-m, -1, -1]), scale=1.99).stable
    assert not classic.kharitonov(rl.utf([1], [m, 1, 1]), scale=2).stable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classic.guardian_map(examples.zelentsovsky()), "varies in time"),
        (lambda: classic.guardian_map(examples.qiu_radius()), "scalar parameters"),
        (lambda: classic.guardian_map([[1]]), "uss"),
        (lambda: classic.zhou_khargonekar(rl.uss(rl.interval([[1]], [[2]]))), "not stable"),
        (lambda: classic.kharitonov(examples.mass_spring_damper(), -1), "scale"),
        (lambda: classic.stability_interval(examples.mass_spring_damper()), "direction"),
        (lambda: classic.stability_interval(examples.doyle_lqg(), {"Q": 1}), "did you mean 'q'"),
        (lambda: classic.stability_interval(examples.doyle_lqg(), {"q": 0}), "zero"),
        (lambda: classic.stability_interval(examples.bernstein_hollot_loop()), "sampled-data"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(rl.ModelError, match=message):
        call()
