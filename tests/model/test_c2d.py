"""`c2d` against SciPy and python-control, alone and in connections."""

import pickle

import control as ct
import numpy as np
import pytest
from held_plants import PID, PLANTS, stepped, uncertain

import robust_lmi as rl
from robust_lmi import Parameter, s

H = 0.1
a, g = Parameter("a", 2, percent=50), Parameter("g", 3, percent=20)
POINTS = np.exp(1j * np.array([0.01, 0.3, 1.0, 3.0]))


def response(system):
    A, B, C, D = system.A, system.B, system.C, system.D
    return np.array([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D for z in POINTS])


def reference(plant, values, period=H):
    member = plant.at(**{name: values[name] for name in plant.parameters})
    return ct.c2d(ct.ss(member.A, member.B, member.C, member.D), period)


@pytest.mark.parametrize("name", PLANTS)
def test_members_are_those_of_scipy(name):
    plant, period = uncertain(name)
    G = rl.c2d(plant, period)
    assert (G.dt, G.parameters) == (period, plant.parameters)
    for member in [G.nominal, *G.sample(5, seed=0)]:
        A, B, C, _ = PLANTS[name][0](**member.values)
        for found, wanted in zip((member.A, member.B), stepped(A, B, period), strict=True):
            assert found == pytest.approx(wanted, rel=1e-6, abs=1e-300)
        assert np.allclose(member.C, C, rtol=1e-12, atol=0)


def wired(G, K):
    parts = [G.named("u", "y"), K.named("e", "u"), rl.summing_junction(["r", "-y"], "e")]
    return rl.interconnect(parts, inputs="r", outputs=["e", "y"])["e", "r"]


@pytest.mark.parametrize(
    "typed",
    [
        lambda G, K: 1 / (1 + G * K),
        lambda G, K: 1 - G * K / (1 + G * K),
        lambda G, K: 1 - (K * G).feedback(),
        lambda G, K: rl.inv(1 + K * G),
        lambda G, K: 1 - G * (K / (1 + G * K)),
        wired,
    ],
)
def test_a_sensitivity_is_one_loop_however_it_is_typed(typed):
    plant, period = uncertain("buck")
    S = typed(rl.c2d(plant, period), rl.utf(*PID, dt=period))
    assert (S.nstates, len(S._matrix._lft.delta)) == (6, 1)
    for member in S.sample(3, seed=1):
        loop = reference(plant, member.values, period) * ct.ss(ct.tf(*PID, period))
        assert response(member) == pytest.approx(response(ct.feedback(1, loop)), rel=1e-8)


def test_two_calls_on_one_plant_are_one_system():
    G = g / (s * (s + a))
    assert (rl.c2d(G, H) / (1 + rl.c2d(G, H))).nstates == 2
    assert (rl.c2d(G, H) * rl.c2d(G, H)).nstates == 4


block = rl.NormBounded("d", (2, 2), 0.3)
MASS = rl.uss([[-1, a], [0, -g]], np.eye(2), E=[[a, 0.1 * g], [0.1 * g, 1]])
z = rl.utf("z", dt=H)


@pytest.mark.parametrize(
    ("plant", "typed"),
    [
        ((s + g) / (s + a), lambda G, z: 1 / G),
        ((s + g) / (s + a), lambda G, z: G * G + 2 * G),
        ((s + g) / (s + a), lambda G, z: G / (1 + 0.5 * G)),
        (g / (s + a), lambda G, z: z * G),
        (g / (s + a), lambda G, z: 1 / (1 + z * G)),
        (g / (s + a), lambda G, z: G / (1 + G * z / (z - 1))),
        (rl.uss(block - np.eye(2), np.eye(2)), lambda G, z: G.feedback(np.eye(2))),
        (rl.uss(rl.inv(block - np.eye(2)), block), lambda G, z: G * G),
        (MASS, lambda G, z: G.feedback(np.diag([1.0, 2.0]))),
        (rl.polytopic([([[-1]], 1, 1), ([[-3]], 2, 1)]), lambda G, z: G.feedback(2)),
        (rl.uss([[0, 1], [-4, -1]], [[0], [g / a]], [[a, 0]], g), lambda G, z: G.feedback(0.1)),
        (rl.uss(-np.eye(2), np.eye(2) + block, np.eye(2), block), lambda G, z: G * G),
    ],
)
def test_connections_agree_with_python_control(plant, typed):
    system = typed(rl.c2d(plant, H), z)
    for member in pickle.loads(pickle.dumps(system)).sample(3, seed=2):
        G = reference(plant, member.values)
        wanted = typed(G if G.ninputs > 1 else ct.tf(G), ct.tf([1, 0], 1, H))
        values = np.array([wanted(point, squeeze=False) for point in POINTS])
        assert response(member) == pytest.approx(values, rel=1e-7)


def test_the_matrices_are_expressions_like_any_other():
    G = rl.c2d(g / (s * (s + a)), H)
    member = G.at(a=1.5, g=3.3)
    assert (G.A.T @ G.B).at(a=1.5, g=3.3) == pytest.approx(member.A.T @ member.B)
    assert pytest.approx(member.B) == rl.uss(G.A, G.B, G.C, dt=H).at(a=1.5, g=3.3).B
    assert "zero-order hold over 0.1" in repr(G)
    with pytest.raises(rl.ModelError, match="exponential"):
        1 / G


def test_a_plant_whose_state_matrix_is_known_takes_every_method():
    loop = rl.c2d(g / (s + 1), 1.0).feedback(0.5)
    limit = (1 + np.exp(-1)) / (1 - np.exp(-1)) / 0.5
    result = rl.stability_margin(loop, method="quadratic")
    assert result.lower == pytest.approx((limit - 3) / 0.6, rel=2e-3)
    assert rl.state_feedback(rl.c2d(g / s, H)).margin.lower > 1


@pytest.mark.parametrize("w", np.linspace(1, 9, 9))
def test_rounding_gives_an_undamped_mode_no_decay(w):
    assert rl.stability_margin(rl.c2d(1 / (s**2 + w**2), H)).verdict == "unstable"


@pytest.mark.parametrize(
    ("plant", "period", "cause"),
    [
        (1 / (s + Parameter("v", 1, percent=5, rate=1)), H, "'v' varies in time"),
        (rl.c2d(1 / (s + a), H), H, "already in discrete time"),
        (s + a, H, "improper"),
        (rl.uss(rl.c2d(1 / (s + a), H).A), H, "mixed time bases"),
        (rl.sampled_data(1 / (s + a), 1, H), H, "sampled-data loop"),
        (1 / (s - 1), 1e4, "overflows"),
        *(
            (1 / (s + a), bad, "period")
            for bad in (0, -1, np.inf, np.nan, True, None, "1", (1, 2), a)
        ),
    ],
)
def test_bad_input_names_its_cause(plant, period, cause):
    with pytest.raises(rl.ModelError, match=cause):
        rl.c2d(plant, period)


def test_time_bases_do_not_mix():
    G = rl.c2d(1 / (s + a), H)
    for other in (1 / s, rl.c2d(1 / s, 2 * H)):
        with pytest.raises(rl.ModelError, match="mixed time bases"):
            G * other


@pytest.mark.parametrize(
    "ask",
    [
        lambda G: rl.stability_margin(G, method="quadratic"),
        lambda G: rl.stability_margin(G, method="parameter-dependent"),
        lambda G: rl.stability_margin(G, method="guardian"),
        lambda G: rl.stability_margin(G, method="konstantopoulos-antsaklis"),
        lambda G: rl.worst_case_gain(G, method="quadratic"),
        rl.max_rate,
        rl.state_feedback,
        rl.output_feedback,
        rl.lmi.vertices,
        rl.lmi.Stability,
        rl.lmi.Stabilisation,
    ],
)
def test_what_needs_rational_matrices_refuses(ask):
    with pytest.raises(rl.RobustLMIError, match="c2d"):
        ask(rl.c2d(1 / (s + a), H))


def test_the_denominators_and_loops_of_the_flow_count():
    with pytest.raises(rl.ModelError, match="ill-posed"):
        rl.c2d(1 / (a * s + 1), H).feedback().at(a=0)
    with pytest.raises(rl.ModelError, match="ill-posed"):
        rl.c2d(rl.uss(rl.inv(block - np.eye(2))), H).at(d=np.eye(2))


@pytest.mark.parametrize(
    ("plant", "K"),
    [
        (uncertain("buck")[0], rl.utf(*PID, dt=H * 1e-4)),
        (rl.uss(-np.eye(2), np.eye(2) + block, np.eye(2), block), np.eye(2)),
        (rl.uss(MASS.A, MASS.B, [[1, 0], [0, a]]), [[g]]),
        (1 / (s + a), rl.c2d(1 / (s + a), H * 1e-4)),
    ],
)
def test_the_step_of_a_sampled_loop_has_one_hold_of_its_plant(plant, K):
    loop = rl.sampled_data(plant, K, H * 1e-4)
    assert loop._has_one_step
    assert loop._step._lft.delta[-1].shape[0] == plant.nstates
    for member in loop.sample(3, seed=3):
        assert loop._step.at(**member.values) == pytest.approx(member.A, rel=1e-12)
