"""The check of a proof in frequency: its enclosures, and what it must refuse."""

import copy
import json
import math
import tracemalloc
from dataclasses import replace

import held_plants
import mpmath as mp
import numpy as np
import pytest
from frequency_loops import LOOPS, RESONANCE, parameter, result, uncertain

import robust_lmi as rl
from robust_lmi._numerics.arithmetic import balls, exact_arithmetic, floats
from robust_lmi._numerics.complex_arithmetic import centre, hermitian_definite, lift_complex
from robust_lmi._proofs.frequency.channels import Cells, FullChannels, RealChannels
from robust_lmi._proofs.frequency.condition import Scalings, Structure
from robust_lmi._proofs.frequency.cover import Cuts, meets_the_set
from robust_lmi._proofs.frequency.reduction import DOUBLES, LONG_CHANGES, LONG_RESPONSE, Unfolded
from robust_lmi._proofs.frequency.response import Enclosure
from robust_lmi._proofs.frequency.terms import terms, weighted_sum

q = rl.Parameter("q", 0, bounds=(-1, 1))
LEFT, DISC = ("half-plane", 0.0, 0.0), ("disc", -20.0, 25.0)


@pytest.fixture(params=["doubles", "long"])
def lift(request):
    with exact_arithmetic() as long, np.errstate(all="ignore"):
        yield balls if request.param == "doubles" else long


def proof(name):
    return result(name).certificate


def is_refused(certificate):
    return not certificate.verify() and not certificate.verify(exact=True)


def changed(certificate, field, **fields):
    return replace(certificate, **{field: replace(getattr(certificate, field), **fields)})


# Enclosures.

MIX = np.random.default_rng(0).normal(size=(5, 5))
MODES = np.diag([-1.0, -1, -1, -0.3, -0.3]) + np.diag([1, 1, 0, 2], 1) - np.diag([0, 0, 0, 2], -1)
CLUSTERED = rl.uss(MIX @ MODES @ np.linalg.inv(MIX), MIX[:, :2], MIX[:1], [[0.5, 0]])
INTERVALS = [
    [0, 0],
    [0, 0.05],
    [0, 0.6],
    [1.9, 2.05],
    [0.3, 0.5],
    [3, 6],
    [8, np.inf],
    [1e9, np.inf],
]


@pytest.fixture(scope="module")
def clustered():
    return rl.worst_case_gain(CLUSTERED, method="frequency", tol=0.1).certificate


def true_response(part, low, high, d):
    share = (1 + mp.mpf(d)) / 2
    t = low + (high - low) * share if high < np.inf else low / (1 - share + mp.mpf(10) ** -60)
    s = part[1] + (1j * t if part == LEFT else part[2] * (1 + 1j * t) / (1 - 1j * t))
    member = CLUSTERED.nominal
    A, B, C, D = (mp.matrix(M.tolist()) for M in (member.A, member.B, member.C, member.D))
    return np.array((D + C * (s * mp.eye(5) - A) ** -1 * B).tolist(), dtype=complex)


@pytest.mark.parametrize("part", [LEFT, DISC], ids=["half-plane", "disc"])
@pytest.mark.parametrize("blur", [0, 1e-4], ids=["modes", "rough modes"])
@pytest.mark.parametrize("precision", [DOUBLES, LONG_CHANGES, LONG_RESPONSE])
def test_an_enclosure_holds_the_true_response(clustered, precision, blur, part, lift):
    assert clustered.reduction.blocks.max() == 3
    changes = (*clustered.reduction.changes, np.eye(5) + blur * MIX)
    reduction = replace(clustered.reduction, changes=changes, precision=precision)
    loop, _ = reduction.loop(Unfolded(CLUSTERED, clustered.claim, False, 2), 1.0, lift)
    ends = np.array(INTERVALS) / (1 if part == LEFT else 10)
    M = loop.enclose(part, ends)
    assert M.has_no_pole.all() and M.radius[0].max() < (0.5 if blur else 1e-9)
    for at, (low, high) in enumerate(ends.tolist()):
        points, ripples = centre(M.points[at]), centre(M.ripples[at])
        rounding = getattr(M.points[at], "rad", np.zeros(1)).max() + 1e-15 * abs(points).max()
        for d in (-1, -0.3, 0.6, 1):
            weights = np.array([(1 - d) ** 2, 2 * (1 - d * d), (1 + d) ** 2]) / 4
            chebyshev = np.cos(np.array([3, 4]) * math.acos(d))
            curve = np.tensordot(weights, points, 1) + np.tensordot(chebyshev, ripples, 1)
            with mp.workdps(40):
                error = abs(true_response(part, mp.mpf(low), mp.mpf(high), d) - curve)
            assert (error <= M.radius[at] + 3 * rounding).all()


def test_an_interval_that_holds_a_pole_is_not_enclosed(clustered, lift):
    loop, _ = clustered.reduction.loop(Unfolded(CLUSTERED, clustered.claim, False, 2), 1.0, lift)
    M = loop.enclose(("half-plane", -0.3, 0.0), np.array([[1.5, 2.1], [0, np.inf], [2.1, 3]]))
    assert M.has_no_pole.tolist() == [False, False, True]


def holds(lift, points, ripples=(0, 0), radius=0, low=-1.0, high=1.0, X=(1, 1)):
    """The inequality for one real channel."""
    structure = Structure([RealChannels(np.arange(1), np.arange(1), 0)], (1, 1))
    points, ripples = (lift_complex(np.reshape(x, (1, -1, 1, 1)), lift) for x in (points, ripples))
    M = Enclosure(points, ripples, np.full((1, 1, 1), radius), np.array([True]))
    X = np.reshape(X, (1, 2, 1)).astype(complex)
    scalings = Scalings(np.array([[0.0, 1]]), X, np.array([[low]]), np.array([[high]]))
    return hermitian_definite(structure.inequalities(M, scalings).tightened().reshape(6, 1, 1))


@pytest.mark.parametrize("size", [0.99, 1.01])
def test_the_inequality_fails_just_where_the_enclosure_reaches_a_singular_loop(lift, size):
    middle, reach, expected = [0.5] * 3, 0.5 * size, size < 1
    assert holds(lift, middle, radius=reach) == expected
    assert holds(lift, [0, 0, 0], radius=size) == expected
    assert holds(lift, middle, ripples=(reach, 0)) == expected
    assert holds(lift, middle, ripples=(reach / 2, -reach / 2)) == expected
    assert holds(lift, [0, 0, size], X=(3, 1)) == holds(lift, [-size, 0, 0]) == expected
    assert holds(lift, [size / 2] * 3, low=-0.1, high=2.0) == expected
    assert holds(lift, [-10 * size] * 3, low=-0.1, high=2.0) == expected
    assert not holds(lift, [0, 2 * size + 0.03, 0])


def test_a_real_parameter_is_told_from_a_complex_one_by_the_sign_of_G(lift):
    found = [holds(lift, [2j] * 3, X=[1 + G * 1j] * 2) for G in (-2, 0, 2)]
    assert found == [True, False, False]  # the form is -3 - 4 G


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bound_that_is_not_finite_proves_nothing(lift, bad):
    assert holds(lift, [0, 0, 0])
    assert not holds(lift, [0, 0, 0], radius=bad)
    assert not holds(lift, [0, 0, 0], ripples=(bad, 0))
    assert not holds(lift, [bad, 0, 0])


def test_only_valid_scalings_are_admitted(lift):
    cells, two = Cells(np.array([[1.0, 2]]), np.array([[-1.0]]), np.array([[0.5]])), np.arange(2)

    def admits(channels, X, low, high):
        X = np.array([[np.eye(2).ravel() if len(X) == 4 else [1, 1], X]], dtype=complex)
        return channels.admits(X, np.array([low]), np.array([high]), cells, lift)

    real, full = RealChannels(two, two, 0), FullChannels(two, two, 0.5)
    assert admits(real, [1 + 9j, 5, -5, 1], [-1.0, -1], [0.5, 0.5])
    assert not admits(real, [1, 1.1j, -1.1j, 1], [-1.0, -1], [0.5, 0.5])
    assert not admits(real, [1, 0, 0, 1], [-1.0, -2], [0.5, 0.5])
    assert not admits(real, [1, 0, 0, 1], [-0.9, -0.9], [0.5, 0.5])
    assert not admits(real, [1, 0, 0, 1], [-1.0, -1], [0.4, 0.4])
    assert admits(full, [2, 2], [-0.5, -0.5], [0.5, 0.5])
    assert not any(admits(full, X, [-0.5] * 2, [0.5] * 2) for X in ([1, 2], [-1, -1], [1 + 1j] * 2))
    assert not admits(full, [1, 1], [-0.6, -0.6], [0.5, 0.5])
    for band, is_outside in [((2.0, 3.0), True), ((1.99, 3.0), False), ((0.0, 1.01), False)]:
        assert admits(replace(full, band=band), [1, 1], [0.0, 0], [0.0, 0]) == is_outside


@pytest.mark.parametrize(("name", "edge"), [("ball", 0.5**0.5), ("diamond", 0.5)])
def test_a_cell_is_left_out_only_if_it_misses_the_set(name, edge):
    near = edge * np.array([[0.999], [1.001]])  # a runs from -1 to 0.5, and b from -0.5 to 1
    ends, far = np.array([[0.0, 1]] * 2), np.full((2, 2), 9.0)
    for cells in (Cells(ends, near * [0.5, 1], far), Cells(ends, -far, near * [-1, -0.5])):
        assert meets_the_set(uncertain(name), 1.0, cells).tolist() == [True, False]


def test_partial_fractions_add_up_and_stay_few():
    m = rl.Parameter("m", 1, percent=20)
    found = terms(((m / (3 * m + 2)) ** 20 + m * q / (1 - q))._lft.core, floats)
    total = 0.0
    for product, parts in found.items():
        assert len(parts) <= 2
        values = {"m": 7.0, "q": 0.3}
        for factor, _ in product:
            if not isinstance(factor, str):
                values[factor] = 1 / sum(w * math.prod(map(values.get, x)) for x, w in factor)
        value = math.prod(values[factor] ** power for factor, power in product)
        total += weighted_sum(parts, floats).item() * value
    assert total == pytest.approx((7 / 23) ** 20 + 3, abs=1e-14)


# Tampering.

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


# Saved files.


@pytest.mark.parametrize("name", LOOPS)
def test_a_saved_proof_verifies_in_both_arithmetics(name, tmp_path):
    rl.save(result(name), tmp_path / "result.json")
    loaded = rl.load(tmp_path / "result.json")
    assert loaded.verify() and loaded.certificate.verify(exact=True)


def test_long_numbers_enclose_a_loop_at_least_as_closely_as_doubles():
    """A plain elimination would magnify the radii of this loop a million times."""
    plant, period = held_plants.uncertain("buck")
    loop = rl.sampled_data(plant, rl.utf(*held_plants.PID, dt=period), period)
    good = rl.stability_margin(loop, method="frequency").certificate
    model = Unfolded(loop, good.claim, good.reduction.structured, good.reduction.order)
    with exact_arithmetic() as long:
        exact, rounded = (good.reduction.loop(model, good.scale, x)[0] for x in (long, balls))
    assert exact.F_size.max() <= rounded.F_size.max()
    assert good.verify(exact=True)


def test_a_file_whose_two_forms_of_a_system_differ_is_refused(tmp_path):
    m, k = rl.Parameter("m", 1, percent=20), rl.Parameter("k", 1, percent=20)
    plant = rl.uss([[0, 1], [-k, -1]], [[0], [1]], [[1, 0]], E=[[1 + m, k / 4], [k / 4, m + k]])
    rl.save(plant.feedback(0.5), path := tmp_path / "loop.json")
    text = path.read_text()

    def loaded(factor):
        document = json.loads(text)
        for _, part in document["models"][0]["multiplied_out"]["fractions"]:
            part["coefficients"]["data"] = [factor * x for x in part["coefficients"]["data"]]
        path.write_text(json.dumps(document))
        return rl.load(path)

    assert loaded(1 + 1e-12).nstates == 2  # as another machine may round
    with pytest.raises(rl.ModelError, match="two forms"):
        loaded(-1)


ODD = [None, True, -1, 0, 2, 10**6, 10**30, 10**400, 1e308, -1e-320, 0.5, "", "w", [], [[]], "nan"]
ODD += [{"type": "float", "value": word} for word in ("nan", "inf", "-inf")]


def places(node):
    """Each container with a key in it, and of a long list only the ends."""
    keys = node if isinstance(node, dict) else range(len(node))
    for key in keys if len(keys) < 12 or isinstance(node, dict) else (0, len(node) - 1):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def damage(content, rng):
    found = list(places(content))
    node, key = found[rng.integers(len(found))]
    value, how = node[key], rng.integers(4)
    kind = value.get("type") if isinstance(value, dict) else None
    if kind == "array" and how:
        count = len(value["data"]) // (1 + (value["dtype"] == "complex128"))
        if how == 1:
            value["shape"] = [[count], [count, 1], [1, count, 1], value["shape"][::-1]][count % 4]
        elif how == 2:
            value.update(shape=[0, 10**6, 10**6][: rng.integers(1, 4)], data=[])
        else:
            dtype, number = [("complex128", float), ("int8", bool), ("uint64", bool)][
                rng.integers(3)
            ]
            numbers = [int(number(x)) for x in value["data"][:count] if not isinstance(x, str)]
            value.update(dtype=dtype, data=numbers * (1 + (number is float)))
    elif kind == "tuple" and how:
        node[key] = value["items"]
    elif how == 1:
        del node[key]
    elif how == 2:
        other, its_key = found[rng.integers(len(found))]
        node[key] = copy.deepcopy(other[its_key])
    else:
        node[key] = ODD[rng.integers(len(ODD))]


@pytest.mark.parametrize("name", ["fractions", "band", "discrete decay", "blocks", "c2d"])
def test_random_damage_gives_an_error_or_a_verdict(name, tmp_path, count=50):
    rl.save(proof(name), path := tmp_path / "proof.json")
    text, rng, outcomes = path.read_text(), np.random.default_rng(len(name)), set()
    for trial in range(count):
        document = json.loads(text)
        damage(document["content"], rng)
        path.write_text(json.dumps(document))
        try:
            loaded = rl.load(path)
        except rl.ModelError:
            outcomes.add("error")
            continue
        if not isinstance(loaded, type(proof(name))):
            continue
        outcomes.add(verdict := loaded.verify(exact=trial % 8 == 0))
        if verdict and name == "fractions":  # the damage was harmless, or left a weaker claim
            assert loaded.scale < result(name).upper
    assert {"error", False} <= outcomes


def test_a_small_file_cannot_ask_for_much_memory():
    good, count = proof("discrete"), 3000
    cuts = Cuts(2 * np.arange(count), np.full(count, -1), 1.0 + np.arange(count))
    wide = np.ones((len(good.X), 2, 5000), dtype=complex)
    tracemalloc.start()
    try:
        assert not replace(good, cuts=cuts, served=np.zeros(2 * count + 1, int), X=wide).verify()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
