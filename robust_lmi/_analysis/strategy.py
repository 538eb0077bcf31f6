"""What ``method="auto"`` does: tables of proofs, cheapest first, followed until the gap closes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .._worst_case.unstable_member import QUICK, THOROUGH
from .engine.bracket_search import BracketSearch
from .frequency.hunting import DENSE_STATES
from .proofs import PROOFS
from .proofs.frequency import Frequency
from .proofs.lyapunov import (
    AtVertices,
    ByMultipliers,
    ByPopov,
    FirstGuess,
    LiftedPowers,
    OnBall,
    Polynomials,
    is_ball,
)
from .proofs.pieces import Pieces, PiecesOfBlocks, entries_template, piecewise_template
from .proofs.proof import Proof
from .proofs.sampled import Clocks, SmallHoldError, has_fixed_step
from .proofs.sizes import QUADRATIC, has_many_vertices

Condition = Callable[[BracketSearch], Any]
Strategy = Iterable[Callable[[Any], None]]  # each row is a `Step`, or any function of the search


@dataclass(frozen=True)
class Step:
    """A proof, the share of the time left that it may take, and when it is worth trying."""

    proof: Proof
    share: float | Callable[[BracketSearch], float] = 1.0
    when: Sequence[Condition] = ()
    unless: Sequence[Condition] = ()

    def __call__(self, search: BracketSearch) -> None:
        if not self.proof.is_needed(search):
            return
        with search.trying(self.proof.name), search.if_it_fits():
            typical = search.statement(QUADRATIC)
            if reason := self.proof.refusal(typical.system, typical.claim):
                search.skip(reason)
            elif not all(c(search) for c in self.when) or any(c(search) for c in self.unless):
                return
            elif search.budget.expired:
                search.skip("the time limit was reached")
            else:
                self.proof.attempt(
                    search, self.share(search) if callable(self.share) else self.share
                )


def close(search: BracketSearch, method: str, strategy: Strategy) -> None:
    """Raise the proved end by the proof that is named, or for ``"auto"`` by the strategy."""
    if method != "auto":
        return run(search, PROOFS[method])
    if search.proved < search.landmark < search.top * (1 - search.tol):
        _settle_verdict(search, strategy)
        if search.proved < search.landmark < search.attained:  # then nothing above it is proved
            return search.explore()
    for row in strategy:
        row(search)
    return None


def _settle_verdict(search: BracketSearch, strategy: Strategy) -> None:
    """Follow the strategy with nothing more in mind than the declared set."""
    cap, search.cap = search.cap, search.landmark
    try:
        for row in strategy:
            row(search)
    finally:
        search.cap = cap
    if search.proved >= search.landmark:
        search.skipped.clear()


def first_effort(search: BracketSearch, method: str) -> int:
    """For the search for a witness before any proof. The proof in frequency finds its own."""
    if method not in ("auto", Frequency.name):
        return QUICK
    system, claim, _ = search.assertion(1.0)
    if Frequency().refusal(system, claim) or any(block.size > 1 for block in system._space.blocks):
        return THOROUGH
    return QUICK if system.nstates <= DENSE_STATES else 0


def explore(search: BracketSearch) -> None:
    if not search.done:
        search.explore()


def run(search: BracketSearch, proof: Proof) -> None:
    """A proof that was asked for has all the time, and raises if it is past a limit of size."""
    with search.trying(proof.name):
        proof.attempt(search, 1.0)
    explore(search) if proof.name == Frequency.name else None


def last_resort(search: BracketSearch) -> None:
    for proof in PROOFS.values():
        suits = proof.last_resort and isinstance(search.system, proof.evidence.accepts.systems)
        if suits and search.proved == 0:
            Step(proof)(search)


def varying(search: BracketSearch) -> bool:
    return search.system._varies


def constant(search: BracketSearch) -> bool:
    """Whether there is uncertainty, and none of it varies in time."""
    return bool(search.system._space.uncertain) and not varying(search)


def _blocks(search: BracketSearch) -> bool:
    return bool(search.statement(QUADRATIC).matrix._lft.blocks)


def _polytope(search: BracketSearch) -> bool:
    return bool(search.system._space.simplices)


def _rich_pieces(search: BracketSearch) -> bool:
    """Whether branch and bound can split everything, and afford a ``P(q)`` on each piece."""
    template = not _blocks(search) and piecewise_template(search)
    return bool(template and template.degree)


def _partly_splittable(search: BracketSearch) -> bool:
    """Whether a constant parameter stands beside something that cannot be split."""
    space = search.system._space
    some = any(not element.rate for element in space.uncertain if element not in space.blocks)
    return some and (varying(search) or _blocks(search))


def _enclosable(search: BracketSearch) -> bool:
    return has_fixed_step(search) and bool(piecewise_template(search))


def _from_zero_period(search: BracketSearch) -> bool:
    return bool(search.statement(QUADRATIC).claim.periods)


def _before_pieces(share: float, otherwise: float) -> Callable[[BracketSearch], float]:
    """A smaller share if branch and bound is still to come."""
    return lambda search: share if piecewise_template(search) else otherwise


def _before_entries(share: float, otherwise: float) -> Callable[[BracketSearch], float]:
    """A smaller share if the entries of blocks are still to be split."""
    return lambda search: share if not varying(search) and entries_template(search) else otherwise


STATE_SPACE = (
    Step(Frequency(), 0.9),
    explore,
    Step(FirstGuess()),
    Step(OnBall(degree=0), 0.4, when=[is_ball]),
    Step(OnBall(degree=1), 0.4, when=[is_ball, constant]),
    Step(ByMultipliers(), 0.4, when=[has_many_vertices]),
    Step(AtVertices(), _before_pieces(0.3, 0.5)),
    Step(ByPopov(), _before_pieces(0.5, 1.0), when=[constant], unless=[_polytope, _rich_pieces]),
    Step(Pieces(), when=[constant], unless=[_blocks]),
    Step(Polynomials((1, 2, 4, 6)), 0.4, when=[varying]),
    Step(Polynomials((1, 2)), _before_entries(0.1, 0.4), when=[constant, _blocks]),
    Step(LiftedPowers(), 0.4, when=[varying], unless=[_blocks]),
    Step(Pieces(max_depth=6), _before_entries(0.05, 0.5), when=[_partly_splittable]),
    Step(PiecesOfBlocks(), when=[constant, _blocks]),
    last_resort,
)

# The enclosed exponential suits long periods, the hold stiff plants, and a clock wide ranges.
SAMPLED_DATA = (
    Step(Frequency(), 0.9),
    explore,
    Step(Pieces(seconds=2), when=[has_fixed_step]),
    Step(SmallHoldError(), 0.2),
    Step(Clocks(quick=True), 0.3, when=[_enclosable], unless=[_from_zero_period]),
    Step(Pieces(), when=[_enclosable]),
    Step(Clocks(), 0.4, unless=[_enclosable]),
)
