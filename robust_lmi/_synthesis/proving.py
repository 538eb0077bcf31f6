"""From a gain to a design: close the loop, and have the analysis prove it as it stands."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from .._analysis.engine.bracket_search import Hint
from .._analysis.questions.constraints import prove_claim
from .._analysis.questions.decay import bracket_decay
from .._analysis.questions.gain import bracket_gain
from .._analysis.questions.margin import bracket_margin
from .._analysis.results import Bracket
from .._budget import Budget
from .._errors import ModelError
from .._lti.controller import as_controller
from .._lti.regions import pole_excess
from .._model.system import UncertainSystem
from .._numerics.allowance import OutOfTime
from .._numerics.arithmetic import Array
from .._numerics.validation import read_only
from .design import Design, cost_of
from .specification import Specification

MAX_SCALE = 1e3
MUCH = 2.5  # a gain is much larger or smaller than another by this factor
_TOL = 2e-4  # finer than the analysis's default, so that the proof gives away little of a design
_LEAST_SECONDS = 3.0  # a gain found at the time limit still needs its proof


def prove(
    spec: Specification,
    K: Array,
    method: str,
    budget: Budget,
    notes: Iterable[str] = (),
    hint: Hint | None = None,
) -> Design | None:
    """None if the nominal loop, a constraint or the cost cannot be proved."""
    K = read_only(np.array(K, dtype=float))
    if not np.isfinite(K).all() or (spec.max_gain and np.linalg.norm(K, 2) > spec.max_gain):
        return None
    controller = as_controller(K, spec.ncon, spec.nmeas, spec.plant.dt)
    try:
        loop = spec.original.feedback(controller)
        weighted = loop if spec.plant is spec.original else spec.plant.feedback(controller)
    except ModelError:
        return None
    budget = budget.extended(_LEAST_SECONDS)
    proofs = []
    for system, claim in spec.claims(weighted):
        proof = None
        with suppress(OutOfTime), budget.enforced():
            proof = prove_claim(system, claim, budget.share(0.4), hint)
        if proof is None:
            return None
        proofs.append(proof)
    analysis = "quadratic" if method == "quadratic" else "auto"
    performance, cost = None, None
    if spec.objective != "margin":
        performance = _performance(spec, weighted, analysis, budget.share(0.6), hint)
        cost = cost_of(spec.objective, performance)
        if not math.isfinite(cost) or (spec.objective == "decay" and cost <= 0):
            return None
        hint = hint and Hint(hint.P, 1.0)
        budget = budget.share(1.0, at_most=10).extended(_LEAST_SECONDS)
    margin = bracket_margin(
        loop, analysis, _TOL if performance is None else 1e-3, MAX_SCALE, budget, 1, hint
    )
    if any(part.stopped == "interrupt" for part in (margin, performance) if part is not None):
        raise KeyboardInterrupt
    if not margin.lower > 0:
        return None
    notes = (*notes, *(_sluggishness(loop) if spec.objective == "margin" else ()))
    evidence = margin, cost, performance, tuple(proofs), notes, spec
    return Design(spec.objective, method, K, controller, loop, *evidence)


def _sluggishness(loop: UncertainSystem) -> list[str]:
    """The margin asks nothing of speed, and is sometimes best for a loop that barely settles."""
    poles = loop.nominal.poles()
    decays, sizes = -pole_excess(poles, bool(loop.dt)), abs(poles - bool(loop.dt))
    if decays.min() >= 1e-5 * np.median(sizes):
        return []
    region = "disc" if loop.dt else "half_plane"
    return [
        f"the nominal loop barely settles: a pole is within {abs(decays.min()):.1g} of the "
        f"stability boundary; give poles={region}(...) to trade margin for speed"
    ]


def _performance(
    spec: Specification, loop: UncertainSystem, method: str, budget: Budget, hint: Hint | None
) -> Bracket:
    if spec.norm is None:
        return bracket_decay(loop, method, _TOL, budget, hint)
    tol = _TOL if loop._space.uncertain else 1e-6
    return bracket_gain(spec.costed(loop), spec.norm, method, tol, budget, hint)


def back_off(objective: str) -> float:
    """The share of the objective that is given up for a much smaller gain."""
    return 0.01 if objective == "margin" else 0.005


def improves(design: Design, best: Design) -> bool:
    """Better, and by more than the back-off if its gain is much larger."""
    settles = design.margin.verdict == "stable" != best.margin.verdict
    dearer = np.linalg.norm(design.K) > MUCH * np.linalg.norm(best.K) and not settles
    return merit(design) > merit(best) + dearer * back_off(design.objective) * abs(merit(best))


def merit(design: Design) -> float:
    """Larger is better."""
    if design.cost is None:
        return design.margin.lower
    return design.cost if design.objective == "decay" else -design.cost
