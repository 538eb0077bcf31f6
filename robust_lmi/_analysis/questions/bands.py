"""What the questions about a gain share when they are asked within a band of frequencies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..._errors import MethodError
from ..._lti.band import Band, as_band, covers
from ..._model.family import Family
from ..._proofs.claim import Claim
from ..engine.bracket_search import BracketSearch
from ..proofs import PROOFS
from ..results import Bracket
from ..strategy import STATE_SPACE, close


def band_for(system: Family, band: Any) -> Band | None:
    """A band that a user gave, checked."""
    if (checked := as_band(band, system.dt)) and (varying := system._space.time_varying):
        raise MethodError(
            f"a band needs constant uncertainty, but {varying[0].name!r} varies in time, so the "
            "system has no frequency response; leave out band, or give it a rate of 0"
        )
    return checked


def claimed_band(system: Family, band: Band | None) -> Band | None:
    """A band that leaves out nothing is claimed as none, which every proof of a gain takes."""
    return None if covers(band, None, system.dt) else band


def bounds_the_gain(result: Bracket, claim: Claim, norm: str) -> bool:
    """Whether a claim is of this norm and nothing else, on all of the result's band."""
    plain = Claim(norm=norm, inverse_gain=claim.inverse_gain, dual=claim.dual, band=claim.band)
    whole = covers(claim.band, result.band, result.system.dt)
    return claim == plain and claim.is_meaningful and claim.inverse_gain > 0 and whole


def close_in_band(search: BracketSearch, method: str, whole: Callable[[], BracketSearch]) -> None:
    """`close`, and then by the proofs that know no band, since theirs holds in any band.

    They work on a search of their own, which `whole` makes and gives a witness. Aimed at the
    band's witness, they would spend all the time on a level that is false outside the band.
    """
    system, claim, _ = search.assertion(search.first_level())
    if claim.band is None:
        return close(search, method, STATE_SPACE)
    if method == "auto" or not PROOFS[method].refusal(system, claim):
        close(search, method, STATE_SPACE)
        if method != "auto" or search.done:
            return None
    everywhere = whole()
    try:
        if everywhere.top > search.proved * (1 + search.tol):
            close(everywhere, method, STATE_SPACE)
    finally:
        if everywhere.certificate:
            search.prove(everywhere.proved, everywhere.certificate)
        search.skipped |= everywhere.skipped
    return None


def band_remarks(result: Bracket) -> list[tuple[str, str]]:
    proof = result.certificate
    if result.converged or not (proof and claimed_band(result.system, result.band)):
        return []
    reason = "the proof holds at every frequency, so a peak outside the band limits it"
    return [] if proof._claim.band else [("note", reason)]
