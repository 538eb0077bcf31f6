"""What "auto" makes of loops in physical units, judged by python-control and NumPy."""

import control as ct
import frequency_loops as loops
import numpy as np
import pytest
import stiff_loops
from held_plants import PID, buck, percent

import robust_lmi as rl
from robust_lmi import s
from robust_lmi._analysis.engine.bracket_search import BracketSearch
from robust_lmi._analysis.frequency.cells import entries_of, scaling_groups
from robust_lmi._analysis.frequency.factoring import factored
from robust_lmi._budget import spending
from robust_lmi._numerics.process import _thread_pools

P = rl.Parameter


def stage(kit, **modes):
    plant = kit.tf([1], [1, 0, 0])
    for i, w in enumerate(modes.values(), 1):
        plant = plant + kit.tf([0.3 * (-1) ** i / i], [1, 0.02 * w, w * w])
    notch = kit.tf([1, 25, 250**2], [1, 250, 250**2])
    return (plant * kit.tf([31, 330], [1 / 94, 1]) * notch * kit.tf([600], [1, 600])).feedback()


def fast_sampling(kit, g):
    held = ct.c2d(ct.tf([2], [1, 3, 2, 0]), 1e-3)
    return (g * kit.tf(held.num[0][0], held.den[0][0], dt=1e-3)).feedback()


def converter(kit, L, C, V):
    return (kit.c2d(kit.ss(*buck(L, C, 3.3, V)), 1e-5) * kit.tf(*PID, dt=1e-5)).feedback()


def diffusion(kit, a, g, n=24):
    """The diffusivity enters with the rank of the whole mesh."""
    second = n * n * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    rod = kit.ss(a * second, g * (n * n * np.eye(n)[:, :1]), np.eye(n)[n // 2 : n // 2 + 1])
    return (rod * kit.tf([8, 30], [1, 0])).feedback()


CONVERTER = percent(L=(47e-6, 20), C=(220e-6, 20), V=(12, 25))
MODES = percent(**{f"w{i}": (w, 3) for i, w in enumerate(np.geomspace(250, 5600, 6))})
CASES = {
    "carts": (loops.carts, percent(m1=(1, 20), m2=(1, 20), k=(1, 20))),
    "drive": (loops.drive, percent(J=(5e-5, 40), R=(2, 30), K=(0.05, 15))),
    "stage": (stage, MODES),
    "fast sampling": (fast_sampling, percent(g=(1, 50))),
    "converter": (converter, CONVERTER),
    "diffusion": (diffusion, percent(a=(1, 30), g=(1, 20))),
}


def uncertain(build, ranges):
    return build(loops.OURS, **{name: loops.parameter(name, at) for name, at in ranges.items()})


def members(build, ranges, scale, count=12):
    nominal, low, high = np.array(list(ranges.values())).T
    places = np.random.default_rng(0).random((count, len(ranges)))
    places[::2] = places[::2].round()
    for point in nominal + scale * (low + places * (high - low) - nominal):
        yield build(loops.PLAIN, **dict(zip(ranges, point, strict=True)))


def decay(member):
    poles = np.linalg.eigvals(member.A)
    return -np.log(abs(poles).max()) / member.dt if member.dt else -poles.real.max()


@pytest.mark.parametrize("name", CASES)
def test_the_margin_of_a_stiff_loop_closes(name):
    build, ranges = CASES[name]
    result = rl.stability_margin(uncertain(build, ranges))
    assert result.converged and result.verdict == "stable" and result.verify()
    assert all(decay(member) > 0 for member in members(build, ranges, 0.999 * result.lower))
    if not result.witness.ill_posed:
        past = {k: v + 1e-3 * (v - ranges[k][0]) for k, v in result.witness.values.items()}
        assert decay(build(loops.PLAIN, **past)) < 0


@pytest.mark.parametrize("name", ["drive", "stage", "converter"])
def test_the_gain_and_decay_rate_of_a_stiff_loop_close(name):
    build, ranges = CASES[name]
    system, drawn = uncertain(build, ranges), list(members(build, ranges, 1.0))
    gain, rate = rl.worst_case_gain(system), rl.decay_rate(system)
    assert gain.converged and rate.converged and gain.verify() and rate.verify()

    sweep = np.geomspace(1, 3e5, 400)
    assert max(stiff_loops.gains(member, sweep).max() for member in drawn) <= gain.upper
    worst = build(loops.PLAIN, **gain.witness.values)
    assert stiff_loops.gains(worst, gain.witness.frequency) == pytest.approx(gain.lower, rel=1e-5)
    assert min(map(decay, drawn)) >= rate.lower
    assert decay(build(loops.PLAIN, **rate.witness.values)) == pytest.approx(rate.upper, rel=1e-5)


def test_a_sampled_loop_has_the_margin_of_its_discrete_equivalent():
    sampled = rl.stability_margin(uncertain(loops.converter, CONVERTER))
    discrete = rl.stability_margin(uncertain(converter, CONVERTER))
    assert sampled.converged and sampled.upper == pytest.approx(discrete.upper, rel=1e-3)


@pytest.mark.parametrize("speed", [1e-6, 1.0, 1e6])
def test_the_units_of_time_do_not_matter(speed):
    k, x = P("k", 4, percent=50), s / speed
    result = rl.stability_margin((k / (x + 1) ** 3).feedback(), method="frequency")
    assert result.converged and result.lower <= 2 <= result.upper * (1 + 1e-9)


def test_a_hold_in_physical_units_is_enclosed():
    w, a = 1e5, P("a", 1, percent=20)
    plant = rl.c2d(rl.utf([w**3], [1, 3 * w, 3 * w**2, a * w**3]), 0.1 / w)
    result = rl.stability_margin((0.5 * plant).feedback())
    assert result.converged and result.upper == pytest.approx(7.5, rel=1e-4)
    assert result.certificate.verify(exact=True)


def test_poles_that_are_all_but_deadbeat_are_left_together():
    g = P("g", 1, percent=5)
    system = rl.utf([g * g], [1, -1e-20, -1e-45, 1e-70 * g], dt=True)
    result = rl.worst_case_gain(system, method="frequency")
    assert result.converged and result.lower == pytest.approx(1.05**2)


def test_the_same_question_has_the_same_answer():
    first, second = (rl.stability_margin(uncertain(*CASES["carts"])) for _ in range(2))
    assert (first.lower, first.upper) == (second.lower, second.upper)
    assert first.witness.values == second.witness.values


def test_the_declared_set_is_proved_before_any_larger_one(monkeypatch):
    levels, prove = [], BracketSearch.prove
    monkeypatch.setattr(
        BracketSearch, "prove", lambda *given: (levels.append(given[1]), prove(*given))[1]
    )
    result = rl.stability_margin(uncertain(converter, CONVERTER))
    assert levels[0] == 1 < levels[-1] == result.lower


def test_a_gap_that_stays_open_with_time_left_is_explained():
    """Scalings take a real block for a complex one."""
    model = rl.examples.qiu_radius()
    result = rl.stability_margin(model, method="frequency")
    assert not result.converged and result.stopped is None and result.verify()
    assert "fall short" in result.skipped["frequency"] and "fall short" in str(result)


def test_workers_close_the_same_bracket(monkeypatch):
    monkeypatch.setattr("robust_lmi._analysis.frequency.covering._SHARED_SECONDS", 1e-6)
    system = uncertain(*CASES["carts"])
    alone, shared = (rl.stability_margin(system, n_jobs=jobs) for jobs in (None, 2))
    assert shared.converged and shared.method == "frequency" and shared.verify()
    assert shared.lower == pytest.approx(alone.lower, rel=1e-3)


def test_a_large_dense_structure_closes_round_its_known_margin():
    """Its first mode loses all damping at scale 2.5, and the others are certain."""
    count, rng = 60, np.random.default_rng(1)
    A = np.kron(np.diag(np.geomspace(3, 3000, count)), [[0, 1], [-1, -0.02]])
    Q = np.linalg.qr(rng.normal(size=A.shape))[0]
    A = Q @ A @ Q.T + P("c", 0, plusminus=0.4) * (0.06 * np.outer(Q[:, 1], Q[:, 1]))
    result = rl.stability_margin(rl.uss(A))
    assert result.method == "frequency" and result.converged and result.verify()
    assert result.lower <= 2.5 == pytest.approx(result.upper, rel=1e-3)


def test_only_a_large_model_has_blas_threads():
    def threads(**options):
        with _thread_pools().limit(limits=2, user_api="blas"), spending("", 1, **options):
            return max(
                pool["num_threads"] for pool in _thread_pools().select(user_api="blas").info()
            )

    assert threads(states=10) == threads(states=1000, n_jobs=2) == 1
    assert threads(states=1000) == 2


@pytest.mark.parametrize("seed", range(5))
def test_a_repeated_parameter_has_as_many_channels_as_its_rank(seed):
    rng, a, b = np.random.default_rng(seed), P("a", 1, percent=10), P("b", 2, percent=10)
    ranks = rng.integers(1, 4, size=2)
    first, second = (rng.normal(size=(7, r)) @ rng.normal(size=(r, 7)) for r in ranks)
    core = rl.uss(a * first + second / b)._matrix._lft.core
    assert len(factored(core, 100).factors) == ranks.sum()


def test_a_gain_that_multiplies_the_whole_loop_has_one_channel():
    """A phase-locked loop, with the gains of its pump and its oscillator."""
    I, K, R, C = (P(name, 1, percent=10) for name in "IKRC")
    core = rl.uss([[0, 1, 0], [0, 0, 1], [-I * K / (R * C), -I * K, -1 / R]])._matrix._lft.core
    assert [factored(core, 100).factors.count(name) for name in "IK"] == [1, 1]


def test_scalings_are_split_only_where_they_would_be_too_large():
    assert entries_of(scaling_groups([2] * 40)) == 160
    many, single = scaling_groups([60, 1])
    assert entries_of([many, single]) <= 150 and len(many) == 60 and np.bincount(many).min() > 1
