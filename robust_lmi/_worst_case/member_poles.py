"""What is certain about the poles of one member: that one is unstable, or how slow one is.

Computed eigenvalues can be wrong in the third digit, and a step near the identity rounds to it.
Small matrices are settled in rationals, or in long numbers if they have a hold, as the step of a
sampled-data loop does. For larger ones a simple pole is enclosed by Newton's method. Beside a
repeated one, ``R = (mu I - A)^-1`` is enclosed at a point ``mu``. As ``trace(R^2)`` is the sum of
``1 / (mu - pole)^2``, some pole is within ``sqrt(n / |trace(R^2)|)`` of ``mu``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._lti.balancing import balancing_units
from .._lti.exact_stability import has_stable_roots, is_exactly_stable
from .._lti.regions import pole_excess
from .._model.exact_member import ExactMember
from .._model.expression import Uncertain
from .._numerics.allowance import EIGENVALUES, EIGENVECTORS, afford
from .._numerics.arithmetic import (
    Array,
    Ball,
    balls,
    enclosed_solution,
    exact_arithmetic,
    least_magnitude,
    lower_bound,
    magnitude,
    rational_matrix,
    upper_bound,
)
from .._numerics.eigenvalue import eigenvalue_radius
from .._numerics.structure import strong_components
from .lasting_modes import has_lasting_mode

QUICKLY_EXACT_STATES = 10  # up to here, rationals are quicker than an enclosure
EXACT_STATES = 80  # past this, a characteristic polynomial in rationals takes too long
_EXACT_PRODUCTS = 1e3  # for each state: what a characteristic polynomial and its roots cost
_ENCLOSURE_COST = 50.0, 24.0  # products and matrices, of complex numbers
_LONG_BITS = 512  # enough to tell a step near the identity from it
_BACKWARD_ERROR = 1e-14  # of computed eigenvalues, relative to the matrix: some tens of roundings
_ON_BOUNDARY = 1e-50  # of a pole's modulus: a slower decay may be only the width of its enclosure
_NEAR_BOUNDARY = 1e-9  # the same for a pole that may be repeated, and is known only from balls
_BESIDE_POLE = (0, 1e-60, 1e-30, 1e-18, 1e-12, 1e-8)  # relative: a repeated root needs a distance


class Attained(NamedTuple):
    """`bound` holds for certain, and `estimate` is the best guess. `where` is a pole or a peak."""

    bound: float
    estimate: float
    where: Any


def poles_with_doubt(member: ExactMember) -> tuple[Array, Array]:
    """The eigenvalues in floats, and a generous estimate of the error in each."""
    afford(member.system.nstates, EIGENVECTORS, 12)
    A = member.enclosed_state_matrix
    if not np.isfinite(A.mid + A.rad).all():
        return np.zeros(len(A), dtype=complex), np.full(len(A), np.inf)
    A = _balanced(A)
    size = float(magnitude(A).max())  # SciPy mishandles matrices that are very small or large
    poles, left, right = scipy.linalg.eig(A.mid / size, left=True)
    overlap = np.maximum(abs((left.conj() * right).sum(axis=0)), 1e-100)
    error = _BACKWARD_ERROR * np.linalg.norm(A.mid / size) + np.linalg.norm(A.rad / size)
    return poles * size, size * np.minimum(error / overlap, len(A) * error ** (1 / len(A)))


def _balanced(A: Ball) -> Ball:
    powers = np.frexp(balancing_units(A.mid))[1]
    return A.shifted(powers - powers[:, None])


def is_unstable(member: ExactMember) -> bool | None:
    """Whether a pole is on or past the boundary. None if that cannot be settled."""
    settled, discrete = True, bool(member.system.dt)
    for states, A in _stages(member):
        if len(states) > QUICKLY_EXACT_STATES:
            if _has_pole_past_boundary(A, discrete):
                return True
            if len(states) > EXACT_STATES:
                settled = False
                continue
            afford(len(states), _EXACT_PRODUCTS * len(states))
        unstable = _is_stage_unstable(member, _stage_matrix(member, states))
        # A huge pole drowns the others, and so the long numbers, but is plain to see.
        if unstable or (unstable is None and _has_pole_past_boundary(A, discrete)):
            return True
        settled &= unstable is not None
    return False if settled else None


def slowest_decay(member: ExactMember, tol: float = 1e-6) -> Attained:
    """The decay rate of the slowest pole, bounded from above. It is for each step if discrete."""
    found, discrete = [], bool(member.system.dt)
    for states, A in _stages(member):
        quick = None if len(states) <= QUICKLY_EXACT_STATES else _enclosed_decay(A, discrete)
        if quick and (
            quick.bound - quick.estimate <= tol * abs(quick.estimate) or len(states) > EXACT_STATES
        ):
            found.append(quick)
            continue
        afford(len(states), _EXACT_PRODUCTS * len(states))
        if (stage := _stage_matrix(member, states))._lft.holds:
            found.append(_long_decay(member, stage))
        else:
            found.append(_exact_decay(member.rational(stage), discrete))
    slowest = min(found, key=lambda each: each.estimate)
    return slowest._replace(bound=min(each.bound for each in found))


def _stages(member: ExactMember) -> Iterator[tuple[Array, Any]]:
    """The parts of a cascade, whose poles are ill-conditioned only when taken together."""
    n = member.system.nstates
    if n <= QUICKLY_EXACT_STATES and not member.state_matrix._lft.holds:
        yield np.arange(n), None
        return
    afford(n, 1, 12)
    A = member.enclosed_state_matrix
    for states in strong_components((A.mid != 0) | (A.rad != 0)):
        yield states, A[np.ix_(states, states)]


def _stage_matrix(member: ExactMember, states: Array) -> Uncertain:
    return Uncertain(member.state_matrix._lft.picked(states, states).trimmed())


def _is_stage_unstable(member: ExactMember, stage: Uncertain) -> bool | None:
    discrete = bool(member.system.dt)
    if not stage._lft.holds:
        return not is_exactly_stable(member.rational(stage), discrete)
    with exact_arithmetic(_LONG_BITS):
        stable = has_stable_roots(member.long(stage).charpoly(), discrete)
    if stable is None:
        return (discrete and has_lasting_mode(member, stage)) or None
    return not stable


def _long_decay(member: ExactMember, stage: Uncertain) -> Attained:
    """From any point, a root of a polynomial ``p`` of degree ``n`` is within ``n |p / p'|``."""
    from flint import acb_mat, acb_poly, arb

    discrete = bool(member.system.dt)
    with exact_arithmetic(_LONG_BITS):
        A = member.long(stage)
        if not all(entry.is_finite() for entry in A.entries()):
            return Attained(math.inf, math.inf, 0j)
        p = acb_poly(A.charpoly())
        poles = acb_mat(A.mid()).eig(algorithm="approx")
        pole = max(poles, key=lambda z: (abs(z) if discrete else z.real).mid()).mid()
        bound = math.inf
        for offset in _BESIDE_POLE:
            point = (pole + abs(pole) * arb(offset)).mid()
            radius = p.degree() * abs(p(point) / p.derivative()(point))
            rate = -(abs(point) - radius).log() if discrete else radius - point.real
            if rate.is_finite():
                bound = min(bound, math.nextafter(float(rate.upper()), math.inf))
        size = 1.0 if discrete else abs(complex(pole))
    if 0 < bound < _NEAR_BOUNDARY * size and _is_stage_unstable(member, stage):
        bound = 0.0
    return Attained(bound, bound, complex(pole))


def _exact_decay(A: Array, discrete: bool) -> Attained:
    with exact_arithmetic():
        poles = [root for root, _ in rational_matrix(A).charpoly().complex_roots()]
        poles = [pole for pole in poles if not (discrete and pole == 0)]
        if not poles:
            return Attained(math.inf, math.inf, 0j)
        rates = [-abs(pole).log() if discrete else -pole.real for pole in poles]
        rate, pole = min(zip(rates, poles, strict=True), key=lambda pair: pair[0].upper())
        bound = float(rate.upper())
        bound = bound if bound >= rate.upper() else math.nextafter(bound, math.inf)
    if 0 < bound < _ON_BOUNDARY * abs(complex(pole)) and not is_exactly_stable(A, discrete):
        bound = 0.0
    return Attained(bound + 0.0, bound, complex(pole))


def _enclosed_decay(A: Ball, discrete: bool) -> Attained:
    def rate(reach: float) -> float:
        """From a real part or a modulus that some pole attains."""
        if not discrete:
            return -reach
        return -math.log(reach) + 4e-16 * abs(math.log(reach)) if reach > 0 else math.inf

    if not np.isfinite(A.rad).all():
        return Attained(math.inf, math.inf, 0j)
    A, pole = _balanced_with_pole(A, discrete)
    mean = np.ones(len(A)) @ A[np.diag_indices(len(A))] / len(A)  # of the poles
    reach = float(least_magnitude(mean) if discrete else lower_bound(mean))
    found = _simple_reach(A, pole, discrete)
    nearest = (_reach(A, pole, offset, discrete) for offset in _offsets(A))
    found = next((each for each in nearest if each is not None), None) if found is None else found
    reach = reach if found is None else max(reach, found)
    estimate = max(abs(pole) if discrete else pole.real, reach)
    return Attained(rate(reach), rate(estimate), pole)


def _has_pole_past_boundary(A: Ball, discrete: bool) -> bool:
    if not np.isfinite(A.rad).all():
        return False
    A, pole = _balanced_with_pole(A, discrete)
    excess = float(pole_excess(np.array(pole), discrete))
    if not excess > 0:
        return False
    if (reach := _simple_reach(A, pole, discrete)) is not None and reach >= discrete:
        return True
    # Stepping outwards, away from the boundary, the disc must not reach back to it.
    reach = _reach(A, pole, 0.4 * excess / math.sqrt(len(A)), discrete)
    return reach is not None and reach >= discrete


def _balanced_with_pole(A: Ball, discrete: bool) -> tuple[Ball, complex]:
    afford(len(A), EIGENVALUES, 12)
    A = _balanced(A)
    poles = np.linalg.eigvals(A.mid)
    return A, complex(poles[pole_excess(poles, discrete).argmax()])


def _offsets(A: Ball) -> Array:
    """Distances from a pole at which to try, from where rounding drowns the resolvent upwards."""
    return abs(A.mid).sum(axis=1).max() * 10.0 ** np.arange(-10, 1)


def _simple_reach(A: Ball, pole: complex, discrete: bool) -> float | None:
    """A real part, or a modulus if discrete, that some pole attains. None if not enclosed."""
    radius = eigenvalue_radius(A, pole)
    return None if radius is None else _least_in_disc(pole, radius, discrete)


def _least_in_disc(centre: complex, radius: float, discrete: bool) -> float:
    middle = least_magnitude(balls(centre)) if discrete else centre.real
    return float(lower_bound(balls(middle) - radius))


def _reach(A: Ball, pole: complex, offset: float, discrete: bool) -> float | None:
    """`_simple_reach` for any pole, from a point so far beside it."""
    n, outward = len(A), pole / abs(pole) if discrete and pole else 1.0
    mu: Any = pole + offset * outward
    products, matrices = _ENCLOSURE_COST
    afford(n, products if mu.imag else products / 4, matrices if mu.imag else matrices / 2)
    identity = np.eye(n)
    R = enclosed_solution(balls((mu if mu.imag else mu.real) * identity) - A, balls(identity))
    if R is None:
        return None
    trace = np.ones(n) @ (R * R.T) @ np.ones(n)
    if not least_magnitude(trace) > magnitude(trace) / 2:
        return None
    radius = math.sqrt(upper_bound(n / balls(least_magnitude(trace)))) * (1 + 1e-15)
    return _least_in_disc(mu, radius, discrete)
