import itertools
import math

import control
import pytest

import robust_lmi as rl
from robust_lmi import examples

SCALAR, OSCILLATOR = examples.hoagg_bernstein_scalar(), examples.hoagg_bernstein_oscillator()


@pytest.mark.parametrize("plant, epsilon", [(SCALAR, 0.5526), (OSCILLATOR, 0.7077)])
def test_the_papers_epsilon_by_direct_search_and_by_its_sweep(plant, epsilon):
    assert rl.hoagg_bernstein(plant, method="quadratic").epsilon == pytest.approx(epsilon, abs=3e-4)
    swept = rl.hoagg_bernstein(plant, method="least-squares", step=0.05)
    assert epsilon - 0.05 < swept.epsilon <= epsilon and swept.verify()


@pytest.mark.parametrize("plant, least", [(SCALAR, 0.5615), (OSCILLATOR, 0.93)])
def test_constant_coefficients_allow_more(plant, least):
    design = rl.hoagg_bernstein(plant)
    assert design.margin.lower >= least and design.verify(exact=True)


def test_the_controller_stabilises_every_vertex_in_python_control():
    design = rl.hoagg_bernstein(OSCILLATOR, method="quadratic")
    controllers = design.controller.to_control(), control.tf(design.num, design.den, 0.01)
    for a, b, c in itertools.product((-design.epsilon, design.epsilon), repeat=3):
        plant = control.tf([2 + a, 4 + 2 * b], [1, -2, 1.2025 + 0.1 * c], 0.01)
        assert all(abs(control.feedback(plant, K).poles()).max() < 1 for K in controllers)


def test_a_delay_and_an_uncertain_leading_coefficient():
    plant = rl.utf([1], [rl.interval(1.8, 2.2), -2.4, 0.2], dt=True)
    design = rl.hoagg_bernstein(plant, method="parameter-dependent")
    again = rl.stability_margin(plant.feedback(design.controller))
    assert design.margin.verdict == "stable"
    assert again.upper == pytest.approx(design.margin.upper, rel=1e-3)


def test_coefficients_that_vary_together_are_refused():
    q = rl.Parameter("q", 0, plusminus=0.2, rate=math.inf)
    with pytest.raises(rl.MethodError, match="'q' is in several coefficients"):
        rl.hoagg_bernstein(rl.utf([1 - q, 1.2 - q], [1, -q, 1.4 + q], dt=1))


@pytest.mark.parametrize(
    "plant, words",
    [
        (rl.utf([1], [1, 1]), "discrete"),
        (rl.utf([1, 0], [1, 2], dt=1), "strictly proper"),
        (rl.uss(2, 1, dt=1), "utf"),
    ],
)
def test_other_plants_are_refused(plant, words):
    with pytest.raises(rl.ModelError, match=words):
        rl.hoagg_bernstein(plant)
