import math
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import examples, plot
from robust_lmi._analysis.questions.margin import Margin
from robust_lmi._worst_case.witness import Witness

GAIN = rl.Parameter("gain", bounds=(1, 2))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def island():
    return rl.stability_margin(examples.ackermann_island())


def labelled(ax, start):
    return next(a for a in ax.get_children() if str(a.get_label()).strip().startswith(start))


def with_witness(system, witness):
    return Margin("margin", system, 0.0, witness.scale, False, None, witness, "none")


def test_the_island_is_drawn_where_it_is(island):
    _, ax = plt.subplots()
    assert island.plot(ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("q1", "q2")
    shore = ax.collections[1].get_paths()[0].vertices
    shore = shore[shore[:, 1] > 0]  # a corner outside the declared set is unstable too
    np.testing.assert_allclose(np.hypot(*(shore - 1).T), 0.1, atol=2e-3)
    declared, proved = labelled(ax, "declared").get_xydata(), labelled(ax, "proved").get_xy()
    np.testing.assert_allclose(
        [declared.min(0), declared.max(0)], [[0.3, 0], [2.5, 1.7]], atol=1e-9
    )
    np.testing.assert_allclose(proved.min(0), [1.4, 0.85] - island.lower * np.array([1.1, 0.85]))
    np.testing.assert_allclose(labelled(ax, "worst").get_xydata(), [[1.1, 1]], atol=0.01)


def test_a_comparison_shows_each_method():
    table = rl.compare(examples.rern_kabamba_bernstein("diamond"), tol=0.02)
    ax = table.plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert [bar.get_width() for bar in ax.patches] == [table[name].lower for name in names]
    ax = plot.stable_region(table)
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert all(row.method in legend for row in table if row.lower)
    np.testing.assert_allclose(abs(labelled(ax, "declared").get_xydata()).sum(axis=1), 1)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_envelopes_span_the_members(dt):
    system = rl.utf([GAIN], [1, -0.5] if dt else [1, 1], dt=dt)
    ax = plot.step(system, duration=4)
    time, nominal = labelled(ax, "nominal").get_data()
    unit = 2 * (1 - 0.5 ** (time / dt)) if dt else 1 - np.exp(-time)
    np.testing.assert_allclose(nominal, 1.5 * unit, atol=1e-9)
    band = labelled(ax, "samples").get_paths()[0].vertices
    final = band[band[:, 0] == time[-1], 1]
    assert final.max() == pytest.approx(2 * unit[-1])

    gain, phase = plot.bode(system)
    frequency, decibels = labelled(gain, "nominal").get_data()
    response = 1.5 / (np.exp(1j * frequency * dt) - 0.5 if dt else 1j * frequency + 1)
    np.testing.assert_allclose(decibels, 20 * np.log10(abs(response)), atol=1e-6)
    degrees = np.degrees(np.unwrap(np.angle(response)))
    np.testing.assert_allclose(labelled(phase, "nominal").get_ydata(), degrees, atol=1e-6)


def test_the_cloud_of_poles_fills_the_declared_range():
    real = labelled(plot.poles(rl.uss(-GAIN)), "samples").get_xdata()
    assert (real.min(), real.max()) == (-2, -1)


def test_a_constant_witness_oscillates_at_its_frequency(island):
    time, state = labelled(plot.witness_response(island), "state 0").get_data()
    waves = np.column_stack([f(island.witness.frequency * time) for f in (np.sin, np.cos)])
    np.testing.assert_allclose(waves @ np.linalg.lstsq(waves, state)[0], state, atol=1e-3)


def test_a_schedule_is_simulated_with_its_ramps_and_jumps():
    a = rl.Parameter("_a", -1, bounds=(-3, 3), rate=math.inf)
    schedule = [(t, {"_a": value}) for t, value in [(0, 0), (1, 2), (1, -0.5), (2, -0.5)]]
    witness = Witness({"_a": 0}, 0.75, math.exp(0.5), math.pi, schedule, 2.0)
    ax = with_witness(rl.uss(a), witness).plot()
    time, state = labelled(ax, "state 0").get_data()
    np.testing.assert_allclose(np.interp([1, 2, 4], time, state), np.exp([1, 0.5, 1]))
    assert ax.child_axes[0].get_legend().get_texts()[0].get_text().strip() == "_a"


def test_a_schedule_of_sampling_intervals_is_simulated():
    loop = rl.sampled_data(rl.uss(0, 1), 1, (0.1, 4))
    schedule = [(0, {"period": 0.5}), (0.5, {"period": 4})]
    ax = with_witness(loop, Witness(schedule[0][1], 0, -1.5, 1.4, schedule, 4.5)).plot()
    points = labelled(ax, "state 0").get_xydata()[:3]
    np.testing.assert_allclose(points, [[0, 1], [0.5, 0.5], [4.5, -1.5]])


@pytest.mark.parametrize(
    ("system", "label"),
    [
        (rl.uss(-1), "real part"),
        (rl.uss(-1 / rl.Parameter(r"$\bad{$", 1, percent=20)), r"\$\bad{\$"),
        (rl.uss(GAIN, dt=True), "gain"),
        (examples.mass_spring_damper(), "real part"),
        (examples.konstantopoulos_antsaklis_unstructured(), "real part"),
        (rl.polytopic([[[-1]], [[-2]]]), "real part"),
        (rl.sampled_data(rl.uss(-1, GAIN), 1, 0.1), "gain"),
    ],
)
def test_any_margin_can_be_drawn(system, label):
    ax = rl.stability_margin(system, method="quadratic", tol=0.1, time_limit=0.5).plot()
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == label
    assert ax.get_title().startswith("Stability margin")


def test_a_gain_is_drawn_under_its_bound():
    ax = rl.worst_case_gain(rl.utf([GAIN], [1, 1])).plot()
    bound = labelled(ax, "proved").get_ydata()[0]
    assert bound - 0.1 < labelled(ax, "worst").get_ydata().max() <= bound


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.poles("model.toml"), "cannot plot a str"),
        (lambda: plot.stable_region(rl.uss(-1)), "no uncertain scalar"),
        (lambda: plot.stable_region(rl.uss(-GAIN), "gian"), "did you mean 'gain'"),
        (lambda: plot.stable_region(rl.uss(-GAIN), ["gain", "gain"]), "two different"),
        (lambda: plot.step(rl.uss(-GAIN)), "no input"),
        (lambda: plot.bode(rl.uss(-GAIN, 1), output=1), "output is 1"),
        (lambda: plot.witness_response(rl.uss(-GAIN)), "not found"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message):
    with pytest.raises(rl.ModelError, match=message):
        draw()
    assert not plt.get_fignums()


def test_a_missing_matplotlib_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(rl.RobustLMIError, match="pip install matplotlib"):
        plot.poles(rl.uss(-1))


def test_fast_poles_do_not_press_slow_ones_onto_the_boundary():
    ax = plot.poles(rl.uss([[-rl.Parameter("a", 1, percent=50), 0], [0, -1e6]]))
    left, slow, boundary = ax.transData.transform([(-1e6, 0), (-1, 0), (0, 0)])[:, 0]
    assert boundary - slow > 0.05 * (boundary - left) and ax.get_xlim()[1] < 10
