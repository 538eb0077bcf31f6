import math
import pickle
from collections import Counter

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import robust_lmi as rl
from robust_lmi._model.uncertainty import element
from robust_lmi._numerics.exponential import stacked_expm

m = rl.Parameter("m", 1.0, percent=20)
k = rl.Parameter("k", 1.0, bounds=(0.5, 2.0))
delta = rl.NormBounded("delta", (2, 3))
FREQUENCIES = [0.3j, 1 + 2j]


def same_response(ours, theirs):
    for s in FREQUENCIES:
        np.testing.assert_allclose(ours.to_control()(s), theirs(s), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    "formula",
    [
        lambda m, k: -k / m + 0.1 / m,
        lambda m, k: (k + m) ** 3 / (1 + k * m) ** 2 - 1 / (1 / m + 1 / k),
        lambda m, k: m**-2 * k / 3 - (2 - k),
        lambda m, k: np.eye(2) * k + np.array([[1, 2], [3, 4]]) / m,
        lambda m, k: (np.array([[k, 1], [0, m]]) * m) @ np.array([1.0, 2.0]) * k,
        lambda m, k: (np.ones((3, 2)) @ (k * np.array([[1, 2], [3, 4]]))).T[1, ::2] / m,
    ],
)
def test_expressions_agree_with_numbers(formula):
    np.testing.assert_allclose(formula(m, k).at(m=0.9, k=1.7), formula(0.9, 1.7), rtol=1e-13)


def test_norm_bounded_expressions_agree_with_numbers():
    rng = np.random.default_rng(0)
    E, F, value = rng.normal(size=(4, 2)), rng.normal(size=(3, 4)), rng.normal(size=(2, 3))

    def formula(d, k):
        return (k * E @ d @ F + np.eye(4)) @ (E @ d @ F).T - 2 * (E @ d)[0, 1]

    np.testing.assert_allclose(formula(delta, k).at(delta=value, k=1.5), formula(value, 1.5))


def test_a_block_shared_by_a_and_b_stays_one_occurrence():
    E = np.array([[1.0, 2.0], [0.3, 1.0], [0.0, 1.0]])
    plant = rl.uss(E @ delta - np.eye(3), 1 + E @ delta @ np.ones((3, 1)))
    assert len(plant.feedback([[1, 2, 3]]).A._lft.occurrences) == 1


def test_connections_agree_with_python_control():
    G = rl.utf([k, 1, 2], [m, 0.4, k])
    H = control.tf([1, 3], [1, 2])
    g = control.tf([1.7, 1, 2], [0.9, 0.4, 1.7])
    for ours, theirs in [
        (G, g),
        (G * H, g * H),
        (H * G, H * g),
        (G + H, g + H),
        (1 - G, 1 - g),
        (k * G - G / m, 1.7 * g - g / 0.9),
        (G.feedback(H), g.feedback(H)),
        (G.feedback(0.2, sign=1), g.feedback(0.2, sign=1)),
        (G.feedback(G), g.feedback(g)),
    ]:
        same_response(ours.at(m=0.9, k=1.7), theirs)


def test_partial_feedback_is_the_lower_fractional_transformation():
    rng = np.random.default_rng(1)
    A, B, C, D = (rng.normal(size=(3, 3)) for _ in range(4))
    K = control.ss(-1, rng.normal(size=(1, 2)), rng.normal(size=(2, 1)), rng.normal(size=(2, 2)))
    plant = rl.uss(A * k, B, C, D * m + np.eye(3, 2) @ delta)
    values = {"k": 1.3, "m": 0.9, "delta": rng.normal(size=(2, 3))}
    same_response(plant.feedback(K).at(**values), plant.at(**values).to_control().lft(-K, 2, 2))


def test_foreign_systems_come_in():
    reference = control.tf([1, 2], [1, 3, 5])
    for system in (reference, control.ss(reference), scipy.signal.lti([1, 2], [1, 3, 5])):
        same_response(rl.uss(system).nominal, reference)
    assert rl.uss(scipy.signal.dlti([1], [1, 0.5], dt=0.1)).dt == 0.1
    assert (rl.uss(control.tf([1], [1, 0.5], True)) * rl.uss(0.5, 1, dt=0.2)).dt == 0.2


def test_polytope_has_its_vertices_and_centroid():
    corners = [(np.diag([-1, -2]), [[0], [1]]), (np.diag([-3, -4]), [[0], [2]])]
    system = rl.polytopic(corners, name="w")
    np.testing.assert_allclose(system.nominal.A, np.diag([-2, -3]))
    np.testing.assert_allclose(system.at(w=[0, 1]).B, [[0], [2]])


@pytest.mark.parametrize("region, order", [("box", np.inf), ("ball", 2), ("diamond", 1)])
def test_samples_fill_the_region(region, order):
    system = rl.uss(rl.interval([[-1, 0], [0, -1]], [[1, 0], [0, 1]]), region=region)
    norms = [np.linalg.norm(np.diag(member.A), order) for member in system.sample(200, seed=0)]
    assert 0.95 < max(norms) <= 1


def test_sampled_loop_agrees_with_python_control():
    plant = rl.uss([[0, 1], [-k, -0.2]], [[0], [1]], [[1, 0]], [[0.1]])
    K = control.tf([2, -1], [1, -0.3], 0.1)
    loop = control.c2d(plant.at(k=1.4).to_control(), 0.1).feedback(K)
    ours = rl.sampled_data(plant, K, 0.1).at(k=1.4).poles()
    np.testing.assert_allclose(np.sort_complex(ours), np.sort_complex(loop.poles()))


def test_stacked_exponential_agrees_with_scipy():
    stack = np.random.default_rng(0).normal(size=(5, 4, 4)) * np.logspace(-3, 1, 5)[:, None, None]
    np.testing.assert_allclose(stacked_expm(stack), scipy.linalg.expm(stack), rtol=1e-9, atol=1e-13)


def test_models_are_immutable_and_can_be_sent_to_workers():
    system = rl.uss([[-k / m]])
    with pytest.raises(AttributeError):
        system.dt = 1
    with pytest.raises(AttributeError):
        k.bounds = (0, 1)
    assert system.nominal.A == pickle.loads(pickle.dumps(system)).nominal.A


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: rl.uss([[0, math.nan], [0, 1]]), r"A\[0, 1\] is NaN"),
        (lambda: rl.uss([[k, math.inf], [0, 1]]), r"A\[0, 1\] is infinite"),
        (lambda: rl.uss([[-1]], [[1j]]), r"B\[0, 0\] is complex"),
        (lambda: k * 1j, "complex"),
        (lambda: rl.uss([["k"]]), "must be a real number"),
        (lambda: rl.uss([[1, 2]]), "square"),
        (lambda: rl.uss([[k, 2], [1]]), "different lengths"),
        (lambda: rl.uss(np.eye(2), np.ones((3, 1))), "B has shape"),
        (lambda: rl.uss(np.eye(2), [1, 1], [[1, 0]], [[1, 2]]), "D has shape"),
        (lambda: rl.Parameter("a", bounds=(2, 1)), "reversed"),
        (lambda: rl.interval([0, 2], [1, 1], name="a"), r"a\[1\].*reversed"),
        (lambda: rl.Parameter("a", 3, bounds=(1, 2)), "outside"),
        (lambda: rl.Parameter("a", 0, percent=5), "plusminus"),
        (lambda: rl.Parameter("a", 1, percent=5, rate=-1), "rate"),
        (lambda: rl.NormBounded("d", (2, 2), rate=1), "rate"),
        (lambda: k + rl.Parameter("k", 1, percent=1), "two different parameters.*'k'"),
        (lambda: rl.uss(-1, 1) * rl.uss(0.5, 1, dt=0.1), "mixed time bases"),
        (lambda: rl.uss(-1, 1).feedback(rl.uss(0.5, 1, dt=True)), "mixed time bases"),
        (lambda: rl.utf([1, k, 1], [1, 1]).A, "improper"),
        (lambda: rl.decay_rate(control.tf([1, 0], [1])), "improper"),
        (lambda: rl.uss([[-k]]).at(kk=1), "did you mean 'k'"),
        (lambda: rl.uss([[-1 / m]]).at(m=0), "ill-posed"),
        (lambda: rl.uss(-1, 1, 1, 1).feedback(-1), "ill-posed"),
        (lambda: k**0.5, "whole number"),
        (lambda: k**1000, "limit"),
        (lambda: k / (m - m), "division by zero"),
        (lambda: rl.uss([[-k]], region="sphere"), "region"),
        (lambda: rl.polytopic([np.eye(2), np.eye(3)]), "vertex 1"),
        (lambda: rl.sampled_data(rl.uss(-1, 1), 1, (0.2, 0.1)), "reversed"),
        (lambda: rl.uss(-k, m, region="ball") * rl.uss(rl.interval(-2, -1), 1), "ball"),
    ],
)
def test_bad_input_names_its_cause(build, words):
    with pytest.raises(rl.ModelError, match=words):
        build()


def test_a_product_that_rounding_would_spoil_is_refused():
    T = rl.Parameter("T", 293.15, plusminus=1)
    assert ((T - 293.15) ** 2).at(T=294.15) == pytest.approx(1)
    with pytest.raises(rl.ModelError, match="'T'.*deviation"):
        (T - 293.15) ** 6


def test_unnamed_polytopes_from_two_programs_are_not_taken_for_one(monkeypatch):
    def in_a_new_program():
        monkeypatch.setattr(element, "_last_number", Counter())
        return rl.polytopic([(-1, 1), (-2, 1)])

    with pytest.raises(rl.ModelError, match="two different parameters"):
        in_a_new_program() * in_a_new_program()


def test_a_polytope_keeps_the_region_of_its_vertices():
    assert rl.polytopic([rl.uss(m + k - c, region="ball") for c in (4, 5)]).region == "ball"


@pytest.mark.parametrize("key", [(0, 1), (slice(None), 0), ([1, 0], slice(1, None)), (-1, -1)])
def test_channels_are_picked_as_from_a_matrix(key):
    gain = rl.Parameter("gain", 2, percent=10)
    system = rl.uss([[-gain, 1], [0, -1]], [[1, gain], [2, 3]], [[1, 0], [4, 5]], [[1, 2], [3, 4]])
    whole, part = (
        side.at(gain=2.1).to_control()(1j, squeeze=False) for side in (system, system[key])
    )
    assert part.ravel() == pytest.approx(whole[key].ravel())


@pytest.mark.parametrize(
    "habit, mend",
    [
        (lambda p, G: p ^ 2, "k\\*\\*2"),
        (lambda p, G: G ^ 2, "s\\*\\*2"),
        (lambda p, G: G[1, 1], "count from 0"),
        (lambda p, G: G[0], "outputs and inputs"),
    ],
)
def test_habits_from_matlab_are_told_their_mend(habit, mend):
    with pytest.raises(rl.ModelError, match=mend):
        habit(rl.Parameter("p", 1, percent=10), rl.utf([1], [1, 1]))
