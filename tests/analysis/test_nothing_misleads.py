"""Results, pictures and errors say what is so, and why."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import classic, examples

P = rl.Parameter


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "compute",
    [
        lambda: rl.stability_margin(rl.uss([[1]])),
        lambda: rl.worst_case_gain(rl.uss([[1]], [[1]])),
        lambda: rl.compare(rl.uss([[1]])),
        lambda: rl.state_feedback(rl.uss([[1]], [[1]])),
        lambda: classic.kharitonov(examples.ackermann_island()),
        lambda: classic.m_alpha(examples.bernstein_hollot_loop()),
    ],
)
def test_the_truth_of_a_result_warns(compute):
    result = compute()
    with pytest.warns(UserWarning, match=r"\.verdict") as caught:
        assert result
    assert caught[0].filename == __file__


def speed_loop():
    R, L, K = P("R", 2, percent=30), P("L", 2e-3, percent=30), P("K", 0.05, percent=15)
    J, b = P("J", 5e-5, percent=40), P("b", 1e-5, percent=50)
    motor = rl.utf([K], [J * L, J * R + L * b, b * R + K * K])
    return (motor * rl.utf([2.8e-4, 0.406, 30], [2e-4, 1, 0])).feedback()


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_xydata()


def test_a_margin_set_by_an_inertia_says_so_and_keeps_its_pole_in_the_picture():
    result = rl.stability_margin(speed_loop(), method="quadratic", time_limit=2)
    assert "J reaching zero, not by the controller" in repr(result)
    ax = rl.plot.poles(result)
    furthest = result.system.at(**result.witness.values).poles().real.max()
    assert 0 < furthest == drawn(ax, "worst case")[:, 0].max() < ax.get_xlim()[1]


@pytest.mark.parametrize(
    ("A", "note"),
    [
        ([[0, 1], [-1, -P("R", 1, percent=30)]], "R reaching zero"),
        ([[-1 / P("m", 1, percent=20)]], "m reaching zero"),
        ([[-1 - P("c", 1, percent=50)]], "c passed through zero"),
        ([[P("g", 1, percent=50) - 2]], None),
    ],
)
def test_only_a_quantity_at_or_past_zero_gets_a_note(A, note):
    notes = rl.stability_margin(rl.uss(A)).notes
    assert note in notes[0] if note else notes == ()


@pytest.mark.parametrize("damping", [1e-2, 1e-3, 1e-5])
def test_a_bode_plot_shows_the_true_peak(damping):
    w, g = P("w", 10, percent=10), P("g", 1, percent=50)
    ax = rl.plot.bode(rl.utf([g * w * w], [1, 2 * damping * w, w * w]))[0]
    peak = -20 * math.log10(2 * damping * math.sqrt(1 - damping**2))
    assert drawn(ax, "nominal")[:, 1].max() == pytest.approx(peak, abs=0.01)
    envelope = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert envelope.max() == pytest.approx(peak + 20 * math.log10(1.5), abs=0.01)


def test_a_step_plot_shows_the_true_overshoot_for_the_whole_duration():
    ax = rl.plot.step(rl.utf([1e4], [1, 20, 1e4]), duration=10)
    overshoot = math.exp(-math.pi * 0.1 / math.sqrt(0.99))
    assert drawn(ax, "nominal")[:, 1].max() == pytest.approx(1 + overshoot, abs=2e-3)
    ax = rl.plot.step(rl.utf([1e-5], [1, -1 + 1e-5], dt=1e-5), duration=1)
    assert drawn(ax, "nominal")[-1] == pytest.approx([1, 1 - math.exp(-1)], rel=1e-4)


def test_a_badly_scaled_member_goes_to_python_control_rescaled():
    speeds = 2 * np.pi * np.geomspace(40, 900, 10)
    modes = [([0.3 * (-1) ** i / i], [1, 0.02 * w, w * w]) for i, w in enumerate(speeds, 1)]
    wc, w1 = 10 * np.pi, 80 * np.pi
    filters = [([wc, wc**2 / 3], [1 / (3 * wc), 1]), ([1, 0.1 * w1, w1**2], [1, w1, w1**2])]
    loop = sum((rl.utf(*mode) for mode in modes), rl.utf([1], [1, 0, 0]))
    for part in [*filters, ([600], [1, 600])]:
        loop = loop * rl.utf(*part)
    system = loop.nominal.to_control()
    assert abs(system(251.3j)) == pytest.approx(0.0609, rel=1e-3)
    assert "2^" in system.state_labels[0]
    np.testing.assert_array_equal(loop.nominal.to_control(rescale=False).A, loop.nominal.A)


def test_a_member_that_needs_no_rescaling_keeps_its_states():
    member = rl.uss([[0, 1], [-1e6, -20]], [[0], [1e6]]).nominal
    np.testing.assert_array_equal(member.to_control().A, member.A)


FIRST, SECOND = np.eye(2)[:, :1], np.eye(2)[:, 1:]
WEIGHT, LAG = rl.utf([1, 1], [1, 0]), rl.utf([1], [1, 1])


def test_an_integrator_in_a_weight_is_named():
    plant = (FIRST * WEIGHT + SECOND) * (FIRST.T - LAG * SECOND.T)
    with pytest.raises(rl.InfeasibleError, match=r"integrator \(a pole at 0\), in state 1.*weight"):
        rl.output_feedback(plant, "hinf", ncon=1, nmeas=1, order=2)
    text = repr(rl.worst_case_gain(WEIGHT * (1 - LAG.feedback())))
    assert "integrator" in text and "state 1" in text and "weight" in text


def test_copies_of_a_plant_are_named():
    G = rl.utf([1], [1, 0, 0])
    plant = sum(row * G * column.T for row in (FIRST, SECOND) for column in (FIRST, SECOND))
    with pytest.raises(rl.InfeasibleError, match=r"a pole at 0.*4 separate copies.*write it once"):
        rl.output_feedback(plant, "hinf", ncon=1, nmeas=1, order=2)
    result = rl.stability_margin((G + G + G + G).feedback(rl.utf([1, 1], [0.1, 1])))
    assert result.witness.eigenvalue == 0 and "separate copies" in repr(result)


def test_a_cancelled_pole_is_named():
    loop = (rl.utf([1], [1, -1]) * rl.utf([1, -1], [1, 2])).feedback()
    assert "cancels" in repr(rl.stability_margin(loop))
