import math

import numpy as np
import pytest

from robust_lmi._numerics.bfgs import minimize


@pytest.mark.parametrize("start", [[-1.2, 2.0], [0.0, 0.0]], ids=["off the kink", "on it"])
def test_bfgs_follows_a_curved_kink(start):
    def rosenbrock(x):
        side = 1 if x[1] >= x[0] ** 2 else -1
        value = 8 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2
        return value, np.array([-16 * side * x[0] - 2 * (1 - x[0]), 8 * side])

    x, value = minimize(rosenbrock, np.array(start), iterations=500, tolerance=1e-12)
    assert value < 1e-7
    assert x == pytest.approx([1, 1], abs=1e-3)


def barrier(x):
    """Least at ``x = [1e-3, 1]``, and infinite unless both are positive."""
    weights = np.array([1e3, 1])
    return (weights @ x - np.log(x).sum(), weights - 1 / x) if (x > 0).all() else (math.inf, x)


def test_bfgs_stays_inside_the_domain():
    x, _ = minimize(barrier, np.array([5.0, 5.0]), iterations=500, tolerance=1e-14)
    assert x == pytest.approx([1e-3, 1], rel=1e-6)


def test_bfgs_ends_when_it_is_told_to_or_at_its_target():
    start, options = np.array([5.0, 5.0]), {"iterations": 500, "tolerance": 1e-14}
    assert (minimize(barrier, start, stop=lambda: True, **options)[0] == start).all()
    x, value = minimize(barrier, start, target=4000, **options)
    assert 10 < value == barrier(x)[0] < 4000
