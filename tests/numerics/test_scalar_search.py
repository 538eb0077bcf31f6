import math

import numpy as np
import pytest

from robust_lmi._numerics.scalar_search import bisect, bracket, maximise


@pytest.mark.parametrize("square", [1e-40, 0.3, 2.0, 1e60])
def test_a_square_root_is_bracketed_and_narrowed_in_few_steps(square):
    tried = []

    def holds(x):
        tried.append(x)
        return x * x < square

    low, high = bisect(holds, *bracket(holds, 1.0, 1e-100, 1e100), 1e-9)
    assert low < math.sqrt(square) <= high <= low * (1 + 2e-9)
    assert len(tried) < 55


def test_an_end_that_is_not_found_is_zero_or_infinite():
    assert bracket(lambda x: True, 1.0, 0.01, 7.0) == (7.0, math.inf)
    assert bracket(lambda x: False, 1.0, 0.01, 7.0) == (0.0, 0.01)
    assert bisect(lambda x: True, 7.0, math.inf, 1e-3) == (7.0, math.inf)


def test_bisection_ends_where_doubles_do():
    assert bisect(lambda x: x < 0.1, 0.0, 1.0, 0.0) == pytest.approx((0.1, 0.1), rel=1e-15)
    assert bisect(lambda x: False, 0.0, 1.0, 1e-3) == (0.0, 5e-324)


def test_a_search_that_is_stopped_keeps_valid_ends():
    stops = iter([False, False, True])
    assert bisect(lambda x: x < 3, 1.0, 16.0, 1e-9, lambda: next(stops)) == (2.0, 4.0)
    assert bracket(lambda x: True, 1.0, 0.01, 7.0, stop=lambda: True) == (0.0, math.inf)


def test_the_maximum_lies_between_grid_points():
    found = maximise(lambda x: x * math.exp(-x), np.linspace(0, 5, 8))
    assert found == pytest.approx((1, 1 / math.e), abs=1e-4)
