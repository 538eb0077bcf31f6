"""Which poles a formula has: what loops and transfer matrices share, and what stays a copy."""

import itertools
import math
import pickle

import control as ct
import numpy as np
import pytest
from formulas import assert_responds_as, c, d, k, m, member, occurrences

import robust_lmi as rl
from robust_lmi import s

pytestmark = pytest.mark.filterwarnings("error")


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


def test_likely_slips_give_a_warning():
    G = 1 / (s - 1)
    with pytest.warns(UserWarning, match="second copy"):
        G * (1 - (3 * G).feedback())
    with pytest.warns(UserWarning, match=r"append\(M\)"):
        G * rl.uss([[k, 0], [0, 1]])
    with pytest.raises(rl.ModelError, match=r"append\(M\)"):
        rl.uss(3).named("e", "u")
    assert (rl.append(G, 1 / s) @ np.array([1.0, 2])).ninputs == 1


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
