"""Lyapunov matrices that are polynomial in the parameters, and how fast they can change."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import LimitError
from ..._numerics.arithmetic import Arithmetic, Lifted
from ..._numerics.polynomial import Monomial, Polynomial
from ..domain.bernstein import Factor, unit_simplex
from ..domain.subdomain import Patch, Subdomain
from ..lmi.forms import Form, Term
from ..lmi.variables import Variable

MAX_MONOMIALS = 512
_NEXT = "\0next"


@dataclass(frozen=True)
class LyapunovTemplate:
    """The kind of Lyapunov function that a proof uses.

    Attributes
    ----------
    kind
        ``"vertices"``: ``x' P(q) x``, checked at Bernstein coefficients. ``"multipliers"``: a
        common ``P``, with no list of vertices. ``"popov"``: the same with ``P`` on the state and
        the parameters' outputs. ``"lifted"``: a polynomial of degree ``2 * power`` in ``x``.
        ``"ball"``: ``x' P(q) x`` over a ball of parameters, by the S-procedure.
        ``"entries"``: as ``"vertices"``, with the entries of norm-bounded blocks among the ``q``.
        ``"hold"``: the same for a sampled-data loop, as a continuous one with a small error.
    degree, total
        The degree of ``P`` in each parameter, and in all together (None for no limit).
    power
        For a lifted function, as above. For a sampled-data loop, the degree of ``P`` in the time
        since the last sample; 0 encloses the matrix exponential instead.
    refine
        How many vertices may be spent on tightening the enclosure.
    """

    kind: str = "vertices"
    degree: int = 0
    total: int | None = None
    power: int = 0
    refine: int = 0


def dependence(
    subdomain: Subdomain, names: Collection[str], template: LyapunovTemplate, moving: bool = True
) -> list[Monomial]:
    """The monomials of ``P``, the constant first.

    It depends on the patches that hold `names`, but not on one that can jump in continuous time,
    nor, without `moving`, on one that moves at all.
    """
    total = math.inf if template.total is None else template.total
    monomials: list[Monomial] = [()]
    local = subdomain.local_names(names) if template.degree else set()
    for patch in subdomain.patches:
        jumps = patch.speed == math.inf and not (subdomain.system.dt and len(patch.corners))
        if jumps or (patch.speed and not moving) or local.isdisjoint(patch.factor.names):
            continue
        own = (
            m
            for degree in range(template.degree + 1)
            for m in itertools.combinations_with_replacement(patch.factor.names, degree)
        )
        grown = (tuple(sorted(a + b)) for b in own for a in monomials if len(a + b) <= total)
        monomials = list(itertools.islice(grown, MAX_MONOMIALS + 1))
        if len(monomials) > MAX_MONOMIALS:
            raise LimitError(
                f"the Lyapunov matrix would have over {MAX_MONOMIALS} terms; lower its degree"
            )
    return monomials


class Lyapunov:
    """``P(u) = sum(P_m u^m)``, stored as the blocks of one unknown.

    `now` is ``P(u)``. In discrete time `after` is ``P`` a step later, and in continuous time
    `drift` is ``dP/dt``; both bring in new variables, which lie in `factors`.
    """

    def __init__(
        self, name: str, size: int, monomials: Sequence[Monomial], subdomain: Subdomain
    ) -> None:
        self.variable = Variable(name, (size, size * len(monomials)), positive=True)
        blocks = np.eye(size * len(monomials)).reshape(len(monomials), size, -1).swapaxes(1, 2)
        self.stack = Polynomial(monomials, subdomain.lift(blocks))
        self.now = self.after = self.form(self.stack)
        self.drift = Form()
        self.factors = dict(subdomain.factors)
        moving = [
            patch
            for patch in subdomain.patches
            if patch.speed and not self.stack.variables.isdisjoint(patch.factor.names)
        ]
        if moving and subdomain.system.dt:
            self._step(moving)
        elif moving:
            self.drift = self.form(
                Polynomial.total(
                    self.stack.derivative(name) * Polynomial.monomial((name + _NEXT,)) * patch.speed
                    for patch in moving
                    for name in patch.factor.names
                )
            )

    def form(self, stack: Polynomial) -> Form:
        return Form([Term(None, self.variable, 1, stack)])

    def _step(self, moving: Sequence[Patch]) -> None:
        renamed = {name: name + _NEXT for patch in moving for name in patch.factor.names}
        monomials = [tuple(sorted(renamed.get(n, n) for n in m)) for m in self.stack.monomials]
        self.after = self.form(Polynomial(monomials, self.stack.coefficients))
        for patch in moving:
            later = tuple(renamed[name] for name in patch.factor.names)
            width = 1.0 if patch.factor.centre else 2.0
            if len(later) > 1:
                self.factors |= dict.fromkeys(later, unit_simplex(later))
                continue
            step = math.ceil(min(patch.speed, width) * 2**30) / 2**30  # dyadic: corners are exact
            pair = (*patch.factor.names, *later)
            count = 4 if patch.speed == math.inf else 6
            band = Factor(pair, count, _band_corners, (1 - width, step, count))
            self.factors |= dict.fromkeys(pair, band)


def _band_corners(lift: Arithmetic, low: float, step: float, count: int) -> Lifted:
    """The pairs in ``[low, 1]`` that differ by at most `step`. A square needs only four."""
    corners = [(low, low), (1, 1), (low, low + step), (low + step, low)]
    return lift([*corners, (1 - step, 1), (1, 1 - step)][:count])
