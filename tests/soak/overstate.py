"""Measures the oracle: a closed bracket is made false by 5% at one end, and judged again.

Only the check of that end runs. Neither `verify` nor the order of the two ends can help it.
"""

import math
from dataclasses import replace

import numpy as np

from .oracle.ends import NORMS, SCALES, check_attained, check_proved
from .oracle.judge import false_ends
from .oracle.measures import Growth
from .oracle.sets import Domain

SHARE = 0.05
MOST_STATES = 60  # Past this, confirming two alarms in every arithmetic takes up to a minute.


def is_affordable(case):
    return Growth(case).nominal.A.shape[1] <= MOST_STATES


def is_closed(bracket):
    """Narrowly enough that either end is false once it is overstated."""
    lower, upper = bracket.lower, bracket.upper
    return math.isfinite(upper - lower) and upper - lower < SHARE / 2 * abs(upper)


def overstate_end(bracket, side):
    end = getattr(bracket, side)
    return replace(bracket, **{side: end + SHARE * abs(end) * (1 if side == "lower" else -1)})


def overstate_proved(bracket):
    """The witness is withheld, so the oracle has to find its own."""
    bolder = overstate_end(bracket, "upper" if bracket.quantity in NORMS else "lower")
    return replace(bolder, witness=None, upper=math.inf if bracket.periods else bolder.upper)


def overstate_attained(case, bracket):
    """The witness of a margin or period moves with the end, so only its stability betrays it."""
    bolder = overstate_end(bracket, "lower" if bracket.quantity in NORMS else "upper")
    witness, shapes, factor = bracket.witness, Domain(case).shapes, 1 - SHARE

    def shrink(name, value):
        if bracket.quantity == "period" and name == "period":
            return min(value, bolder.upper)
        if bracket.quantity in SCALES and name != "period":
            return shapes[name].nominal + factor * (np.array(value) - shapes[name].nominal)
        return value

    def move(values):
        return {name: shrink(name, value) for name, value in values.items()}

    witness = replace(
        witness,
        values=move(witness.values),
        scale=witness.scale * (factor if bracket.quantity in SCALES else 1),
        schedule=witness.schedule and [(time, move(values)) for time, values in witness.schedule],
    )
    return replace(bolder, witness=witness)


def caught(case, bracket):
    return {
        "proved": bool(false_ends(case, overstate_proved(bracket), check_proved)),
        "attained": bool(false_ends(case, overstate_attained(case, bracket), check_attained)),
    }
