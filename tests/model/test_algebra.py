"""Formulas in s and z, against the same formulas in complex numbers and in python-control."""

import itertools
import math
import pickle
import warnings
from functools import reduce

import control as ct
import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import s

m, c = rl.Parameter("m", 3, percent=40), rl.Parameter("c", 1, percent=20)
k, d = rl.Parameter("k", 2, percent=30), rl.NormBounded("d", 1, 0.3)
VALUES = {"m": 2.2, "c": 1.1, "k": 2.5, "d": 0.2}
POINTS = 0.3 + 0.9j, -0.2 + 7j


@pytest.fixture(autouse=True)
def no_other_warning():
    with warnings.catch_warnings(action="error"):
        yield


def member(system, values=VALUES):
    return system.at(**{name: values[name] for name in system.parameters})


def assert_responds_as(system, expected, values=VALUES, rtol=1e-9):
    for point in POINTS:
        wanted = np.atleast_2d(expected(point))
        found = member(system, values)(point, squeeze=False)
        np.testing.assert_allclose(found, wanted, rtol=rtol, atol=rtol * abs(wanted).max())


def occurrences(system):
    return len(system._matrix._lft.occurrences)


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


def loops():
    plant = k / (s - 1) * (1 + d * (s + 1) / (s + 10))
    yield plant, 2 + 1 / s
    yield 1 / (m * s**2 + c * s + k), 2 + 3 / s + 0.5 * s
    yield rl.utf([k], [1, -1]), rl.uss(ct.tf([2, 1], [1, 0]))
    yield rl.uss(ct.ss(1, 1, 1, 0)), k * (s + 1) / s
    yield 1 / s, k


@pytest.mark.parametrize("G, K", list(loops()))
@pytest.mark.parametrize(
    "transfer",
    [
        lambda G, K: 1 / (1 + G * K),
        lambda G, K: G / (1 + G * K),
        lambda G, K: G * K / (1 + G * K),
        lambda G, K: K * G / (G * K + 1),
        lambda G, K: -2 * (G * K) / (1 + K * G),
        lambda G, K: G * (1 / (1 + G * K)),
        lambda G, K: (1 + G * K) ** -1 * G * K,
        lambda G, K: G * (K / (1 + G * K)),
        lambda G, K: 1 - G * K * (1 / (1 + G * K)),
        lambda G, K: G * (1 - G * K / (1 + G * K)),
        lambda G, K: (0.3 + K) * G / (1 + G * K),
        lambda G, K: (0.3 * G + G * K) / (1 + G * K),
    ],
)
def test_a_loop_has_exactly_its_own_poles_and_each_block_once(G, K, transfer):
    system, closed = transfer(G, K), rl.uss(G).feedback(K)
    found, wanted = (np.sort_complex(member(each).poles()) for each in (system, closed))
    np.testing.assert_allclose(found, wanted, rtol=1e-9)
    assert occurrences(system) == ("d" in system.parameters)
    plant, loop = member(rl.uss(G)), member(G * K)
    assert_responds_as(system, lambda x: transfer(plant(x), loop(x) / plant(x)))


def test_masons_rule_holds_each_part_of_a_cascade_once():
    parts = G1, G2, C1, C2 = k / (s - 1), 1 / (m * s), 3 + 1 / s, 1 + 0.1 / s
    for transfer in (
        lambda G1, G2, C1, C2: G1 * G2 * C1 * C2 / (1 + G1 * C1 + G2 * G1 * C1 * C2),
        lambda G1, G2, C1, C2: G2 / (1 + G1 * C1 + G2 * G1 * C1 * C2),
        lambda G1, G2, C1, C2: G2 * G1 * C1 / (1 + G2 * G1 * (C1 + C2)),
        lambda G1, G2, C1, C2: (L := G2 * (G1 * C1 / (1 + G1 * C1)) * C2) / (1 + L),
        lambda G1, G2, C1, C2: G1 * G2 / ((1 + G1 * C1) * (1 + G2 * C2)),
    ):
        system = transfer(G1, G2, C1, C2)
        assert system.nstates == 4
        assert_responds_as(system, lambda x, f=transfer: f(*(member(part)(x) for part in parts)))


def test_the_order_of_scalar_factors_does_not_matter():
    parts = k / (s - 1), 1 / (m * s), 3 + 1 / s + s, 1 + d / (s + 1)
    L = math.prod(parts)
    for count in range(1, 5):
        for factors in itertools.permutations(parts, count):
            assert (math.prod(factors) / (1 + L)).nstates == 4


def test_the_transfer_matrices_of_a_mimo_loop_hold_it_once():
    G = rl.uss([[1, k], [0, 0.5]], np.eye(2), [[1, 0], [c, 1]])
    K, I = np.array([[4, 1], [0, 3]]) + np.eye(2) / s, np.eye(2)
    for transfer in (
        lambda G, K, inv: inv(I + G @ K) @ G,
        lambda G, K, inv: G @ inv(I + K @ G),
        lambda G, K, inv: K @ inv(I + G @ K) @ G,
        lambda G, K, inv: G @ inv(I + K @ G) @ K,
        lambda G, K, inv: G @ K @ inv(I + G @ K),
    ):
        system = transfer(G, K, rl.inv)
        assert system.nstates == 4
        assert_responds_as(
            system, lambda x, f=transfer: f(member(G)(x), member(K)(x), np.linalg.inv)
        )
    assert (G * K / (I + G * K)).nstates == np.linalg.solve(I + G * K, G).nstates == 4


def test_a_column_of_transfer_functions_holds_its_loop_once():
    G, K, W = k / (s - 1) * (1 + d), 3 + 1 / s, (s + 1) / (s + 0.01)
    S, g, c, w = 1 / (1 + G * K), member(G), member(K), member(W)
    for column in (
        rl.uss([[W * S], [K * S], [S * G * K]]),
        rl.uss([[W], [K], [G * K]]) / (1 + G * K),
        rl.uss([[W], [K], [G * K]]) * S,
    ):
        assert column.nstates == 3 and occurrences(column) == 1
        assert_responds_as(
            column, lambda x: np.array([[w(x)], [c(x)], [g(x) * c(x)]]) / (1 + g(x) * c(x))
        )
    plant = rl.uss([[1 / (s - 1)], [k / (s + 2)]])
    assert (plant / (1 + np.array([[3, 0.1]]) * plant)).nstates == 2
    gang = rl.uss([[1, G], [K, G * K]]) / (1 + G * K)
    assert gang.nominal.poles().real.max() < 0 and (S * rl.uss([[1, G]])).nstates == 2
    with pytest.warns(UserWarning, match="second copy"):
        G * (2 - S)


def test_one_block_in_a_biproper_loop_is_held_once():
    G, W, K = (s + 3) / (s + 2), (s + 0.2) / (2 * s + 1), (2 * s + 1) / s
    T = (G * K).feedback().nominal.to_control()
    small_gain = 1 / abs((W.nominal.to_control() * T)(1j * np.logspace(-2, 3, 5000))).max()
    free, constant = (rl.NormBounded("d", 1, rate=rate) for rate in (math.inf, 0))
    loop = (G * (1 + W * free)).feedback(K)
    assert occurrences(loop) == 1
    assert 2.759 <= rl.stability_margin(loop, method="quadratic").lower <= small_gain
    result = rl.stability_margin((G * (1 + W * constant)).feedback(K))
    assert result.converged and result.upper == pytest.approx(2.81, abs=0.01) and result.verify()


def three_ways(G, K):
    parts = G.named("u", "y"), K.named("e", "u"), rl.summing_junction(["r", "-y"], "e")
    return (G * K).feedback(), G * K / (1 + G * K), rl.interconnect(parts, "r", "y")


@pytest.mark.parametrize("seed", range(4))
def test_a_loop_typed_in_three_ways_has_the_same_states_and_bracket(seed):
    a, b, gain = np.random.default_rng(seed).uniform(0.5, 2, 3)
    G = k / (s**2 + a * c * s + b) / (0.1 * s + 1)
    K = 0.1 * gain * (1 + 0.3 / s + 0.1 * (seed % 2) * s)
    ways = three_ways(G, K)
    first, *others = results = [rl.stability_margin(loop) for loop in ways]
    assert [loop.nstates for loop in ways] == [4] * 3 and all(r.converged for r in results)
    for other in others:
        assert (other.lower, other.upper) == pytest.approx((first.lower, first.upper), rel=1e-3)


def cancelled():
    G, lag = k / (s - 1), 1 / (s + 3)
    for K in ((s - 1) / (s + 2), ct.tf([1, -1], [1, 2]), 1 - 3 / (s + 2), (s - 1) * lag, lag / G):
        K = rl.uss(K)
        yield from three_ways(G, K)
        yield from (G.feedback(K), K.feedback(G), 1 / (1 + K * G), K / (1 + G * K), G * K)
        yield from (G * K * rl.inv(1 + G * K), rl.uss([[G * K, 0], [0, lag]]).feedback())
    yield (k * (s - 1) / ((s - 1) * (s + 2))).feedback()
    yield G / G * lag
    yield (G - G + lag).feedback()
    yield 1 / (1 + (G + G) * 3)
    plant = 1 + 2 / (s - 1)
    yield from (k * plant / plant, plant * (k * lag / plant), 1 / (1 + plant * (k * lag / plant)))


@pytest.mark.parametrize("loop", list(cancelled()))
def test_a_cancelled_unstable_pole_is_unstable_however_it_is_typed(loop):
    assert rl.stability_margin(loop).verdict == "unstable"


def test_a_smith_predictor_does_not_stabilise_an_unstable_plant():
    z = rl.utf("z", dt=1)
    G, late = 1 / (z - 1.1), z**-2
    controller = 0.5 / (1 + 0.5 * G * (1 - late))
    L = G * late * controller
    for close in (
        L.feedback,
        lambda: L / (1 + L),
        lambda: pickle.loads(pickle.dumps(L)).feedback(),
    ):
        with pytest.warns(UserWarning, match="holds a model of it"):
            assert abs(close().nominal.poles()).max() == pytest.approx(1.1)
    assert abs((G * late).feedback(controller).nominal.poles()).max() == pytest.approx(1.1)


def test_a_second_copy_that_could_matter_gives_a_warning():
    K = 2 + 1 / s
    with pytest.warns(UserWarning, match="built separately"):
        assert (k / (s - 1) / (1 + k / (s - 1) * K)).nstates == 3
    plant = ct.tf(1, [1, -1])
    assert (plant * K / (1 + plant * K)).nstates == 2
    with pytest.warns(UserWarning, match="built separately"):
        2 * plant / (1 + plant * K)  # python-control makes a new system of the product
    G, I = rl.uss(np.eye(2), [[1, k], [0, 1]]), np.eye(2)
    with pytest.warns(UserWarning, match="second copy"):
        G / (I + G * np.array([[3, 1], [0, 3]]))
    assert (1 / (s + 1) / (1 + 1 / (s + 1) * K)).nstates == 3  # a stable copy changes nothing


def test_a_moving_parameter_stays_on_its_side_of_the_dynamics():
    g = rl.Parameter("g", 1, percent=50, rate=math.inf)
    G, K = 1 / (s + 1), 1 / s

    def holds_g(loop):
        return [name for name in "ABC" if "g" in getattr(loop, name)._lft.variables]

    assert holds_g(g * G * K / (1 + g * G * K)) == holds_g((g * G * K).feedback()) == ["A", "C"]
    assert holds_g(G * K * g / (1 + G * K * g)) == ["A", "B"]
    assert holds_g(G * g / (1 + G * K)) == ["B"] and holds_g(g * G / (1 + G * K)) == ["C"]
    typed, listed = (g * s + 1) / ((s + g) * (g * s + 2)), rl.utf([g, 1], [g, g * g + 2, 2 * g])
    for name in "ABCD":
        np.testing.assert_allclose(getattr(typed, name).at(g=1.3), getattr(listed, name).at(g=1.3))
    plant, PD = 1 / (g * s**2 + s + 1), 1 + s
    assert plant.feedback(PD).nstates == 2
    for differentiates in (lambda: plant * PD, lambda: s * (g * G)):
        with pytest.raises(rl.ModelError, match="differentiate 'g'"):
            differentiates()


def as_operator(system, g):
    """The matrix from inputs to outputs over the steps at which g has these values."""
    members = [system.at(**dict.fromkeys(system.parameters, value)) for value in g]
    state, rows = np.zeros((system.nstates, len(g))), []
    for each, u in zip(members, np.eye(len(g))[:, None], strict=True):
        rows.append(each.C @ state + each.D @ u)
        state = each.A @ state + each.B @ u
    return np.vstack(rows)


@pytest.mark.parametrize("seed", range(40))
def test_a_product_with_moving_parts_is_the_operator_that_was_typed(seed):
    warnings.simplefilter("ignore")  # of copies
    rng, z = np.random.default_rng(seed), rl.z
    g, values = rl.Parameter("g", 1, percent=50, rate=math.inf), rng.uniform(0.5, 1.5, 8)
    parts = [rl.append(g), 1 / (z - 1.1), g / (z + 0.3), 1 / z, (z + 0.2) / (z - 0.4)]
    operators = [as_operator(part, values) for part in parts]
    loop = rng.choice(5, rng.integers(1, 4), replace=False)
    parts.append(rl.inv(1 + math.prod(parts[i] for i in loop)))
    operators.append(np.linalg.inv(np.eye(8) + reduce(np.matmul, [operators[i] for i in loop])))
    chosen = rng.permutation([5, *rng.choice(loop, 2), rng.integers(5)])
    found = as_operator(math.prod(parts[i] for i in chosen), values)
    np.testing.assert_allclose(found, reduce(np.matmul, [operators[i] for i in chosen]), atol=1e-9)


def test_a_fraction_with_a_moving_plant_is_the_closed_loop():
    g, values = rl.Parameter("g", 1, percent=50, rate=math.inf), np.linspace(0.5, 1.5, 8)
    G, K = g / (rl.z - 1.1), (rl.z + 0.2) / (rl.z - 0.4)
    for typed, closed in (
        (G / (1 + G * K), G.feedback(K)),
        (K * (G / (1 + G * K)), (K * G).feedback()),
        (K * G / (1 + G * K), (K * G).feedback()),
    ):
        assert typed.nstates == 2
        np.testing.assert_allclose(
            as_operator(typed, values), as_operator(closed, values), atol=1e-12
        )


def test_two_equal_units_in_state_space_stay_two():
    with pytest.warns(UserWarning, match="several entries"):
        pendulums = rl.uss([[rl.uss(k, 1)], [rl.uss(k, 1)]])
    assert rl.stability_margin(pendulums.feedback([[5, 0]])).verdict == "unstable"


def test_polynomials_in_a_system_or_its_inverse_share_their_states():
    z, I = rl.utf("z", dt=1e-3), np.eye(2)
    w = 2e3 * (z - 1) / (z + 1)
    assert (1 / (w**2 + k * w + 1)).nstates == 2
    for gain in (1, k):
        assert (I + gain * I / s + 0.1 * I / s**2).nstates == 4
    assert (rl.utf(1, [1, 0]) + rl.utf(1, [1, 0, 0])).nstates == 3  # two systems, side by side
    average = sum(z**-i for i in range(64)) / 64
    assert average.nstates == 63 and average.nominal.dcgain() == pytest.approx(1)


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


def test_likely_slips_give_a_warning():
    G = 1 / (s - 1)
    with pytest.warns(UserWarning, match="second copy"):
        G * (1 - (3 * G).feedback())
    with pytest.warns(UserWarning, match=r"append\(M\)"):
        G * rl.uss([[k, 0], [0, 1]])
    with pytest.raises(rl.ModelError, match=r"append\(M\)"):
        rl.uss(3).named("e", "u")
    assert (rl.append(G, 1 / s) @ np.array([1.0, 2])).ninputs == 1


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


def test_a_transfer_matrix_holds_a_shared_pole_once():
    G, W = k / (s - 1) * (1 + d), (s + 1) / (s + 0.01)
    plant = rl.uss([[W, -W * G], [0, 0.1], [1, -G]])
    assert plant.nstates == 2 and occurrences(plant) == 1
    g, w = member(G), member(W)
    assert_responds_as(plant, lambda x: [[w(x), -w(x) * g(x)], [0, 0.1], [1, -g(x)]])
    assert rl.stability_margin(plant.feedback(-3)).verdict == "stable"
    for matrix, states in (
        ([[k / s, c / (s * (s + 1))]], 2),
        ([[1 / (s - m)], [(s + k) / (s - m)]], 1),
        ([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 6 / (s - 1)]], 1),
        (rl.uss([[s - 100, 10 * (s + 1)], [-10 * (s + 1), s - 100]]) / (s**2 + 100), 2),
        (np.array([[1, 2]]) * k / s, 1),
    ):
        assert rl.uss(matrix).nstates == states


def test_copies_of_a_pole_that_no_controller_can_move_give_a_warning():
    with pytest.warns(UserWarning, match="several entries"):
        rl.uss([[k / s, 2 * k / s], [c / s, 2 * c / s]])
    with pytest.warns(UserWarning, match="several entries"):
        1 / (s**2 + 100) * rl.uss([[s - 100, 10 * (s + 1)], [-10 * (s + 1), s - 100]])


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
