"""A proof that has been altered must fail, in both arithmetics and with no solver."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import examples
from robust_lmi._proofs.claim import Claim
from robust_lmi._proofs.lyapunov.certificate import Piece
from robust_lmi._solvers import working_set

pytestmark = pytest.mark.parametrize("exact", [False, True])


def near_island(depth=1e-6, rate=0):
    a, b = (rl.Parameter(name, 0, plusminus=1, rate=rate) for name in "ab")
    return rl.uss(-depth - (a - 0.37) ** 2 - (b + 0.61) ** 2)


@cache
def result_for(kind):
    if kind == "pieces":
        return rl.stability_margin(near_island(), max_scale=1)
    if kind == "radius":
        return rl.stability_margin(examples.qiu_radius(), tol=1e-2)
    if kind == "sampled":
        return rl.stability_margin(examples.bernstein_hollot_loop())
    return rl.stability_margin(examples.de_oliveira(), method="quadratic")


@pytest.mark.parametrize("kind", ["quadratic", "radius", "sampled"])
def test_a_proof_holds_at_its_scale_and_not_past_the_witness(kind, exact, monkeypatch):
    result = result_for(kind)
    monkeypatch.setattr(working_set, "_solve", None)
    assert result.certificate.verify(exact)
    assert not replace(result.certificate, scale=result.upper).verify(exact)


def test_a_missing_piece_fails(exact, without_frequency):
    certificate = result_for("pieces").certificate
    assert len(certificate.pieces) > 2 and certificate.verify(exact)
    for pieces in (certificate.pieces[1:], certificate.pieces[:-1], ()):
        assert not replace(certificate, pieces=pieces).verify(exact)


def test_a_missing_frequency_interval_fails(exact):
    proof = result_for("radius").certificate
    assert not replace(proof, intervals=proof.intervals[1:], vectors=proof.vectors[1:]).verify(
        exact
    )


@pytest.mark.parametrize(
    "change",
    [
        np.negative,
        np.zeros_like,
        np.triu,
        lambda P: np.eye(4),
        lambda P: P * np.nan,
        lambda P: P[1:],
    ],
)
def test_a_changed_matrix_fails(change, exact):
    certificate = result_for("quadratic").certificate
    pieces = (Piece((), {"P": change(certificate.P)}),)
    assert not replace(certificate, pieces=pieces).verify(exact)


def test_a_changed_model_fails(exact):
    certificate = result_for("pieces").certificate
    assert not replace(certificate, system=near_island(depth=-1e-9)).verify(exact)


def test_pieces_prove_nothing_once_the_parameters_can_move_between_them(exact):
    assert not replace(result_for("pieces").certificate, system=near_island(rate=1)).verify(exact)


def test_a_result_must_not_say_more_than_its_evidence(exact):
    result = result_for("quadratic")
    assert result.verify(exact)
    for change in (
        {"lower": 0.45},
        {"upper": 0.45},
        {"certificate": None},
        {"witness": replace(result.witness, values={"d": 0.1})},
        {"system": examples.de_oliveira_plant(2)},
        {"quantity": "hinf"},
    ):
        assert not replace(result, **change).verify(exact)


def test_a_gain_proof_does_not_pass_for_a_pole_region(exact):
    proof = rl.worst_case_gain(rl.uss(-1, 1)).certificate
    claim = replace(proof.claim, part=("half-plane", -100.0, 0.0))
    assert proof.verify(exact) and not replace(proof, claim=claim).verify(exact)
    assert not replace(proof, claim=Claim(norm="h3")).verify(exact)


def test_a_design_is_checked_against_its_plant_and_demands(exact):
    plant, region = examples.mass_spring_damper(), rl.half_plane(-0.5)
    design = rl.state_feedback(plant, "lqr", method="quadratic", poles=region)
    cheaper = rl.state_feedback(plant, "lqr", method="quadratic", Q=1e-3, R=1e-3, poles=region)
    assert design.verify(exact)
    for change in (
        {"K": 2 * design.K},
        {"cost": design.cost / 2},
        {"constraint_proofs": ()},
        {"performance": cheaper.performance, "cost": cheaper.cost},
        {"specification": replace(design.specification, poles=rl.half_plane(-5))},
    ):
        assert not replace(design, **change).verify(exact)
