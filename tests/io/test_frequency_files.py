"""Proofs in frequency in saved files, whole and damaged."""

import copy
import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from frequency_loops import LOOPS, proof, result

import robust_lmi as rl
from robust_lmi._proofs.frequency.cover import Cuts


@pytest.mark.parametrize("name", LOOPS)
def test_a_saved_proof_verifies_in_both_arithmetics(name, tmp_path):
    rl.save(result(name), tmp_path / "result.json")
    loaded = rl.load(tmp_path / "result.json")
    assert loaded.verify() and loaded.certificate.verify(exact=True)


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
