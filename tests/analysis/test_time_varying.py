import math

import numpy as np
import pytest
import scipy.signal
from oracles import assert_witness_is_unstable, growth_over_period, random_system

import robust_lmi as rl
from robust_lmi import examples
from robust_lmi._worst_case.cycles import Cycles


def fastest_change(witness, name):
    times, values = np.array([(time, at[name]) for time, at in witness.schedule]).T
    assert values[0] == values[-1] and times[-1] == witness.period
    moves = abs(np.diff(values))
    return (moves[moves > 0] / np.diff(times)[moves > 0]).max(initial=0)


def test_zelentsovsky_is_bracketed_by_a_lifted_function_and_a_switching_schedule():
    result = rl.stability_margin(examples.zelentsovsky())
    assert 6.6 <= result.lower <= 6.9851 <= result.upper <= 7.0
    assert result.verify(exact=True)
    assert_witness_is_unstable(result)


def test_both_verdicts_of_parrilo_and_jadbabaie():
    stable, unstable = (
        rl.stability_margin(examples.parrilo_jadbabaie(g), tol=2e-2) for g in (9.1, 8.9)
    )
    assert stable.verdict == "stable" and stable.verify(exact=True)
    assert unstable.verdict == "unstable"
    assert_witness_is_unstable(unstable)
    quadratic = rl.stability_margin(examples.parrilo_jadbabaie(9.1), method="quadratic")
    assert quadratic.lower < 1


def test_the_rate_bound_is_bracketed_by_a_schedule_that_obeys_it():
    system = examples.rate_limited_oscillator()
    result = rl.max_rate(system)
    assert 1.7 <= result.lower <= result.upper <= 4.5 and result.verify(exact=True)
    assert growth_over_period(system, result.witness) > 1
    assert max(fastest_change(result.witness, name) for name in ("a1", "a2")) <= result.upper
    for _, values in result.witness.schedule:
        assert 0.5 <= values["a1"] <= 2 and 1 <= values["a2"] <= 10


def test_richer_lyapunov_matrices_prove_faster_rates():
    system = examples.rate_limited_oscillator()
    closed_form = rl.max_rate(system, method="mansour-anderson").lower
    first, second = (rl.max_rate(system, method="parameter-dependent", degree=d) for d in (1, 2))
    assert closed_form == pytest.approx(2 / 3, rel=1e-3)
    assert 1.6 <= first.lower < second.lower


def test_any_rate_is_safe_on_the_box_of_mansour_and_anderson():
    result = rl.max_rate(examples.mansour_anderson_box())
    assert result.lower == math.inf and result.verify()


def test_no_rate_is_safe_with_an_unstable_member():
    result = rl.max_rate(examples.ackermann_island())
    assert (result.lower, result.upper) == (0, 0) and result.verify()


def test_constant_slow_and_fast_parameters_mix():
    fast = rl.Parameter("fast", 2, percent=30, rate=math.inf)
    slow, fixed = (
        rl.Parameter("slow", 1, percent=30, rate=0.1),
        rl.Parameter("fixed", 1, percent=20),
    )
    result = rl.stability_margin(rl.uss([[0, 1], [-fast * fixed, -slow]]), tol=0.25)
    assert result.verdict == "stable" and result.upper < 1.7 and result.verify()
    assert fastest_change(result.witness, "slow") <= 0.1
    assert fastest_change(result.witness, "fixed") == 0
    assert_witness_is_unstable(result)


def test_a_rate_in_discrete_time_lies_between_constant_and_free():
    def margin(rate, **options):
        a = rl.Parameter("a", 0.3, plusminus=0.3, rate=rate)
        c = rl.Parameter("c", 0, plusminus=0.5, rate=rate)
        result = rl.stability_margin(rl.uss([[0, 1], [-a, -c]], dt=1), tol=0.1, **options)
        assert result.verify()
        return result

    free, fast = margin(math.inf), margin(1.0)
    assert free.verdict == fast.verdict == "unstable"
    assert margin(0.6, max_scale=1.15).lower == 1.15
    assert_witness_is_unstable(fast)
    assert abs(np.diff([at["c"] for _, at in fast.witness.schedule * 2])).max() <= 1.0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["affine", "diamond", "polytope", "block"])
def test_random_switching_inside_the_proof_decays(kind, seed):
    system = random_system(kind, seed, rate=math.inf)
    result = rl.stability_margin(system, tol=0.1, max_scale=50)
    assert result.lower > 0 and result.verify()
    assert_witness_is_unstable(result)
    space, rng = system._space, np.random.default_rng(0)
    steps = system._state_matrices(space.nominal + result.lower * space.random_corners(300, rng))
    if not system.dt:
        steps = scipy.linalg.expm(steps * rng.exponential(size=(300, 1, 1)))
    assert abs(np.linalg.eigvals(np.linalg.multi_dot(steps))).max() < 1


def test_rounding_in_an_ill_conditioned_product_is_not_a_witness():
    gain = rl.Parameter("gain", 0.1, plusminus=0.05, rate=math.inf)
    cascade = rl.utf(*scipy.signal.butter(6, 0.01), dt=1) * rl.utf([1], [1, -gain], dt=1)
    assert rl.stability_margin(cascade, max_scale=1, time_limit=2).verdict != "unstable"


def test_a_short_ramp_after_a_long_hold_keeps_to_its_rate():
    system = rl.uss([[1e-6 * rl.Parameter("a", 1, plusminus=0.5, rate=1e7 / 3)]])
    cycles = Cycles(system, 1.0, system._space.rates)
    for hold in np.geomspace(1e5, 1e6, 7):
        schedule = cycles.witness(np.array([[0.5], [-0.5]]), np.array([hold, hold])).schedule
        times, values = zip(*((time, point["a"]) for time, point in schedule), strict=True)
        assert (abs(np.diff(values)) <= 1e7 / 3 * np.diff(times)).all()
