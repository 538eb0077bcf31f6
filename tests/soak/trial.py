"""Runs one case through the package and the oracle."""

import tempfile
import time
import traceback
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import robust_lmi as rl

from . import case as described
from . import overstate
from .ask import ask, is_documented_refusal
from .build import build
from .oracle.judge import false_ends

FAULTS = (
    "false end",
    "crash",
    "leaked warning",
    "failed verify",
    "overrun",
    "unexplained gap",
    "oracle error",
)
OVERRUN_SECONDS = 2.0
DESIGN_SECONDS = 6.0  # What a gain that is found at the limit gets for its proofs.
# The exact check is many times slower than the ordinary one.
QUICK_VERIFY_SECONDS = 0.1


@dataclass
class Outcome:
    """`faults` holds pairs of a kind and a sentence. `closed` is None without a bracket.

    `implicit` says whether the answer is about a model that the package did not multiply out, and
    `exact` whether it was also verified in exact arithmetic.
    """

    answer: object = None
    refusal: str | None = None
    closed: bool | None = None
    implicit: bool = False
    exact: bool = False
    faults: list = field(default_factory=list)
    caught: dict = field(default_factory=dict)
    package_seconds: float = 0.0
    oracle_seconds: float = 0.0


def describe(error):
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(place.filename).name}:{place.lineno})"


def failed_verifies(result, outcome):
    start = time.process_time()
    if not result.verify():
        yield "verify() is false"
        return
    outcome.exact = time.process_time() - start < QUICK_VERIFY_SECONDS
    with tempfile.TemporaryDirectory() as folder:
        rl.save(result, Path(folder) / "result.json")
        loaded = rl.load(Path(folder) / "result.json")
    if not loaded.verify():
        yield "verify() is false after save and load"
    elif outcome.exact and not loaded.verify(exact=True):
        yield "verify(exact=True) is false after save and load"


def broken_promises(case, result, seconds, time_limit):
    """Processor time is counted, so that a busy machine raises no alarm."""
    grace = OVERRUN_SECONDS + DESIGN_SECONDS * case.question.endswith("feedback")
    if time_limit and case.question != "compare" and seconds > time_limit + grace:
        yield "overrun", f"{seconds:.1f} s for a limit of {time_limit:g} s"
    # Any other method leaves a gap by being conservative.
    closes = case.options.get("method", "auto") in ("auto", "frequency")
    is_bracket = case.question != "compare" and hasattr(result, "skipped")
    if closes and is_bracket and not (result.converged or result.stopped or result.skipped):
        yield "unexplained gap", f"{result.lower!r} to {result.upper!r}"


def limits(case):
    """Small models, which the oracle can judge quickly, then take the path of large ones."""
    if not case.implicit:
        return nullcontext()
    return mock.patch("robust_lmi._model.elimination.MAX_INVERSE", 1)


def consult_package(case, time_limit, outcome):
    with limits(case), warnings.catch_warnings(record=True, action="always") as leaked:
        try:
            model, start = build(case), time.process_time()
            result, outcome.answer = ask(case, model, time_limit)
            outcome.faults += broken_promises(case, result, time.process_time() - start, time_limit)
            if result is not None:
                system = getattr(getattr(result, "margin", result), "system", None)
                outcome.implicit = system is not None and system._is_implicit
                outcome.faults += [("failed verify", f) for f in failed_verifies(result, outcome)]
        except Exception as error:
            if outcome.answer is None and is_documented_refusal(case, error):
                outcome.refusal = describe(error)
            else:
                outcome.faults.append(("crash", describe(error)))
    leaks = {
        f"{w.category.__name__}: {w.message} ({Path(w.filename).name}:{w.lineno})" for w in leaked
    }
    outcome.faults += [("leaked warning", leak) for leak in sorted(leaks)]


def consult_oracle(case, sensitivity, outcome):
    answer = outcome.answer
    try:
        outcome.faults += [("false end", fault) for fault in false_ends(case, answer)]
        if isinstance(answer, described.Bracket):
            outcome.closed = answer.converged
            sound = not outcome.faults and overstate.is_closed(answer)
            if sensitivity and sound and overstate.is_affordable(case):
                outcome.caught = overstate.caught(case, answer)
    except Exception as error:
        outcome.faults.append(("oracle error", describe(error)))


def run(case, time_limit, sensitivity=False):
    outcome, start = Outcome(), time.process_time()
    consult_package(case, time_limit, outcome)
    outcome.package_seconds = time.process_time() - start
    if outcome.answer is not None:
        consult_oracle(case, sensitivity, outcome)
    outcome.oracle_seconds = time.process_time() - start - outcome.package_seconds
    return outcome
