"""What a proof claims of every member."""

from __future__ import annotations

import math
from dataclasses import dataclass

# The kinds of claim, in words that a refusal can use.
STABILITY = "stability"
POLES = "a pole region or a decay rate"
HINF = "an H-infinity gain"
BAND = "a gain within a band"
H2 = "an H2 norm"
RATE = "stability under a common rate bound"
PERIODS = "stability over a range of periods"

_NORMS = {"hinf": HINF, "h2": H2}


@dataclass(frozen=True)
class Claim:
    """A property of every member; by default, stability.

    Attributes
    ----------
    part
        The poles lie in this part of a `PoleRegion` instead.
    norm, inverse_gain
        The ``"hinf"`` or ``"h2"`` norm is below ``1 / inverse_gain``, and the system is stable.
    dual
        The norm is bounded for the transposed system, which is the same for constant parameters.
    rate
        The claim holds with this rate bound on every parameter, in place of the declared ones.
    periods
        A sampled-data loop is stable at each constant period in this range, zero excluded.
    band
        With the ``"hinf"`` norm: the system is stable, and its gain is below ``1 / inverse_gain``
        at each frequency of this closed band. It is in radians per unit of time, or per step if
        ``dt`` is True, and does not pass the Nyquist frequency.
    """

    part: tuple[str, float, float] | None = None
    norm: str | None = None
    inverse_gain: float = 0.0
    dual: bool = False
    rate: float | None = None
    periods: tuple[float, float] | None = None
    band: tuple[float, float] | None = None

    @property
    def kind(self) -> str:
        if self.band is not None:
            return BAND if self.is_meaningful else "a claim with a band that means nothing"
        if self.norm:
            return _NORMS.get(self.norm, f"the norm {self.norm!r}")
        if self.part:
            return POLES
        if self.periods:
            return PERIODS
        return STABILITY if self.rate is None else RATE

    @property
    def is_meaningful(self) -> bool:
        if not self.inverse_gain >= 0:  # the inequalities see only its square
            return False
        if self.band is not None:
            low, high = self.band
            return self.norm == "hinf" and not self.part and 0 <= low <= high and low < math.inf
        if self.part:
            kind, _, size = self.part
            return not self.norm and (
                kind == "half-plane" or (kind in ("disc", "sector") and size > 0)
            )
        return self.norm is None or self.norm in _NORMS
