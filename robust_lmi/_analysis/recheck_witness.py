"""Whether a witness lies where it says, is described rightly, and attains its end of a bracket."""

from __future__ import annotations

import math

import numpy as np

from .._lti.regions import pole_excess
from .._model.exact_member import ExactMember
from .._model.family import Family
from .._model.sampled import SampledDataSystem
from .._model.system import UncertainSystem
from .._numerics.arithmetic import Array
from .._worst_case.cycles import certain_multiplier, schedule_points
from .._worst_case.member_norms import attained_norm
from .._worst_case.member_poles import Attained, is_unstable, poles_with_doubt, slowest_decay
from .._worst_case.members import Members, pole_frequency
from .._worst_case.witness import Witness
from .questions.period import fails_at_short_periods
from .questions.rate import common_rates
from .results import Bracket

# Files of version 1 hold ends that were not rounded outwards, and must still verify.
_SCALE_ROUNDING, _END_ROUNDING = 1e-9, 1e-7
_CONFIRMED = 1e-3  # an estimate this near to its bound is taken at its word
_DESCRIBED = 1e-6  # for fields that describe the witness and bound nothing


def witness_holds(result: Bracket) -> bool:
    witness, system, quantity = result.witness, result.system, result.quantity
    is_gain = quantity in ("hinf", "h2")
    if witness is None:
        return result.lower == 0 if is_gain else result.upper == math.inf
    if quantity in ("hinf", "h2", "decay", "rate") and not isinstance(system, UncertainSystem):
        return False
    points = schedule_points(system, witness.schedule or [(0.0, witness.values)])
    if not (_lies_inside(result, witness, points) and _samples_as_allowed(result, witness)):
        return False
    if witness.schedule is not None:
        rates = common_rates(system, result.upper) if quantity == "rate" else system._space.rates
        return quantity != "decay" and _schedule_grows(system, witness, points, rates)
    if witness.period is not None:
        return False
    if witness.ill_posed:
        found = Members(system).ill_posed(points[0])
        return quantity != "decay" and found is not None and witness.frequency == math.inf
    period = witness.values.get("period") if isinstance(system, SampledDataSystem) else None
    member = ExactMember(system, points[0], period)
    if not (member.exists and _names_the_worst_pole(member, witness)):
        return False
    if quantity == "hinf" and result.lower < math.inf:
        found_gain = attained_norm("hinf", member, witness.frequency * (system.dt or 1))
        return _trusted(found_gain) * (1 + _END_ROUNDING) >= result.lower
    frequency = pole_frequency(witness.eigenvalue, period or system.dt)
    if not math.isclose(witness.frequency, frequency, rel_tol=_DESCRIBED):
        return False
    if quantity == "decay":
        rate = _trusted(slowest_decay(member, _END_ROUNDING)) / (system.dt or 1)
        return rate <= result.upper + _END_ROUNDING * abs(result.upper)
    if quantity == "h2":
        norm = _trusted(attained_norm("h2", member))
        if norm * (1 + _END_ROUNDING) >= result.lower:
            return True
    return _shows_instability(member)


def _trusted(found: Attained) -> float:
    agree = abs(found.estimate - found.bound) <= _CONFIRMED * abs(found.bound) < math.inf
    return found.estimate if agree else found.bound


def _shows_instability(member: ExactMember) -> bool:
    """Version 1 accepted eigenvalues with an error estimate where nothing is exact."""
    if (unstable := is_unstable(member)) is not None:
        return unstable
    poles, doubt = poles_with_doubt(member)
    return bool((pole_excess(poles, bool(member.system.dt)) > doubt).any())


def _names_the_worst_pole(member: ExactMember, witness: Witness) -> bool:
    poles, doubt = poles_with_doubt(member)
    doubt = 100 * doubt + _DESCRIBED * abs(poles)
    excess = pole_excess(poles, bool(member.system.dt))
    worst = excess + doubt >= (excess - doubt).max()
    return bool((worst & (abs(poles - witness.eigenvalue) <= doubt)).any())


def _lies_inside(result: Bracket, witness: Witness, points: Array) -> bool:
    scale = float(result.system._space.gauge(points).max())
    limit = result.upper if result.quantity == "margin" else 1
    stated = math.isclose(witness.scale, scale, rel_tol=_SCALE_ROUNDING, abs_tol=1e-14)
    return stated and scale <= limit * (1 + _SCALE_ROUNDING) + 1e-15


def _samples_as_allowed(result: Bracket, witness: Witness) -> bool:
    system, is_period = result.system, result.quantity == "period"
    entries = [values for _, values in witness.schedule or []] + [witness.values]
    known = {*system.parameters, *(["period"] if isinstance(system, SampledDataSystem) else [])}
    if not all(values.keys() <= known for values in entries):
        return False
    if not isinstance(system, SampledDataSystem):
        # The limit of fast sampling stands for a loop that no period is short enough for.
        return not is_period or (not system.dt and fails_at_short_periods(witness))
    shortest, longest = system.period
    if is_period and result.upper == 0:  # the loop is that of the least interval allowed
        if not shortest < longest <= shortest * (1 + 2 * _SCALE_ROUNDING):
            return False
    elif is_period:
        shortest = min(shortest, result.upper) if shortest < longest else 0
        longest = result.upper
    periods = [values.get("period", system.period[1]) for values in entries]
    return witness.ill_posed or all(shortest <= period <= longest for period in periods)


def _schedule_grows(system: Family, witness: Witness, points: Array, rates: Array) -> bool:
    schedule = witness.schedule or []
    times = np.array([time for time, _ in schedule])
    if isinstance(system, SampledDataSystem):
        spans, starts = np.zeros(len(times)), np.cumsum([0, *(v["period"] for _, v in schedule)])
    elif system.dt:
        spans, starts = np.ones(len(times)), np.arange(len(times) + 1)
    else:
        spans, starts = np.append(np.diff(times), 0), np.append(times, times[-1])
    seconds = starts[-1] * (system.dt if isinstance(system, UncertainSystem) and system.dt else 1)
    first = schedule_points(system, [(0.0, witness.values)])[0]
    multiplier = certain_multiplier(system, schedule)
    if multiplier is None or witness.ill_posed or times[0] or (first != points[0]).any():
        return False
    stated = [*times, witness.period or 0, witness.frequency * seconds, abs(witness.eigenvalue)]
    found = [*starts, 2 * np.pi, abs(multiplier)]
    # The rate bounds hold from the end back to the start too.
    moves, limited = abs(np.roll(points, -1, axis=0) - points), rates < np.inf
    allowed = np.outer(spans, rates[limited]) * (1 + _SCALE_ROUNDING)
    return bool(
        np.allclose(stated, found, rtol=_DESCRIBED, atol=0)
        and abs(abs(witness.eigenvalue.real) - abs(multiplier.real)) <= 1e-3 * abs(multiplier)
        and (spans >= 0).all()
        and (moves[:, limited] <= allowed + 1e-14 * abs(points[:, limited])).all()
    )
