import numpy as np
import pytest

from robust_lmi._numerics.arithmetic import balls, widen
from robust_lmi._numerics.eigenvalue import eigenvalue_radius


def with_known_poles(seed, n=12):
    """Small integers throughout, so that the similarity is exact."""
    rng = np.random.default_rng(seed)
    T = np.triu(rng.integers(-3, 4, (n, n)), 1) + np.diag(-3.0 * np.arange(n))
    T[:2, :2] = [[1, 2], [-2, 1]]
    V = np.eye(n) + np.diag(rng.integers(-1, 2, n - 1), -1)
    return V @ T @ np.linalg.inv(V).round()


@pytest.mark.parametrize("pole", [1 + 2j, -6.0])
@pytest.mark.parametrize("miss", [0, 1e-9, 1e-4])
@pytest.mark.parametrize("seed", range(3))
def test_the_disc_reaches_the_true_pole_and_little_further(seed, miss, pole):
    radius = eigenvalue_radius(balls(with_known_poles(seed)), complex(pole + miss))
    assert miss * (1 - 1e-5) <= radius < 3 * miss + 1e-10


def test_the_disc_covers_every_matrix_in_the_ball():
    A = with_known_poles(0)
    radius = eigenvalue_radius(widen(balls(A), np.full(A.shape, 1e-6)), 1 + 2j)
    for change in np.random.default_rng(0).choice([-1e-6, 1e-6], (30, *A.shape)):
        assert 1e-9 < abs(np.linalg.eigvals(A + change) - (1 + 2j)).min() <= radius


def test_a_repeated_pole_has_no_disc():
    assert eigenvalue_radius(balls(np.eye(3, k=1) - np.eye(3)), -1 + 0j) is None
