"""A proof that is left out is named, with its reason, wherever the result goes."""

import json
import logging

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi import examples
from robust_lmi._cli import main
from robust_lmi._proofs.domain.subdomain import Unprovable
from robust_lmi._proofs.lyapunov.quadratic import Vertices


def chain(states):
    """Stable for k > 0, but not by the nominal's own Lyapunov matrix."""
    A = np.eye(states, k=1) - 2 * np.eye(states)
    entry = np.outer(np.eye(states)[0], np.eye(states)[0])
    return rl.uss(A + entry * (2 - rl.Parameter("k", 1, percent=50)))


def test_a_proof_that_does_not_accept_the_model_is_logged(caplog):
    with caplog.at_level(logging.INFO, "robust_lmi"):
        result = rl.stability_margin(examples.de_oliveira())
    reason = result.skipped["real stability radius"]
    assert "does not cover" in reason
    assert f"skipped real stability radius: {reason}" in caplog.messages
    assert {record.levelno for record in caplog.records} == {logging.INFO}
    assert not logging.getLogger("robust_lmi").handlers
    assert result.converged and "skipped" not in repr(result)


def test_a_proof_that_is_too_large_gives_its_size(without_frequency):
    result = rl.stability_margin(chain(101), time_limit=None)
    assert f"{101 * 102 // 2:,} unknowns" in result.skipped["vertices"]
    assert not result.converged and result.skipped["vertices"] in repr(result)


def test_the_memory_limit_is_a_reason(without_frequency):
    result = rl.stability_margin(chain(30), memory_limit=2e-3, time_limit=None)
    assert "memory_limit" in result.skipped["vertices"]


def test_the_time_limit_is_a_reason():
    result = rl.stability_margin(examples.de_gaston_safonov(), time_limit=0)
    assert "time limit" in result.skipped["branch and bound"]


@pytest.mark.parametrize(
    ("ask", "method", "proofs"),
    [
        (rl.stability_margin, "auto", {"first guess", "vertices", "branch and bound"}),
        (rl.stability_margin, "quadratic", {"quadratic"}),
        (rl.decay_rate, "parameter-dependent", {"parameter-dependent"}),
        (rl.max_rate, "quadratic", {"quadratic"}),
    ],
)
def test_inequalities_that_can_never_be_stated_are_a_reason(
    ask, method, proofs, monkeypatch, without_frequency
):
    def refuse(*arguments):
        raise Unprovable("the model cannot be multiplied out")

    monkeypatch.setattr(Vertices, "inequalities", refuse)
    result = ask(chain(2), method=method, time_limit=None)
    assert result.certificate is None and result.verify()
    assert {name for name, why in result.skipped.items() if "multiplied out" in why} == proofs


def test_a_denominator_that_vanishes_only_at_a_high_level_is_no_reason():
    mass = rl.Parameter("m", 1, percent=50)
    result = rl.stability_margin(rl.uss([[-1 / mass]]), method="quadratic")
    assert result.lower == pytest.approx(2, rel=2e-3) and not result.skipped


def test_reasons_are_saved_and_older_files_have_none(tmp_path):
    result = rl.stability_margin(chain(2))
    rl.save(result, path := tmp_path / "result.json")
    assert rl.load(path).skipped == result.skipped != {}

    document = json.loads(path.read_text())
    document["content"]["skipped"]["items"][0][1] = 3
    path.write_text(json.dumps(document))
    with pytest.raises(rl.ModelError, match="skipped"):
        rl.load(path)

    del document["content"]["skipped"]
    path.write_text(json.dumps(document))
    assert rl.load(path).skipped == {} and rl.load(path).verify()


def test_the_command_line_gives_the_reasons(tmp_path, capsys):
    rl.save(chain(2), path := tmp_path / "model.json")
    main(["analyze", str(path), "--json", "--time-limit", "0"])
    assert "time limit" in json.loads(capsys.readouterr().out)["skipped"]["vertices"]
