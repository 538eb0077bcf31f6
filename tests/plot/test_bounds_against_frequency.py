import itertools
import math
from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import stiff_loops
from matplotlib.figure import Figure

import robust_lmi as rl
from robust_lmi import plot, s
from robust_lmi._analysis.frequency.covering import Covering
from robust_lmi._analysis.frequency.reducing import Reduced
from robust_lmi._analysis.frequency.staircase import bounds_of
from robust_lmi._budget import spending
from robust_lmi._cli import main
from robust_lmi._proofs.claim import Claim
from robust_lmi._proofs.frequency.bandwise import BandCheck

P = rl.Parameter
TOL, PERIOD = 0.02, 0.1
LAG = 1 / (s + P("a", 2, percent=25))
# Poles cross at 0 when k is -1, and at sqrt(3) when k is 8: at the scales 3 and 6.
THIRD_ORDER = (P("k", 2, plusminus=1) / (s + 1) ** 3).feedback()


@pytest.fixture(autouse=True)
def few_bands(monkeypatch):
    monkeypatch.setattr("robust_lmi._analysis.frequency.staircase._MOST_BANDS", 24)


def found_for(result, time_limit=None):
    with spending("bounds", time_limit) as budget:
        return bounds_of(result, TOL, budget)


def step_at(found, frequencies):
    places = np.searchsorted(found.edges, frequencies, side="right") - 1
    return found.proved[np.minimum(places, len(found.proved) - 1)]


def drawn(subject, **options):
    ax = plot.bounds(subject, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


def line(ax, start):
    return next(each for each in ax.lines if each.get_label().startswith(start))


def check_gains(found, members, member_at):
    """No member passes the staircase, and each attained point is its member's gain."""
    edges = found.edges[(found.edges > 0) & (found.edges < math.inf)]
    dense = np.union1d([0, *edges], np.geomspace(edges[0] / 100, edges[-1], 1500))
    highest = np.max([stiff_loops.gains(member, dense) for member in members], axis=0)
    assert (highest < step_at(found, dense)).all()
    frequencies, values = found.attained
    for at in np.flatnonzero((frequencies < math.inf) & (values > 1e-4 * values.max()))[::7]:
        gain = stiff_loops.gains(member_at(found.points[at]), frequencies[at])
        assert values[at] == pytest.approx(gain[0], rel=1e-6)
    return dense, highest


@pytest.mark.parametrize("loop", [stiff_loops.two_carts, stiff_loops.digital])
def test_gains_hold_every_member_and_are_attained(loop):
    system = stiff_loops.uncertain(loop)
    found, space = found_for(rl.worst_case_gain(system)), system._space
    members = stiff_loops.grid(loop, count=4)
    dense, highest = check_gains(
        found, members, lambda point: stiff_loops.plain(loop, **space.values(point))
    )
    assert space.gauge(found.points).max() <= 1 + 1e-8
    assert (found.edges[0], found.edges[-1]) == (0, math.pi / system.dt if system.dt else math.inf)
    for low, high, bound in zip(found.edges, found.edges[1:], found.proved, strict=False):
        peak = highest[(low <= dense) & (dense <= high)].max()
        assert bound < max(1.15 * peak, 2e-4 * highest.max())


def test_a_sharp_resonance_is_followed():
    system = 1 / (s + 1) + P("g", 1, percent=10) * 0.01 / (s**2 + 2e-4 * s + 49)
    found = found_for(rl.worst_case_gain(system))
    peak = abs(1 / (7j + 1) + 1.1 * 0.01 / 14e-4j)
    assert found.attained.values.max() == pytest.approx(peak, rel=1e-3)
    assert step_at(found, 7) >= peak and step_at(found, [6.5, 7.5]).max() < 0.25


def test_a_transposed_block_is_attained_and_bounded():
    block = rl.NormBounded("d", (1, 2), 0.5)
    system = rl.uss(np.array([[-1, 2], [-2, -1]]) + block.T @ np.array([[1, 0.5]]), [[0], [1]])
    found, space = found_for(rl.worst_case_gain(system, tol=0.05)), system._space
    check_gains(found, system.sample(40, 0), lambda point: system.at(**space.values(point)))
    assert (found.attained.values > 1.05 * found.nominal.values).any()


def held_plant(a, g):
    return [[0, 1], [0, -a]], [[0], [g]], [[1, 0]]


def held_member(a, g):
    return control.c2d(control.ss(*held_plant(a, g), 0), PERIOD).feedback()


HELD = rl.uss(*held_plant(P("a", 2, percent=20), P("g", 3, percent=20)))


def test_the_gains_of_a_held_plant_are_those_of_its_exact_members():
    system = rl.c2d(HELD, PERIOD).feedback()
    corners = itertools.product(np.linspace(1.6, 2.4, 4), np.linspace(2.4, 3.6, 4))
    check_gains(
        found_for(rl.worst_case_gain(system)),
        list(itertools.starmap(held_member, corners)),
        lambda point: held_member(**system._space.values(point)),
    )


def test_a_margin_dips_at_each_crossing_and_nowhere_else():
    found = found_for(rl.stability_margin(THIRD_ORDER))
    np.testing.assert_allclose(found.attained, [[0, math.sqrt(3)], [3, 6]], rtol=1e-4, atol=1e-9)
    assert 2.99 < step_at(found, 0) <= 3 and 5.5 < step_at(found, math.sqrt(3)) < 6
    assert step_at(found, [0.5, 5, 1e9]).min() > 11


def test_no_pole_of_a_sampled_loop_crosses_below_the_staircase():
    system = rl.sampled_data(HELD, 1, PERIOD)
    found, crossings = found_for(rl.stability_margin(system)), 0

    def poles(a, g):
        step = scipy.linalg.expm(PERIOD * np.array([[0, 1, 0], [0, -a, g], [0, 0, 0]]))
        return np.linalg.eigvals(step[:2, :2] - np.outer(step[:2, 2], [1, 0]))

    for g in np.linspace(0.05, 14, 60):  # complex poles cross where their product is 1
        a = scipy.optimize.brentq(lambda a, g=g: poles(a, g).prod().real - 1, -1, 3)
        frequency = np.angle(poles(a, g)).max() / PERIOD
        scale = max(abs(a - 2) / 0.4, abs(g - 3) / 0.6)
        assert step_at(found, frequency) < scale
        crossings += step_at(found, frequency) > 0.8 * scale
    assert crossings > 10 and found.proved.max() > 2 * found.proved.min()
    for frequency, point in zip(found.attained.frequencies, found.points, strict=True):
        pole = np.exp(1j * frequency * PERIOD)
        assert abs(poles(**system._space.values(point)) - pole).min() < 1e-4


def test_a_cover_of_one_band_proves_nothing_else():
    result = rl.stability_margin(THIRD_ORDER, method="frequency")
    check = BandCheck(THIRD_ORDER, Claim(), result.certificate.reduction, 10.0)
    reduced = Reduced.of(check.model, check.reduction, 10.0)
    with spending("bounds", None) as budget:
        cover = Covering(reduced, Claim(), 5.0)
        cover.keep_within(0.9, 3.1)
        assert cover.run(budget, 10.0, lambda *_: False)
        proof = cover.certificate()
        assert check.holds(proof, (1, 3)) and check.holds(proof, (2, 2))
        assert not check.holds(proof, (0, 3)) and not check.holds(proof, (3, 1))
        assert not check.holds(replace(proof, scale=6.1), (1, 3))
        assert not check.holds(replace(proof, X=-proof.X), (1, 3))
        assert not proof.verify()


def test_only_what_passes_the_check_is_drawn(monkeypatch):
    result = rl.worst_case_gain(LAG)
    monkeypatch.setattr(BandCheck, "holds", lambda *_: False)
    np.testing.assert_allclose(found_for(result, 0.3).proved, result.upper)
    assert (found_for(replace(result, upper=0.1), 0.3).proved == math.inf).all()


def test_without_time_the_staircase_is_the_result():
    result = rl.stability_margin(THIRD_ORDER)
    staircase = line(drawn(result, time_limit=0), "proved")
    assert set(staircase.get_ydata()) == {result.lower} and "time" in staircase.get_label()


def test_the_peak_in_a_band_bounds_no_other_frequency():
    found = found_for(rl.worst_case_gain(LAG, band=(5, 8)), 0)
    assert step_at(found, 6) < 0.2 and step_at(found, 1) == math.inf


def test_a_performance_margin_is_drawn_at_its_proved_scale():
    ax = rl.performance_margin(LAG, 1).plot(Figure().subplots())
    assert "at scale 1.99" in line(ax, "proved").get_label()
    assert -0.05 < line(ax, "attained").get_ydata().max() < line(ax, "proved").get_ydata()[0] < 1e-9


def test_an_unstable_member_leaves_its_band_unbounded():
    ax = drawn(1 / (s + P("a", 1, percent=150)), quantity="hinf", time_limit=None)
    heights = line(ax, "proved").get_ydata()
    assert np.isnan(heights[0]) and np.isfinite(heights[-1])
    assert "no bound proved" in ax.get_legend_handles_labels()[1]


def test_the_picture_of_a_margin_marks_the_witness_and_the_declared_set():
    ax = drawn((P("k", 6, plusminus=1) / (s + 1) ** 3).feedback(), time_limit=None)
    np.testing.assert_allclose(line(ax, "worst").get_xydata(), [[math.sqrt(3), 2]], rtol=1e-3)
    assert line(ax, "declared").get_ydata()[0] == 1
    assert tuple(line(ax, "proved").get_xdata()[[0, -1]]) == ax.get_xlim()
    assert [text.get_text() for text in ax.texts] == ["to 0", "to ∞"]


def test_a_pole_that_comes_through_infinity_is_put_at_no_frequency():
    ax = drawn(1 / (P("lag", 1, percent=25) * s + 1))
    assert list(line(ax, "worst").get_ydata()) == pytest.approx([4, 4], rel=1e-3)
    assert line(ax, "proved").get_ydata().max() < 4


def test_real_poles_cross_at_both_ends_of_a_discrete_axis():
    found = found_for(rl.stability_margin(rl.uss(P("a", -0.5, plusminus=0.25), dt=PERIOD)))
    np.testing.assert_allclose(found.attained, [[0, math.pi / PERIOD], [6, 2]], rtol=1e-4)


VARYING = rl.uss(-P("a", 2, percent=25, rate=1), 1)


@pytest.mark.parametrize(
    ("subject", "quantity", "message"),
    [
        (VARYING, None, "'a' varies in time"),
        (rl.sampled_data(HELD, 1, (0.1, 0.2)), None, "period varies in time"),
        (rl.sampled_data(HELD, 1, 0.1), "hinf", "c2d"),
        (rl.uss(-P("a", 2, percent=25)), "hinf", "an input and an output"),
        (rl.polytopic([[[-1]], [[-2]]]), None, "does not cover"),
        (rl.uss(-1), None, "no uncertainty"),
        (rl.uss(P("a", 2, percent=25)), None, "nominal system is not"),
        (LAG, "h2", "quantity"),
    ],
)
def test_what_has_no_such_bounds_is_refused(subject, quantity, message):
    with pytest.raises(rl.ModelError, match=message):
        plot.bounds(subject, quantity=quantity, ax=Figure().subplots())


def test_a_gain_that_has_no_staircase_is_still_drawn():
    for result in rl.worst_case_gain(VARYING), rl.worst_case_gain(LAG, "h2"):
        labels = result.plot(Figure().subplots()).get_legend_handles_labels()[1]
        assert labels[0].startswith("samples")


def test_the_command_line_draws_the_margin(tmp_path):
    rl.save(THIRD_ORDER, model := tmp_path / "loop.json")
    assert main(["analyze", str(model), "--plot-bounds", str(picture := tmp_path / "b.svg")]) == 0
    assert "highest scale tried" in picture.read_text()
