"""The theorem of Kharitonov (1978) on interval polynomials."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._budget import Budget
from .._errors import warn_of_truth
from .._lti.exact_stability import is_hurwitz
from .._model.family import Family
from .._model.system import UncertainSystem, as_family
from .._model.uncertainty.scalar import Scalar
from .._model.uncertainty.simplex import Simplex
from .._numerics.arithmetic import Arithmetic, Array, balls, midpoint
from .._numerics.polynomial import Polynomial
from .._numerics.process import quietly
from .._numerics.validation import positive_number
from .._proofs.acceptance import CONSTANT, Accepts, require_real
from .._proofs.certificate import Certificate
from .._proofs.claim import STABILITY
from .._proofs.domain.subdomain import Subdomain
from ._shared.assumptions import require, state_matrix, varies_in_time
from ._shared.companion import companion, not_companion
from ._shared.ranges import significant, value_range, well_posed
from ._shared.search import largest_verified

_MOST_STATES = 60  # the rationals of the exact Routh test grow too long beyond this
_ROOM = 1e-13  # relative, round each coefficient, for the rounding of another arithmetic


@dataclass(frozen=True, eq=False)
class KharitonovTest:
    """Kharitonov's test on the ranges of the characteristic polynomial's coefficients.

    Attributes
    ----------
    lower, upper
        The ranges, in descending powers, with denominators cleared.
    polynomials, hurwitz
        The four polynomials, one to a row, and whether each is stable.
    stable
        Whether the test proves every member stable.
    exact
        Whether the coefficients vary independently. Only then does a failed test show that some
        member is unstable or ill-posed.
    """

    lower: Array
    upper: Array
    polynomials: Array
    hurwitz: tuple[bool, ...]
    stable: bool
    exact: bool

    def __bool__(self) -> bool:
        warn_of_truth(".stable, or the .verdict of stability_margin")
        return True


@quietly()
def kharitonov(system: Any, scale: float = 1) -> KharitonovTest:
    """Test a `utf`, or a `uss` in companion form, with its constant parameters at a scale."""
    system = as_family(system)
    require_real(system, "this method")
    require(objection(system), "Kharitonov's theorem")
    certificate = _certificate(system, positive_number(scale, "scale", zero=True))
    polynomials = _four(certificate.lower, certificate.upper)
    hurwitz = tuple(map(is_hurwitz, polynomials))
    return KharitonovTest(
        certificate.lower,
        certificate.upper,
        polynomials,
        hurwitz,
        certificate.verify(),
        _independent(system),
    )


def _coefficients(
    system: Family, scale: float, lift: Arithmetic
) -> tuple[Subdomain, list[Polynomial]]:
    form = companion(system)
    subdomain = Subdomain(system, form.row.variables, scale, (), lift)
    numerator, leading = form.row.cleared(subdomain.local)
    sign = -1.0 if midpoint(leading.coefficient(())).item() < 0 else 1.0
    leading, rest = leading * sign, numerator * (form.weights(lift) * sign)
    return subdomain, [leading, *(rest[:, [power]] for power in reversed(range(system.nstates)))]


def _ranges(system: Family, scale: float, lift: Arithmetic) -> Array:
    subdomain, coefficients = _coefficients(system, scale, lift)
    return np.array([value_range(coefficient, subdomain) for coefficient in coefficients]).T


def _independent(system: Family) -> bool:
    terms = [
        monomial
        for coefficient in _coefficients(system, 1.0, balls)[1]
        for monomial in itertools.compress(coefficient.monomials, significant(coefficient))
        if monomial
    ]
    scalars = {(scalar.name,) for scalar in system._space.scalars}
    distinct = len(set(terms)) == len(terms) and set(terms) <= scalars
    return distinct and (system._space.region == "box" or len(terms) < 2)


def _four(lower: Array, upper: Array) -> Array:
    powers = np.arange(len(lower))[::-1]
    return np.where((powers + np.arange(4)[:, None]) % 4 < 2, lower, upper)


@dataclass(frozen=True, eq=False, repr=False)
class KharitonovCertificate(Certificate):
    """The coefficients lie between `lower` and `upper`, whose four polynomials are stable."""

    _method = "kharitonov"
    accepts = Accepts((Scalar, Simplex), (CONSTANT,), (UncertainSystem,), (STABILITY,))

    lower: Array
    upper: Array

    def _holds(self, lift: Arithmetic) -> bool:
        system = self.system
        if objection(system) or not well_posed(system, self.scale, lift):
            return False
        low, high = _ranges(system, self.scale, lift)
        if not self.lower.shape == self.upper.shape == low.shape:
            return False
        if not ((self.lower <= low).all() and (high <= self.upper).all()):
            return False
        return all(map(is_hurwitz, _four(self.lower, self.upper)))


def _certificate(system: Family, scale: float) -> KharitonovCertificate:
    with quietly():
        low, high = _ranges(system, scale, balls)
        room = _ROOM * np.maximum(abs(low), abs(high))
        return KharitonovCertificate(system, scale, low - room, high + room)


def objection(system: Family) -> str | None:
    if system.nstates > _MOST_STATES:
        return f"it takes polynomials of degree at most {_MOST_STATES}"
    return not_companion(system) or varies_in_time(system, state_matrix(system))


def prove(system: Family, max_scale: float, budget: Budget) -> Certificate | None:
    return largest_verified(lambda scale: _certificate(system, scale), 1.0, max_scale, budget)
