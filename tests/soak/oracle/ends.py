"""Judges the two ends of a bracket. Each check yields a sentence for whatever is false."""

import math

import numpy as np

from .. import case as described
from . import search
from .arithmetic import precise_arithmetics
from .measures import Growth, Norm
from .sets import Domain, Schedules

SLACK = 1e-9
# A witness can only come within rounding of a zero denominator.
NEARLY_ILL_POSED = 1e-9


def period_domain(case, bracket, end):
    shortest = case.options.get("shortest")
    plain = not any(q.rate or isinstance(q, described.Block) for q in case.quantities)
    if shortest is None and plain:
        return Domain(case, periods=(0, end), periods_vary=False)
    if shortest is None:
        # The proof names its own range, while a witness may use any shorter interval.
        shortest = bracket.periods[0] if bracket.periods and end < bracket.upper else 0
    # An end of zero says that even the shortest interval fails.
    return Domain(case, periods=(shortest, max(shortest, end)))


# For a value of each quantity: the domain, the measure, and the level that the measure stays
# below there if the value is proved, and reaches if it is attained.
CLAIMS = {
    "margin": lambda case, _, end: (Domain(case, scale=end), Growth(case), 0.0),
    "rate": lambda case, _, end: (Domain(case, rate=end), Growth(case), 0.0),
    "period": lambda case, bracket, end: (period_domain(case, bracket, end), Growth(case), 0.0),
    "decay": lambda case, _, end: (Domain(case), Growth(case), -end),
    "hinf": lambda case, _, end: (Domain(case), Norm(case, "hinf"), end),
    "h2": lambda case, _, end: (Domain(case), Norm(case, "h2"), end),
    "performance": lambda case, _, end: (
        Domain(case, scale=end),
        Norm(case, "hinf"),
        case.options["gain"],
    ),
}
NORMS, SCALES = ("hinf", "h2"), ("margin", "performance")


def ends(bracket):
    """The proved end and the attained end, each None where it claims nothing."""
    if bracket.quantity in NORMS:
        return bracket.upper if bracket.upper < math.inf else None, bracket.lower or None
    empty = -math.inf if bracket.quantity == "decay" else 0
    return (
        bracket.lower if bracket.lower > empty else None,
        bracket.upper if bracket.upper < math.inf else None,
    )


def moved(level, direction):
    """By the slack, and by a little more so that a pole exactly at the level counts."""
    return level + direction * (SLACK * abs(level) + 1e-30) if math.isfinite(level) else level


def as_schedule(case, witness):
    domain, sampled = Domain(case), isinstance(case.system, described.Sampled)
    times, points = zip(*witness.schedule or [(0, witness.values)], strict=True)
    values = {
        name: np.array([[point.get(name, shape.nominal) for point in points]], dtype=float)
        for name, shape in domain.shapes.items()
    }
    if sampled:
        usual = np.max(case.system.period or 0)
        return Schedules(
            values, values, np.array([[p.get("period", usual) for p in points]], float)
        )
    if case.dt or not witness.schedule:
        return Schedules(values, values, np.ones((1, len(points))))
    lengths = np.diff(times)
    kept = np.flatnonzero(lengths)
    return Schedules(
        {name: value[:, kept] for name, value in values.items()},
        {name: value[:, kept + 1] for name, value in values.items()},
        lengths[None, kept],
    )


def contradictions(domain, measure, level, witness=None, **options):
    """Yields the first schedule of the domain found above the level in every arithmetic."""
    level = moved(level, 1)
    for suspect in search.suspects(domain, measure, level, witness, **options):
        if domain.objection(suspect) is None and all(
            measure.above(suspect, level, arithmetic) for arithmetic in precise_arithmetics()
        ):
            yield suspect
            return


def check_proved(case, bracket):
    end = ends(bracket)[0]
    if end is None:
        return
    # A hair inside, since the set's own boundary is rounded.
    inside = end * (1 - 10 * SLACK) if bracket.quantity in (*SCALES, "rate", "period") else end
    domain, measure, level = CLAIMS[bracket.quantity](case, bracket, inside)
    if domain.periods is not None and domain.periods[1] == math.inf:
        domain.periods = bracket.periods
    if level == -math.inf:  # Deadbeat, which rounding blurs.
        level = math.log(1e-9) / measure.tick
    witness = bracket.witness and as_schedule(case, bracket.witness)
    if isinstance(measure, Norm):
        found = [*contradictions(domain, measure, level, witness, effort=0.25)]
        if domain.moves:
            found += contradictions(domain, measure.growth, 0.0)
    else:
        found = contradictions(domain, measure, level, witness)
    for schedule in found:
        yield f"the proved {bracket.quantity} {end!r} fails at {schedule}"


def check_attained(case, bracket):
    end, witness = ends(bracket)[1], bracket.witness
    if end is None:
        return
    subject = f"the witness of the {bracket.quantity} {end!r}"
    if witness is None:
        yield f"{subject} is missing"
        return
    domain, measure, level = CLAIMS[bracket.quantity](case, bracket, end)
    if unknown := set(witness.values) - {"period", *domain.shapes}:
        yield f"{subject} has the unknown names {sorted(unknown)}"
    schedule = as_schedule(case, witness)
    if (schedule.lengths < 0).any():
        yield f"{subject} goes back in time"
    if witness.schedule and not math.isclose(schedule.lengths.sum(), witness.period):
        yield f"{subject} has a schedule that does not last for its period"
    if objection := domain.objection(schedule):
        yield f"{subject} {objection}"
    gauge = domain.gauge(schedule)[0]
    if not math.isclose(gauge, witness.scale, rel_tol=1e-6, abs_tol=SLACK):
        yield f"{subject} says that its scale is {witness.scale!r}, but it is {gauge}"
    band = bracket.quantity == "hinf" and end < math.inf and case.options.get("band")
    if band and not moved(band[0], -1) <= witness.frequency <= moved(band[1], 1):
        yield f"{subject} has the frequency {witness.frequency!r}, outside the band"
    verdicts = (
        measure.above(schedule, moved(level, -1), arithmetic, NEARLY_ILL_POSED, witness.frequency)
        for arithmetic in precise_arithmetics()
    )
    if not any(verdict is None or verdict for verdict in verdicts):
        yield f"{subject} does not attain it: {schedule}"


def check_consistent(case, bracket):
    lower, upper = bracket.lower, bracket.upper
    if not lower <= upper:
        yield f"the {bracket.quantity} has lower {lower!r} above upper {upper!r}"
    verdict = "stable" if lower >= 1 else "unstable" if upper <= 1 else "undecided"
    if bracket.quantity == "performance":
        verdict = {"stable": "met", "unstable": "not met"}.get(verdict, verdict)
    if bracket.verdict not in (None, verdict):
        yield f"the verdict is {bracket.verdict!r} for a margin from {lower!r} to {upper!r}"
    is_open = upper - lower > case.options.get("tol", 1e-3) * abs(upper) * (1 + SLACK)
    if bracket.converged and bracket.quantity != "decay" and is_open:
        yield f"the {bracket.quantity} from {lower!r} to {upper!r} is called converged"


def check_bracket(case, bracket):
    for check in (check_consistent, check_proved, check_attained):
        yield from check(case, bracket)


def check_comparison(case, comparison):
    yield from check_bracket(case, comparison.margin)
    # The sets are nested, so the largest bound speaks for all of them.
    method = max(comparison.lowers, key=comparison.lowers.get)
    if comparison.lowers[method] > comparison.margin.lower:
        best = described.Bracket("margin", comparison.lowers[method], comparison.margin.upper)
        for check in (check_consistent, check_proved):
            yield from (f"{method}: {fault}" for fault in check(case, best))
