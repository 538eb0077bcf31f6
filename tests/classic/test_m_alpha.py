"""M_alpha against the paper's Kronecker formula and against simulated steps."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import robust_lmi as rl
from robust_lmi import classic, examples
from robust_lmi._analysis.proofs import PROOFS
from robust_lmi._budget import Budget
from robust_lmi._numerics.arithmetic import balls, floats, midpoint
from robust_lmi.classic._bernstein_hollot.operator import Loop, Operator


def random_loop(n, h=0.2):
    """A loop with two parameters in a ball, and its M_alpha as the paper writes it."""
    rng = np.random.default_rng(n)
    F, *directions = np.pad(rng.normal(size=(3, n, n + 1)), [(0, 0), (0, 1), (0, 0)]) / math.sqrt(n)
    F[:n, :n] -= 2 * np.eye(n)
    K, identity = 0.2 * F[:n, n:].T, np.eye(n + 1)
    change = sum(rl.Parameter(f"q{i}", 0, plusminus=0.1) * D for i, D in enumerate(directions))
    plant = rl.uss((F + change)[:n, :n], (F + change)[:n, n:], region="ball")

    def kronecker_form(alpha):
        shifted, J = F + alpha / 2 * identity, np.vstack([np.eye(n), -K])
        generator = np.kron(shifted, identity) + np.kron(identity, shifted)
        generator += sum(np.kron(0.1 * D, 0.1 * D) for D in directions) / alpha
        return np.kron(identity[:n], identity[:n]) @ expm(generator * h) @ np.kron(J, J)

    return rl.sampled_data(plant, K, h), kronecker_form


def test_the_example_of_the_paper():
    loop = examples.bernstein_hollot_loop()
    assert loop.controller.nominal.D[0] == pytest.approx([5.93543, -3.79908], abs=1e-5)
    found = classic.m_alpha(loop)
    assert found.stable
    assert found.interval == pytest.approx((0.61, 3.01), abs=5e-3)
    assert found.radius <= found.radii.min()
    inside = (found.alphas > found.interval[0]) & (found.alphas < found.interval[1])
    assert ((found.radii < 1) == inside).all()
    for sigma in np.linspace(0, 0.5, 6):
        step = loop.at(sigma=sigma).A
        assert np.linalg.eigvalsh(step @ found.P @ step.T - found.P).max() <= -1


def test_a_failed_test_proves_nothing():
    assert not classic.m_alpha(examples.bernstein_hollot_loop(), alpha=4).stable
    found = classic.m_alpha(examples.bernstein_hollot_loop(sigma=0.7))
    assert (found.stable, found.interval, found.P, found.certificate) == (False, None, None, None)


def test_the_radius_and_matrix_match_the_kronecker_form():
    loop, kronecker_form = random_loop(3)
    found, M = classic.m_alpha(loop, alpha=0.3), kronecker_form(0.3)
    assert found.radius == pytest.approx(abs(np.linalg.eigvals(M)).max())
    assert found.P.ravel() - M @ found.P.ravel() == pytest.approx(np.eye(3).ravel(), abs=1e-8)


def test_the_operator_form_matches_the_kronecker_form():
    (loop, kronecker_form), n = random_loop(11, h=1.0), 11
    M, weights = kronecker_form(0.3), np.array([0.3])
    operator = Operator(Loop.of(loop, 1.0, np.ones(n + 1), False, floats), weights)
    for adjoint in (False, True):
        radius, _ = operator.dominant(Budget(), adjoint=adjoint)
        assert radius == pytest.approx(abs(np.linalg.eigvals(M)).max())
    P = operator.lyapunov(np.eye(n), Budget())
    assert P.ravel() - M @ P.ravel() == pytest.approx(np.eye(n).ravel(), abs=1e-6)
    bounded = Operator(Loop.of(loop, 1.0, np.ones(n + 1), False, balls), weights, balls)
    gap = np.linalg.eigvalsh(midpoint(bounded.upper(balls(P))) - (M @ P.ravel()).reshape(n, n))
    assert 0 < gap.min() <= gap.max() < 1e-9


def test_twenty_states():
    loop, _ = random_loop(20)
    certificate = PROOFS["m-alpha"].prove(loop, 1.0, Budget())
    assert certificate.scale == 1
    assert all(abs(member.poles()).max() < 1 for member in loop.sample(20, seed=0))


def sensor_loop(rate=0):
    c = rl.Parameter("c", 1, percent=30, rate=rate)
    return rl.sampled_data(rl.uss([[-1, 0.5], [0, -2]], [[1], [1]], [[c, 0.3]]), 3, 0.2)


def test_the_dual_is_the_test_of_the_transposed_plant():
    b = rl.Parameter("b", 1, percent=30)
    mirror = rl.sampled_data(rl.uss([[-1, 0], [0.5, -2]], [[b], [0.3]], [[1, 1]]), 3, 0.2)
    found = classic.m_alpha(sensor_loop(), dual=True)
    assert found.dual
    assert found.radius == pytest.approx(classic.m_alpha(mirror).radius)
    assert found.certificate.verify(exact=True)
    assert not replace(found.certificate, system=sensor_loop(rate=1)).verify()


def test_a_sensor_that_varies_gets_one_lyapunov_matrix_without_the_dual():
    loop = sensor_loop(rate=math.inf)
    found = classic.m_alpha(loop)
    assert not found.dual
    for step in (loop.at(c=0.7).A, loop.at(c=1.3).A):
        assert np.linalg.eigvalsh(step @ found.P @ step.T - found.P).max() <= -1 + 1e-9
    with pytest.raises(rl.MethodError, match="varies in time"):
        classic.m_alpha(loop, dual=True)


@pytest.mark.parametrize("uncertain", "BC")
def test_a_dynamic_controller(uncertain):
    gain = rl.Parameter("g", 1, percent=10)
    B, C = (gain, 1) if uncertain == "B" else (1, gain)
    controller = rl.uss([[0.5]], [[1]], [[0.4]], [[2]], dt=0.1)
    loop = rl.sampled_data(rl.uss([[1]], [[B]], [[C]]), controller, 0.1)
    scale = PROOFS["m-alpha"].prove(loop, 1e3, Budget()).scale
    exact = (1 - 1 / 2.8) / 0.1  # where the loop gain at zero frequency falls to one
    assert 0.3 * exact < scale < exact


def test_a_stiff_plant_verifies():
    plant = rl.uss(
        [[-200, 0], [1, -1 + rl.Parameter("q", 0, plusminus=0.2)]], [[200], [0]], [[0, 1]]
    )
    assert classic.m_alpha(rl.sampled_data(plant, 0.5, 0.2)).stable


def test_the_redesigned_gain_is_right_to_second_order():
    plant, K = examples.bernstein_hollot_plant(), np.array([[7.0, -4.8]])
    closed = plant.feedback(K).nominal.A

    def error(h):
        loop = rl.sampled_data(plant, classic.redesign_gain(plant, K, h), h)
        return abs(loop.nominal.A - expm(closed * h)).max()

    assert error(0.01) / error(0.005) == pytest.approx(8, rel=0.05)
    with pytest.raises(rl.ModelError, match="shape"):
        classic.redesign_gain(plant, [[1, 2, 3]], 0.1)
