import math

import numpy as np
import pytest
import scipy.linalg

from robust_lmi._lti.norms import hinf_norm
from robust_lmi._lti.peaks import estimated_peaks


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 2), (3, 4), (8, 8)])
@pytest.mark.parametrize("band", [None, (0.0, 0.7), (0.9, 2.5), (1.0, 1.0)])
def test_peaks_agree_with_level_sets_and_beat_a_grid(discrete, shape, band):
    rng, (p, m) = np.random.default_rng(0), shape
    A, B, C, D = (rng.normal(size=(6, *size)) for size in ((7, 7), (7, m), (p, 7), shape))
    A -= (np.linalg.eigvals(A).real.max(axis=1) + 0.02)[:, None, None] * np.eye(7)
    A = scipy.linalg.expm(A) if discrete else A
    w = np.linspace(*(band or (0, math.pi)), 200)
    shifted = (np.exp(1j * w) if discrete else 1j * w)[:, None, None] * np.eye(7)
    found = estimated_peaks((A, B, C, D), discrete, band)
    for a, b, c, d, (gain, _) in zip(A, B, C, D, found, strict=True):
        assert gain == pytest.approx(hinf_norm(a, b, c, d, discrete, band=band)[0], rel=1e-7)
        responses = c @ np.linalg.solve(shifted - a, b) + d
        assert gain >= np.linalg.norm(responses, 2, axis=(1, 2)).max() * (1 - 1e-9)


def test_repeated_poles_and_members_that_have_no_gain():
    chain = np.eye(4, k=1) - np.eye(4)  # its eigenvectors are all the same
    A = np.array([chain, chain + 2 * np.eye(4), chain * math.nan])
    B, C = np.tile(np.eye(4)[:, 3:], (3, 1, 1)), np.tile([[-1.0, 1, 0, 0]], (3, 1, 1))
    found = estimated_peaks((A, B, C, np.zeros((3, 1, 1))), False)
    assert found[0] == pytest.approx([3**-0.5 * 9 / 16, 3**-0.5], rel=1e-6)  # s / (s + 1)^4
    assert (found[1:, 0] == math.inf).all()
