from dataclasses import replace

import control
import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi._synthesis.requirements.norms import H2Objective
from robust_lmi._synthesis.requirements.registry import OBJECTIVES

A = rl.Parameter("a", bounds=(0.5, 1))
PLANT = rl.uss([[A]], [[1, 1]], [[1], [0]], [[0, 0], [0, 1]])  # dx = a x + w + u, z = [x, u]


class Variance(H2Objective):
    name = "variance"

    def cost(self, performance):
        return performance.upper**2


@pytest.mark.parametrize("method", ["quadratic", "auto"])
def test_a_new_objective_is_one_class_and_one_entry(monkeypatch, method):
    monkeypatch.setitem(OBJECTIVES, "variance", Variance)
    design = rl.state_feedback(PLANT, "variance", ncon=1, method=method)
    assert design.cost == pytest.approx(control.lqr(1, 1, 1, 1)[1].item(), rel=2e-3)
    assert design.verify()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_design_verifies_for_its_own_objective_alone(objective):
    design = rl.state_feedback(PLANT, objective, ncon=1, method="quadratic", max_gain=10)
    assert np.linalg.eigvals(design.closed_loop.at(a=1).A).real.max() < 0
    for other in [*OBJECTIVES, "unknown"]:
        spec = replace(design.specification, objective=other)
        renamed = replace(design, objective=other, specification=spec)
        assert renamed.verify() == (other == objective)
        assert other in str(renamed)
