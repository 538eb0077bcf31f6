"""Models from `c2d` in saved files and in model files."""

import json
import re

import numpy as np
import pytest
from held_plants import PID, stepped, uncertain

import robust_lmi as rl
from robust_lmi import s

a = rl.Parameter("a", 2, percent=25)
G = rl.c2d(1 / (s * (s + a)), 0.1)


def converter():
    plant, period = uncertain("buck")
    return 1 / (1 + rl.c2d(plant, period) * rl.utf(*PID, dt=period))


@pytest.mark.parametrize(
    "build",
    [
        converter,
        lambda: G.named("u", "y"),
        lambda: rl.uss(G.A.T, G.C.T, G.B.T, dt=0.1),
        lambda: rl.c2d(rl.uss(rl.inv(rl.NormBounded("d", (2, 2), 0.1) - np.eye(2)), [1, a]), 0.5),
        lambda: rl.sampled_data(1 / s, G, 0.1),
    ],
)
def test_a_saved_model_has_the_same_members(build, tmp_path):
    rl.save(system := build(), tmp_path / "saved.json")
    loaded = rl.load(tmp_path / "saved.json")
    assert loaded._dynamics._lft.key == system._dynamics._lft.key
    for first, second in zip(system.sample(2, seed=0), loaded.sample(2, seed=0), strict=True):
        assert all(np.array_equal(getattr(first, M), getattr(second, M)) for M in "ABCD")


def test_a_saved_result_verifies(tmp_path):
    rl.save(rl.stability_margin(G.feedback(5), time_limit=1), tmp_path / "saved.json")
    assert rl.load(tmp_path / "saved.json").verify()


def holds_in(node):
    if isinstance(node, dict):
        yield from (e for e in node.get("occurrences", ()) if isinstance(e, list) and len(e) == 3)
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from holds_in(child)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda hold: hold.__setitem__(1, -0.1), "period"),
        (lambda hold: hold.__setitem__(1, "0.1"), "period"),
        (lambda hold: hold.__setitem__(0, 3), "not a flow"),
        (lambda hold: hold.__setitem__(2, 0.5), "not a flow"),
        (lambda hold: hold.pop(), "not a flow"),
        (lambda hold: hold.__setitem__(2, True), "shape"),
    ],
)
def test_a_damaged_hold_is_refused(damage, cause, tmp_path):
    rl.save(G, path := tmp_path / "saved.json")
    document = json.loads(path.read_text())
    damage(next(holds_in(document)))
    path.write_text(json.dumps(document))
    with pytest.raises(rl.ModelError, match=cause):
        rl.load(path)


def test_a_saved_hold_cannot_be_made_to_vary_in_time(tmp_path):
    rl.save(G, path := tmp_path / "saved.json")
    text, count = re.subn(r'"rate": ?0(\.0)?', '"rate": 1.0', path.read_text())
    path.write_text(text)
    assert count
    with pytest.raises(rl.ModelError, match="varies in time"):
        rl.load(path)


HEAD = """[parameters]
a = { nominal = 2, percent = 25 }
v = { nominal = 2, percent = 25, rate = 1 }
h = 0.1
P = "1/(s + a)"
"""


@pytest.mark.filterwarnings("ignore:.*never used")
@pytest.mark.parametrize(
    "text",
    [
        '[system]\nG = "3*c2d(P, h)/(1 + 3*c2d(P, h))"',
        '[system]\nG = "feedback(3*c2d(P, h), 1)"\ndt = 0.1',
        '[system]\nG = "c2d(3*P, h)"\n[controller]\nK = 1',
    ],
)
def test_a_formula_in_a_model_file_takes_c2d(text, tmp_path):
    (path := tmp_path / "model.toml").write_text(HEAD + text)
    member, (Phi, Gamma) = rl.load(path).at(a=1.7), stepped([[-1.7]], [[1]], 0.1)
    assert (member.dt, member.nstates) == (0.1, 1)
    assert pytest.approx(Phi - 3 * Gamma) == member.A


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("c2d(P)", "needs a period"),
        ("c2d(P, a)", "one number"),
        ("c2d(P, s)", "period"),
        ("c2d(P, [1 2])", "period"),
        ("c2d(P, h, 1)", "too many"),
        ("c2d(P, h, 'tustin')", "zero-order hold"),
        ("c2d(1/z, h)", "already in discrete time"),
        ("c2d(1/(s + v), h)", "varies in time"),
        ("c2d(P, h)/s", "mixed time bases"),
    ],
)
def test_a_bad_c2d_in_a_model_file_names_its_cause(formula, cause, tmp_path):
    (path := tmp_path / "model.toml").write_text(f'{HEAD}[system]\nG = "{formula}"')
    with pytest.raises(rl.ModelError, match=cause):
        rl.load(path)
