"""The discrete-time bounds of Konstantopoulos and Antsaklis (1996)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._budget import Budget
from ..._errors import ModelError
from ..._lti.lyapunov import solve_lyapunov
from ..._model.family import Family
from ..._model.system import UncertainSystem, as_family
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.scalar import Scalar
from ..._model.uncertainty.simplex import Simplex
from ..._numerics.allowance import SYMMETRIC_EIGENVECTORS, afford
from ..._numerics.arithmetic import (
    Arithmetic,
    Array,
    concatenate,
    floats,
    magnitude,
    positive_definite,
)
from ..._numerics.process import quietly
from ..._numerics.scalar_search import maximise
from ..._numerics.validation import positive_number, symmetric_matrix
from ..._proofs.acceptance import ANY_RATE, Accepts, require_real
from ..._proofs.certificate import Certificate
from ..._proofs.claim import STABILITY
from .._shared.assumptions import (
    nominal_lyapunov,
    nominal_unstable,
    not_affine,
    require,
    state_matrix,
    wrong_time_base,
)
from .._shared.eigenvalue_bounds import rounded_up, spectral_bound, stack_sum, symmetric, total
from .._shared.enclosure import Enclosure, Part, affine_terms, enclose, fixed_value, scalars_in
from .._shared.pencil import reciprocal
from .._shared.ranges import block_signals, well_posed
from .._shared.search import Maker, prove_in_best_units

_SEMIDEFINITE = -1e-12  # of the largest eigenvalue: how far below zero rounding can put the least
_LEAST_WEIGHT = 1e-9  # of P's norm: a smaller ``t Z`` is as good as none


@dataclass(frozen=True, eq=False)
class KonstantopoulosAntsaklisBounds:
    """How far a stable discrete-time ``A`` may be perturbed, however fast the perturbation varies.

    Attributes
    ----------
    unstructured
        Theorem 2.1: stable for any change of ``A`` with a spectral norm below this. It is zero if
        the given `alpha` is too small.
    structured
        Theorem 2.2: stable for ``|q|_2`` below this, where ``q`` is each scalar parameter's offset
        from its nominal over its width. None if ``A`` has no such parameter.
    P, Q, Z, alpha
        The constants of the theorems, with ``A' P A - P + Q = 0``.
    """

    unstructured: float
    structured: float | None
    P: Array
    Q: Array
    Z: Array
    alpha: float


@quietly()
def konstantopoulos_antsaklis(
    system: Any, *, Q: Any = None, Z: Any = None, alpha: float | None = None
) -> KonstantopoulosAntsaklisBounds:
    """Theorems 2.1 and 2.2 of Konstantopoulos and Antsaklis (1996), about the nominal system.

    Parameters
    ----------
    Q, Z
        Positive definite matrices, or numbers for multiples of the identity. `Q` is the identity
        by default.
    Z, alpha
        Those left out take their best values.

    Examples
    --------
    >>> from robust_lmi.examples import konstantopoulos_antsaklis_unstructured as model
    >>> round(konstantopoulos_antsaklis(model()).unstructured, 4)
    0.6787
    """
    system = as_family(system)
    require_real(system, "this method")
    require(objection(system) or nominal_unstable(system), "the Konstantopoulos-Antsaklis bound")
    A, n = system.nominal.A, system.nstates
    Q = weight_matrix(1 if Q is None else Q, n, "Q")
    alpha = None if alpha is None else positive_number(alpha, "alpha")
    P = nominal_lyapunov(A, Q, discrete=True)
    if Z is None:
        alpha = alpha or 1.0
        Z = (_best_ceiling(A, P, Q)[0] * np.eye(n) - P) / alpha
    else:
        Z = weight_matrix(Z, n, "Z")
        alpha = alpha or _best_alpha(A, P, Q, Z)
    bound = math.sqrt(max(_squared_bound(A, P, Q, alpha * Z), 0))
    matrix, structured = state_matrix(system), None
    if scalars_in(affine_terms(matrix.parts()[0], system, floats), system):
        directions = enclose(matrix, system, 1.0, floats, False, blocks=False).parts[0].directions
        structured = bound / spectral_bound(directions.reshape(-1, n))
    return KonstantopoulosAntsaklisBounds(bound, structured, P, Q, Z, alpha)


def weight_matrix(value: Any, size: int, what: str, definite: bool = True) -> Array:
    matrix = symmetric_matrix(value, size, what)
    least, most = np.linalg.eigvalsh(matrix)[[0, -1]]
    if least <= 0 if definite else least < _SEMIDEFINITE * most:
        kind = "definite" if definite else "semidefinite"
        raise ModelError(f"{what} has the eigenvalue {least:.3g}; it must be positive {kind}")
    return matrix


def _squared_bound(A: Array, P: Array, Q: Array, W: Array) -> float:
    """The square of (2.6), with ``W = alpha Z``."""
    afford(len(A), 3 * SYMMETRIC_EIGENVECTORS)
    coupling = np.linalg.eigvalsh(A.T @ P @ np.linalg.solve(W, P @ A))[-1]
    return (np.linalg.eigvalsh(Q)[0] - coupling) / np.linalg.eigvalsh(W + P)[-1]


def _best_along(A: Array, P: Array, Q: Array, base: Array, Z: Array) -> tuple[float, float]:
    """The best ``t > 0`` for ``W = base + t Z``, and the squared bound there."""
    size = np.linalg.norm(P, 2)
    # Beyond this the coupling term is negligible, and the bound only falls.
    most = 16 * (size + np.linalg.norm(P @ A, 2) ** 2 / np.linalg.eigvalsh(Q)[0])
    least = _LEAST_WEIGHT * size / np.linalg.norm(Z, 2)
    grid = np.arange(math.log(least), math.log(most / np.linalg.eigvalsh(Z)[0]) + 1)
    best, value = maximise(lambda t: _squared_bound(A, P, Q, base + math.exp(t) * Z), grid)
    return math.exp(best), value


def _best_alpha(A: Array, P: Array, Q: Array, Z: Array) -> float:
    return _best_along(A, P, Q, np.zeros_like(P), Z)[0]


def _best_ceiling(A: Array, P: Array, Q: Array) -> tuple[float, float]:
    """Of all ``W`` with ``W + P <= ceiling I`` the greatest is best, so one number fixes ``W``."""
    size, identity = np.linalg.norm(P, 2), np.eye(len(P))
    excess, value = _best_along(A, P, Q, size * identity - P, identity)
    return float(size + excess), value


def _part_norm(part: Part, lift: Arithmetic) -> float:
    if part.vertices is not None:
        return max(spectral_bound(part.vertices[i]) for i in range(len(part.vertices)))
    count, _, n = part.directions.shape
    ball = spectral_bound(part.directions.reshape(-1, n))
    if not part.is_box:
        return ball
    return min(
        rounded_up(math.sqrt(count) * ball),
        total(spectral_bound(part.directions[i]) for i in range(count)),
        spectral_bound(stack_sum(lift(magnitude(part.directions)))),
    )


def _centre_and_radius(
    system: Family, scale: float, units: Array, centred: bool, lift: Arithmetic
) -> tuple[Enclosure, float]:
    """The set of ``A``, and a bound on the norm of its distance from the centre."""
    matrix, n = state_matrix(system), system.nstates
    A = enclose(matrix, system, scale, lift, centred, blocks=False).in_units(units)
    norms = [_part_norm(part, lift) for part in A.parts]
    if matrix.occurrences:
        feeds, drives = [], []
        for rows, columns in matrix.channels():
            R = fixed_value(matrix.core[rows, slice(n)], system, lift)
            L = fixed_value(matrix.core[slice(n), columns], system, lift)
            feeds.append(spectral_bound(R * units))
            drives.append(spectral_bound(L / units[:, None]))
        norms += list(block_signals(matrix, system, scale, lift, np.array(feeds)) * drives)
    return A, total(norms)


@dataclass(frozen=True, eq=False, repr=False)
class KonstantopoulosAntsaklisCertificate(Certificate):
    """Theorem 2.1 with ``alpha Z = ceiling I - P``, in the states ``x / units``.

    ``[[P - A' P A - ceiling r^2 I, A' P], [P A, ceiling I - P]] > 0`` for the centre ``A``, where
    no member is further than ``r`` from it.
    """

    _method = "konstantopoulos-antsaklis"
    accepts = Accepts((Scalar, Simplex, Block), ANY_RATE, (UncertainSystem,), (STABILITY,))

    units: Array
    centred: bool
    P: Array
    ceiling: float

    def _holds(self, lift: Arithmetic) -> bool:
        system = self.system
        if objection(system) or not well_posed(system, self.scale, lift):
            return False
        members, radius = _centre_and_radius(system, self.scale, self.units, self.centred, lift)
        A, P = members.centre, symmetric(lift(self.P))
        ceiling = lift(np.eye(system.nstates)) * self.ceiling
        top = concatenate([P - A.T @ P @ A - ceiling * radius * radius, A.T @ P], axis=1)
        bottom = concatenate([P @ A, ceiling - P], axis=1)
        return positive_definite(P) and positive_definite(concatenate([top, bottom]))


def objection(system: Family) -> str | None:
    return wrong_time_base(system, discrete=True) or not_affine(
        system, state_matrix(system), loops=True
    )


def prove(system: Family, max_scale: float, budget: Budget) -> Certificate | None:
    Q = np.eye(system.nstates)
    known: dict[bytes, tuple[Array, float, float]] = {}

    def attempt(scale: float, units: Array, centred: bool) -> tuple[float, Maker | None]:
        members, radius = _centre_and_radius(system, scale, units, centred, floats)
        A = members.centre
        if A.tobytes() not in known:
            P = solve_lyapunov(A, Q, discrete=True)
            known[A.tobytes()] = P, *_best_ceiling(A, P, Q)
        P, ceiling, squared = known[A.tobytes()]
        return (
            math.sqrt(squared) * reciprocal(radius),
            lambda scale: KonstantopoulosAntsaklisCertificate(
                system, scale, units, centred, P, ceiling
            ),
        )

    proportional = state_matrix(system).parts()[3].is_zero
    return prove_in_best_units(system, attempt, max_scale, budget, proportional)
