import itertools
import math
from dataclasses import replace

import control
import numpy as np
import pytest
from oracles import assert_witness_is_unstable, excess, members_within

import robust_lmi as rl
from robust_lmi import examples
from robust_lmi._analysis.questions.period import PeriodSearch
from robust_lmi._budget import Budget
from robust_lmi._proofs.claim import Claim
from robust_lmi._proofs.lyapunov.sampled import HoldError

MOTOR, GAIN = rl.uss([[0, 1], [0, -0.1]], [[0], [0.1]]), [[3.75, 11.5]]
k = rl.Parameter("k", 1, percent=20)


def radius(member, K, period):
    return abs(control.c2d(member.to_control(), period).feedback(np.array(K)).poles()).max()


@pytest.mark.parametrize("r, limit", [(0.008, 0.8484), (0.08, 1.4879)])
def test_the_gap_that_m_alpha_leaves_is_closed(r, limit):
    result = rl.stability_margin(examples.bernstein_hollot_loop(1.0, r))
    assert result.converged and result.upper == pytest.approx(limit, rel=2e-4)
    assert result.verify(exact=True)


@pytest.mark.parametrize("shortest", [None, 0.01])
def test_the_longest_period_of_the_motor(shortest):
    result = rl.max_sampling_period(MOTOR, GAIN, shortest=shortest)
    assert 1.72 <= result.lower <= 1.7294 <= result.upper < 1.73
    assert result.verify(exact=True)


def test_the_longest_period_of_an_uncertain_plant():
    plant = rl.uss([[0, 1], [0, -0.1]], [[0], [0.1 * k]])
    result = rl.max_sampling_period(plant, GAIN)
    assert result.converged and result.verify()
    assert radius(plant.at(k=result.witness.values["k"]), GAIN, result.upper) >= 1
    for value in (0.8, 1, 1.2):
        assert all(radius(plant.at(k=value), GAIN, h * result.lower) < 1 for h in (0.01, 0.5, 1))


def test_varying_intervals_can_destabilise_where_each_constant_one_is_safe():
    plant, K = rl.uss([[1, 3], [2, 1]], [[1], [0.6]]), [[1, 6]]
    constant = rl.max_sampling_period(plant, K)
    varying = rl.max_sampling_period(plant, K, shortest=0.18, tol=0.05)
    assert constant.lower > 0.55 and varying.lower <= varying.upper < 0.54
    assert_witness_is_unstable(varying)


def test_a_loop_that_only_sampling_stabilises_is_not_called_unstable():
    plant = rl.uss([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]])
    assert radius(plant.nominal, -0.5, 2.0) < 1
    assert rl.max_sampling_period(plant, -0.5, time_limit=1).upper > 3
    assert rl.max_sampling_period(plant, -2).upper == 0


@pytest.mark.parametrize(
    "loop",
    [
        rl.sampled_data(rl.utf([1], [k, 0.2, 2]), control.tf([3, -2.5], [1, -0.3], 0.1), 0.1),
        rl.sampled_data(rl.uss([[-1000 * k, 1000], [0, -1]], [0, 1], [1, 0]), 2, 0.5),
        rl.sampled_data(rl.uss(rl.Parameter("a", 0, plusminus=1, rate=math.inf), 1), 2, 0.2),
        rl.sampled_data(rl.uss(rl.NormBounded("d", 2), np.eye(2)), 2 * np.eye(2), 0.2),
        rl.sampled_data(rl.uss([[0, 1], [0, -0.1]], [0, 0.1 * k]), GAIN, (0.1, 1)),
    ],
)
def test_loops_of_each_kind_are_bracketed(loop):
    result = rl.stability_margin(loop, tol=0.05)
    assert result.converged and result.verify()
    assert max(map(excess, members_within(loop, result.lower, 15))) < 0
    assert_witness_is_unstable(result)


def test_the_longest_period_with_an_uncertain_damping():
    plant = rl.utf([2 * k], [1, rl.Parameter("a", 1, percent=50), 0])
    result = rl.max_sampling_period(plant, 1)
    assert result.converged and result.verify()
    assert radius(plant.at(k=1.2, a=0.5), 1, result.lower) < 1


def longest_by_hold(plant, K, degree=1):
    search = PeriodSearch(rl.sampled_data(plant, K, 1), None, 1e-3, Budget())
    search.search_whole(HoldError(degree))
    return search.proved, search.certificate


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_intervals_beats_the_bound_on_the_hold(seed):
    rng = np.random.default_rng(seed)
    A, B, E = rng.normal(size=(3, 3)), rng.normal(size=(3, 1 + seed % 2)), rng.normal(size=(3, 3))
    K = control.lqr(A, B, np.eye(3), np.eye(B.shape[1]))[0]
    plant = rl.uss(A + 0.05 * (k - 1) * E, B / k, np.eye(3) * (0.8 + 0.2 * k))
    longest, certificate = longest_by_hold(plant, K)
    assert certificate.verify(exact=True)
    for value in (0.8, 1, 1.2):
        member = plant.at(k=value).to_control()
        steps = [control.c2d(member, h * longest).feedback(K).A for h in (0.01, 0.2, 0.6, 1)]
        for picks in itertools.product(steps, repeat=3):
            assert abs(np.linalg.eigvals(np.linalg.multi_dot(picks))).max() < 1


def test_the_bound_on_the_hold_is_near_the_limit_of_an_integrator():
    # x' = u under the gain 4 is stable up to a period of 2 / 4.
    longest, certificate = longest_by_hold(rl.uss(0, 1), 4)
    assert 0.39 < longest < 0.5
    assert not replace(certificate, claim=Claim(periods=(0.0, 0.5))).verify()


def test_the_bound_on_the_hold_refuses_a_measurement_that_varies():
    gain = rl.Parameter("g", 1, percent=10, rate=math.inf)
    assert longest_by_hold(rl.uss(0, gain), 4, degree=0)[0] > 0.3
    assert longest_by_hold(rl.uss(0, 1, gain), 4, degree=0) == (0, None)


def test_a_stiff_motor_gets_a_useful_period():
    J, L = rl.Parameter("J", 3e-6, percent=30), 2.75e-6
    A = [[0, 1, 0], [0, -3.5e-6 / J, 0.0274 / J], [0, -0.0274 / L, -4 / L]]
    result = rl.max_sampling_period(rl.uss(A, [0, 0, 1 / L], [1, 0, 0]), 2, tol=0.55)
    assert result.converged and result.verify()


def test_a_dynamic_controller_needs_a_shortest_period():
    with pytest.raises(rl.ModelError, match="shortest"):
        rl.max_sampling_period(rl.utf([1], [1, 1]), control.tf([1], [1, -0.5], 0.1))


def test_a_loop_without_uncertainty_whose_proof_fails_still_gets_a_bracket():
    plant = rl.uss([[0, 7.2e-9], [-4.6e4, -6.8e-3]], [-4.4e-7, 1.5], [[-1.6e4, 4.2e-2]], 0.4)
    loop = rl.sampled_data(plant, 0.19, 2e-7)
    result = rl.stability_margin(loop, method="parameter-dependent", degree=2, time_limit=1)
    assert result.upper > 1 and result.verify()
