import control
import numpy as np
import pytest

from robust_lmi._lti.riccati import lqr_gain


@pytest.mark.parametrize("discrete", [False, True])
def test_no_nearby_gain_costs_less_with_a_cross_weight(discrete):
    rng = np.random.default_rng(0)
    A, B, outputs = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(6, 5))

    def cost(K):
        C = outputs[:, :3] - outputs[:, 3:] @ K
        return control.norm(control.ss(A - B @ K, np.eye(3), C, 0, discrete), 2)

    K = lqr_gain(A, B, outputs.T @ outputs, discrete)
    assert all(cost(K) < cost(K + step) for step in 1e-4 * rng.normal(size=(20, 2, 3)))


def test_a_plant_that_cannot_be_stabilised_has_no_regulator():
    with pytest.raises(ValueError, match="solution"):
        lqr_gain(np.eye(2), np.array([[1.0], [0]]), np.eye(3), False)
