"""What a member can do, and how models show themselves."""

import control as ct
import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import s

m, k = rl.Parameter("m", 3, percent=40), rl.Parameter("k", 2, bounds=(1, 4), rate=0.5)
G = 1 / (m * s**2 + s + k)


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_a_member_is_evaluated_as_in_python_control(dt, shape):
    rng = np.random.default_rng(0)
    A, B, C = (
        rng.normal(size=(3, 3)),
        rng.normal(size=(3, shape[1])),
        rng.normal(size=(shape[0], 3)),
    )
    member = rl.uss(A * m, B, C, np.ones(shape), dt=dt).at(m=2)
    expected = ct.ss(2 * A, B, C, np.ones(shape), dt)
    for point in (2j, [0.5, 1 + 1j]):
        np.testing.assert_allclose(member(point), expected(point))
    omega = [0.3, 2]
    np.testing.assert_allclose(
        member.frequency_response(omega), expected.frequency_response(omega).complex
    )
    np.testing.assert_allclose(member.dcgain(), expected.dcgain())


def test_a_member_at_a_pole_and_at_infinity():
    member = (2 + 1 / s).nominal
    assert (member.dcgain(), member(np.inf)) == (np.inf, 2)
    with pytest.raises(rl.ModelError, match="complex number"):
        member("1j")


def test_a_stiff_member_is_evaluated_accurately_here_and_in_python_control():
    J, L = rl.Parameter("J", 3.2e-6, percent=20), 2.75e-6
    member = (0.0274 / (s * ((J * s + 3.5e-6) * (L * s + 4) + 0.0274**2))).at(J=3e-6)
    x = 1j * np.logspace(-2, 7, 10)
    expected = 0.0274 / (x * ((3e-6 * x + 3.5e-6) * (L * x + 4) + 0.0274**2))
    for response in (member(x), member.to_control()(x)):
        np.testing.assert_allclose(response, expected, rtol=1e-9)


def test_a_member_knows_its_values_also_when_saved(tmp_path):
    assert G.at(m=2).values == {"m": 2, "k": 2}
    (member,) = G.named("u", "y").sample(1, seed=0)
    rl.save(member, tmp_path / "member.json")
    loaded = rl.load(tmp_path / "member.json")
    np.testing.assert_array_equal(G.at(**loaded.values).A, member.A)
    assert loaded.to_control().input_labels == ["u"]
    assert rl.sampled_data(G, 1, (0.1, 0.2)).at(period=0.15).values["period"] == 0.15


def test_a_member_goes_into_formulas():
    g = G.nominal(1j)
    assert (2 * G.nominal / (1 + G.nominal)).nstates == 2
    assert (np.ones((1, 1)) - G.nominal**2).nominal(1j) == pytest.approx(1 - g**2)
    assert G.nominal.feedback(m).nominal(1j) == pytest.approx(g / (1 + 3 * g))


@pytest.mark.parametrize(
    "item, lines",
    [
        (-k / m + 1, ["-k/m + 1", "m = 3 in [1.8, 4.2]", "k = 2 in [1, 4], at rate 0.5"]),
        (rl.inv([[m, 0], [0, 2]]), ["[[1/m, 0],", "[0, 0.5]]"]),
        (
            1 + rl.NormBounded("d", (1, 2), 0.5)[0, 1],
            ["1 + d[0, 1]", "d is 1 by 2, of norm at most 0.5"],
        ),
        (G, ["1/(m*s**2 + s + k)", "m = 3 in [1.8, 4.2]"]),
        ((rl.z - 1) ** 2 / (rl.z + m) ** 2, ["(z - 1)**2/(z + m)**2"]),
        (rl.uss(-m, 1).named("u", "y"), ["A = [[-m]]", "from u to y"]),
        (G.at(m=2), ["m = 2."]),
    ],
)
def test_a_small_model_shows_its_formula_and_ranges(item, lines):
    assert set(lines) <= {line.strip() for line in repr(item).splitlines()}


@pytest.mark.parametrize(
    "system", [-G * (2 - 3 / s) ** 2, G / (1 + G * (m + s)), (s - m / k) / (s / m + 1) / (2 - G)]
)
def test_the_formula_that_is_shown_is_the_system(system):
    shown = eval(repr(system).splitlines()[1], {"s": 1j, "m": 3.0, "k": 2.0})
    assert shown == pytest.approx(system.nominal(1j), rel=1e-5)


def test_a_large_model_shows_a_summary():
    system = rl.uss(rl.interval(-np.ones((9, 9)), np.ones((9, 9))))
    assert len(repr(system).splitlines()) == 14 and "and 69 more" in repr(system)
