"""Every closed-form certificate: it verifies, it cannot be forged, and no member contradicts it."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import examples
from robust_lmi._analysis.proofs import PROOFS
from robust_lmi._budget import Budget
from robust_lmi.classic._mansour_anderson.bounds import prove as prove_mansour_anderson

KNOWN = [
    ("guardian", examples.rern_kabamba_bernstein("ball"), 1.7443),
    ("guardian", examples.rern_kabamba_bernstein("diamond"), 1.7465),
    ("guardian", examples.rern_kabamba_bernstein("box"), 1.7149),
    ("guardian", examples.doyle_lqg(), 0.009293),
    ("zhou-khargonekar", examples.rern_kabamba_bernstein("ball"), 1.6516),
    ("kharitonov", examples.mansour_anderson_box(), 7 / 3),
    ("kharitonov", examples.mass_spring_damper(), 2),
    ("m-alpha", examples.bernstein_hollot_loop(sigma=1), 0.6163),
    ("m-alpha", examples.bernstein_hollot_loop(sigma=1, r=0.08), 1.4571),
    ("konstantopoulos-antsaklis", examples.konstantopoulos_antsaklis_unstructured(), 0.6787),
    ("konstantopoulos-antsaklis", examples.konstantopoulos_antsaklis_structured(), 0.06219),
]


def prove(method, system, max_scale=1e3):
    assert PROOFS[method].objection(system) is None
    return PROOFS[method].prove(system, max_scale, Budget())


def unit(name, **options):
    return rl.Parameter(name, 0, plusminus=1, **options)


def worst_excess(system, scale, rng):
    """How far outside the stable region the poles of corners and random members reach."""
    space = system._space
    offsets = np.vstack([space.random_corners(150, rng), space.random_offsets(50, rng)])
    poles = np.linalg.eigvals(system._state_matrices(space.nominal + scale * offsets))
    return abs(poles).max() - 1 if system.dt else poles.real.max()


@pytest.mark.parametrize(("method", "system", "expected"), KNOWN)
def test_known_margins_verify_and_forgeries_do_not(method, system, expected):
    certificate = prove(method, system)
    assert certificate.scale == pytest.approx(expected, rel=2e-4)
    matrix = "lower" if method == "kharitonov" else "P"
    value = getattr(certificate, matrix)
    forgeries = [
        replace(certificate, scale=certificate.scale * 1.01),
        replace(certificate, **{matrix: -value}),
        replace(certificate, **{matrix: value * np.nan}),
        replace(certificate, **{matrix: value[:1]}),
        replace(certificate, system=examples.zelentsovsky(), scale=8.0),
    ]
    for exact in (False, True):
        assert certificate.verify(exact=exact)
        assert not any(forged.verify(exact=exact) for forged in forgeries)


@pytest.mark.parametrize(("method", "system", "expected"), KNOWN)
def test_limits_of_scale_and_time(method, system, expected):
    assert prove(method, system, expected / 2).scale == expected / 2
    assert PROOFS[method].prove(system, 1e3, Budget(deadline=0)) is None


def test_a_certificate_for_constants_fails_on_the_same_model_varying():
    moving = examples.mansour_anderson_box(rate=1)
    for method in ("guardian", "kharitonov"):
        certificate = prove(method, examples.mansour_anderson_box())
        assert not replace(certificate, system=moving).verify()


def test_the_guardian_map_needs_a_stable_centre():
    certificate = prove("guardian", rl.uss([[-2 + unit("q")]]))
    mirrored = replace(certificate, system=rl.uss([[2 + unit("q")]]), left=-certificate.left)
    assert not mirrored.verify()
    assert not replace(mirrored, P=-certificate.P).verify()


def random_change(kind, shape, rng):
    """An uncertain matrix that is zero at the nominal."""
    if kind == "block":
        block = rl.NormBounded("delta", (2, 3))
        first = rng.normal(size=(shape[0], 2)) @ block @ rng.normal(size=(3, shape[1]))
        return first + rng.normal(size=(shape[0], 3)) @ block.T @ rng.normal(size=(2, shape[1]))
    reaches = [(1, 1), (1, 1)] if kind == "even" else [(0, 1), rng.uniform(0.1, 2, 2), (0, 0)]
    return sum(
        (rl.Parameter(f"q{i}", 2, plusminus=reach) - 2) * rng.normal(size=shape)
        for i, reach in enumerate(reaches)
    )


def random_model(method, kind, region, rng):
    n = int(rng.integers(1, 4))
    A, dt = rng.normal(size=(n, n)), int(method == "konstantopoulos-antsaklis")
    poles = np.linalg.eigvals(A)
    A = A * 0.7 / abs(poles).max() if dt else A - (poles.real.max() + 0.5) * np.eye(n)
    B, C = rng.normal(size=(n, 1)), rng.normal(size=(1, n))
    if kind == "polytope":
        changes = rng.normal(size=(3, n, n))
        plant = rl.polytopic([(A + D, B, C) for D in changes - changes.mean(axis=0)], dt=dt)
    else:
        change = random_change(kind, (n + 1, n + 1), rng)
        B, C = B + change[:n, n:], C + change[n:, :n]
        plant = rl.uss(A + change[:n, :n], B, C, dt=dt, region=region)
    return rl.sampled_data(plant, 0.05, 0.3) if method == "m-alpha" else plant


SHAPES = [
    *itertools.product(["even", "uneven"], ["box", "ball", "diamond"]),
    ("polytope", "box"),
    ("block", "box"),
]


@pytest.mark.parametrize(
    "method", ["guardian", "zhou-khargonekar", "konstantopoulos-antsaklis", "m-alpha"]
)
@pytest.mark.parametrize(("kind", "region"), SHAPES)
def test_no_bound_lies_above_an_unstable_member(method, kind, region):
    rng = np.random.default_rng(SHAPES.index((kind, region)))
    for _ in range(1 if method == "m-alpha" else 3):
        system = random_model(method, kind, region, rng)
        certificate = prove(method, system)
        assert certificate.verify(exact=True)
        assert worst_excess(system, certificate.scale, rng) < 0


@pytest.mark.parametrize("seed", range(6))
def test_kharitonov_is_sound_with_shared_parameters(seed):
    rng = np.random.default_rng(seed)
    p, q = unit("p"), rl.Parameter("q", 0, bounds=(-0.3, 1))
    nominal = np.poly(-rng.uniform(0.5, 3, 2 + seed % 4))
    wobble = rng.normal(size=(len(nominal), 3))
    den = [
        a * (1 + w[0] * p + w[1] * q + w[2] * p * q) for a, w in zip(nominal, wobble, strict=True)
    ]
    system = rl.utf([1], den)
    certificate = prove("kharitonov", system)
    assert certificate.verify(exact=True)
    assert worst_excess(system, certificate.scale, rng) < 0


@pytest.mark.parametrize("method", ["guardian", "zhou-khargonekar", "kharitonov"])
def test_one_state_is_exact_for_uneven_ranges_and_polytopes(method):
    uneven = rl.uss([[rl.Parameter("a", -2, bounds=(-12, -1.5))]])
    assert prove(method, uneven).scale == pytest.approx(4, rel=2e-4)
    hull = rl.polytopic([[[-1.0]], [[-2.0]], [[-6.0]]])
    assert prove(method, hull).scale == pytest.approx(1.5, rel=2e-4)


@pytest.mark.parametrize("method", dict.fromkeys(row[0] for row in KNOWN))
def test_a_denominator_outside_the_state_matrix_limits_the_scale(method):
    m, dt = rl.Parameter("m", 1, percent=50), int(method == "konstantopoulos-antsaklis")
    system = rl.uss([[-0.5 + 0.01 * unit("q")]], [[1]], [[1 / m], [1]], dt=dt)
    system = rl.sampled_data(system, 0.1, 0.1) if method == "m-alpha" else system
    assert 1.999 < prove(method, system).scale < 2


def test_a_loop_of_blocks_outside_the_state_matrix_limits_the_scale():
    system = rl.uss([[-9 + unit("q")]], 1 / (1 + rl.NormBounded("delta", 1, 0.25)))
    assert 3.999 < prove("guardian", system).scale < 4


@pytest.mark.parametrize("method", dict.fromkeys(row[0] for row in KNOWN))
def test_badly_scaled_states_keep_a_useful_margin(method):
    def model(size):
        if method == "konstantopoulos-antsaklis":
            return rl.uss([[0.1, 0.5 * size], [(0.1 * unit("q") - 0.4) / size, 0.2]], dt=1)
        plant = rl.uss([[0, size], [(unit("q") - 2) / size, -2]], [[0], [1 / size]], [[1, 0]])
        return rl.sampled_data(plant, 0.5, 0.2) if method == "m-alpha" else plant

    assert prove(method, model(1e7)).scale > 0.5 * prove(method, model(1)).scale


@pytest.mark.parametrize(
    ("method", "system", "reason"),
    [
        ("guardian", examples.zelentsovsky(), "'k' varies in time"),
        ("guardian", examples.de_oliveira(), "continuous time"),
        ("guardian", examples.mass_spring_damper(), "affine"),
        ("guardian", rl.uss(-np.eye(40) * (2 + unit("q"))), "too large"),
        ("zhou-khargonekar", examples.ackermann_island(), "affine"),
        ("zhou-khargonekar", examples.bernstein_hollot_loop(), "sampled-data"),
        ("zhou-khargonekar", rl.uss(unit("q") * rl.NormBounded("d", 1) - 2), "multiplies"),
        ("kharitonov", examples.rern_kabamba_bernstein(), "companion"),
        ("kharitonov", examples.hoagg_bernstein_scalar(), "continuous time"),
        ("kharitonov", examples.zelentsovsky(), "varies in time"),
        ("kharitonov", examples.qiu_radius(), "block"),
        ("m-alpha", examples.doyle_lqg(), "sampled_data"),
        ("m-alpha", examples.varying_sampling(), "fixed sampling period"),
        ("m-alpha", rl.sampled_data(examples.mass_spring_damper(), 0.1, 0.1), "affine"),
        ("m-alpha", rl.sampled_data(rl.uss([[-1e6]], [[1]]), 0.1, 1), "too fast"),
        ("konstantopoulos-antsaklis", examples.doyle_lqg(), "discrete time"),
    ],
)
def test_a_method_says_why_it_is_not_valid(method, system, reason):
    assert reason in PROOFS[method].objection(system)


def test_the_rate_certificate_cannot_be_forged():
    certificate = prove_mansour_anderson(examples.rate_limited_oscillator())
    assert certificate.rate == pytest.approx(2 / 3, rel=1e-4)
    wider = rl.utf([1], [1, *rl.interval([0.4, 1], [2, 10])])
    forgeries = [
        replace(certificate, rate=0.67),
        replace(certificate, rate=math.inf),
        replace(certificate, rate=-1.0),
        replace(certificate, scale=1.1),
        replace(certificate, b=certificate.b[::-1]),
        replace(certificate, system=wider),
    ]
    for exact in (False, True):
        assert certificate.verify(exact=exact)
        assert not any(forged.verify(exact=exact) for forged in forgeries)
