from fractions import Fraction

import numpy as np
import pytest

from robust_lmi._numerics.arithmetic import (
    balls,
    exact_arithmetic,
    lower_bound,
    positive_definite,
    segment_sum,
    solve,
    upper_bound,
    widen,
)


def formula(A, B):
    return (A @ B - B * A) @ (A / (B * B + 1)) + A.T


@pytest.mark.parametrize("seed", range(10))
def test_balls_enclose_the_rational_result(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, 4, 4)) * 10.0 ** rng.integers(-6, 7, size=(2, 4, 4))
    exact = formula(*(np.frompyfunc(Fraction, 1, 1)(M) for M in (A, B)))
    with exact_arithmetic() as arbs:
        for lift in (balls, arbs):
            result = formula(lift(A), lift(B))
            assert (lower_bound(result) <= exact).all() and (exact <= upper_bound(result)).all()


def test_a_sum_that_cancels_is_still_enclosed():
    total = segment_sum(balls([1e16, 1.0, -1e16]), np.zeros(3, dtype=int), 1)
    assert lower_bound(total) <= 1 <= upper_bound(total)


def test_definiteness_is_refused_when_it_is_within_rounding_or_radius():
    v = np.array([[1.0], [3.0], [7.0]])
    scaling = np.outer(*[[1e-8, 1, 1e8]] * 2)
    with exact_arithmetic() as arbs:
        for lift in (balls, arbs):
            assert not positive_definite(lift(v @ v.T))
            assert not positive_definite(lift([[1, np.nan], [np.nan, 1]]))
            assert positive_definite(lift((v @ v.T + 1e-9 * np.eye(3)) * scaling))
            assert positive_definite(widen(lift(np.eye(2)), np.full((2, 2), 0.4)))
            assert not positive_definite(widen(lift(np.eye(2)), np.full((2, 2), 0.5)))
        assert positive_definite(arbs([[1, 1], [1, 1 + 2**-52]]))
        assert not positive_definite(balls([[1, 1], [1, 1 + 2**-52]]))


@pytest.mark.parametrize("seed", range(5))
def test_equations_in_any_units_are_solved_to_their_last_digits(seed):
    rng = np.random.default_rng(seed)
    rows, columns = 2.0 ** rng.integers(-60, 60, (2, 6, 1))
    M = np.diag(rng.integers(1, 9, 5), 1) + np.diag(rng.integers(1, 9, 6)) + np.eye(6, k=-5) / 64
    x = rng.integers(1, 9, (6, 2))
    found = solve(balls(rows * M * columns.T), balls(rows * (M @ x)))
    assert (abs(found.mid - x / columns) <= found.rad).all()
    assert (found.rad < 1e-9 * x / columns).all()
