"""Whether a bracket's evidence is about its system and supports its two ends."""

from __future__ import annotations

import math
from dataclasses import replace

from .._model.sampled import SampledDataSystem
from .._numerics.process import quietly
from .._proofs.certificate import Certificate
from .._proofs.lyapunov.certificate import LyapunovCertificate
from .._proofs.lyapunov.claims import Claim
from ..classic._methods import CLOSED_FORM
from .questions.decay import decay_of
from .questions.margin import LMI_METHODS
from .recheck_witness import witness_holds
from .results import Bracket, Comparison, Margin, is_closed


@quietly()
def bracket_holds(result: Bracket, exact: bool) -> bool:
    kinds = ("margin",) if isinstance(result, Margin) else ("rate", "period", "decay", "hinf", "h2")
    ends = result.quantity, result.lower, result.upper
    try:
        return (
            result.quantity in kinds
            and result.lower <= result.upper
            and 0 < result.tol < 1
            and _asks_for_something(result)
            and result.converged == is_closed(*ends, result.tol, result.enough)
            and result.stopped in (None, "time limit", "interrupt")
            and _names_its_proof(result)
            and witness_holds(result)
            and _proved(result, exact)
        )
    except (ValueError, LookupError, ArithmeticError):  # data that do not fit show nothing
        return False


def comparison_holds(table: Comparison, exact: bool) -> bool:
    best = table.margin
    rows = [
        replace(best, lower=row.lower, certificate=row.certificate, method=row.method)
        for row in table.rows
    ]
    return bracket_holds(best, exact) and all(
        row.lower <= best.lower
        and row.method not in table.refused
        and (row.method == "auto" or _names_its_proof(row))
        and _proved(row, exact)
        for row in rows
    )


def _asks_for_something(result: Bracket) -> bool:
    """Whether `enough` is a value that takes a proof to reach."""
    if result.quantity in ("hinf", "h2"):
        return result.enough < math.inf
    return result.enough == math.inf if result.quantity == "decay" else result.enough > 0


def _names_its_proof(result: Bracket) -> bool:
    """`method` is the proof's own name, or that of a method that was asked for and can give it."""
    proof, method = result.certificate, result.method
    if proof is None:
        asked = ("none", *LMI_METHODS[1:], *CLOSED_FORM)
        return method in asked or result.quantity == "period"  # version 1 kept a dropped proof's
    if isinstance(proof, LyapunovCertificate) and method == "parameter-dependent":
        return proof._method in ("quadratic", "parameter-dependent", "clock-dependent")
    return method == proof._method


def claim_of(certificate: Certificate) -> Claim:
    """Closed-form certificates claim stability, at a common rate if they name one."""
    return getattr(certificate, "claim", None) or Claim(rate=getattr(certificate, "rate", None))


def _proved(result: Bracket, exact: bool) -> bool:
    certificate, system, quantity = result.certificate, result.system, result.quantity
    is_gain = quantity in ("hinf", "h2")
    if certificate is None:
        nothing = -math.inf if quantity == "decay" else 0
        return result.upper == math.inf if is_gain else result.lower == nothing
    claim, scale = claim_of(certificate), certificate.scale
    if quantity == "margin":
        supports = claim == Claim() and result.lower <= scale
    elif is_gain:
        same = claim == Claim(norm=quantity, inverse_gain=claim.inverse_gain, dual=claim.dual)
        supports = same and claim.inverse_gain > 0 and result.upper >= 1 / claim.inverse_gain
    elif quantity == "decay":
        rate = decay_of(claim.part, system.dt) if claim.part else -math.inf
        supports = claim == Claim(part=claim.part) and result.lower <= rate
    elif quantity == "rate":
        supports = claim == Claim(rate=claim.rate) and result.lower <= (claim.rate or 0)
    else:
        shortest, longest = system.period if isinstance(system, SampledDataSystem) else (0, 0)
        needed = Claim() if shortest < longest else Claim(periods=(0.0, longest))
        supports = claim == needed and result.lower <= longest
    about_system = certificate.system is system and (quantity == "margin" or scale >= 1)
    return supports and about_system and certificate.verify(exact)
