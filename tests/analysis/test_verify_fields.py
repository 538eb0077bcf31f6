"""A result with any one field changed does not verify."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import examples

PLANT = examples.mass_spring_damper()
MOTOR, GAIN = examples.varying_sampling().plant, [[3.75, 11.5]]
RESULTS = {
    "margin": lambda: rl.stability_margin(examples.de_gaston_safonov()),
    "open": lambda: rl.stability_margin(examples.de_oliveira(), method="quadratic"),
    "loose": lambda: rl.stability_margin(examples.de_gaston_safonov(), tol=0.1),
    "closed form": lambda: rl.stability_margin(
        examples.rern_kabamba_bernstein(), method="guardian"
    ),
    "schedule": lambda: rl.stability_margin(examples.parrilo_jadbabaie()),
    "hinf": lambda: rl.worst_case_gain(PLANT),
    "h2": lambda: rl.worst_case_gain(PLANT, "h2"),
    "decay": lambda: rl.decay_rate(PLANT),
    "rate": lambda: rl.max_rate(examples.rate_limited_oscillator(), method="mansour-anderson"),
    "period": lambda: rl.max_sampling_period(MOTOR, GAIN),
    "intervals": lambda: rl.max_sampling_period(MOTOR, GAIN, shortest=0.1),
}


@functools.cache
def result_of(name):
    return RESULTS[name]()


def edits(result):
    witness = result.witness
    yield {"lower": result.lower * 1.01}
    yield {"upper": result.upper * 0.99}
    yield {"lower": 0.0, "upper": 0.0, "converged": True}
    yield {"lower": 0.0, "upper": 0.0, "converged": True, "certificate": None, "method": "none"}
    yield {"lower": math.nan}
    nothing = {"upper": math.inf} if result.quantity in ("hinf", "h2") else {"lower": 0.0}
    unproved = {"certificate": None, "method": "none", "converged": True}
    yield nothing | unproved | {"enough": next(iter(nothing.values()))}
    yield {"converged": not result.converged}
    yield {"tol": 1e-9} if result.converged else {"tol": 0.9}
    yield {"method": "kharitonov"}
    yield {"stopped": "bored"}
    yield {"witness": None}
    yield {"certificate": None}
    yield {"quantity": "h2" if result.quantity != "h2" else "hinf"}
    for change in (
        {"scale": 0.5 * witness.scale + 0.01},
        {"eigenvalue": witness.eigenvalue + 0.5},
        {"frequency": 1.3 * witness.frequency + 0.1},
        {"period": 1.3 * (witness.period or 1)},
        {"ill_posed": True},
        {"values": witness.values | {"stray": 1.0}},
    ):
        yield {"witness": replace(witness, **change)}


@pytest.mark.parametrize("name", RESULTS)
def test_every_field_is_checked(name):
    result = result_of(name)
    assert result.verify()
    assert [edit for edit in edits(result) if replace(result, **edit).verify()] == []


def test_a_gap_cannot_be_closed_by_editing_the_file(tmp_path):
    rl.save(result_of("open"), path := tmp_path / "open.json")
    path.write_text(path.read_text().replace('"converged":false', '"converged":true'))
    assert rl.load(path).converged and not rl.load(path).verify()


def test_a_comparison_checks_each_row():
    table = rl.compare(examples.rern_kabamba_bernstein(), tol=0.05)
    first, *rest = table.rows
    assert table.verify()
    for edit in ({"lower": first.lower * 1.01}, {"method": "m-alpha"}):
        assert not replace(table, rows=(replace(first, **edit), *rest)).verify()


def test_a_design_checks_its_method_and_time_base():
    design = rl.state_feedback(PLANT, method="quadratic")
    assert design.verify()
    assert not replace(design, method="by hand").verify()
    assert not replace(design, controller=replace(design.controller, dt=None)).verify()
    assert not replace(design, performance=result_of("hinf"), cost=result_of("hinf").upper).verify()


K = rl.Parameter("k", 1, percent=10)
SHARP = (1 - 1e-14) * np.array([[math.cos(0.7), math.sin(0.7)], [-math.sin(0.7), math.cos(0.7)]])


@pytest.mark.parametrize(
    "system",
    [
        rl.uss([[2.7 - 3 * K]], 1, 1),
        rl.uss([[-1e-300 * K]], 1, 1),
        rl.uss([[-1e200 * K]], 1, 1),
        rl.uss([[1e308 * K]], 1, 1),
        rl.uss([[-K]], 1e80, 1e-80),
        rl.uss([[-K]], 1e155, 1e-155),
        rl.uss([[-K]], 1e160, 1e160),
        rl.uss(SHARP, [[0], [1]], [[1, 0]], dt=0.3),
    ],
)
def test_a_result_at_the_edge_of_double_precision_verifies(system):
    h2 = functools.partial(rl.worst_case_gain, norm="h2")
    for ask in (rl.stability_margin, rl.decay_rate, rl.worst_case_gain, h2, rl.max_rate):
        assert ask(system, time_limit=0.3).verify()
