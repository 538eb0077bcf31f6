"""Connected models that were stored with a release, or written for it, keep working."""

import functools
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from released_surface import numbers
from test_released import assert_holds_all_of

import robust_lmi as rl

RELEASE = Path(__file__).parent / "fixtures" / "release_0_1_more"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())


@functools.cache
def saved():
    return rl.load(RELEASE / "results.json")


@functools.cache
def built():
    return runpy.run_path(str(RELEASE / "record_more.py"))["models"]()


@pytest.mark.parametrize("name", EXPECTED["numbers"])
def test_a_saved_result_has_its_numbers_and_verifies_also_when_saved_again(name, tmp_path):
    rl.save(saved()[name], tmp_path / "again.json")
    for item in (saved()[name], rl.load(tmp_path / "again.json")):
        assert_holds_all_of(numbers(item), EXPECTED["numbers"][name])
        assert item.verify()


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_has_the_same_parameters_and_states_whether_loaded_or_built_again(name):
    expected = EXPECTED["models"][name]
    for model in (saved()[f"margin: {name}"].system, built()[name]):
        assert list(model.parameters) == expected["parameters"]
        member = model.at(**expected["values"])
        for letter, matrix in zip("ABCD", expected["matrices"], strict=True):
            np.testing.assert_allclose(getattr(member, letter), matrix, rtol=1e-12, atol=1e-14)
