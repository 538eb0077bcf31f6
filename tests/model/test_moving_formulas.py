"""Formulas with parameters that move, against the operators that were typed."""

import math
import warnings
from functools import reduce

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import s

pytestmark = pytest.mark.filterwarnings("error")


def test_a_moving_parameter_stays_on_its_side_of_the_dynamics():
    g = rl.Parameter("g", 1, percent=50, rate=math.inf)
    G, K = 1 / (s + 1), 1 / s

    def holds_g(loop):
        return [name for name in "ABC" if "g" in getattr(loop, name)._lft.variables]

    assert holds_g(g * G * K / (1 + g * G * K)) == holds_g((g * G * K).feedback()) == ["A", "C"]
    assert holds_g(G * K * g / (1 + G * K * g)) == ["A", "B"]
    assert holds_g(G * g / (1 + G * K)) == ["B"] and holds_g(g * G / (1 + G * K)) == ["C"]
    typed, listed = (g * s + 1) / ((s + g) * (g * s + 2)), rl.utf([g, 1], [g, g * g + 2, 2 * g])
    for name in "ABCD":
        np.testing.assert_allclose(getattr(typed, name).at(g=1.3), getattr(listed, name).at(g=1.3))
    plant, PD = 1 / (g * s**2 + s + 1), 1 + s
    assert plant.feedback(PD).nstates == 2
    for differentiates in (lambda: plant * PD, lambda: s * (g * G)):
        with pytest.raises(rl.ModelError, match="differentiate 'g'"):
            differentiates()


def as_operator(system, g):
    """The matrix from inputs to outputs over the steps at which g has these values."""
    members = [system.at(**dict.fromkeys(system.parameters, value)) for value in g]
    state, rows = np.zeros((system.nstates, len(g))), []
    for each, u in zip(members, np.eye(len(g))[:, None], strict=True):
        rows.append(each.C @ state + each.D @ u)
        state = each.A @ state + each.B @ u
    return np.vstack(rows)


@pytest.mark.parametrize("seed", range(40))
def test_a_product_with_moving_parts_is_the_operator_that_was_typed(seed):
    warnings.simplefilter("ignore")  # of copies
    rng, z = np.random.default_rng(seed), rl.z
    g, values = rl.Parameter("g", 1, percent=50, rate=math.inf), rng.uniform(0.5, 1.5, 8)
    parts = [rl.append(g), 1 / (z - 1.1), g / (z + 0.3), 1 / z, (z + 0.2) / (z - 0.4)]
    operators = [as_operator(part, values) for part in parts]
    loop = rng.choice(5, rng.integers(1, 4), replace=False)
    parts.append(rl.inv(1 + math.prod(parts[i] for i in loop)))
    operators.append(np.linalg.inv(np.eye(8) + reduce(np.matmul, [operators[i] for i in loop])))
    chosen = rng.permutation([5, *rng.choice(loop, 2), rng.integers(5)])
    found = as_operator(math.prod(parts[i] for i in chosen), values)
    np.testing.assert_allclose(found, reduce(np.matmul, [operators[i] for i in chosen]), atol=1e-9)


def test_a_fraction_with_a_moving_plant_is_the_closed_loop():
    g, values = rl.Parameter("g", 1, percent=50, rate=math.inf), np.linspace(0.5, 1.5, 8)
    G, K = g / (rl.z - 1.1), (rl.z + 0.2) / (rl.z - 0.4)
    for typed, closed in (
        (G / (1 + G * K), G.feedback(K)),
        (K * (G / (1 + G * K)), (K * G).feedback()),
        (K * G / (1 + G * K), (K * G).feedback()),
    ):
        assert typed.nstates == 2
        np.testing.assert_allclose(
            as_operator(typed, values), as_operator(closed, values), atol=1e-12
        )
