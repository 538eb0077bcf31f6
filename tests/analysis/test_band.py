"""The worst-case gain within a band of frequencies."""

import math
from dataclasses import replace

import numpy as np
import pytest
from stiff_loops import digital, gains, grid, plain, resonances, two_carts, uncertain

import robust_lmi as rl
from robust_lmi._analysis.questions.gain import HINF, GainSearch
from robust_lmi._budget import spending

LAG = rl.utf([1], [1, rl.Parameter("a", 2, percent=50)])


def searched(system, band=None):
    with spending("gain", 20, progress=False) as budget:
        return GainSearch(system, HINF, 1e-3, budget, band)


@pytest.mark.parametrize(
    ("loop", "band"),
    [
        (resonances, (0.0, 5.0)),
        (resonances, (1.1, 1.15)),
        (resonances, (1.0, 1.0)),
        (resonances, (40.0, math.inf)),
        (two_carts, (0.0, math.inf)),
        (two_carts, (20.0, 3000.0)),
        (digital, (0.0, 50.0)),
        (digital, (200.0, math.pi / 0.01)),
    ],
)
def test_the_witness_is_in_the_band_and_beats_a_grid(loop, band):
    search = searched(uncertain(loop), band)
    search.look()
    result, (low, high) = search.result(), band
    frequencies = np.geomspace(low or 1e-2, min(high, 1e4), 400)
    assert result.lower >= max(gains(m, frequencies).max() for m in grid(loop)) * (1 - 1e-7)
    witness = result.witness
    assert low <= witness.frequency <= high and result.verify()
    assert gains(plain(loop, **witness.values), witness.frequency) == pytest.approx(result.lower)


def test_a_proof_for_every_frequency_serves_a_band(tmp_path):
    closed = rl.worst_case_gain(LAG, band=(0, 3), method="quadratic")
    assert closed.converged and closed.lower == pytest.approx(1)
    result = rl.worst_case_gain(LAG, band=(1, 3), method="quadratic")
    assert result.lower == pytest.approx(0.5**0.5) and result.upper == pytest.approx(1, rel=1e-3)
    assert not (result.converged or result.stopped)
    assert "1 to 3 radians per unit of time" in repr(result) and "outside the band" in repr(result)
    rl.save(result, tmp_path / "band.json")
    loaded = rl.load(tmp_path / "band.json")
    assert loaded.band == (1, 3) and loaded.verify(exact=True)


def test_a_band_that_was_edited_does_not_verify():
    result = rl.worst_case_gain(LAG, band=(1, 3))
    assert result.verify() and 0.5**0.5 <= result.upper < 1.002
    for band in (2.0, 3.0), (3.0, 1.0), (-1.0, 3.0), (math.nan, 3.0):
        assert not replace(result, band=band).verify()
    assert not replace(rl.stability_margin(LAG), band=(1.0, 3.0)).verify()
    claim = replace(result.certificate._claim, band=(1.0, 3.0))
    assert HINF.supports(result, claim, 1.0)
    for band in None, (0.5, 3.0), (1.0, 4.0):
        assert not HINF.supports(replace(result, band=band), claim, 1.0)


def test_an_unstable_member_gives_infinity_in_any_band():
    result = rl.worst_case_gain(rl.utf([1], [1, rl.Parameter("a", 1, plusminus=2)]), band=(5, 6))
    assert result.lower == math.inf and result.verify()


def test_a_band_is_clipped_at_the_nyquist_frequency():
    system = rl.utf([1], [1, rl.Parameter("a", 0.4, plusminus=0.1)], dt=0.1)
    result = rl.worst_case_gain(system, band=(10, math.inf))
    assert result.band == (10, math.pi / 0.1) and result.lower == pytest.approx(2)
    assert result.converged and result.verify()
    with pytest.raises(rl.ModelError, match="Nyquist"):
        rl.worst_case_gain(system, band=(32, 40))


@pytest.mark.parametrize(
    ("band", "cause"),
    [
        (3, "pair"),
        ("12", "pair"),
        ((1, 2, 3), "pair"),
        ((2, 1), "reversed"),
        ((-1, 1), "low end"),
        ((math.inf, math.inf), "low end"),
        ((0, math.nan), "high end"),
    ],
)
def test_a_bad_band_is_refused(band, cause):
    with pytest.raises(rl.ModelError, match=cause):
        rl.worst_case_gain(LAG, band=band)


def test_a_band_needs_a_frequency_response():
    with pytest.raises(rl.MethodError, match="h2"):
        rl.worst_case_gain(LAG, "h2", band=(0, 1))
    moving = rl.uss([[-rl.Parameter("a", 2, percent=10, rate=1)]], 1, 1)
    with pytest.raises(rl.MethodError, match="'a' varies in time"):
        rl.worst_case_gain(moving, band=(0, 1))


def test_an_offered_member_is_taken_only_if_it_is_worse():
    search = searched(LAG, (1.0, 3.0))
    assert search.offer_member(np.array([2.0]), 2.0) and search.gain == pytest.approx(8**-0.5)
    assert not search.offer_member(np.array([3.0]), 2.0)
    assert search.offer_member(np.array([0.5]), 0.0)  # outside both the set and the band
    assert search.gain == pytest.approx(0.5**0.5) and search.result().verify()
    search = searched(rl.utf([1], [1, rl.Parameter("a", 1, plusminus=2)]))
    assert search.offer_member(np.array([-1.0]), 2.0) and search.gain == math.inf
