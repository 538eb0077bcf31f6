"""Proving the search's candidates in turn, and feeding back the members that it missed."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._budget import Budget
from ..._numerics.allowance import OutOfTime
from ..._numerics.arithmetic import Array
from ..design import Design
from ..proving import improves, prove
from .candidates import Candidate
from .refine import Search

_PASSES, _MAX_PROOFS = 3, 4
_CLOSE = 1e-2  # a proof this near to what a candidate promises leaves it nothing to add
_QUICK_SECONDS = 5.0


def best_proved(
    search: Search,
    starts: Sequence[Array],
    random_starts: int,
    budget: Budget,
    best: Design | None = None,
) -> tuple[Design | None, bool]:
    """The best design that is proved, and whether the search had any candidate at all.

    `best` is a design to beat.
    """
    had_candidates = tempered = False
    for _ in range(_PASSES):
        began = time.time()
        try:
            candidates = search.run(starts, random_starts, budget.share(0.65))
        except OutOfTime:
            if best is None:
                raise
            break
        if not candidates:
            break
        had_candidates = True
        quick = max(_QUICK_SECONDS, time.time() - began)
        best, missed = _prove_in_turn(search, candidates, best, quick, budget)
        if (best is not None and not missed) or budget.expired:
            break
        if best is None:
            search.temper()
            tempered = True
        starts, random_starts = [candidates[-1].K], min(random_starts, 2)
    if best is not None and tempered:
        note = (
            "the best gains found could not be proved; this one was tuned to be better conditioned"
        )
        best = replace(best, notes=(*best.notes, note))
    return best, had_candidates


def _prove_in_turn(
    search: Search, candidates: list[Candidate], best: Design | None, quick: float, budget: Budget
) -> tuple[Design | None, bool]:
    """The best design so far, and whether a proof met a member that the search had missed."""
    spec = search.structure.spec
    tried: list[Candidate] = []
    missed = ran_out = False

    def attempt(candidate: Candidate, part: Budget) -> None:
        nonlocal best, missed, ran_out
        budget.report("proving")
        design = prove(spec, candidate.K, "tuned", part, candidate.notes, candidate.hint)
        ran_out |= part.remaining < 0.5 * quick
        if design is not None:
            missed |= _feed_back(search, design, candidate)
            if best is None or improves(design, best):
                passed_over = bool(tried) and not spec.plant._space.time_varying
                best = _noting_fallback(design, candidate, tried[0]) if passed_over else design

    for candidate in _thinned(candidates):
        if tried and budget.expired:
            break
        if best is None or _may_improve(candidate, best, tried):
            attempt(candidate, budget.share(0.5, at_most=quick))
            tried.append(candidate)
    unsettled = ran_out if best is None else _wants_more_time(best)
    if unsettled and tried and not missed and budget.remaining > 3 * quick:
        again = next((c for c in tried if best is not None and (c.K == best.K).all()), tried[-1])
        attempt(again, budget.share(0.9, at_most=12 * quick))
    return best, missed


def _may_improve(candidate: Candidate, best: Design, tried: list[Candidate]) -> bool:
    """It must promise more than is proved, and not be much the same gain as one already tried."""
    alike = any(np.linalg.norm(candidate.K - c.K) < 0.05 * np.linalg.norm(c.K) for c in tried)
    return not alike and candidate.loss < _proved_loss(best) - _CLOSE * bool(tried)


def _wants_more_time(design: Design) -> bool:
    """With varying parameters a gap may never close, so there only an open verdict counts."""
    bracket = design.margin if design.performance is None else design.performance
    wide = bracket.lower < 0.95 * bracket.upper and not design.closed_loop._space.time_varying
    undecided = design.cost is None and design.margin.verdict == "undecided"
    return undecided or (wide and bracket.stopped is not None)


def _thinned(candidates: list[Candidate]) -> list[Candidate]:
    """A few candidates. The last stays: it is the gentlest, and so the easiest to prove."""
    return candidates[: _MAX_PROOFS - 1] + candidates[_MAX_PROOFS - 1 :][-1:]


def _proved_loss(design: Design) -> float:
    """What is proved, on the scale of `Candidate.loss`."""
    if design.performance is None:
        return -math.log(design.margin.lower)
    if design.objective != "decay":
        return math.log(max(design.performance.upper, 1e-150))
    rate, step = design.performance.lower, design.closed_loop.dt
    return -math.log(-math.expm1(-rate * step) if step else rate)


def _feed_back(search: Search, design: Design, candidate: Candidate) -> bool:
    space, witness = search.structure.space, design.margin.witness
    if design.performance is None:
        promised = math.exp(-candidate.loss)
        if witness and witness.schedule is None and 0 < witness.scale < promised * (1 - 1e-3):
            search.avoid(design.K, space.point(witness.values), promised)
            return True
        return False
    witness = design.performance.witness
    if witness is None or witness.schedule is not None:
        return False
    if design.performance.converged and _proved_loss(design) > candidate.loss + _CLOSE:
        search.problem = search.problem.adding([space.point(witness.values) - space.nominal])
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
