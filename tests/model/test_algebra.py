"""Formulas in s and z, against the same formulas in complex numbers and in python-control."""

import warnings

import control as ct
import numpy as np
import pytest
from formulas import POINTS, VALUES, assert_responds_as, c, d, k, m, member

import robust_lmi as rl
from robust_lmi import s

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "formula, states",
    [
        (lambda s, m, c, k, d: 1 / (m * s**2 + c * s + k), 2),
        (lambda s, m, c, k, d: k / ((m * s + 1) * (c * s + 2) + k**2), 2),
        (lambda s, m, c, k, d: (s + 1) ** 3 / (0.01 * s + 1) ** 3, 3),
        (lambda s, m, c, k, d: (s**2 + c * s + k) / ((s + 1) * (s + m) * (s + 3)), 3),
        (lambda s, m, c, k, d: (s + 1) * (s + k) / (s + 3) / (s + m), 2),
        (lambda s, m, c, k, d: (2 + 3 / s + 0.5 * s) / (m * s**2 + s + k), 3),
        (lambda s, m, c, k, d: (k * s**2 + s + 1) / s * (1 / (s + m)) ** 2, 3),
        (lambda s, m, c, k, d: k + c / s + m / s**2, 2),
        (lambda s, m, c, k, d: (1 + k * s**-1 + s**-2) / (1 + c / s + m / s**2), 2),
        (lambda s, m, c, k, d: 1 / (1 / (k / (s + 1)) + 1 / (c / (s + 2))), 1),
        (lambda s, m, c, k, d: 1 / (s + k / (s + c / (s + m))), 3),
        (lambda s, m, c, k, d: (1 / (s + 1) + k / (s + 2)) ** -1 / (s + c), 2),
        (lambda s, m, c, k, d: (1 + d) / ((1 + d) * m * s**2 + d * s + k), 2),
        (lambda s, m, c, k, d: -(s / k) / (s + 1) / 3 - 2 / (s / m + 1), 2),
        (lambda s, m, c, k, d: s * (1 / s) * (k / (s + 1)), 2),
    ],
)
def test_a_formula_is_what_it_is_in_complex_numbers(formula, states):
    system = formula(s, m, c, k, d)
    assert system.nstates == states
    assert_responds_as(system, lambda point: formula(point, **VALUES))


def random_formula(rng, depth):
    """A function of the variable and the parameters, and how many sums it divides by."""
    if not depth:
        name, (a, b) = rng.choice(list(VALUES)), rng.uniform(0.5, 2, 2)
        shift = 1 if name == "d" else 0
        return rng.choice(
            [
                lambda s, p: a * (p[name] + shift),
                lambda s, p: a * s + p[name],
                lambda s, p: b / (s + p[name] + shift),
                lambda s, p: (s + a) / ((p[name] + shift) * s + b),
                lambda s, p: (b + (p[name] + shift) * s) / (s**2 + a * s + b),
                lambda s, p: a / s,
            ]
        )
    left, right = (random_formula(rng, rng.integers(depth)) for _ in range(2))
    return rng.choice(
        [
            lambda s, p: left(s, p) + right(s, p),
            lambda s, p: left(s, p) - 0.3 * right(s, p),
            lambda s, p: left(s, p) * right(s, p),
            lambda s, p: left(s, p) / right(s, p),
            lambda s, p: (x := left(s, p)) / (1 + x * right(s, p)),
            lambda s, p: left(s, p) ** 2 + 1,
        ]
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_random_expression_agrees_with_python_control(seed):
    rng = np.random.default_rng(seed)
    formula, dt = random_formula(rng, 3), (0, 0.1)[seed % 2]
    variable = rl.utf("z", dt=dt) if dt else s
    values = {name: value * rng.uniform(0.8, 1.2) for name, value in VALUES.items()}
    warnings.filterwarnings("ignore", "a factor has the poles")  # of integrators, by chance
    expected = formula(ct.tf([1, 0], 1, dt), values) * ct.tf(1, 1, dt)
    excess = max(len(expected.num[0][0]) - len(expected.den[0][0]), 0)
    system = formula(variable, {"m": m, "c": c, "k": k, "d": d}) / (variable + 2) ** (excess + 1)
    assert_responds_as(system, lambda x: expected(x) / (x + 2) ** (excess + 1), values, 1e-7)


def test_what_rounding_would_spoil_is_said():
    blurred = rl.uss([[-8, -17, -10], [1, 0, 0], [0, 1, 0]], [1, 0, 0], [-1e-17, -8e-17, 1])
    with pytest.raises(rl.ModelError, match="blurs its relative degree"):
        rl.inv(blurred)
    with pytest.warns(UserWarning, match="gain at high frequencies"):
        (s + 1) ** 3 / (1e-5 * s + 1) ** 3
    assert ((s + 1) ** 3 / (1e-3 * s + 1) ** 3).nstates == 3


def test_formulas_go_into_sampled_loops_and_the_design_for_transfer_functions():
    plant = 1 / ((1 + d) * s + k)
    loop = rl.sampled_data(plant, 2 + 0.1 / (rl.z - 1), 0.1)
    expected = ct.c2d(member(plant).to_control(), 0.1).feedback(ct.tf([2, -1.9], [1, -1], 0.1))
    assert sorted(member(loop).poles()) == pytest.approx(sorted(expected.poles()))
    assert len(loop._flow._lft.occurrences) == 1
    design = rl.hoagg_bernstein(1 / ((rl.z - 0.5) * (rl.z - c)), method="quadratic")
    assert design.verify() and design.margin.verdict == "stable"


def test_python_control_mixes_in_on_either_side():
    G = k / (s + 1)
    for H in (ct.tf([1, 2], [1, 3]), ct.ss(-2, 1, 3, 1), G.nominal + 1):
        response = (H.nominal if hasattr(H, "nominal") else H).__call__
        for formula in (
            lambda G, H: H / (1 + G * H),
            lambda G, H: (G - H) * (H + G) / H,
            lambda G, H: H * G - H / (G + 1),
        ):
            assert_responds_as(
                formula(G, H), lambda x, f=formula, h=response: f(2.5 / (x + 1), h(x))
            )
    assert_responds_as(ct.tf(1, [1, 1]) / k, lambda x: 1 / (x + 1) / 2.5)
    assert_responds_as(ct.tf([1, 2, 3], [1, 0]) * G, lambda x: (x + 2 + 3 / x) * 2.5 / (x + 1))
    with pytest.raises(TypeError):
        ct.tf(1, [1, 1]) / {}


def test_a_siso_system_acts_on_each_channel():
    G, W = rl.uss(-np.eye(2), [[1, k, 0], [0, 1, 2]]), (s + c) / (s + 2)
    for product, states in ((W * G, 4), (G * W, 5), (G / W, 5)):
        assert product.nstates == states
    assert_responds_as(G * W, lambda x: member(G)(x) * member(W)(x))
    assert_responds_as(rl.append(G, W, 3)[2:, 3:], lambda x: np.diag([member(W)(x), 3]))


@pytest.mark.parametrize("seed", range(10))
def test_the_inverse_of_a_strictly_proper_system_has_its_zeros_as_poles(seed):
    rng = np.random.default_rng(seed)
    size, n = 1 + seed % 2, 5
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, size)), rng.normal(size=(size, n))
    if seed % 4 < 2:  # the first Markov parameter is zero, to rounding
        C -= C @ B @ np.linalg.pinv(B)
    lags = 2 if seed % 4 < 2 else 1
    G = rl.uss(A, B, C)
    filtered = rl.inv(G) / (s + k) ** lags
    assert filtered.nstates == n
    assert_responds_as(
        filtered,
        lambda x: np.linalg.inv(G.nominal(x, squeeze=False)) / (x + 2.5) ** lags,
        rtol=1e-7,
    )


def test_a_matrix_of_polynomials_is_inverted_with_no_spare_states():
    motor = rl.inv([[m * s + 2, k], [-k, c * s**2 + s]])
    assert motor.nstates == 3
    assert_responds_as(
        motor, lambda x: np.linalg.inv([[2.2 * x + 2, 2.5], [-2.5, 1.1 * x * x + x]])
    )
    A = np.array([[0, 1], [-1, 0]]) * k
    assert_responds_as(rl.inv(s * np.eye(2) - A), member(rl.uss(A, np.eye(2))))


def test_a_long_sum_and_a_deep_ladder_are_built():
    modes = sum(1 / (s + i) for i in range(1, 101))
    ladder = expected = 0
    for _ in range(60):
        ladder, expected = 1 / (s + 1 + ladder), 1 / (POINTS[0] + 1 + expected)
    assert (modes.nstates, ladder.nstates) == (100, 60)
    assert ladder.nominal(POINTS[0]) == pytest.approx(expected)
    assert_responds_as(modes, lambda x: (1 / (x + np.arange(1, 101))).sum())


def test_factors_keep_poles_that_one_polynomial_would_move():
    z = rl.utf("z", dt=1e-3)
    poles = (k * 1e-30 / (z - 0.999) ** 10).nominal.poles()
    np.testing.assert_allclose(poles, 0.999, rtol=1e-12)


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: rl.stability_margin(k + 1 / s + s), "improper.*1 more zero"),
        (lambda: rl.worst_case_gain(s**2), "improper.*2 more zeros"),
        (lambda: rl.state_feedback(rl.z + 1 / rl.z), "improper.*later inputs"),
        (lambda: rl.sampled_data(1 / s, rl.z, 0.1), "improper"),
        (lambda: 1 / (1 - (s + k) / (s + 1)), "ill-posed"),
        (lambda: (k * s / (s + 1)).feedback(-1 / k), "ill-posed"),
        (lambda: ((s + 2) / (49 * s + 1)).feedback(-49), "ill-posed"),
        (lambda: (1 / (s + 1)).feedback(-s), "ill-posed"),
        (lambda: 1 / (s - s), "divisor is singular|zero"),
        (lambda: rl.inv([[1 / s, 1 / s], [k / s, k / s]]), "singular"),
        (lambda: rl.inv([[1 / s, 1]]), r"\(1, 2\) has no inverse"),
        (lambda: s * rl.z, "mixed time bases"),
        (lambda: s - np.eye(2), "cannot add"),
        (lambda: s**0.5, "whole number"),
        (lambda: rl.utf("z", dt=0), "continuous time"),
        (lambda: rl.utf("p"), "transform variable"),
        (lambda: rl.utf([1, 2]), "denominator"),
        (lambda: rl.uss([[1 / s, 1], [1]]), "different lengths"),
        (lambda: rl.uss([[1 / s, np.eye(2)]]), r"entry \[0, 0\]"),
        (lambda: rl.uss([[-1]], [[1 / s]]), r"B\[0, 0\] is a system"),
        (lambda: ((s + 1) ** 40) ** 40, "degree above"),
    ],
)
def test_bad_formulas_name_their_cause(build, words):
    with pytest.raises(rl.ModelError, match=words):
        build()
