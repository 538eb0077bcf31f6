"""What the check of a proof in frequency must refuse."""

import math
from dataclasses import replace

import numpy as np
import pytest
from frequency_loops import RESONANCE, parameter, proof, result, uncertain

import robust_lmi as rl
from robust_lmi._proofs.frequency.cover import Cuts

q = rl.Parameter("q", 0, bounds=(-1, 1))


def is_refused(certificate):
    return not certificate.verify() and not certificate.verify(exact=True)


def changed(certificate, field, **fields):
    return replace(certificate, **{field: replace(getattr(certificate, field), **fields)})


MARGINS = ["carts", "fractions", "discrete", "diamond", "sampled"]
GAINS = ["gain", "band", "discrete band", "c2d", "repeated"]


@pytest.mark.parametrize("name", [*MARGINS, "performance"])
def test_a_scale_past_the_witness_does_not_verify(name):
    certificate = proof(name)
    factor = 1.0001 * result(name).upper / certificate.scale
    raised = replace(certificate, scale=certificate.scale * factor)
    assert is_refused(raised)
    cuts, wider = certificate.cuts, factor * (1 + 1e-12)
    values = np.where(cuts.axes < 0, cuts.values, cuts.values * wider)
    stretched = replace(raised, low=certificate.low * wider, high=certificate.high * wider)
    assert is_refused(changed(stretched, "cuts", values=values))


@pytest.mark.parametrize("name", GAINS)
def test_a_gain_below_the_witness_does_not_verify(name):
    certificate, inverse = proof(name), 1.0001 / result(name).lower
    lowered = changed(certificate, "claim", inverse_gain=inverse)
    assert is_refused(lowered)
    high = np.where(certificate.high == certificate.claim.inverse_gain, inverse, certificate.high)
    low = np.where(high == inverse, -inverse, certificate.low)
    assert (high != certificate.high).any()
    assert is_refused(replace(lowered, low=low, high=high))


@pytest.mark.parametrize("name", ["decay", "discrete decay"])
def test_a_region_that_a_pole_leaves_does_not_verify(name):
    rate = 1.0001 * result(name).upper
    for faster in (rate, 20 * rate):  # the second leaves out the nominal's poles too
        part = (
            ("disc", 0, math.exp(-0.1 * faster)) if name != "decay" else ("half-plane", -faster, 0)
        )
        assert is_refused(changed(proof(name), "claim", part=part))


@pytest.mark.parametrize("dt", [0, True])
def test_an_unstable_system_with_the_same_gain_does_not_verify(dt):
    certificate = rl.worst_case_gain(rl.uss(-0.5, 1, 1, dt=dt), method="frequency").certificate
    mirrored = rl.uss(-2, 1, 1, dt=dt) if dt else rl.uss(0.5, 1, 1)
    assert certificate.verify() and is_refused(replace(certificate, system=mirrored))


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("band", {"band": None}),
        ("band", {"band": (20, 205)}),
        ("band", {"band": (200, 20)}),
        ("band", {"band": (math.nan, 200)}),
        ("band", {"norm": None}),
        ("discrete band", {"band": (14, 31)}),
        ("discrete band", {"band": (20, 62)}),  # past Nyquist it folds back on the peak
        ("discrete band", {"band": (62, 63)}),
        ("gain", {"inverse_gain": -0.01}),
        ("gain", {"inverse_gain": math.nan}),
        ("gain", {"inverse_gain": math.inf}),
        ("gain", {"norm": "h2"}),
        ("gain", {"part": ("half-plane", -1.0, 0.0)}),
        ("gain", {"rate": 1.0}),
        ("gain", {"rate": -1.0}),
        ("gain", {"rate": math.nan}),
        ("gain", {"periods": (0.0, 1.0)}),
        ("decay", {"part": ("sector", 0.0, 1.0)}),
        ("decay", {"part": ("half-plane", math.nan, 0.0)}),
        ("decay", {"part": ("half-plane", -(10**400), 0.0)}),
        ("discrete", {"part": ("disc", 0.0, -1.0)}),
        ("discrete", {"rate": 0.1}),
        ("sampled", {"periods": (1e-5, 2e-5)}),
        ("sampled", {"part": ("disc", 0.0, 1.0)}),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_claim_that_is_false_or_means_nothing_does_not_verify(name, fields):
    assert is_refused(changed(proof(name), "claim", **fields))


def test_no_lyapunov_proof_bounds_a_gain_by_a_negative_number():
    certificate = rl.worst_case_gain(rl.uss([[q - 2]], 1, 1), method="quadratic").certificate
    assert is_refused(changed(certificate, "claim", inverse_gain=-certificate.claim.inverse_gain))


def test_another_model_does_not_verify():
    w, c = (parameter(*item) for item in RESONANCE.items())
    loop = proof("sampled").system
    others = [
        ("gain", uncertain("gain", c=0.98 * c)),
        ("gain", uncertain("gain", c=c - 1e-7 * (w - 300) ** 4)),  # the same to third order
        ("gain", uncertain("gain", c=c * (w - 290) / (w - 290))),  # ill-posed inside the set
        ("gain", uncertain("gain", c=c + 0.01 * q)),
        ("gain", uncertain("gain", w=parameter("w", RESONANCE["w"], rate=1e-9))),
        ("blocks", uncertain("blocks", wide=rl.NormBounded("wide", (1, 2), 0.3, rate=math.inf))),
        ("blocks", uncertain("blocks", wide=rl.NormBounded("wide", (1, 2), 0.9))),
        ("diamond", uncertain("diamond", region="ball")),
        ("ball", uncertain("ball", region="box")),
        ("sampled", rl.sampled_data(loop.plant, loop.controller, (0.9e-5, 1e-5))),
    ]
    for name, system in others:
        assert not replace(proof(name), system=system).verify()
    assert replace(proof("gain"), system=uncertain("gain")).verify()


def test_a_parameter_that_moves_counts_only_where_it_appears():
    moving = rl.Parameter("moving", 1, percent=10, rate=math.inf)
    system = rl.uss([[q - 2]], [[moving]], 1)
    assert rl.stability_margin(system, method="frequency").certificate.verify()
    with pytest.raises(rl.MethodError, match="moving"):
        rl.worst_case_gain(system, method="frequency")


@pytest.mark.parametrize("name", ["fractions", "gain", "sampled"])
def test_tampered_evidence_does_not_verify(name):
    good = proof(name)
    cuts, reduction, network = good.cuts, good.reduction, good.reduction.network
    none, V = np.zeros(0, dtype=int), reduction.changes[0]
    tampered = [
        replace(good, X=-good.X),
        replace(good, X=good.X.conj()),
        replace(good, X=0 * good.X),
        replace(good, X=good.X * np.nan),
        replace(good, X=good.X[:, :1]),
        replace(good, low=0.99 * good.low, high=0.99 * good.high),
        replace(good, low=good.high, high=good.low),
        replace(good, low=good.low.astype(np.float32)),
        replace(good, served=0 * good.served),
        replace(good, served=good.served[:-2]),
        replace(good, cuts=Cuts(none, none, 1.0 * none), served=good.served[-1:]),
        changed(good, "cuts", nodes=cuts.nodes[::-1]),
        changed(good, "cuts", values=cuts.values * np.nan),
        changed(good, "cuts", values=-cuts.values),
        changed(good, "cuts", values=cuts.values[:, None]),
        changed(good, "cuts", axes=cuts.axes + 9),
        changed(good, "reduction", changes=()),
        changed(good, "reduction", changes=(0 * V,)),
        changed(good, "reduction", changes=(np.eye(len(V)),)),
        changed(good, "reduction", blocks=reduction.blocks[1:]),
        changed(good, "reduction", order=0),
        changed(good, "reduction", network=replace(network, drives=0 * network.drives)),
        changed(good, "reduction", network=replace(network, drives=0.9 * network.drives)),
        changed(good, "reduction", network=replace(network, feeds=network.feeds + 1)),
    ]
    assert [place for place, each in enumerate(tampered) if not is_refused(each)] == []


def test_a_cell_cannot_be_dropped():
    good = proof("discrete")
    cuts, refused = good.cuts, []
    for place in range(len(cuts.nodes)):  # a cut is moved to the root, so its node is whole again
        nodes = np.where(np.arange(len(cuts.nodes)) == place, 0, cuts.nodes)
        refused.append(not changed(good, "cuts", nodes=nodes).verify())
    assert all(refused[1:])


@pytest.mark.parametrize(("feed", "drive"), [(1j, -1j), (1, 0), (1e-9, 1)])
def test_a_network_cannot_hide_a_parameter(feed, drive):
    good = rl.stability_margin(rl.uss([[q - 2]]), method="frequency").certificate
    network = good.reduction.network
    hidden = replace(network, feeds=feed * network.feeds, drives=drive * network.drives)
    wide = replace(good, scale=100.0, low=100 * good.low, high=100 * good.high)
    assert is_refused(changed(wide, "reduction", network=hidden))


def test_a_stable_diagonal_does_not_prove_a_plain_system_stable():
    good = rl.stability_margin(rl.uss([[-1, 0.1], [0.1, -1]]), method="frequency").certificate
    good = changed(good, "reduction", changes=(np.eye(2),), blocks=np.array([1, 1]))
    assert good.verify() and is_refused(replace(good, system=rl.uss([[-1, 1.01], [1, -1]])))


def test_a_holds_remainder_cannot_be_left_out():
    good = proof("c2d")
    low, high = good.low.copy(), good.high.copy()
    low[:, 1:3] = high[:, 1:3] = 0
    assert is_refused(replace(good, low=low, high=high))


@pytest.mark.parametrize("damping", [1e-3, 1e-7])
def test_a_peak_at_a_single_frequency_is_not_missed(damping):
    """The response is real only at the resonance, where a gain of 2.5 puts a pole on the axis."""
    w = 7.3
    system = rl.uss([[0, 1], [-w * w, 2 * damping * w * (0.4 * q - 1)]])
    found = rl.stability_margin(system, method="frequency", tol=0.01)
    assert 2.47 < found.lower <= 2.5
    good = found.certificate
    beside = np.flatnonzero(abs(good.ends - w).min(axis=1) > 0)
    for row in beside[:: max(1, len(beside) // 3)]:
        assert not replace(good, served=0 * good.served + row).verify()

    # On any grid that lacks the resonance, a large G of the right sign "proves" every scale.
    cuts = Cuts(2 * np.arange(4), np.full(4, -1), w * np.array([0.5, 1 - 1e-9, 1 + 1e-9, 2]))
    served, ends = np.array([0, 0, 0, 0, 0, 1, 0, 2, 2]), np.array([[0, w]] * 3)
    reach = np.full((3, 1), 2.6)
    for G in (1e3j, -1e3j, 1e9j, -1e9j):
        X = 1 + G * np.array([[1, 1], [1, -1], [-1, -1]])[:, :, None]
        fields = {"cuts": cuts, "served": served, "ends": ends, "low": -reach, "high": reach}
        assert is_refused(replace(good, scale=2.51, X=X, **fields))
