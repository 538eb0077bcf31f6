import numpy as np
import pytest

from robust_lmi._lti.lyapunov import gramians, solve_lyapunov


def by_kronecker_products(A, Q, discrete):
    one = np.eye(len(A))
    left = (
        np.kron(A.T, A.T) - np.kron(one, one) if discrete else np.kron(A.T, one) + np.kron(one, A.T)
    )
    return np.linalg.solve(left, -Q.ravel()).reshape(Q.shape)


def stable_matrix(rng, discrete):
    A = rng.normal(size=(5, 5))
    A /= 1.1 * abs(np.linalg.eigvals(A)).max()
    return A if discrete else A - np.eye(5)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("decades", [0, 12])
def test_the_solution_does_not_depend_on_the_units_of_the_states(discrete, decades):
    rng = np.random.default_rng(decades)
    A, C = stable_matrix(rng, discrete), rng.normal(size=(2, 5))
    units = np.logspace(-decades, decades, 5)
    P = solve_lyapunov(A * units / units[:, None], (C * units).T @ (C * units), discrete)
    expected = by_kronecker_products(A, C.T @ C, discrete)
    assert P / np.outer(units, units) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("discrete", [False, True])
def test_both_gramians_of_a_stack(discrete):
    rng, units = np.random.default_rng(1), np.logspace(-1, 1, 5)
    stack = np.array([stable_matrix(rng, discrete) for _ in range(3)]) * units / units[:, None]
    B, C = rng.normal(size=(5, 2)), rng.normal(size=(1, 5))
    for A, X, Y in zip(stack, *gramians(stack, B, C, discrete), strict=True):
        np.testing.assert_allclose(X, by_kronecker_products(A.T, B @ B.T, discrete), rtol=1e-8)
        np.testing.assert_allclose(Y, by_kronecker_products(A, C.T @ C, discrete), rtol=1e-8)


@pytest.mark.parametrize(
    ("pole", "discrete"),
    [(0, False), (2, False), (np.nan, False), (1, True), (-1, True), (-3, True), (np.inf, True)],
)
def test_a_matrix_that_is_not_stable_has_no_solution(pole, discrete):
    A, identity = np.diag([-0.5, pole]), np.eye(2)
    assert gramians(A[None], identity, identity, discrete) is None
    with pytest.raises(np.linalg.LinAlgError):
        solve_lyapunov(A, identity, discrete)
