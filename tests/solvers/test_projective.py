import numpy as np
import pytest

from robust_lmi._solvers.projective import Pattern, Problems, solve_side_by_side


def solved(M, pattern):
    """Scalings for the loops `M` round a Delta of norm 1."""
    count, size, _ = M.shape
    U, W = (np.eye(size) + sign * M[:, None] for sign in (-1, 1))
    guess, ridge = np.ones((count, size)), np.full(count, 1e-10)
    problems = Problems(U, W, np.ones((count, 1, 1)), guess, ridge)
    answer = solve_side_by_side(problems, pattern, 60, lambda: False)
    X = np.zeros((count, size, size), dtype=complex)
    X[:, *pattern.entries] = answer.X[:, 0]
    half = U[:, 0].conj().swapaxes(1, 2) @ X @ W[:, 0]
    for matrices in half[answer.feasible], X[answer.feasible]:
        assert (np.linalg.eigvalsh(matrices + matrices.conj().swapaxes(1, 2)) > 0).all()
    return answer.feasible.tolist()


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("seed", range(6))
def test_complex_scalars_round_a_loop_of_rank_one(seed):
    """There the structured singular value is the sum of ``|a b|``."""
    a, b = complex_normal(np.random.default_rng(seed), 2, 4) * [[1, 30, 1, 0.02], [1, 0.1, 1, 9]]
    M = np.outer(a, b) / abs(a * b).sum()
    pattern = Pattern(np.tile(np.arange(4), (2, 1)), np.arange(4))
    assert solved(np.array([0.3 * M, 0.99 * M, 1.01 * M]), pattern) == [True, True, False]


@pytest.mark.parametrize("seed", range(6))
def test_one_repeated_real_parameter_fails_only_at_a_real_eigenvalue(seed):
    V = complex_normal(np.random.default_rng(seed), 3, 3)
    M = np.array([V * [pole, 5j, -2 + 1j] @ np.linalg.inv(V) for pole in (0.98, 1.02, 4 + 0.5j)])
    pattern = Pattern(np.array(np.divmod(np.arange(9), 3)), np.full(9, -1))
    assert solved(M, pattern) == [True, False, True]
