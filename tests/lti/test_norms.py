"""The norms of one system, against closed forms and sweeps."""

import math

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from robust_lmi._lti.norms import h2_norm, hinf_norm


def random_system(seed, discrete, direct=True):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, [18, 4, 4])
    A = rng.normal(size=(n, n))
    poles, gap = np.linalg.eigvals(A), 10 ** rng.uniform(-3, 0)
    A = A / (abs(poles).max() + gap) if discrete else A - (poles.real.max() + gap) * np.eye(n)
    D = rng.normal(size=(p, m)) * direct * 10 ** rng.uniform(-1, 2)
    return A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), D


def gains(A, B, C, D, frequencies, discrete):
    s = np.exp(1j * frequencies) if discrete else 1j * frequencies
    responses = C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B) + D
    return np.linalg.norm(responses, 2, axis=(1, 2))


@pytest.mark.parametrize("discrete", [False, True])
def test_peak_is_attained_and_no_sweep_beats_it(discrete):
    for seed in range(25):
        system = random_system(seed, discrete)
        gain, frequency = hinf_norm(*system, discrete)
        frequency = min(frequency, 1e14)
        assert gains(*system, np.array([frequency]), discrete)[0] == pytest.approx(gain, rel=1e-10)
        sweep = np.linspace(0, math.pi, 500) if discrete else np.geomspace(1e-3, 1e3, 500)
        close = frequency * (1 + np.outer([-1, 1], np.geomspace(1e-7, 0.1, 30)).ravel())
        assert gains(*system, np.concatenate([sweep, close]), discrete).max() <= gain * (1 + 1e-9)


@pytest.mark.parametrize("discrete", [False, True])
def test_h2_matches_the_kronecker_formula(discrete):
    for seed in range(10):
        A, B, C, D = system = random_system(seed, discrete, direct=discrete)
        I = np.eye(len(A))
        operator = np.kron(I, I) - np.kron(A, A) if discrete else -np.kron(A, I) - np.kron(I, A)
        X = np.linalg.solve(operator, (B @ B.T).ravel()).reshape(A.shape)
        expected = np.sqrt(np.trace(C @ X @ C.T + D @ D.T))
        assert h2_norm(*system, discrete) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("discrete", [False, True])
def test_units_of_state_and_time_do_not_matter(discrete):
    for seed in range(25):
        A, B, C, D = random_system(seed, discrete)
        t = 10 ** np.random.default_rng(seed).uniform(-4, 4, len(A))
        speed = 1 if discrete else 1e6 ** (-1) ** seed
        scaled = speed * A * t / t[:, None], speed * B / t[:, None], C * t
        peak, energy = hinf_norm(A, B, C, D, discrete)[0], h2_norm(A, B, C, 0 * D, discrete)
        assert hinf_norm(*scaled, D, discrete)[0] == pytest.approx(peak, rel=1e-8)
        assert h2_norm(*scaled, 0 * D, discrete) == pytest.approx(energy * speed**0.5, rel=1e-8)


@pytest.mark.parametrize("broad_modes", [1, 20])
def test_a_faint_mode_with_damping_of_a_millionth_is_found(broad_modes):
    damping, natural = 1e-6, 37.0
    sharp = [[0, 1], [-(natural**2), -2 * damping * natural]]
    A = block_diag(sharp, -np.diag(np.arange(1.0, broad_modes + 1)))
    B = block_diag([[0], [4 * damping * natural**2]], np.ones((broad_modes, 1)))
    C = block_diag([[1, 0]], np.ones((1, broad_modes)) / 2)
    gain, frequency = hinf_norm(A, B, C, np.zeros((2, 2)), False)
    assert gain == pytest.approx(2, rel=1e-8)
    assert frequency == pytest.approx(natural, rel=1e-8)


def test_a_gain_that_vanishes_at_the_poles_frequencies():
    system = control.ss(control.tf([1, 0, 1, 0], np.poly([-1] * 4)))
    assert hinf_norm(system.A, system.B, system.C, system.D, False)[0] == pytest.approx(0.25)


def test_limiting_cases():
    one = np.ones((1, 1))
    assert hinf_norm(-one, one, -one, 2 * one, False) == (2, math.inf)
    assert hinf_norm(-one, 0 * one, one, 0 * one, False)[0] == 0
    assert hinf_norm(-one / 2, one, one, 0 * one, True) == pytest.approx((2, math.pi))
    assert h2_norm(-one, one, one, one, False) == math.inf
    for A, discrete in [(0 * one, False), (one, False), (-one, True), (2 * one, True)]:
        assert hinf_norm(A, one, one, 0 * one, discrete)[0] == math.inf
        assert h2_norm(A, one, one, 0 * one, discrete) == math.inf
