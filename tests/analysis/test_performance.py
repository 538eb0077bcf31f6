import math

import control
import numpy as np
import pytest
from oracles import assert_witness_is_unstable, excess, members_within, random_system, rescaled

import robust_lmi as rl
from robust_lmi import examples


def reference_norm(member, norm):
    if norm == "h2":
        return control.norm(member.to_control(), 2, print_warning=False)
    points = np.exp(1j * np.linspace(0, np.pi, 400)) if member.dt else 1j * np.linspace(0, 8, 400)
    resolvent = np.linalg.solve(points[:, None, None] * np.eye(len(member.A)) - member.A, member.B)
    return abs(member.C @ resolvent + member.D).max()


def test_the_two_masses_of_the_rolmip_manual():
    system = rescaled(examples.rolmip_two_masses(), 1e6)
    quadratic, exact = (rl.worst_case_gain(system, method=m) for m in ("quadratic", "auto"))
    assert quadratic.upper == pytest.approx(2.8429, rel=1e-3)
    assert exact.converged and exact.lower == pytest.approx(1.0108, rel=1e-4)
    assert exact.verify(exact=True)


def test_a_peak_with_damping_of_one_millionth_is_not_missed():
    speed = rl.Parameter("speed", 3, percent=10)
    result = rl.worst_case_gain(rl.utf([1], [1, 2e-6 * speed, speed**2]), tol=1e-2)
    assert result.lower == pytest.approx(1 / (2e-6 * 2.7**2), rel=1e-6)
    assert result.converged and result.witness.frequency == pytest.approx(2.7, rel=1e-6)


@pytest.mark.parametrize("norm", ["hinf", "h2"])
def test_an_unstable_member_gives_infinity_and_the_witness(norm):
    result = rl.worst_case_gain(examples.ackermann_island(), norm)
    assert result.lower == result.upper == math.inf and result.verify()
    assert_witness_is_unstable(result)


def test_direct_feedthrough_has_an_infinite_h2_norm():
    assert rl.worst_case_gain(rl.uss(-1, 1, 1, rl.interval(-1, 1)), "h2").lower == math.inf


@pytest.mark.parametrize("norm", ["hinf", "h2"])
@pytest.mark.parametrize("kind, seed", [("affine", 0), ("polytope", 1), ("block", 0), ("mixed", 0)])
def test_no_member_exceeds_the_proved_gain(kind, seed, norm):
    system = random_system(kind, seed)
    result = rl.worst_case_gain(system, norm, tol=1e-2 if kind in ("affine", "polytope") else 0.1)
    assert result.converged and result.verify()
    assert max(reference_norm(m, norm) for m in members_within(system, 1, 8)) <= result.upper
    attained = reference_norm(system.at(**result.witness.values), norm)
    assert attained == pytest.approx(result.lower, rel=1e-3)


@pytest.mark.parametrize("dt, pole, rate", [(0, -1.0, 1.0), (1, 0.3, -math.log(0.3))])
def test_a_repeated_pole_still_gets_a_proved_decay_rate(dt, pole, rate):
    result = rl.decay_rate(rl.utf([1], np.poly([pole] * 3), dt=dt))
    assert 0.98 * rate < result.lower < rate and result.verify()


@pytest.mark.parametrize("kind, seed", [("rational", 0), ("ball", 1), ("polytope", 0)])
def test_no_member_decays_more_slowly_than_is_proved(kind, seed):
    system = random_system(kind, seed)
    result = rl.decay_rate(system)
    slowest = max(map(excess, members_within(system, 1)))
    assert result.converged and result.verify()
    assert result.lower <= (-math.log1p(slowest) if system.dt else -slowest)


def test_decay_is_per_unit_of_time_and_negative_for_growth():
    assert rl.decay_rate(rl.uss(rl.interval(0.2, 0.5), dt=0.1)).upper == pytest.approx(
        10 * math.log(2)
    )
    growing = rl.decay_rate(rl.uss(rl.interval(-3, 2)))
    assert growing.converged and growing.lower <= growing.upper == pytest.approx(-2)


def test_a_gain_needs_an_input():
    with pytest.raises(rl.ModelError, match="input"):
        rl.worst_case_gain(rl.uss(-1))


def test_an_infinite_gain_says_why():
    assert "not stable" in str(rl.worst_case_gain(rl.utf([1], [1, -1])))
    assert "D is not zero" in str(rl.worst_case_gain(rl.utf([1, 0], [1, 1]), "h2"))
    k = rl.Parameter("k", 0, bounds=(0, 8), rate=math.inf)
    switched = rl.worst_case_gain(rl.utf([1], [1, 1, 2 + k]), method="quadratic")
    assert switched.witness.eigenvalue.real < -1 and "not stable" in str(switched)
