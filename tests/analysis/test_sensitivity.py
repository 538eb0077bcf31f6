"""`result.sensitivity()` against the same analysis of a model with one range widened."""

import math
from functools import partial

import numpy as np
import pytest
from stiff_loops import digital, resonances, servo, two_carts, uncertain

import robust_lmi as rl

P = rl.Parameter


@pytest.fixture(autouse=True)
def without_proofs(monkeypatch):
    """Only the attained ends are compared, so no time is spent on the proved ones."""
    monkeypatch.setattr("robust_lmi._analysis.strategy.Step.__call__", lambda *given: False)


def attained(result):
    return result.lower if result.quantity in ("hinf", "h2") else result.upper


def assert_matches_widening(ask, build, wider=1.01, slack=0.01):
    result = ask(build())
    found = result.sensitivity()
    assert tuple(found) == result.system.parameters
    for name, estimate in found.items():
        ratio = attained(ask(build(**{name: wider}))) / attained(result)
        assert estimate == pytest.approx(math.log(ratio, wider), rel=0.05, abs=slack), name
    return found


@pytest.mark.parametrize(
    ("loop", "ask"),
    [
        (two_carts, rl.stability_margin),
        (two_carts, rl.worst_case_gain),
        (two_carts, rl.decay_rate),
        (servo, rl.worst_case_gain),
        (servo, partial(rl.worst_case_gain, norm="h2")),
        (resonances, partial(rl.worst_case_gain, band=(0.9, 1.0))),
        (resonances, partial(rl.performance_margin, gain=4, band=(0, 5))),
        (digital, rl.decay_rate),
        (digital, rl.worst_case_gain),
    ],
)
def test_loops_in_physical_units(loop, ask):
    assert_matches_widening(ask, partial(uncertain, loop), slack=0.002)


def mixed(region, a=1, b=1, block=1, w=1):
    E = np.random.default_rng(0).normal(size=(5, 3, 3)) / 8
    A = np.array([[-1, 2, 0], [-2, -1, 1], [0, 0, -1.5]])
    A = rl.polytopic(list(A + w * (E[:3] - E[:3].mean(axis=0))), name="w").A
    A = A + P("a", 0, bounds=(-a, 2 * a)) * E[3] + P("b", 0, plusminus=b) * E[4]
    A = A + np.eye(3, 2) @ rl.NormBounded("block", 2, bound=0.1 * block) @ np.eye(2, 3)
    return rl.uss(A, np.ones((3, 1)), np.eye(2, 3), region=region)


@pytest.mark.parametrize("region", ["box", "ball", "diamond"])
def test_every_kind_of_set(region):
    assert_matches_widening(rl.worst_case_gain, partial(mixed, region), slack=0.002)


def test_the_values_for_a_margin_share_out_minus_one():
    found = assert_matches_widening(rl.stability_margin, partial(mixed, "ball"))
    assert max(found.values()) < 0 and sum(found.values()) == pytest.approx(-1)


def test_a_margin_that_an_ill_posed_member_sets():
    mass = P("m", 1, percent=30) + P("load", 1, percent=10)
    system = rl.utf(
        [P("gain", 1, percent=5)], [mass, P("c", 1, percent=5), 1 + P("none", 0, plusminus=0)]
    )
    expected = {"m": -0.75, "load": -0.25, "gain": 0, "c": 0, "none": 0}
    for result in rl.stability_margin(system), rl.performance_margin(system, 100):
        assert result.sensitivity() == pytest.approx(expected, rel=1e-4, abs=0)


def test_worst_cases_that_tie_each_count_in_full():
    a, b, c = P("a", 2, plusminus=1), P("b", 2, plusminus=1), P("c", 9, plusminus=1)
    system = rl.uss([[-a, 0, 0], [0, -b, 0], [0, 0, -c]], np.eye(3), np.eye(3))
    for ask, each in (rl.stability_margin, -1), (rl.worst_case_gain, 1), (rl.decay_rate, -1):
        assert ask(system).sensitivity() == pytest.approx({"a": each, "b": each, "c": 0}, rel=0.02)


def test_a_rate_of_growth_rises_in_size():
    result = rl.decay_rate(rl.uss([[P("a", 1, plusminus=1)]]))
    assert result.sensitivity() == pytest.approx({"a": 0.5})


def oscillator(rate, k=1, c=1):
    return rl.uss([[0, 1], [-P("k", 1, percent=50 * k, rate=rate), -P("c", 0.2, percent=20 * c)]])


def test_a_margin_that_a_schedule_sets():
    assert_matches_widening(rl.stability_margin, partial(oscillator, math.inf), 1.03, 0.03)


def test_a_schedule_whose_moves_are_held_by_a_rate_bound():
    def loop(k=1, c=1):
        row = [-P("c", 0.85, percent=3 * c), P("k", 1.6, plusminus=0.2 * k, rate=0.1)]
        return rl.uss([[0, 1], row], dt=True)

    assert_matches_widening(rl.stability_margin, loop, 1.03, 0.03)


def test_the_largest_rate():
    """The search for a schedule is good to about 3% here, so the widening has to be large."""
    assert_matches_widening(rl.max_rate, partial(oscillator, 1.0), 1.2, 0.25)


def test_the_longest_period():
    def plant(gain=1, lag=1):
        return rl.utf([P("gain", 1, percent=20 * gain)], [P("lag", 1, percent=30 * lag), 1, 0])

    assert_matches_widening(partial(rl.max_sampling_period, K=2), plant)


@pytest.mark.parametrize(
    ("ask", "pole", "cause"),
    [
        (rl.stability_margin, P("a", 1, plusminus=0.5), "is 0"),
        (rl.worst_case_gain, P("a", -1, plusminus=2), "is inf"),
        (rl.stability_margin, P("a", -1, bounds=(-2, -1)), "no witness"),
    ],
)
def test_an_end_with_no_relative_change_is_refused(ask, pole, cause):
    with pytest.raises(rl.ModelError, match=cause):
        ask(rl.uss([[pole]], 1, 1)).sensitivity()
