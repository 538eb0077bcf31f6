"""Proving the search's candidates in turn, and feeding back the members that it missed."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._analysis.results import Bracket
from ..._budget import Budget
from ..._numerics.allowance import OutOfTime
from ..._numerics.arithmetic import Array
from ..design import Design
from ..proving import improves, prove
from .candidates import Candidate
from .tuner import Tuner

_PASSES, _MAX_PROOFS = 3, 4  # of tuning and proving, and the candidates proved in each
_CLOSE = 1e-2  # a proof this near to what a candidate promises leaves it nothing to add
_QUICK_SECONDS = 5.0  # for a candidate's first proof, unless the tuning took longer
_ALIKE = 0.05  # gains this near to each other, relatively, would prove much the same
_WIDE = 0.95  # the ratio of a bracket's ends below which more time is worth spending
_MISSED = 1e-3  # a witness this far inside the promised margin is one that the search missed


def best_proved(
    tuner: Tuner,
    starts: Sequence[Array],
    random_starts: int,
    budget: Budget,
    best: Design | None = None,
) -> tuple[Design | None, bool]:
    """The best design that is proved, and whether the search had any candidate at all.

    `best` is a design to beat.
    """
    had_candidates = raised_barrier = False
    for _ in range(_PASSES):
        began = time.time()
        try:
            candidates = tuner.run(starts, random_starts, budget.share(0.65))
        except OutOfTime:
            if best is None:
                raise
            break
        if not candidates:
            break
        had_candidates = True
        quick = max(_QUICK_SECONDS, time.time() - began)
        best, missed = _prove_in_turn(tuner, candidates, best, quick, budget)
        if (best is not None and not missed) or budget.expired:
            break
        if best is None:
            tuner.raise_barrier()
            raised_barrier = True
        starts, random_starts = [candidates[-1].K], min(random_starts, 2)
    if best is not None and raised_barrier:
        note = (
            "the best gains found could not be proved; this one was tuned to be better conditioned"
        )
        best = replace(best, notes=(*best.notes, note))
    return best, had_candidates


def _prove_in_turn(
    tuner: Tuner, candidates: list[Candidate], best: Design | None, quick: float, budget: Budget
) -> tuple[Design | None, bool]:
    """The best design so far, and whether a proof met a member that the search had missed."""
    spec = tuner.structure.spec
    tried: list[Candidate] = []
    missed = ran_out = False

    def attempt(candidate: Candidate, part: Budget) -> None:
        nonlocal best, missed, ran_out
        budget.report("proving")
        design = prove(spec, candidate.K, "tuned", part, candidate.notes, candidate.hint)
        ran_out |= part.remaining < 0.5 * quick
        if design is not None:
            missed |= _feed_back(tuner, design, candidate)
            if best is None or improves(design, best):
                passed_over = bool(tried) and not spec.plant._space.time_varying
                best = _noting_fallback(design, candidate, tried[0]) if passed_over else design

    for candidate in _thinned(candidates):
        if tried and budget.expired:
            break
        if best is None or _may_improve(candidate, spec.goal.proved_loss(_bracket(best)), tried):
            attempt(candidate, budget.share(0.5, at_most=quick))
            tried.append(candidate)
    unsettled = ran_out if best is None else _wants_more_time(best)
    if unsettled and tried and not missed and budget.remaining > 3 * quick:
        again = next((c for c in tried if best is not None and (c.K == best.K).all()), tried[-1])
        attempt(again, budget.share(0.9, at_most=12 * quick))
    return best, missed


def _may_improve(candidate: Candidate, proved: float, tried: list[Candidate]) -> bool:
    """It must promise more than is proved, and not be much the same gain as one already tried."""
    alike = any(np.linalg.norm(candidate.K - c.K) < _ALIKE * np.linalg.norm(c.K) for c in tried)
    return not alike and candidate.loss < proved - _CLOSE * bool(tried)


def _wants_more_time(design: Design) -> bool:
    """With varying parameters a gap may never close, so there only an open verdict counts."""
    bracket = _bracket(design)
    wide = bracket.lower < _WIDE * bracket.upper and not design.closed_loop._space.time_varying
    undecided = design.cost is None and design.margin.verdict == "undecided"
    return undecided or (wide and bracket.stopped is not None)


def _thinned(candidates: list[Candidate]) -> list[Candidate]:
    """A few candidates. The last stays: it is the gentlest, and so the easiest to prove."""
    return candidates[: _MAX_PROOFS - 1] + candidates[_MAX_PROOFS - 1 :][-1:]


def _bracket(design: Design) -> Bracket:
    """The one on the objective."""
    return design.margin if design.performance is None else design.performance


def _feed_back(tuner: Tuner, design: Design, candidate: Candidate) -> bool:
    space, witness = tuner.structure.space, design.margin.witness
    if design.performance is None:
        promised = math.exp(-candidate.loss)
        if witness and witness.schedule is None and 0 < witness.scale < promised * (1 - _MISSED):
            tuner.avoid(design.K, space.point(witness.values), promised)
            return True
        return False
    witness = design.performance.witness
    if witness is None or witness.schedule is not None:
        return False
    proved = tuner.problem.spec.goal.proved_loss(design.performance)
    if design.performance.converged and proved > candidate.loss + _CLOSE:
        tuner.problem = tuner.problem.adding([space.point(witness.values) - space.nominal])
        return bool(space.uncertain)
    return False


def _noting_fallback(design: Design, candidate: Candidate, first: Candidate) -> Design:
    if candidate.loss < first.loss + _CLOSE:
        return design
    note = (
        f"a gain that looked {math.expm1(candidate.loss - first.loss):.0%} better was found, but "
        "less could be proved for it"
    )
    return replace(design, notes=(*design.notes, note))
