"""Formulas in s and z in model files, against the same formulas in complex numbers."""

import json

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi._cli import main

HEAD = """[parameters]
k = { nominal = 2, percent = 20 }
M = "[k 1; 1 3]"
P = "k/(s - 1)"
C = "3 + 1/s"
"""
K, X = 2.3, 0.4 + 1.5j
M, P, C, I, inv = np.array([[K, 1], [1, 3]]), K / (X - 1), 3 + 1 / X, np.eye(2), np.linalg.inv


@pytest.fixture
def load(tmp_path):
    def load(text, head=HEAD):
        (tmp_path / "model.toml").write_text(head + text, encoding="utf-8")
        return rl.load(tmp_path / "model.toml")

    return load


@pytest.mark.parametrize(
    "formula, expected, states",
    [
        ('"1/(k*s^2 + 0.1*s + 1)"', 1 / (K * X**2 + 0.1 * X + 1), 2),
        ('"k·(s+1)⁻²"', K / (X + 1) ** 2, 2),
        ('"P*C/(1 + P*C)"', P * C / (1 + P * C), 2),
        ('"P./(1 + C.*P)"', P / (1 + P * C), 2),
        ('"feedback(P, C + 0.1*s)"', P / (1 + P * (C + 0.1 * X)), 2),
        ('"feedback(P, 3, 1)"', P / (1 - 3 * P), 1),
        ('"[1 -P; 0 2*P]"', [[1, -P], [0, 2 * P]], 1),
        ('[["P", 1], ["C", 0]]', [[P, 1], [C, 0]], 2),
        ('"[P*eye(2); C 1]"', [[P, 0], [0, P], [C, 1]], 3),
        ('"append(P, C)*M"', np.diag([P, C]) @ M, 2),
        ('"inv(M*s^2 + eye(2))"', inv(M * X**2 + I), 4),
        ('"[1 0]*(s*eye(2) + M)^-1"', inv(X * I + M)[:1], 2),
        ('"M/(M*s + blkdiag(1, k))"', M @ inv(M * X + np.diag([1, K])), 2),
        ('"inv(M)/(75*s + 1)"', inv(M) / (75 * X + 1), 2),
    ],
)
def test_a_formula_is_read_as_on_paper(load, formula, expected, states):
    system = load(f"[system]\nG = {formula}")
    assert (system.nstates, system.dt) == (states, 0)
    np.testing.assert_allclose(
        system.at(k=K)(X, squeeze=False), np.atleast_2d(expected), 1e-12, 1e-14
    )


@pytest.mark.parametrize("formula", ["-inv(M)*[1 2; 3 4]", "-M^-1*[1 2; 3 4]", "-([1 3; 2 4]/M)'"])
def test_a_matrix_is_inverted(load, formula):
    found = load(f'[system]\nA = "{formula}"').at(k=K).A
    np.testing.assert_allclose(found, -inv(M) @ [[1, 2], [3, 4]], atol=1e-15)


def test_a_controller_closes_the_loop_in_each_time_base(load):
    loop = load('[system]\nG = "P"\n[controller]\nK = "C + 0.2*s"')
    assert loop.at(k=K)(X) == pytest.approx(P / (1 + P * (C + 0.2 * X)))
    loop = load('[system]\nG = "k/(z - 1)"\ndt = 0.1\n[controller]\nK = "0.2 + 0.1*z^-1"')
    assert loop.dt == 0.1 and loop.at(k=K)(X) == pytest.approx(P / (1 + P * (0.2 + 0.1 / X)))
    loop = load('[system]\nG = "P"\n[controller]\nK = "3 + 0.1/(z - 1)"\nperiod = 0.01')
    expected = rl.sampled_data(rl.utf(2, [1, -1]), rl.utf([3, -2.9], [1, -1], dt=True), 0.01)
    assert sorted(loop.nominal.poles(), key=np.angle) == pytest.approx(
        sorted(expected.nominal.poles(), key=np.angle)
    )


def test_a_file_may_give_s_a_meaning_of_its_own(load):
    system = load('[parameters]\ns = { bounds = [1, 3] }\nz = 2\n[system]\nA = "-s*z"', head="")
    assert system.nominal.A == -4


def test_a_cancelled_unstable_pole_stays(load):
    loop = load('[system]\nG = "P"\n[controller]\nK = "(s - 1)/(s + 2)"')
    assert rl.stability_margin(loop).verdict == "unstable"


def test_the_command_line_designs_for_what_can_be_measured(load, tmp_path, capsys):
    load('[system]\nG = "k/((s + 1)*(s - 0.1))"')
    assert main(["design", str(tmp_path / "model.toml"), "--json", "--time-limit", "2"]) == 0
    assert np.shape(json.loads(capsys.readouterr().out)["K"]) == (1, 1)


@pytest.mark.parametrize(
    "text, words",
    [
        ('A = "[0 s; 1 0]"', "system.A: A holds s or z"),
        ('G = "P"\nA = 1', "found G, A"),
        ('G = "P"\ndt = 0.1', "mixed time bases"),
        ('G = "P/z"', "mixed time bases"),
        ('G = "P"\ndt = "s"', "cannot hold s or z"),
        ('G = "P"\n[controller]\nK = "C"\nperiod = 0.1', "discretise it first"),
        ('G = "exp(-s)*P"', "Padé"),
        ('G = "diag([P C])"', "append"),
        ('G = "[P C]\'"', "cannot be transposed"),
        ('G = "[P C].*[1 2]"', "does not take matrices"),
        ('G = "2^s"', "whole number"),
        ('G = "P^0.5"', "whole number"),
        ('G = "P*(1 + s"', r"\) must come here"),
        ('G = "P/(1 - s/(s + 1))"', "ill-posed"),
        ('G = "inv([P C])"', "no inverse"),
        ('G = "(C^40*eye(2))^40"', "past the limit of 2,000"),
        ('G = "P^30*eye(100)"', "past the limit of 2,000"),
        (f'G = "P{"*2" * 2000}"', "limit on arithmetic"),
    ],
)
def test_a_faulty_formula_is_named(load, text, words):
    with pytest.raises(rl.ModelError, match=words):
        load(f"[system]\n{text}")
