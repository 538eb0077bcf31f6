"""Constant norm-bounded blocks, where the S-procedure alone leaves a gap."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import assert_witness_is_unstable, excess, members_within

import robust_lmi as rl

B, C = np.array([[0], [1]]), np.array([[1, 0]])


def oscillator(row):
    """Stiffness 2 and damping 1, changed by a row."""
    return rl.uss(np.array([[0, 1], [-2, -1]]) + B @ row, B, C)


def test_the_h2_norm_over_a_disc_meets_its_closed_form():
    result = rl.worst_case_gain(oscillator(rl.NormBounded("d", (1, 2), 0.5)), "h2")
    angles = np.linspace(0, 2 * np.pi, 10_000)
    worst = (2 * (2 + 0.5 * np.cos(angles)) * (1 + 0.5 * np.sin(angles))).min() ** -0.5
    assert result.converged and result.verify(exact=True)
    assert result.lower == pytest.approx(worst, rel=1e-5) and worst <= result.upper


def test_a_transposed_block_over_an_uncertain_mass_gets_a_closed_bracket():
    mass, column = rl.Parameter("m", 1, percent=20), rl.NormBounded("d", (2, 1), 0.5)
    result = rl.stability_margin(oscillator(column.T / mass), tol=1e-2)
    # The damping 1 - 0.5 s / (1 - 0.2 s) vanishes first.
    assert result.upper == pytest.approx(1 / 0.7, rel=1e-4) and result.converged
    assert result.certificate.ansatz.kind == "entries" and result.verify(exact=True)
    assert_witness_is_unstable(result)
    assert not replace(result.certificate, scale=result.upper).verify()


def test_a_proof_for_a_constant_block_does_not_hold_for_a_varying_one():
    def system(rate):
        first, second = (rl.NormBounded(name, 1, rate=rate) for name in "ab")
        return oscillator(1.9 * first @ C + 0.1 * second @ B.T)

    result = rl.stability_margin(system(0))
    assert result.verdict == "stable" and result.converged
    assert not replace(result.certificate, system=system(np.inf)).verify()


@pytest.mark.parametrize("seed", range(2))
def test_no_member_of_a_square_block_decays_more_slowly_than_is_proved(seed):
    rng = np.random.default_rng(seed)
    left, right = rng.normal(size=(2, 2, 2))
    system = oscillator(np.zeros((1, 2))).A + 0.2 * left @ rl.NormBounded("d", 2) @ right
    result = rl.decay_rate(rl.uss(system), tol=1e-2)
    assert result.converged and result.verify()
    assert max(map(excess, members_within(result.system, 1))) <= -result.lower
