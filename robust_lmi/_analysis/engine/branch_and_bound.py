"""Branch and bound: halve the set until a Lyapunov function is found on every piece."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from ..._budget import Budget
from ..._lti.regions import pole_excess
from ..._model.sampled import SampledDataSystem
from ..._numerics.arithmetic import Array, floats
from ..._proofs.domain.subdomain import (
    DIRECTION,
    MAX_HALVINGS,
    PERIOD,
    RADIUS,
    Patch,
    Path,
    Subdomain,
    Unprovable,
)
from ..._proofs.lmi.forms import Inequality, Problem, Values
from ..._proofs.lyapunov.certificate import LyapunovCertificate, Piece
from ..._proofs.lyapunov.members import state_matrices
from ..._proofs.lyapunov.sampled import HoldError
from ..._proofs.lyapunov.statement import Statement
from ..._solvers.program import StoppingRule
from ..._solvers.working_set import Outcome, WorkingSet
from ..._worst_case.members import Members, poles_at, spectra
from .guess import first_guess

_CORNERS = 16  # of a piece, that are probed and shown to the search for a witness
_MOST_SAMPLES = 3000  # inside a piece; more would cost as much as its solve
_DEPTH, _DEPTH_PER_DIMENSION = 12, 10  # halvings: ten narrow one side to the default tolerance
_PATIENT_DEPTH = 24  # from here a solve settles the sign of a small slack, as halving has not
_SMALL_SLACK = 1e-4  # halving a piece with less is cheaper than finding out its sign
_HUNT_EVERY = 4  # setbacks. A hunt costs as much as a solve, and near pieces lead it to one place.
_HIGH_STRAIN = 0.5  # see `_strain_near_zero`; past this the period is halved before anything else
_CROSSED_UNDER_TOTAL = 0.3  # a P without products of parameters absorbs most of such a term
_TIE_BREAK = 0.005  # so that a patch that enters only linearly is still halved in the end
_FATIGUE = 0.8  # of a patch's urgency with each halving, so that no other stays whole for ever
_ROUND_SECONDS = 0.25  # a shorter round of parallel work is mostly overhead
_BYSTANDER = 1e-3  # the urgency of a patch in no denominator: halving it cannot clear one


@dataclass(frozen=True)
class _Attempt:
    """A piece's values if it is proved; else its halves, and points at which to look.

    The first point is the centre. `unstable` says that the next is not stable.
    """

    path: Path
    values: Values | None
    halves: list[Path]
    points: Array
    periods: Array | None
    unstable: bool = False
    unprovable: str | None = None


class BranchAndBound:
    """A cover of the set at one scale, which can be worked on in several turns.

    `suspect(points, periods)` is shown pieces that resist. It returns True if it finds there
    that the claim is false, which ends the work. So does a piece that resists at `max_depth`.
    `unprovable` says why, if the inequalities could be stated on none of the pieces tried.
    """

    def __init__(
        self,
        statement: Statement,
        scale: float,
        suspect: Callable[[Array, Array | None], bool] = lambda points, periods: False,
        max_depth: int | None = None,
        guess: Values | None = None,
    ) -> None:
        self.statement, self.scale = statement, float(scale)
        self._suspect = suspect
        dimensions = len(statement.names) + bool(statement.claim.periods)
        deepest = _DEPTH + _DEPTH_PER_DIMENSION * dimensions
        self._max_depth = deepest if max_depth is None else max_depth
        self._pending = [Piece(path, guess or {}) for path in statement.roots]
        self._pieces: list[Piece] = []
        self._setbacks = self.tried = 0
        self.failed = self._ever_stated = False
        self.unprovable: str | None = None

    def resume(self, earlier: BranchAndBound) -> None:
        """Start from the pieces of a cover at a nearby level, whose values will mostly still do."""
        self._pending = earlier._pieces + earlier._pending

    def run(
        self, budget: Budget, turn: Budget | None = None, pieces: float = np.inf
    ) -> LyapunovCertificate | None:
        """None if it has `failed`, or if the `turn` ends or so many `pieces` are tried first.

        Each piece is checked when proved.
        """
        statement, base = self.statement, len(self.statement.roots[0])
        batch = 1 if budget.workers == 1 else 3 * budget.workers
        limit = self.tried + pieces
        while self._pending and not (
            self.failed or (turn or budget).expired or self.tried >= limit
        ):
            chosen = self._pending[-batch:]
            depth, self.tried = len(chosen[-1].path) - base, self.tried + len(chosen)
            hasty = depth < min(self._max_depth, _PATIENT_DEPTH)
            effort = StoppingRule(2.0, _SMALL_SLACK if hasty else -np.inf)
            began = time.time()
            attempts = budget.map(
                partial(_attempt, statement, self.scale, effort), chosen, small=True
            )
            del self._pending[-batch:]
            if 1 < batch == len(chosen) and time.time() - began < _ROUND_SECONDS:
                batch *= 2
            for attempt in attempts:
                self._ever_stated |= not attempt.unprovable
                self.unprovable = None if self._ever_stated else attempt.unprovable
                if attempt.values is not None:
                    self._pieces.append(Piece(attempt.path, attempt.values))
                elif budget.expired or self.failed:
                    self._pending.append(Piece(attempt.path, {}))
                else:
                    stuck = not attempt.halves or len(attempt.path) - base >= self._max_depth
                    self._setbacks += 1
                    due = stuck or self._setbacks < _HUNT_EVERY or self._setbacks % _HUNT_EVERY == 0
                    due |= attempt.unstable and statement.cover != "cones"  # cones overhang
                    self.failed = (due and self._suspect(attempt.points, attempt.periods)) or stuck
                    self._pending += [Piece(path, {}) for path in attempt.halves or [attempt.path]]
            budget.report(f"{len(self._pieces)} pieces proved, {len(self._pending)} to go")
        if self._pending or self.failed:
            return None
        return LyapunovCertificate.of(statement, self.scale, self._pieces)


def prove_once(
    statement: Statement, scale: float, budget: Budget, guess: Values | None = None
) -> LyapunovCertificate | None:
    """Try one statement at one scale, with no halving and no search for a counterexample."""
    return BranchAndBound(statement, scale, max_depth=0, guess=guess).run(budget)


def _attempt(
    statement: Statement, scale: float, effort: StoppingRule, piece: Piece, budget: Budget
) -> _Attempt:
    """The piece's values, if it has any, are tried before a solver is."""
    path, known = piece.path, piece.values
    subdomain = statement.subdomain(scale, path, floats)
    points, periods, unstable = _probe(statement, subdomain)
    failure = partial(_Attempt, path, None, points=points, periods=periods, unstable=unstable)
    strain = _strain_near_zero(statement, subdomain, points)
    if strain >= 1:
        return failure(_halves(subdomain, {PERIOD: 1.0}))
    try:
        problem = statement.problem(subdomain)
    except Unprovable as error:
        halves = _halves(subdomain, _pressure_on_denominators(subdomain))
        return failure(halves, unprovable=str(error))
    guess = first_guess(statement, points[0], None if periods is None else periods[0]) | known
    working = WorkingSet(problem, guess, budget)
    values, outcome, plausible = working.scaling.reference, None, not unstable
    if plausible and not working.passes(problem, values):
        outcome = working.solve(problem, effort)
        values, plausible = (outcome.values, outcome.feasible) if outcome else (values, False)
    if plausible and Piece(path, values).is_proved(statement, scale):
        return _Attempt(path, values, [], points, periods)
    weights = _influence(statement, subdomain, problem, working, None if plausible else outcome)
    if not (outcome or plausible) and statement.cover == "cones":
        weights[DIRECTION] = np.inf  # an unstable corner: the cone overhangs the ball
    if strain > _HIGH_STRAIN:
        weights[PERIOD] = np.inf
    return failure(_halves(subdomain, weights))


def _probe(statement: Statement, subdomain: Subdomain) -> tuple[Array, Array | None, bool]:
    """The centre and a few more points with their periods, and whether one is unstable.

    An unstable member rules a proof out for the price of its eigenvalues, so a piece is sampled in
    proportion to what its solve would cost. That also finds thin tongues of instability.
    """
    system, space = statement.system, statement.system._space
    unknowns = statement.size[0] if statement.template.degree and not statement.claim.part else 0
    others = int(min(unknowns**2 / system.nstates**2 / 2, _MOST_SAMPLES))
    sampled = subdomain.points(_CORNERS, others, np.random.default_rng(len(subdomain.path)))
    points = np.tile(space.nominal, (_CORNERS + others + 1, 1))
    for name, column in space.columns.items():
        points[:, column] = sampled.get(name, points[:, column])
    for block in (block for block in space.blocks if block.variables[0] in sampled):
        span = space.slices[block.name]
        U, sizes, Vt = np.linalg.svd(points[:, span].reshape(-1, *block.shape), False)
        inside = U * np.minimum(sizes, block.bound * subdomain.scale)[:, None] @ Vt
        points[:, span] = inside.reshape(len(points), -1)
    periods = sampled.get(PERIOD)
    if statement.claim.part:
        unstable = np.zeros(len(points), dtype=bool)
    elif statement.coordinates.factors:  # in the model's own, a stable member may not look it
        matrices = state_matrices(
            system, points, periods, statement.coordinates, statement.claim.dual
        )
        unstable = ~(pole_excess(spectra(matrices), bool(system.dt)).max(axis=1) < 0)
        unstable &= periods is None or periods > 0
        unstable |= ~(system._posedness(points) > 0).all(axis=1)
    elif periods is not None:
        excess = pole_excess(poles_at(system, points, periods), True).max(axis=1)
        unstable = (excess >= 0) & (periods > 0)
    else:
        unstable = ~(Members(system).excess(points) < 0)
    kept = np.append(0, 1 + np.argsort(~unstable[1:], kind="stable")[:_CORNERS])
    return points[kept], None if periods is None else periods[kept], bool(unstable.any())


def _strain_near_zero(statement: Statement, subdomain: Subdomain, points: Array) -> float:
    """For a piece that reaches a period of zero, its longest over the longest stable Euler step.

    The proof there takes such a step, so no halving of the parameters helps once this passes 1.
    """
    span = next((patch for patch in subdomain.patches if patch.name == PERIOD), None)
    if span is None or span.corners[0] > 0 or isinstance(statement.template, HoldError):
        return 0.0
    poles = spectra(cast(SampledDataSystem, statement.system)._limit_matrices(points))
    poles = poles[poles.real < 0]
    longest = 2 * subdomain.images[PERIOD].coefficient(()).item()
    return float(longest * (abs(poles) ** 2 / (-2 * poles.real)).max(initial=0))


def _influence(
    statement: Statement,
    subdomain: Subdomain,
    problem: Problem,
    working: WorkingSet,
    failed: Outcome | None,
) -> dict[str, float]:
    """How much each patch moves the inequalities.

    After a failed solve, that is its curvature, which no multi-affine ``P`` absorbs, seen in the
    directions that the duals show to be tight. Otherwise it is its whole effect at the guess.
    """
    duals = failed.duals if failed else None
    values = failed.values if failed and duals else working.scaling.reference
    crossed = 1.0  # the share of a term that is linear in the patch, which P does not absorb
    if duals and statement.template.degree:
        crossed = _CROSSED_UNDER_TOTAL if statement.template.total else 0.0
    weights = dict.fromkeys((patch.name for patch in subdomain.patches), 0.0)
    for place, item in enumerate(problem.inequalities):
        C = working.scaling.congruences[place]
        if duals:
            tightness, directions = np.linalg.eigh(duals[place].sum(axis=0))
            C = C @ directions * np.sqrt(abs(tightness))
        polynomial = C.T @ item.polynomial(values, floats) @ C
        sizes = np.linalg.norm(polynomial.coefficients, axis=(1, 2))
        for patch in (patch for patch in subdomain.patches if not patch.speed):
            own = np.array([sum(n in patch.factor.names for n in m) for m in polynomial.monomials])
            shares = np.where(own > 1, 1.0, own * (crossed + _TIE_BREAK))
            if failed and duals and own.any():
                shares *= _centrality(item, patch, failed.rows[place], duals[place])
            weights[patch.name] += (
                sizes @ shares / (len(patch.corners) if patch.factor.centre else 1)
            )
    return weights


def _centrality(item: Inequality, patch: Patch, rows: Array, duals: Array) -> float:
    """Near 0 if the duals sit at one corner of the patch, where halving it would not help."""
    mass = np.trace(duals, axis1=1, axis2=2)
    mean = mass @ item.basis.positions(rows, patch.factor.names) / mass.sum()
    shares = np.append(mean, 1 - mean.sum()) if patch.factor.centre else (1 + mean * [-1, 1]) / 2
    return float(1 - shares @ shares) + 0.01


def _pressure_on_denominators(subdomain: Subdomain) -> dict[str, float]:
    below = {name for divisor in subdomain.system._divisors for m, _ in divisor for name in m}
    local = subdomain.local_names(below)
    return {
        patch.name: 0.5**patch.halvings
        * (_BYSTANDER if local.isdisjoint(patch.factor.names) else 1)
        for patch in subdomain.patches
    }


def _halves(subdomain: Subdomain, weights: dict[str, float]) -> list[Path]:
    def urgency(patch: Patch) -> float:
        return weights.get(patch.name, 0.0) * _FATIGUE ** (patch.halvings / len(patch.factor.names))

    splittable = [p for p in subdomain.patches if not p.speed and p.halvings < MAX_HALVINGS]
    useful = [patch for patch in splittable if weights.get(patch.name) or patch.name == RADIUS]
    return subdomain.halves(max(useful, key=urgency)) if useful else []
