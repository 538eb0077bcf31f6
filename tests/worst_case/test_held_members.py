"""What is certain about one member whose step is an exponential."""

import control as ct
import mpmath as mp
import numpy as np
import pytest
from held_plants import PID, PLANTS, buck, stepped, uncertain

import robust_lmi as rl
from robust_lmi import s
from robust_lmi._model.exact_member import ExactMember
from robust_lmi._worst_case.member_norms import attained_energy, attained_peak
from robust_lmi._worst_case.member_poles import is_unstable, slowest_decay

H = 0.1
a, z = rl.Parameter("a", 2, percent=25), rl.utf("z", dt=H)
QUICK = {"time_limit": 1, "progress": False}


def member_of(system, **values):
    return ExactMember(system, system._space.point(values))


def buck_sensitivity():
    plant, period = uncertain("buck")
    return 1 / (1 + rl.c2d(plant, period) * rl.utf(*PID, dt=period))


def plain_sensitivity(values):
    G = ct.c2d(ct.ss(*buck(**values)), 1e-5)
    return ct.feedback(1, G * ct.ss(ct.tf(*PID, 1e-5)))


def chain(n):
    return rl.uss(
        a * (np.eye(n, k=-1) - 2 * np.eye(n)) + np.eye(n, k=1), np.eye(n, 1), np.eye(1, n)
    )


@pytest.mark.parametrize("plant", [*PLANTS, "large"])
def test_the_enclosure_of_a_step_holds_it_and_is_narrow(plant):
    G = rl.c2d(*((chain(25), 2.0) if plant == "large" else uncertain(plant)))
    member, (hold,) = member_of(G), G._matrix._lft.holds
    n, flow = G.nstates, member.rational(G._flows[0])
    with mp.workdps(60):
        rows = [[mp.mpf(int(x.p)) / int(x.q) * hold.period for x in row] for row in flow]
        exact = np.array(mp.expm(mp.matrix([*rows, [0] * (n + 1)])).tolist())[:n]
        found = member.enclosed(G._matrix)[:n]
        assert (abs(exact - found.mid) <= found.rad + 1e-55 * abs(exact)).all()
    assert found.rad.max() < 1e-11 * abs(found.mid).max()


def test_the_attained_values_of_a_converter_are_those_of_python_control():
    values = {"L": 4e-5, "C": 2e-4, "R": 8.0, "V": 14.0}
    member, plain = member_of(buck_sensitivity(), **values), plain_sensitivity(values)
    assert is_unstable(member) is False
    assert slowest_decay(member).bound == pytest.approx(-np.log(abs(plain.poles()).max()))
    assert attained_energy(member).bound == pytest.approx(ct.norm(plain, 2))
    peak = abs(plain(np.exp(1j * np.linspace(0, np.pi, 20001)))).max()
    assert attained_peak(member).bound == pytest.approx(peak, rel=1e-5)


def test_the_questions_find_and_recheck_their_witnesses():
    S = buck_sensitivity()
    margin, gain = rl.stability_margin(S, **QUICK), rl.worst_case_gain(S, **QUICK)
    decay, energy = rl.decay_rate(S, **QUICK), rl.worst_case_gain(S, "h2", **QUICK)
    assert margin.upper == pytest.approx(1.4348, rel=1e-3)
    assert all(result.verify() for result in (margin, gain, decay, energy))
    for member in S.sample(20, seed=0):
        plain = plain_sensitivity(member.values)
        assert abs(plain(np.exp(1j * np.linspace(0, np.pi, 300)))).max() <= gain.lower
        assert -np.log(abs(plain.poles()).max()) / 1e-5 >= decay.upper


MIX = np.array([[1.0, 2, 0], [0, 1, 1], [1, 2, 1]])
UNMIX = np.array([[-1.0, -2, 2], [1, 1, -1], [-1, 0, 1]])


def mixed(B, C):
    """An undamped mode and a lag, in coordinates that show neither."""
    A = UNMIX @ (rl.uss([[0, a, 0], [-a, 0, 0], [0, 0, -1]]).A @ MIX)
    return rl.uss(A, UNMIX @ np.array(B), np.array([C]) @ MIX)


def held(plant):
    return rl.c2d(plant, H)


ON_THE_CIRCLE = {
    "an integrator": lambda: held(1 / (s * (s + a))),
    "a double integrator": lambda: held(1 / (s**2 * (s + a))),
    "an undamped mode": lambda: held(1 / (s**2 + a)),
    "one between two lags": lambda: held(1 / (s + a) * (1 / (s**2 + a)) * (1 / (s + 1))) / z,
    "a zero on the controller's integrator": lambda: held(s / (s + a)).feedback(0.125 / (z - 1)),
    "a zero on the plant's": lambda: held(1 / (s * (s + a))).feedback((z - 1) / z),
    "an unseen mode": lambda: held(mixed([1, 1, 1], [0, 0, 1])).feedback(0.5 / z),
    "an unreached mode": lambda: held(mixed([0, 0, 1], [1, 1, 1])).feedback(0.5 / z),
    "a controller's unseen mode": lambda: held(1 / (s + a)).feedback(
        rl.utf([1, 0, 1], [1, 0, 1, 0], dt=H)
    ),
    "two plants": lambda: (held(s / (s + a)) * held(1 / (s * (s + a)))).feedback(0.1),
    "a sampled loop": lambda: rl.sampled_data(mixed([1, 1, 1], [0, 0, 1]), 0.5 / z, H),
}


@pytest.mark.parametrize("name", ON_THE_CIRCLE)
def test_a_pole_exactly_on_the_circle_is_unstable(name):
    system = ON_THE_CIRCLE[name]()
    assert is_unstable(member_of(system)) is True
    assert slowest_decay(member_of(system)).bound == pytest.approx(-1e-30, abs=1e-30)
    result = rl.stability_margin(system, **QUICK)
    assert (result.verdict, result.upper, result.verify()) == ("unstable", 0, True)


def test_a_converter_with_its_output_shorted_keeps_the_controllers_integrator():
    assert is_unstable(member_of(buck_sensitivity(), R=0)) is True


@pytest.mark.parametrize("rate", [1e-9, 1e-9 * a / 2])
def test_a_step_that_rounds_to_one_is_still_stable(rate):
    member = member_of(rl.c2d(1 / (s + rate), 1e-8))
    assert is_unstable(member) is False
    assert slowest_decay(member).bound == pytest.approx(1e-17, rel=1e-9, abs=0)


def test_a_mode_that_grows_past_all_precision_is_unstable():
    loop = rl.c2d(1 / ((s - 100 * a) * (s + 1) * (s + 2)), 1.0).feedback(0.1)
    assert is_unstable(member_of(loop)) is True


def test_a_repeated_pole_has_its_exact_decay():
    G = held(rl.utf([1], [1, 4 * a, 6 * a**2, 4 * a**3, a**4]))
    assert 2 * H <= slowest_decay(member_of(G)).bound <= 2 * H * (1 + 1e-12)


@pytest.mark.parametrize("gain", [1, 200])
def test_a_large_loop_is_judged_in_doubles(gain):
    plant = chain(90)
    nominal = plant.nominal
    Phi, Gamma = stepped(nominal.A, nominal.B, H)
    radius = abs(np.linalg.eigvals(Phi - gain * Gamma @ nominal.C)).max()
    member = member_of(held(plant).feedback(gain))
    assert bool(is_unstable(member)) == (radius > 1) == (gain > 1)
    if gain > 1:
        assert slowest_decay(member).bound == pytest.approx(-np.log(radius), rel=1e-4)


def test_a_loop_through_a_hold_can_be_ill_posed():
    """The feedthrough of ``z G`` is ``Gamma``, which is 1 at ``g = 2 / (1 - exp(-0.2))``."""
    g = rl.Parameter("g", 1, bounds=(0.5, 2))
    loop = 1 / (1 - z * held(g / (s + a)))
    edge = 2 / -np.expm1(-0.2)
    assert not member_of(loop, g=edge * (1 - 1e-12)).reaches_ill_posed
    assert member_of(loop, g=edge * (1 + 1e-12)).reaches_ill_posed


def test_a_gain_outside_the_hold_may_vary_in_time():
    k = rl.Parameter("k", 5, percent=50, rate=np.inf)
    result = rl.stability_margin(held(1 / (s * (s + a))).feedback(k), **QUICK)
    assert result.upper < np.inf
    assert result.verify()
    assert len({values["a"] for _, values in result.witness.schedule or []}) <= 1
