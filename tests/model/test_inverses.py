"""Inverses of uncertain matrices, and models that are too large to multiply out."""

import dataclasses
import math

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import s
from robust_lmi._model import elimination

m, k = rl.Parameter("m", 2, percent=20), rl.Parameter("k", 3, percent=20)
d = rl.NormBounded("d", 2, 0.1)


@pytest.mark.parametrize(
    "formula",
    [
        lambda m, k, d: np.linalg.inv(m * np.eye(2) + k * np.array([[0, 1], [0.5, 0]])),
        lambda m, k, d: np.linalg.solve(m * np.eye(2) + d, np.array([1, 2])),
        lambda m, k, d: np.linalg.solve(np.array([[1, 2], [3, 5]]), k * d),
        lambda m, k, d: np.linalg.inv(np.linalg.inv(k * np.ones((2, 2)) + m * np.eye(2)) + d.T),
        lambda m, k, d: 1 / np.linalg.inv(k * np.ones((2, 2)) + np.eye(2) / m)[0, 1] ** 2,
        lambda m, k, d: (X := np.linalg.inv(k * np.ones((2, 2)) + np.eye(2))) * X.T * m,
    ],
)
def test_inverses_agree_with_numbers(formula):
    values = {"m": 2.3, "k": 2.9, "d": np.array([[0.05, -0.02], [0.01, 0.03]])}
    expression = formula(m, k, d)
    own = {element.name: values[element.name] for element in expression._elements}
    np.testing.assert_allclose(expression.at(**own), formula(**values), rtol=1e-11)


def chain(n, masses):
    """The consistent mass matrix and the stiffness of a rod in n elements."""
    M = np.zeros((n, n))
    for i in range(n):
        element = np.zeros((n + 1, n + 1))
        element[i : i + 2, i : i + 2] = [[2, 1], [1, 2]]
        M = M + masses[i % len(masses)] * element[1:, 1:] / 6
    return M, 1e4 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))


def test_a_mass_matrix_of_twelve_masses_is_held_once_however_it_is_typed():
    n, zero, I = 12, np.zeros((12, 12)), np.eye(12)
    M, K = chain(n, [rl.Parameter(f"m{i}", 1 + i, percent=20) for i in range(n)])
    W, B = np.linalg.inv(M), np.eye(2 * n)[:, n:]
    E = np.block([[I, zero], [zero, M]])
    ways = [
        rl.inv(M * s**2 + 1e-3 * K * s + K),
        rl.uss(np.block([[zero, I], [-K, -1e-3 * K]]), B, np.eye(n, 2 * n), E=E),
        rl.uss(np.block([[zero, I], [-W @ K, -W @ K * 1e-3]]), B @ W, np.eye(n, 2 * n)),
    ]
    values = ways[0].sample(1, seed=0)[0].values
    expected = np.linalg.inv(-49 * M.at(**values) + 7e-3j * K + K)
    for system in ways:
        assert system.nstates == 2 * n and system._matrix._lft.implicit == n
        np.testing.assert_allclose(system.at(**values)(7j), expected, rtol=1e-8, atol=1e-16)


def test_an_algebraic_loop_of_twenty_signals_is_closed_and_proved():
    rng, n = np.random.default_rng(0), 20
    B, C, D = rng.normal(size=(1, n)), rng.normal(size=(n, 1)), rng.normal(size=(n, n)) / 10
    g = rl.Parameter("g", 0, plusminus=0.5)
    loop = rl.uss(-5, B, C, g * D).feedback()
    gains = np.linspace(-3, 3, 6001)
    matrices = np.eye(n) + gains[:, None, None] * D
    poles = -5 - (B @ np.linalg.solve(matrices, C)).ravel()
    assert loop.at(g=gains[3400]).A.item() == pytest.approx(poles[3400])
    limit = abs(gains[(poles >= 0) | (np.linalg.det(matrices) <= 0)]).min() / 0.5
    result = rl.stability_margin(loop, tol=0.05)
    assert result.converged and result.lower <= limit and result.upper == pytest.approx(limit, 0.01)
    assert result.verify()


@pytest.fixture
def implicit(monkeypatch):
    """Small models then take the path of large ones, and can be held against their other form."""

    def build(system):
        with monkeypatch.context() as patch:
            patch.setattr(elimination, "MAX_INVERSE", 1)
            made = system()
            assert made._is_implicit
        return made

    return build


def coupled(rate=0, dt=0):
    a = rl.Parameter("a", 1, percent=30, rate=rate)
    M = np.array([[2, 0], [0, 1]]) + a * np.array([[0, 1], [1, 0]])
    A = np.array([[-1, 2], [-2, -1]]) * (0.1 if dt else 1)
    return rl.uss(A, [[1], [0]], [[1, 1]], E=M, dt=dt)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(
    "ask",
    [
        lambda system: rl.stability_margin(system, tol=0.02),
        lambda system: rl.worst_case_gain(system, tol=0.02),
        lambda system: rl.worst_case_gain(system, "h2", tol=0.02),
        lambda system: rl.decay_rate(system, tol=0.02),
    ],
)
def test_the_implicit_form_has_the_bracket_of_the_explicit_one(implicit, ask, dt, tmp_path):
    found, expected = ask(implicit(lambda: coupled(dt=dt))), ask(coupled(dt=dt))
    assert found.lower <= expected.upper and expected.lower <= found.upper and found.converged
    assert found.verify(exact=True)
    # The proof is stated on the form that was saved, whatever the limits are when it is loaded.
    rl.save([found, expected], tmp_path / "results.json")
    loaded = rl.load(tmp_path / "results.json")
    assert [result.system._is_implicit for result in loaded] == [True, False]
    assert all(result.verify() for result in loaded)


def test_no_proof_reaches_past_a_singular_matrix(implicit):
    """The state does not feel the inverse, so only the proof of well-posedness can object."""
    a = rl.Parameter("a", 1, percent=30)
    W = rl.inv([[2, a], [a, 1]])
    system = implicit(lambda: rl.uss([[-1]], [[1]], W[:1, :1]))
    result = rl.stability_margin(system, tol=0.02)
    assert result.witness.ill_posed and result.converged
    assert result.upper == pytest.approx((math.sqrt(2) - 1) / 0.3)
    assert not dataclasses.replace(result.certificate, scale=1.01 * result.upper).verify()


def test_an_ill_posed_inner_loop_counts_inside_another():
    p = rl.Parameter("p", 1, bounds=(-0.5, 1.5))
    inner = rl.uss(-1, 0.1, 0.1, p - 1).feedback(1)
    twice = rl.inv(rl.inv([[p + 1, 1], [1, 1]]))
    for system in (inner.feedback(-0.7), 1 / (1 - 0.7 * inner), rl.uss(-5 * np.eye(2) - twice)):
        with pytest.raises(rl.ModelError, match="ill-posed"):
            system.at(p=0)
        assert rl.stability_margin(system, time_limit=1).upper <= 2 / 3 + 1e-6


def test_moving_parameters_designs_and_sampling_take_the_implicit_form(implicit):
    free = rl.stability_margin(implicit(lambda: coupled(math.inf)), method="quadratic")
    assert 0 < free.lower <= rl.stability_margin(coupled(math.inf), time_limit=2).upper
    plant = implicit(coupled)
    design = rl.state_feedback(plant, method="quadratic")
    assert design.verify() and design.margin.lower > 0.5
    sampled = rl.stability_margin(
        implicit(lambda: rl.sampled_data(coupled(), 0.1, 0.05)), time_limit=2
    )
    assert (
        sampled.lower
        <= rl.stability_margin(rl.sampled_data(coupled(), 0.1, 0.05), time_limit=2).upper
    )


def test_methods_that_need_vertices_say_so(implicit):
    system = implicit(coupled)
    for ask in (
        lambda: rl.stability_margin(system, method="guardian"),
        lambda: rl.classic.stability_interval(system),
        lambda: rl.lmi.vertices(system),
    ):
        with pytest.raises(rl.ModelError, match="multiplied out"):
            ask()


def test_a_series_of_uncertain_sections_keeps_its_structure():
    sections = [
        (rl.Parameter(f"a{i}", 1, percent=5) * s + 1)
        / (rl.Parameter(f"b{i}", 2, percent=5) * s + 1)
        for i in range(14)
    ]
    series = math.prod(sections[1:], start=sections[0])
    (member,) = series.sample(1, seed=1)
    values = np.array([member.values[f"{x}{i}"] for x in "ab" for i in range(14)]).reshape(2, -1)
    assert member(1j) == pytest.approx(np.prod((values[0] * 1j + 1) / (values[1] * 1j + 1)))


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: rl.inv([[m, k], [2 * m, 2 * k]]), "singular"),
        (lambda: rl.inv([[1, 2], [2, 4]]), "singular"),
        (lambda: np.linalg.inv(m * np.ones((2, 3))), "square"),
        (lambda: rl.uss(-np.eye(2), E=[[m, 0], [0, 0]]), "E is singular"),
        (lambda: rl.uss(-np.eye(2), E=[[m]]), "E has shape"),
    ],
)
def test_a_matrix_without_an_inverse_is_refused(build, words):
    with pytest.raises(rl.ModelError, match=words):
        build()
