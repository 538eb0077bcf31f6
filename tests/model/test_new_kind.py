"""A kind of uncertainty that the package does not know, added as `docs/architecture.md` says."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import s
from robust_lmi._model.parameters import coordinates
from robust_lmi._model.uncertainty.element import Element, UncertaintySet
from robust_lmi._model.uncertainty.kinds import KINDS
from robust_lmi._numerics.arithmetic import rationals


@dataclass(frozen=True)
class Disc(Element, UncertaintySet):
    """Two numbers whose squares sum to at most one."""

    kind, value_shape, extent, size, _range_text = "a disc", (2,), (0, 1, 1), 2, "in the unit disc"

    name: str
    rate: float = 0.0

    @classmethod
    def sets(cls, elements, region):
        return list(elements)

    def gauge(self, offsets):
        return np.linalg.norm(offsets, axis=1)

    def holds(self, point, scale):
        return (rationals(point) ** 2).sum() <= rationals(scale)[()] ** 2

    def extreme(self, slopes):
        return slopes / np.maximum(self.gauge(slopes), 1e-300)[:, None]

    def sample(self, box, rng):
        return self.extreme(rng.normal(size=box.shape)) * rng.uniform(size=(len(box), 1)) ** 0.5


@pytest.fixture
def loop(monkeypatch):
    monkeypatch.setitem(KINDS, "disc", Disc)
    a, b = coordinates(Disc("q"))
    return (1 / (s + a + b)).feedback(1)


def test_it_is_sampled_shown_and_saved(loop, tmp_path):
    members = loop.sample(50, seed=0)
    assert 0.9 < max(np.linalg.norm(member.values["q"]) for member in members) <= 1
    assert "q in the unit disc" in repr(loop)
    rl.save(loop, tmp_path / "loop.json")
    assert rl.load(tmp_path / "loop.json").at(q=[0.5, 0.25]).poles() == -1.75


def test_a_witness_is_found_and_no_proof_is_claimed(loop):
    result = rl.stability_margin(loop, time_limit=5)
    assert result.upper == pytest.approx(1 / math.sqrt(2), rel=1e-4) and result.verify()
    assert (result.lower, result.certificate) == (0, None)
    assert all("which is a disc" in reason for reason in result.skipped.values()) and result.skipped
