"""The largest scale of the uncertainty that keeps the peak gain within a limit."""

import math
from dataclasses import replace

import numpy as np
import pytest
from oracles import KINDS, growth_over_period, members_within, random_system
from stiff_loops import digital, gains, grid, plain, resonances, two_carts, uncertain

import robust_lmi as rl
from robust_lmi._analysis.questions.performance import PerformanceSearch
from robust_lmi._budget import spending
from robust_lmi._worst_case.unstable_member import THOROUGH

LAG = rl.utf([1], [1, rl.Parameter("a", 2, percent=25)])  # its peak is 1 / (2 - scale / 2)
HIDDEN = rl.uss([[-1, 0], [0, -rl.Parameter("a", 2, percent=25)]], [[1], [0]], [[1, 0]])


def searched(system, gain, band=None):
    with spending("performance", 20, progress=False) as budget:
        return PerformanceSearch(system, gain, 1e-3, 1e3, budget, band)


@pytest.mark.parametrize(("gain", "verdict"), [(1, "met"), (0.6, "not met"), (1e3, "met")])
def test_the_margin_of_a_lag(gain, verdict):
    result = rl.performance_margin(LAG, gain)
    assert result.lower <= 4 - 2 / gain <= result.upper and result.converged
    assert result.verdict == verdict and f"at most {gain:g}: {verdict}" in repr(result)
    assert result.gain == gain and result.verify(exact=True)


@pytest.mark.parametrize(
    ("loop", "gain", "band"),
    [
        (two_carts, 1.1, None),
        (resonances, 12, None),
        (resonances, 4, (0.0, 5.0)),
        (digital, 1.6, (150.0, 300.0)),
    ],
)
def test_the_witness_is_the_nearest_that_brute_force_finds(loop, gain, band):
    search = searched(uncertain(loop), gain, band)
    search.find_witness(THOROUGH)
    result, (low, high) = search.result(), band or (0, 1e4)
    witness, frequencies = result.witness, np.geomspace(low or 0.1, high, 600)
    assert result.verify() and low <= witness.frequency <= high
    assert gain < gains(plain(loop, **witness.values), witness.frequency)[0] < gain * 1.001
    assert max(gains(m, frequencies).max() for m in grid(loop, 0.999 * result.upper)) < gain


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_set_is_bracketed(kind):
    system = random_system(kind, KINDS.index(kind))
    frequencies = np.linspace(0, np.pi if system.dt else 8, 200)
    gain = 1.5 * gains(system.nominal, frequencies).max()
    result = rl.performance_margin(system, gain, method="quadratic")
    assert 0 < result.lower <= result.upper < math.inf and result.verify()
    members = members_within(system, 0.999 * result.upper, 20)
    assert max(gains(member, frequencies).max() for member in members) < gain


def test_a_nominal_that_misses_the_limit_has_no_margin():
    for system in LAG, rl.utf([1], [1, 2]), rl.utf([1e-3], [1, -2]):
        result = rl.performance_margin(system, 0.4)
        assert result.lower == result.upper == 0 and result.verify()
        assert "even by the nominal" in repr(result)
    assert rl.performance_margin(rl.utf([1], [1, 2]), 0.6).lower == 1e3


def test_a_mode_that_the_gain_does_not_show_still_limits_it():
    result = rl.performance_margin(HIDDEN, 2)
    assert result.upper == pytest.approx(4, rel=1e-5) and result.converged and result.verify()
    assert "not stable" in repr(result)


def test_an_ill_posed_member_limits_it():
    result = rl.performance_margin(rl.utf([1], [rl.Parameter("m", 1, percent=40), 1]), 2, tol=0.05)
    assert result.upper == pytest.approx(2.5, rel=1e-5) and result.converged and result.verify()


def test_a_schedule_that_grows_limits_it():
    k = rl.Parameter("k", 1, percent=30, rate=math.inf)
    result = rl.performance_margin(rl.utf([1], [1, 0.1, k]), 1e3, method="quadratic")
    assert growth_over_period(result.system, result.witness) > 1
    assert result.lower > 0 and result.verdict == "not met" and result.verify()


def test_it_is_saved_and_an_edited_field_does_not_verify(tmp_path):
    rl.save(rl.performance_margin(LAG, 1, band=(0, 2)), tmp_path / "margin.json")
    result = rl.load(tmp_path / "margin.json")
    assert (result.gain, result.band) == (1, (0, 2)) and result.converged and result.verify()
    edits = [{"gain": gain} for gain in (0.999, 1.001, 0.0, -1.0, math.inf, math.nan)]
    edits += [{"band": (1.0, 2.0)}, {"lower": result.upper}, {"upper": result.lower}]
    edits += [{"witness": replace(result.witness, frequency=1.0)}, {"quantity": "margin"}]
    edits += [{"certificate": rl.stability_margin(LAG).certificate}]
    assert not any(replace(result, **edit).verify() for edit in edits)


def test_an_offered_member_may_fail_by_its_gain_or_by_a_pole():
    search = searched(LAG, 1.0)
    assert not search.offer_member(np.array([1.2]), 0.0)
    assert search.offer_member(np.array([0.9]), 0.0) and search.attained == pytest.approx(2.2)
    assert search.offer_member(np.array([1.0]), 0.0) and 2 < search.attained < 2.0001
    assert not search.offer_member(np.array([0.9]), 0.0) and search.result().verify()
    search = searched(HIDDEN, 2.0)
    assert search.offer_member(np.array([1e-9]), 0.0) and search.attained == pytest.approx(4, 1e-5)
    assert search.result().verify()


def test_its_picture_shows_the_limit():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    ax = rl.performance_margin(LAG, 10, band=(0, 2)).plot(Figure().subplots())
    (line,) = (line for line in ax.lines if line.get_label() == "limit")
    assert line.get_ydata()[0] == pytest.approx(20) and line.get_xdata()[-1] == 2


@pytest.mark.parametrize("gain", [0, -1, math.nan, math.inf, "1", [1, 2], 1e-200])
def test_a_bad_gain_is_refused(gain):
    with pytest.raises(rl.ModelError, match="gain"):
        rl.performance_margin(LAG, gain)
