"""What users stored with a release, and programs that they wrote for it, keep working."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from released_surface import attributes, flags, functions, numbers

import robust_lmi as rl

RELEASE = Path(__file__).parent / "fixtures" / "release_0_1"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
SURFACE = json.loads((RELEASE / "signatures.json").read_text())
SAVED = [f"{group}/{name}" for group, items in EXPECTED["numbers"].items() for name in items]
# These defaults became None, so that giving the old one can be told from giving nothing.
NOW_NONE = {("robust_lmi.uss", "region", "None"), ("feedback", "K", "None")}


@functools.cache
def group(name):
    return rl.load(RELEASE / f"{name}.json")


def saved(place):
    file, name, *part = place.split("/")
    item = group(file)[name]
    return getattr(item, part[0]) if part else item


def assert_holds_all_of(found, expected):
    """A later release may add fields."""
    if isinstance(expected, dict):
        for key, part in expected.items():
            assert_holds_all_of(found[key], part)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds_all_of(*pair)
    else:
        assert found == expected


@pytest.mark.parametrize("place", SAVED)
def test_a_saved_object_has_its_numbers_and_verifies_also_when_saved_again(place, tmp_path):
    file, name = place.split("/")
    rl.save(saved(place), tmp_path / "again.json")
    for item in (saved(place), rl.load(tmp_path / "again.json")):
        assert_holds_all_of(numbers(item), EXPECTED["numbers"][file][name])
        for proof in (item, getattr(item, "certificate", None)):
            assert not hasattr(proof, "verify") or proof.verify()


@pytest.mark.parametrize("name", ["constant block several times", "pieces", "sampled", "m-alpha"])
def test_a_saved_proof_verifies_in_long_numbers(name):
    assert group("margins")[name].verify(exact=True)


@pytest.mark.parametrize("name", EXPECTED["members"])
def test_a_saved_model_has_the_same_members(name):
    expected = EXPECTED["members"][name]
    member = group("models")[name].at(**expected["values"])
    for letter, matrix in zip("ABCD", expected["matrices"], strict=True):
        np.testing.assert_allclose(getattr(member, letter), matrix, rtol=1e-12, atol=1e-14)


def test_the_fixtures_hold_every_kind_of_proof():
    results = [getattr(saved(place), "margin", saved(place)) for place in SAVED]
    proofs = [r.certificate for r in results if getattr(r, "certificate", None)]
    kinds = {proof.ansatz.kind for proof in proofs if hasattr(proof, "ansatz")}
    assert kinds == {"vertices", "multipliers", "popov", "lifted", "ball", "entries", "hold"}
    assert len({type(proof) for proof in proofs}) == 8


def assert_accepts_the_same(function, now, then):
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        new_place, new_kind, new_default = by_name.pop(name)
        assert new_kind == kind and (kind in ("KEYWORD_ONLY", "VAR_KEYWORD") or new_place == place)
        # An argument that was required may have become optional.
        assert default in (None, new_default) or (function, name, new_default) in NOW_NONE, name
    assert all(default or kind.startswith("VAR") for _, kind, default in by_name.values())


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_a_released_function_takes_the_same_arguments(name):
    assert_accepts_the_same(name, functions()[name], SURFACE["functions"][name])


@pytest.mark.parametrize("place", SURFACE["attributes"])
def test_a_released_object_has_the_same_attributes(place):
    now = attributes(saved(place))
    for name, then in SURFACE["attributes"][place][1].items():
        assert name in now
        if then is not None:
            assert_accepts_the_same(name, now[name], then)


def test_the_released_flags_remain():
    for command, known in SURFACE["flags"].items():
        assert set(known) <= set(flags()[command])
