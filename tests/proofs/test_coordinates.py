"""Proofs about models whose own coordinates are too ill-conditioned for doubles."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import stiff_loops

import robust_lmi as rl
from robust_lmi._analysis.engine.bracket_search import Hint
from robust_lmi._analysis.questions.constraints import prove_claim
from robust_lmi._analysis.questions.margin import MarginSearch
from robust_lmi._budget import Budget
from robust_lmi._numerics.arithmetic import balls, rationals
from robust_lmi._proofs.claim import Claim
from robust_lmi._proofs.domain.coordinates import LEADING, Coordinates
from robust_lmi._proofs.lyapunov.homogeneous import Homogeneous
from robust_lmi._proofs.lyapunov.popov import Popov
from robust_lmi._proofs.lyapunov.quadratic import BlockEntries, Multipliers, Vertices, WholeBall
from robust_lmi._proofs.lyapunov.sampled import HoldError


def skew(k):
    """Integers and their integer inverse, which transform the models below without rounding."""
    return np.array([[1.0, k], [k, k * k + 1]]), np.array([[k * k + 1.0, -k], [-k, 1]])


SKEW, UNSKEW = skew(1024)
A0, A1, A2 = np.array([[[0, 1], [-1, -0.5]], [[0, 0], [-1, 0]], [[0, 0], [0, -0.25]]])
COLUMN, ROW = np.array([[0.0], [1]]), np.array([[1.0, 0]])


def butterworth(order, cutoff):
    return rl.utf(*scipy.signal.butter(order, cutoff), dt=True)


def lags(order):
    return rl.utf([1], np.poly([-1] * order))


def in_series(count, radius):
    section = [1, -2 * radius * np.cos(1 - radius), radius**2]
    return np.prod([rl.utf([1, 0.5], section, dt=True) for _ in range(count)])


def dense(system, condition):
    member, rng = system.nominal, np.random.default_rng(0)
    U, V = np.linalg.qr(rng.normal(size=(2, *member.A.shape)))[0]
    T = U * np.geomspace(1, condition, len(U)) @ V
    A, B = np.linalg.solve(T, member.A @ T), np.linalg.solve(T, member.B)
    return rl.uss(A, B, member.C @ T, member.D, dt=member.dt)


def fast_plant():
    num, den, _ = scipy.signal.cont2discrete(([2], [1, 3, 2, 0]), 1e-3)
    return rl.utf(num[0, 1:], den, dt=1e-3)


PLAIN = {
    "two carts": lambda: stiff_loops.two_carts(rl.utf, rl.uss, 1, 1, 1),
    "butter 6, 0.0318": lambda: butterworth(6, 0.0318),
    "butter 6, 0.01": lambda: butterworth(6, 0.01),
    "butter 4, 0.001": lambda: butterworth(4, 0.001),
    "butter 8, 0.01": lambda: butterworth(8, 0.01),
    "butter 6, 0.003": lambda: butterworth(6, 0.003),
    "fast sampling": lambda: fast_plant().feedback(),
    "sixteen lags": lambda: lags(16),
    "slow sections": lambda: in_series(6, 0.999),
    "stiff": lambda: rl.utf([1], np.poly([-1e-6, -1e-3, -1, -1e3, -1e6, -1e9])),
    "lightly damped": lambda: rl.utf([1], np.polymul([1, 2e-4, 1], [1, 2e-4, 1])),
    "dense lags": lambda: dense(lags(6), 1e6),
    "dense and stiff": lambda: dense(rl.utf([1], np.poly([-1e-2, -1, -1e2, -1e4])), 1e3),
    "dense filter": lambda: dense(butterworth(4, 0.03), 1e4),
}


def true_h2(member):
    """From the series of the Gramian, in 200 digits."""
    with mpmath.workdps(200):
        A, B, C, D = (mpmath.matrix(M.tolist()) for M in (member.A, member.B, member.C, member.D))
        if not member.dt:
            inverse = (mpmath.eye(A.rows) - A) ** -1
            A, B = inverse * (mpmath.eye(A.rows) + A), inverse * B * mpmath.sqrt(2)
        X = B * B.T
        while mpmath.mnorm(A, 1) > 1e-20:
            X, A = X + A * X * A.T, A * A
        return float(mpmath.sqrt((C * X * C.T + D * D.T)[0, 0]))


def reloaded(result, tmp_path):
    rl.save(result, tmp_path / "result.json")
    return rl.load(tmp_path / "result.json")


@pytest.mark.parametrize("name", PLAIN)
def test_a_plain_system_is_proved_stable_and_its_norms_close(name, tmp_path):
    system = PLAIN[name]()
    margin = rl.stability_margin(system, method="quadratic")
    energy, peak = rl.worst_case_gain(system, "h2"), rl.worst_case_gain(system, method="quadratic")
    assert margin.verdict == "stable" and energy.converged and peak.converged
    assert energy.lower * (1 - 1e-12) <= true_h2(system.nominal) <= energy.upper
    for result in reloaded([margin, energy, peak], tmp_path):
        assert result.verify() and result.certificate.verify(exact=True)


@pytest.mark.parametrize(("name", "gain"), [("two carts", 1.02768), ("butter 8, 0.01", 1.00919)])
def test_peak_gains_that_doubles_miss(name, gain):
    result = rl.worst_case_gain(PLAIN[name](), method="quadratic")
    assert result.lower == pytest.approx(gain, rel=1e-5)


def test_a_long_chain_of_equal_poles_has_its_decay_rate():
    result = rl.decay_rate(lags(14), method="quadratic")
    assert 0.999 <= result.lower < 1 <= result.upper and result.certificate.verify(exact=True)


@pytest.mark.parametrize("condition", [1, 1e4])
def test_the_h2_norm_of_a_large_system_needs_no_solver(condition, monkeypatch):
    monkeypatch.delattr("robust_lmi._solvers.working_set._solve")
    speeds = np.geomspace(1, 100, 45)
    A = scipy.linalg.block_diag(*(w * np.array([[0, 1], [-1, -0.02]]) for w in speeds))
    system = rl.uss(A, np.kron(np.eye(45), COLUMN), np.tile(ROW, 45))
    result = rl.worst_case_gain(dense(system, condition), "h2")
    assert result.converged and result.verify()
    assert result.lower == pytest.approx(np.sqrt(np.sum(1 / (0.04 * speeds))), rel=1e-4)


def test_a_well_conditioned_model_keeps_its_own_coordinates():
    result = rl.stability_margin(rl.examples.de_gaston_safonov(), method="quadratic")
    assert result.certificate.coordinates == ()


def test_the_changed_model_is_enclosed():
    rng = np.random.default_rng(0)
    factors = [SKEW * rng.normal(size=(2, 2)), np.array([UNSKEW / 3, UNSKEW * 1e-20])]
    M = rng.normal(size=(3, 3))
    found = Coordinates.of(factors, 2).changed(M, LEADING, balls)
    T = rationals(np.eye(3))
    T[:2, :2] = rationals(factors[0]) @ rationals(factors[1]).sum(axis=0)
    (a, b), (c, d) = T[:2, :2]
    inverse = T.copy()
    inverse[:2, :2] = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    errors = abs(inverse @ rationals(M) @ T - rationals(found.mid))
    assert (errors <= rationals(found.rad)).all() and (found.rad < 1e-15 * abs(found.mid)).all()


def models(T, inverse):
    a, b = rl.Parameter("a", 0, bounds=(-0.5, 0.5)), rl.Parameter("b", 0, bounds=(-1, 1))
    mass = rl.Parameter("m", 1, bounds=(0.75, 1.25))
    M0, M1, M2, B, C = *(inverse @ A @ T for A in (A0, A1, A2)), inverse @ COLUMN, ROW @ T
    affine, block = M0 + a * M1 + b * M2, rl.NormBounded("d", (2, 1), bound=0.5)
    return {
        "affine": rl.uss(affine, B, C),
        "rational": rl.uss(M0 + a * M1 + M2 / mass),
        "ball": rl.uss(affine, region="ball"),
        "block": rl.uss(M0 + inverse @ block @ C, B, C),
        "polytope": rl.polytopic([(M0 + x * M1 + y * M2, B, C) for x, y in np.eye(3, 2)]),
        "sampled": rl.sampled_data(rl.uss(M0 + a * M1, B, C), [[0.5]], 0.25),
    }


PLAIN_MODELS, SKEWED_MODELS = models(np.eye(2), np.eye(2)), models(SKEW, UNSKEW)
MILD_MODELS = models(*skew(32))  # in which doubles can still find a witness, and hold P


@pytest.mark.parametrize(
    ("name", "template"),
    [
        ("affine", Vertices()),
        ("rational", Vertices(degree=1)),
        ("polytope", Vertices()),
        ("affine", Multipliers()),
        ("affine", Popov()),
        ("affine", Homogeneous(power=2)),
        ("ball", WholeBall()),
        ("block", Vertices()),
        ("block", BlockEntries(degree=1, total=1)),
        ("sampled", Vertices(power=2)),
        ("sampled", HoldError()),
    ],
)
def test_each_kind_of_function_proves_the_same_in_skewed_coordinates(name, template):
    searches = [MarginSearch(m[name], 1e-3, 10, Budget()) for m in (PLAIN_MODELS, SKEWED_MODELS)]
    for search in searches:
        search.search_whole(template)
    plain, skewed = searches
    assert 0 < plain.proved < 10 and skewed.proved == pytest.approx(plain.proved, rel=5e-3)
    assert skewed.certificate.coordinates and skewed.certificate.verify(exact=True)
    assert not replace(skewed.certificate, scale=1.05 * plain.proved).verify()


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        ("block", rl.stability_margin),
        ("sampled", rl.stability_margin),
        ("affine", lambda system: rl.worst_case_gain(system, "h2")),
        ("affine", rl.worst_case_gain),
    ],
)
def test_each_question_has_the_same_answer_in_skewed_coordinates(name, ask):
    plain, skewed = ask(PLAIN_MODELS[name]), ask(MILD_MODELS[name])
    assert (skewed.lower, skewed.upper) == pytest.approx((plain.lower, plain.upper), rel=5e-3)
    assert skewed.verify() and skewed.certificate.verify(exact=True)


@pytest.mark.parametrize(("slope", "holds"), [(8.0, True), (3.0, False)])
def test_a_sector_is_proved_only_if_it_holds_the_poles(slope, holds):
    claim = Claim(part=("sector", 0.0, slope))  # the poles' own slope is 3.87
    system = rl.uss(UNSKEW @ A0 @ SKEW)
    assert (prove_claim(system, claim, Budget()) is not None) == holds


def test_p_is_in_the_models_coordinates_and_serves_as_a_hint(monkeypatch):
    system, inverse = MILD_MODELS["affine"], skew(32)[1]
    certificate = rl.stability_margin(system, method="quadratic").certificate
    assert certificate.coordinates
    P = inverse.T @ certificate.P @ inverse
    scale = 0.99 * certificate.scale
    for A in (A0 + scale * (a * A1 + b * A2) for a in (-0.5, 0.5) for b in (-1, 1)):
        assert np.linalg.eigvalsh(P @ A + A.T @ P).max() < 0
    monkeypatch.delattr("robust_lmi._solvers.working_set._solve")
    assert MarginSearch(system, 1e-3, 10, Budget()).take(Hint(certificate.P, scale, final=True))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    "tamper",
    [
        lambda factors: (),
        lambda factors: (*factors, SKEW),
        lambda factors: (*factors, np.ones((2, 2))),
        lambda factors: (*factors, np.zeros((2, 2))),
        lambda factors: (*factors, np.array([np.eye(2), -np.eye(2)])),
        lambda factors: (*factors, np.zeros((0, 2, 2))),
        lambda factors: (*factors, np.eye(3)),
        lambda factors: (*factors, np.eye(2) * np.nan),
        lambda factors: (*factors, np.eye(2) + 0j),
        lambda factors: (factors[0].astype(np.float16), *factors[1:]),
    ],
)
def test_a_tampered_or_singular_change_does_not_verify(tamper, exact):
    certificate = rl.stability_margin(rl.uss(UNSKEW @ A0 @ SKEW), method="quadratic").certificate
    assert certificate.verify(exact)
    assert not replace(certificate, coordinates=tamper(certificate.coordinates)).verify(exact)


def test_a_proof_does_not_carry_over_to_a_filter_that_differs_in_its_last_digits():
    num, den = scipy.signal.butter(8, 0.01)
    certificate = rl.stability_margin(butterworth(8, 0.01), method="quadratic").certificate
    den[-1] -= 2 * math.fsum(den)
    assert sum(rationals(den)) < 0  # a real pole past z = 1
    assert not replace(certificate, system=rl.utf(num, den, dt=True)).verify()


def test_slowly_varying_carts_are_proved_stable():
    m1, k = (rl.Parameter(name, 1, percent=20, rate=0.05) for name in ("m1", "k"))
    system = stiff_loops.two_carts(rl.utf, rl.uss, m1, 1, k)
    result = rl.stability_margin(system, method="parameter-dependent", max_scale=1)
    assert result.verdict == "stable" and result.certificate.verify()


def test_a_static_gain_is_found_for_a_plant_that_is_sampled_fast():
    design = rl.output_feedback(fast_plant())
    assert 0 < design.K.item() < 2.99 and design.margin.verdict == "stable" and design.verify()


@pytest.mark.parametrize("method", ["auto", "quadratic"])
def test_slow_poles_are_placed_for_a_plant_that_is_sampled_fast(method):
    num, den, _ = scipy.signal.cont2discrete(([2], [1, 6, 11, 6, 0]), 1e-3)
    plant, region = rl.utf(num[0, 1:], den, dt=1e-3), rl.disc(0.005, center=0.994)
    design = rl.state_feedback(plant, poles=region, method=method)
    with mpmath.workdps(60):
        poles = mpmath.eig(mpmath.matrix(design.closed_loop.nominal.A.tolist()))[0]
    assert max(abs(pole - 0.994) for pole in poles) < 0.005 and design.verify()


@pytest.mark.parametrize("objective", ["margin", "lqr"])
def test_state_feedback_is_found_for_a_plant_that_is_sampled_fast(objective):
    design = rl.state_feedback(fast_plant(), objective)
    assert design.margin.verdict == "stable" and design.verify()
    assert abs(design.closed_loop.nominal.poles()).max() < 1
