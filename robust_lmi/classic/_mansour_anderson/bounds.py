"""Rate bounds from the affine Lyapunov functions of Mansour and Anderson.

For ``a(d/dt) y = 0`` and any polynomial ``b``, ``a(z) b(w) + a(w) b(z)`` splits in just one way as
``(z + w) P(z, w) + sum(Q[k] z^k w^k)``. With ``x = [y, y', ...]`` this says that ``x' P x`` falls
at the rate ``sum(Q[k] (d^k y / dt^k)^2)``. Both are linear in ``a`` and in ``b``. Coefficients are
in ascending powers here, and in descending powers in what the user sees.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import MethodError, ModelError
from ..._model.family import Family
from ..._model.system import UncertainSystem, as_family
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.arithmetic import (
    Arithmetic,
    Array,
    Lifted,
    concatenate,
    floats,
    lower_bound,
    positive_definite,
)
from ..._numerics.process import quietly
from ..._numerics.validation import choice, real_array
from ..._proofs.acceptance import ANY_RATE, Accepts, require_real
from ..._proofs.certificate import Certificate
from ..._proofs.claim import RATE, Claim
from .._shared.assumptions import nominal_unstable, require
from .._shared.companion import companion, not_companion
from .._shared.eigenvalue_bounds import combine
from .._shared.enclosure import affine_terms, is_affine, scalars_in, slopes, uncertain_variables
from .._shared.ranges import well_posed

CONSTRUCTIONS = ("strictly-proper", "biproper")
_MOST_STATES = 16  # the table that splits the products grows with their fourth power
_MOST_VARIABLES = 12  # each doubles both the corners and the directions of change
_MOST_PAIRS = 1024  # of a corner and a direction of change; past it, the worst Q stands for all
_LEAST_LEAD = 1e-6  # of a biproper b, which is reported monic
_LEAST_SLACK = 1e-7  # the tolerance of the linear programs
_ROOMS = (1e-8, 1e-5, 1e-2)  # left below the estimated rate for the rounding of the check, in turn
_BETTER = 1 + 1e-4  # a later construction must win by this factor, so that a tie goes to the first


@dataclass(frozen=True, eq=False)
class MansourAndersonBound:
    """A rate bound for ``y^(n) + a1 y^(n-1) + ... + an y = 0``.

    Attributes
    ----------
    rate
        Stable while no parameter changes faster than this, over the declared ranges.
    construction, b
        The polynomial for which ``b(s) / a(s)`` is strictly positive real, in descending powers. It
        has degree ``n - 1`` if ``"strictly-proper"``, and is monic of degree ``n`` if
        ``"biproper"``.
    """

    rate: float
    construction: str
    b: Array
    certificate: Certificate

    def lyapunov(self, a: Any) -> tuple[Array, Array]:
        """``P`` and the diagonal ``Q`` at ``a = [a1, ..., an]``, for the state ``[y, y', ...]``.

        ``A' P + P A`` equals ``-Q`` in the strictly proper construction, and is below it otherwise.
        """
        n, a = self.certificate.system.nstates, real_array(a, "a")
        if a.shape != (n,):
            raise ModelError(f"a has shape {a.shape}; give the {n} coefficients after the first")
        P, Q = lyapunov_pair(np.r_[a[::-1], 1.0][None], _ascending(self.b, n))
        return P[0], np.diag(Q[0])


@quietly()
def mansour_anderson(
    system: Any, *, construction: str | None = None, b: Any = None
) -> MansourAndersonBound:
    """The largest common rate bound from an affine Lyapunov function of Mansour and Anderson.

    Parameters
    ----------
    system
        A `utf`, or a `uss` in companion form, whose coefficients are affine in the parameters.
        Their declared rates play no part.
    construction
        ``"strictly-proper"`` is the paper's case (a) and ``"biproper"`` its case (b). By default
        the better.
    b
        The polynomial to use, in descending powers. By default linear programs find the best.

    Examples
    --------
    >>> from robust_lmi.examples import mansour_anderson_box
    >>> round(mansour_anderson(mansour_anderson_box()).rate, 3)
    2.667
    """
    system = as_family(system)
    require_real(system, "this method")
    require(objection(system) or nominal_unstable(system), "the Mansour-Anderson bound")
    n = system.nstates
    kinds: tuple[str, ...] = CONSTRUCTIONS
    if construction is not None:
        kinds = (choice(construction, CONSTRUCTIONS, "construction"),)
    if b is None:
        certificate = prove(system, kinds)
    else:
        b = real_array(b, "b")
        if b.shape not in [(n + (kind == "biproper"),) for kind in kinds] or not (b > 0).all():
            raise ModelError(
                f"b must have positive coefficients: {n} for the strictly proper construction, or "
                f"{n + 1} for the biproper one"
            )
        certificate = _certified(system, _ascending(b, n))
    if certificate is None:
        subject = "no polynomial b makes" if b is None else "this b does not make"
        raise MethodError(
            f"{subject} the diagonal Q positive over the declared ranges, so the Mansour-Anderson "
            "bound proves nothing here; max_rate with method='auto' searches more widely"
        )
    lead = certificate.b[-1]
    b = certificate.b[::-1] / lead if lead else certificate.b[-2::-1] / certificate.b[0]
    return MansourAndersonBound(certificate.rate, CONSTRUCTIONS[bool(lead)], b, certificate)


def _ascending(b: Array, n: int) -> Array:
    return np.r_[b[::-1], np.zeros(n + 1 - len(b))]


@functools.cache
def _splitting(n: int) -> Array:
    """Whole numbers that take the products ``a[i] b[j]`` to the entries of ``P``, then ``Q``."""
    units = np.eye((n + 1) ** 2).reshape(-1, n + 1, n + 1)
    form, P = units + units.swapaxes(1, 2), np.zeros(units.shape)
    for i in range(n):
        for j in range(i, n):
            P[:, i, j] = P[:, j, i] = form[:, i, j + 1] - (P[:, i - 1, j + 1] if i else 0)
    Q = [form[:, k, k] - (2 * P[:, k - 1, k] if k else 0) for k in range(n)]
    return np.column_stack([P[:, :n, :n].reshape(len(units), -1), *Q])


def lyapunov_pair(a: Lifted, b: Array) -> tuple[Lifted, Lifted]:
    """``P`` and the diagonal of ``Q`` for each row of `a`, without the last term ``Q[n] >= 0``."""
    n = len(b) - 1
    entries = (a[:, :, None] * b).reshape(len(a), -1) @ _splitting(n)
    return entries[:, : n * n].reshape(-1, n, n), entries[:, n * n :]


def corners_and_changes(system: Family, lift: Arithmetic) -> tuple[Lifted, Lifted]:
    """The monic polynomial at each corner, and its change for each way to move at a rate of one."""
    form, n = companion(system), system.nstates
    terms = affine_terms(form.row, system, lift) * form.weights(lift)
    scalars = scalars_in(terms, system)
    names = [scalar.name for scalar in scalars]
    options: list[Any] = [[(scalar.low,), (scalar.high,)] for scalar in scalars]
    moves = [terms.coefficient((name,)) for name in names]
    for simplex in system._space.simplices:
        if terms.variables & set(simplex.variables):
            names += simplex.variables
            options.append(np.eye(simplex.count))
            stack = slopes(terms, simplex.variables)
            # The weights' changes add up to zero, so the first follows from the rest.
            moves += [stack[i] - stack[0] for i in range(1, simplex.count)]
    points = np.array([np.concatenate([[1.0], *corner]) for corner in itertools.product(*options)])
    rows = concatenate([terms.coefficient(()), *(terms.coefficient((name,)) for name in names)])
    corners = concatenate([combine(points, rows), lift(np.ones((len(points), 1)))], axis=1)
    if not moves:
        return corners, lift(np.zeros((1, n + 1)))
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=len(moves))))
    changes = combine(signs, concatenate(moves))
    return corners, concatenate([changes, lift(np.zeros((len(signs), 1)))], axis=1)


def _worst_corners(Q: Lifted, changes: int) -> Array:
    least = lower_bound(Q)
    return least if len(least) * changes <= _MOST_PAIRS else least.min(axis=0, keepdims=True)


@dataclass(frozen=True, eq=False, repr=False)
class MansourAndersonCertificate(Certificate):
    """``P > 0`` and ``Q - dP/dt > 0`` at each corner, with each parameter's rate within `rate`."""

    _method = "mansour-anderson"
    accepts = Accepts((Scalar, Simplex), ANY_RATE, (UncertainSystem,), (RATE,))

    rate: float
    b: Array

    @property
    def _claim(self) -> Claim:
        return Claim(rate=self.rate)

    def _holds(self, lift: Arithmetic) -> bool:
        system, n = self.system, self.system.nstates
        if self.scale != 1 or objection(system) or not well_posed(system, 1.0, lift):
            return False
        if self.b.shape != (n + 1,) or not (self.b[-1] >= 0 and self.rate >= 0):
            return False
        corners, changes = corners_and_changes(system, lift)
        P, Q = lyapunov_pair(corners, self.b)
        rate = 0.0 if _is_constant(system, self.b) else self.rate
        growth = lyapunov_pair(changes, self.b)[0] * rate
        decay = _worst_corners(Q, len(changes))[:, None, :, None] * np.eye(n)
        return positive_definite(P) and positive_definite(decay - growth[None])


def _is_constant(system: Family, b: Array) -> bool:
    """Whether ``P`` does not depend on the parameters."""
    moving = companion(system).row.variables & uncertain_variables(system)
    return not moving or (system.nstates == 1 and not b[-1])


def _rate(corners: Array, changes: Array, b: Array) -> tuple[float, list[tuple[int, Array]]]:
    """The rate for one `b`, and the changes and states that come nearest to setting it."""
    Q = _worst_corners(lyapunov_pair(corners, b)[1], len(changes))
    if not (Q > 0).all():
        return 0.0, []
    root = Q[:, None] ** -0.5
    growth = lyapunov_pair(changes, b)[0]
    values, vectors = np.linalg.eigh(growth * root[..., :, None] * root[..., None, :])
    worst = values[..., -1]
    places = zip(*np.unravel_index(np.argsort(-worst, axis=None)[:4], worst.shape), strict=True)
    limits = [
        (change, vectors[corner, change, :, -1] * root[corner, 0]) for corner, change in places
    ]
    return (1 / worst.max() if worst.max() > 0 else math.inf), limits


def _best_polynomials(system: Family, biproper: bool) -> list[Array]:
    """Ever better polynomials, by cutting planes: the rate is quasi-concave in ``b``."""
    from scipy.optimize import linprog

    corners, changes = corners_and_changes(system, floats)
    a, n = corners.mean(axis=0), system.nstates
    if not (a > 0).all():
        return []
    # The derivative of a stable polynomial serves for it, so its coefficients set the sizes.
    basis = np.diag(np.r_[a[1:], 1 / a[-2]])[: n + biproper]
    Q = np.stack([lyapunov_pair(corners, b)[1] for b in basis], axis=-1)
    decay = np.unique(Q.reshape(-1, len(basis)), axis=0)
    growth = np.zeros(decay.shape)
    bounds = [(0, 1)] * n + [(_LEAST_LEAD, 1)] * biproper + [(None, 1)]
    best, found = 0.0, []
    for _ in range(40 * n + 40):
        rows = (decay - best * growth) / abs(decay).sum(axis=1, keepdims=True).clip(1e-300)
        slack = np.column_stack([-rows, np.ones(len(rows))])
        solution = linprog(-np.eye(len(bounds))[-1], slack, np.zeros(len(rows)), bounds=bounds)
        if not solution.success or solution.x[-1] < _LEAST_SLACK:
            break
        weights = solution.x[:-1]
        rate, limits = _rate(corners, changes, weights @ basis)
        if rate > best:
            best = rate
            found.append(weights @ basis)
        if not limits or best == math.inf:
            break
        for change, x in limits:
            values = Q @ weights
            if len(corners) * len(changes) <= _MOST_PAIRS:
                least = Q[(values @ x**2).argmin()]
            else:
                least = Q[values.argmin(axis=0), np.arange(n)]
            row = [x @ lyapunov_pair(changes[change][None], b)[0][0] @ x for b in basis]
            decay, growth = np.vstack([decay, x**2 @ least]), np.vstack([growth, row])
    return found


def _certified(system: Family, b: Array) -> MansourAndersonCertificate | None:
    rate = _rate(*corners_and_changes(system, floats), b)[0]
    rate = rate if _is_constant(system, b) else min(rate, 1e100)
    for room in _ROOMS if rate else ():
        certificate = MansourAndersonCertificate(system, 1.0, float(rate * (1 - room)), b)
        if certificate.verify():
            return certificate
    return None


def objection(system: Family) -> str | None:
    if reason := not_companion(system):
        return reason
    row, free = companion(system).row, uncertain_variables(system)
    if not is_affine(row, free):
        return "it needs a fixed leading coefficient, and the others affine in the parameters"
    used = [s for s in system._space.uncertain if row.variables.intersection(s.variables)]
    if system.nstates > _MOST_STATES or sum(len(s.variables) for s in used) > _MOST_VARIABLES:
        return f"it takes at most {_MOST_STATES} states and {_MOST_VARIABLES} parameters"
    return None


def prove(
    system: Family, constructions: tuple[str, ...] = CONSTRUCTIONS
) -> MansourAndersonCertificate | None:
    """A verified certificate for the largest common rate bound, or None."""
    best = None
    with quietly():
        for construction in constructions:
            tries = reversed(_best_polynomials(system, construction == "biproper"))
            found = next(filter(None, (_certified(system, b) for b in tries)), None)
            if found and (best is None or found.rate > best.rate * _BETTER):
                best = found
    return best
