import dataclasses
import importlib
import json
import math
import os
import pkgutil
import random
import struct
from pathlib import Path

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import classic, examples
from robust_lmi._io.saved.codec import VERSION
from robust_lmi._io.saved.records import records
from robust_lmi._model.system import UncertainSystem
from robust_lmi._proofs.certificate import Certificate
from robust_lmi._synthesis.design import Design

FIXTURES = Path(__file__).parents[1] / "fixtures"
m = rl.Parameter("µ", 1 / 3, percent=(10, 20), rate=0.1)
k = rl.Parameter("k", bounds=(0.1, 0.7), rate=math.inf)
delta = rl.NormBounded("delta", (1, 2), 0.3)
PLANT = rl.uss([[0, 1], [-k / (m + 0.1) ** 2, -m / m]], [0, 1 / m], [[1, 0]], region="ball")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


def bits(item):
    """Everything in an object, with each number as its bytes."""
    if isinstance(item, float | complex):
        return struct.pack("2d", item.real, item.imag)
    if isinstance(item, np.ndarray):
        return item.dtype, item.shape, item.tobytes()
    if isinstance(item, np.generic):
        return bits(item.item())
    if item is None or isinstance(item, int | str | slice | frozenset):
        return repr(sorted(item) if isinstance(item, frozenset) else item)
    if isinstance(item, list | tuple):
        return type(item), [bits(part) for part in item]
    if isinstance(item, dict):
        return [(key, bits(part)) for key, part in item.items()]
    if isinstance(item, UncertainSystem):  # how it was typed is not saved
        fields = (
            item._formula.matrices,
            item._formula.realisation,
            item._realisation,
            item.dt,
            item.region,
            item._labels,
        )
        return type(item), bits((*fields, item._space.elements))
    names = getattr(item, "__slots__", None) or vars(item)
    return type(item), {n: bits(getattr(item, n)) for n in names if not n.startswith("_cached")}


def round_trip(item, path):
    rl.save(item, path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = rl.load(path)
    assert bits(loaded) == bits(item)
    return loaded


@pytest.mark.parametrize(
    "item",
    [
        rl.s,
        rl.utf([1, k, 1], [1, 0]),
        rl.uss(k / (rl.s + m), region="diamond").named("u", "y"),
        (PLANT * (1 + delta[0, 0] / (rl.s + 1))).feedback(2 + rl.s).named("r", "y"),
        rl.inv([[m, 0.1], [0.1, k]]),
        rl.uss(-np.eye(9), E=np.eye(9) + m * np.ones((9, 9))),
        PLANT * (1 / (1 + PLANT)),
        m,
        delta,
        2 * (k - 1) ** 2,
        [[k, 1]] @ delta.T / m,
        PLANT,
        PLANT.nominal,
        rl.uss(-np.eye(2) + delta.T @ delta, dt=True),
        rl.uss(rl.interval([[-2, 0], [0, -3]], [[-1, 0], [1, -3]]), dt=None),
        rl.utf([k, 0.1], [m, 1 / 7, k * m], dt=0.1),
        rl.polytopic([([[-1.1]], [[k]]), ([[-2]], [[1]])], rate=1),
        rl.sampled_data(PLANT, rl.utf([1], [1, 0.3], dt=True), (0.1, 0.2)),
        rl.half_plane(-1) & rl.sector(60),
        {"type": (math.inf, -math.inf, math.nan, -0.0, 5e-324, 1, True, None), 2: ["inf", 1j]},
        [np.array([[math.inf, -0.0]]).T, np.array([1 + 2j]), np.zeros((0, 3), int), np.array(True)],
    ],
    ids=lambda item: type(item).__name__,
)
def test_models_and_data_come_back_bit_for_bit(item, path):
    round_trip(item, path)


@pytest.mark.parametrize(
    "compute",
    [
        lambda: rl.stability_margin(examples.ackermann_island()),
        lambda: rl.stability_margin(examples.zelentsovsky(), method="quadratic"),
        lambda: rl.stability_margin(rl.uss(1)),
        lambda: rl.worst_case_gain(rl.utf([1], [1, rl.Parameter("a", 1, percent=10)])),
        lambda: rl.decay_rate(examples.mass_spring_damper()),
        lambda: rl.hoagg_bernstein(examples.hoagg_bernstein_scalar(), method="quadratic"),
        lambda: rl.state_feedback(rl.uss(k, 1), "lqr", poles=rl.disc(9), method="quadratic"),
    ],
)
def test_results_come_back_and_verify(compute, path):
    assert round_trip(compute(), path).verify()


def test_the_classic_results_come_back(path):
    box, three = examples.mansour_anderson_box(), examples.rern_kabamba_bernstein()
    results = [
        classic.guardian_map(three),
        classic.zhou_khargonekar(three),
        classic.stability_interval(examples.doyle_lqg()),
        classic.kharitonov(box),
        classic.mansour_anderson(box),
        classic.mansour_anderson_second_order(box),
        classic.m_alpha(examples.bernstein_hollot_loop()),
        classic.konstantopoulos_antsaklis(examples.konstantopoulos_antsaklis_structured()),
        classic.konstantopoulos_antsaklis_design(examples.konstantopoulos_antsaklis_scalar()),
        classic.perturbation_region(examples.konstantopoulos_antsaklis_scalar(), 0.4),
    ]
    round_trip(results, path)


def test_a_shared_system_is_stored_once(path):
    table = round_trip(rl.compare(examples.rern_kabamba_bernstein(), tol=0.05), path)
    assert len(json.loads(path.read_text())["models"]) == 1
    assert all(row.certificate.system is table.margin.system for row in table)


def test_every_certificate_and_design_can_be_saved():
    for module in pkgutil.walk_packages(rl.__path__, "robust_lmi."):
        importlib.import_module(module.name)
    kinds = [Certificate, Design]
    for kind in kinds:
        kinds += [sub for sub in kind.__subclasses__() if sub.__module__.startswith("robust_lmi")]
    assert set(kinds) - set(records().values()) == {Certificate}


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_file_of_each_version_still_opens_and_verifies(version):
    results = rl.load(FIXTURES / f"saved_version_{version}.json")
    np.testing.assert_allclose(results.pop("model").at(m=0.8, c=0.2, k=2).A[1], [-2.5, -0.25])
    assert results["island"].lower < 3 / 11 < results["island"].upper < 0.273
    assert [name for name, result in results.items() if not result.verify()] == []
    certificates = {type(getattr(r, "margin", r).certificate) for r in results.values()}
    assert len(certificates) >= 8


def test_a_newer_version_is_refused(path):
    path.write_text(json.dumps({"format": "robust-lmi", "version": VERSION + 1, "new": 0}))
    with pytest.raises(rl.ModelError, match="newer.*upgrade"):
        rl.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"margin","quantity"', '"os.system","quantity"', "unknown or malformed type"),
        ('"converged":true', '"converged":"yes"', "converged of a margin cannot be a str"),
        ('"quantity":"margin"', '"quantity":"hinf"', "cannot have the quantity 'hinf'"),
        ('"converged"', '"convergd"', "did you mean 'converged'"),
        ('"float64"', '"object"', "unknown dtype"),
        ('"name":"a"', '"name":"b"', "not declared"),
        ('"index":0', '"index":7', "damaged"),
    ],
)
def test_a_damaged_file_is_refused(path, old, new, message):
    rl.save(rl.stability_margin(rl.uss(rl.Parameter("a", -1, percent=10))), path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(rl.ModelError, match=message):
        rl.load(path)


def test_random_damage_gives_a_model_error_or_a_checkable_result(path):
    rl.save(rl.stability_margin(examples.ackermann_island()), path)
    text, rng, refused = path.read_text(), random.Random(0), 0

    def slots(node):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from slots(node[key])

    for _ in range(400):
        document = json.loads(text)
        node, key = rng.choice(list(slots(document)))
        node[key] = rng.choice([None, -1, 0.5, "x", [], {}, [[1]], True, 10**400])
        path.write_text(json.dumps(document))
        try:
            result = rl.load(path)
        except rl.ModelError:
            refused += 1
        else:
            assert not dataclasses.is_dataclass(result) or not result.verify() or result.lower < 1
    assert refused > 200


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    path.write_text("old")
    with pytest.raises(rl.ModelError, match="cannot save a object"):
        rl.save([PLANT, object()], path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(rl.ModelError, match="No space left"):
        rl.save(PLANT, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_saving_keeps_links_and_permissions_and_spares_model_files(path):
    path.touch(mode=0o600)
    link = path.with_name("link.json")
    link.symlink_to(path)
    rl.save(k, link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert rl.load(path).bounds == k.bounds
    for target, message in [("model.toml", "writes JSON"), ("no/a.json", "folder"), ("", "folder")]:
        with pytest.raises(rl.ModelError, match=message):
            rl.save(k, path.parent / target)
