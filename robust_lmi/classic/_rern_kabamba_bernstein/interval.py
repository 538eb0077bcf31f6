"""The exact range of stability along one direction, from the guardian map."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import LimitError, MethodError, ModelError
from ..._lti.balancing import balancing_units
from ..._lti.regions import pole_excess
from ..._model.system import UncertainSystem, as_family
from ..._numerics.arithmetic import Array, floats
from ..._numerics.polynomial import Polynomial
from ..._numerics.process import quietly
from ..._numerics.rational import divisor_polynomial
from ..._numerics.scalar_search import bisect
from ..._numerics.validation import real_number, suggestion
from ..._proofs.acceptance import require_real
from .._shared.assumptions import nominal_unstable, require

_MOST_ROWS = 4000  # of the companion matrix, whose eigenvalues are all computed
_NEARLY_REAL = 0.1  # the slant of a root: generous, since eigenvalues confirm each one
_REAL = 1e-7  # the same for a root of a denominator, which nothing confirms
_INFINITE_ROOT = 1e-12  # an inverse root this far below the largest is a rounded zero
_CLEARANCE = 1e-9  # kept from a root of a denominator, where the matrix is not finite
_TOUCHING = 1e-9  # of the nominal's distance: a pole this near touches the boundary and turns back
_RELIABLE_ROOT = 1e6  # times the least root; a larger one is too inexact to show a touch
_BEFORE, _AFTER = 1 - 1e-6, 1 + 1e-3  # a computed root is inexact, so both sides of it are tried
_PRECISION = 1e-14  # of a confirmed end: near rounding, since the interval is meant to be exact


@dataclass(frozen=True, eq=False)
class StabilityInterval:
    """The members at ``nominal + t * direction`` are stable for ``lower < t < upper``.

    `lower_values` and `upper_values` are the parameters at each end, or None at an infinite one.
    """

    lower: float
    upper: float
    lower_values: dict[str, float] | None
    upper_values: dict[str, float] | None


@quietly()
def stability_interval(
    system: Any, direction: Mapping[str, float] | None = None
) -> StabilityInterval:
    """The whole interval about the nominal in which constant parameters keep stability.

    Its ends are real roots of ``det(A (+) A)``, or of ``det(A (x) A - I)`` in discrete time, or of
    a denominator. They come from eigenvalues in floating point, with no certificate.

    Parameters
    ----------
    system
        ``A`` may be rational in the parameters. Their declared ranges play no part.
    direction
        Scalar parameter names and steps. The rest stay nominal. It may be left out if the model has
        one parameter, whose step is then 1.

    Examples
    --------
    >>> from robust_lmi.examples import doyle_lqg
    >>> found = stability_interval(doyle_lqg())
    >>> round(found.lower, 5), round(found.upper, 5)
    (-0.07025, 0.01)
    """
    system = as_family(system)
    require_real(system, "this method")
    if not isinstance(system, UncertainSystem) or not system.nstates:
        raise MethodError("the exact interval needs a state-space model, not a sampled-data loop")
    require(nominal_unstable(system), "the exact interval")
    space, steps = system._space, _steps(system, direction)
    line = np.zeros(space.size)
    line[[space.columns[name] for name in steps]] = list(steps.values())
    images = {
        name: Polynomial([(), ("t",)], np.array([[[space.nominal[place]]], [[line[place]]]]))
        if line[place]
        else Polynomial.constant(np.array([[space.nominal[place]]]))
        for name, place in space.columns.items()
    }

    def along(polynomial: Polynomial) -> Polynomial:
        return polynomial.substitute(images, floats)

    def excess(t: float) -> float:
        A = system._state_matrices((space.nominal + t * line)[None])[0]
        if not np.isfinite(A).all():
            return math.inf
        return pole_excess(np.linalg.eigvals(A), bool(system.dt)).max()

    numerator, denominator = map(_powers, system.A._lft.parts()[0].cleared(along))
    roots = _roots(_guardian(numerator, denominator, bool(system.dt)))
    poles = np.concatenate(
        [[], *(_roots(_powers(along(divisor_polynomial(d))), _REAL) for d in system._divisors)]
    )
    lower = -_first_loss(lambda t: excess(-t), -roots, -poles)
    upper = _first_loss(excess, roots, poles)

    def values(t: float) -> dict[str, float] | None:
        nominal = space.values(space.nominal)
        return None if math.isinf(t) else {name: nominal[name] + t * steps[name] for name in steps}

    return StabilityInterval(lower, upper, values(lower), values(upper))


def _steps(system: UncertainSystem, direction: Mapping[str, float] | None) -> dict[str, float]:
    names = [scalar.name for scalar in system._space.scalars]
    if direction is None and len(names) == 1:
        return {names[0]: 1.0}
    if not isinstance(direction, Mapping):
        raise ModelError(
            f"the model has {len(names)} scalar parameters; give direction as a dict from the "
            "names of those that move to their steps"
        )
    for name in direction:
        if name not in names:
            raise ModelError(
                f"the model has no scalar parameter {name!r}{suggestion(str(name), names)}"
            )
    steps = {name: real_number(step, f"the step of {name!r}") for name, step in direction.items()}
    if not any(steps.values()):
        raise ModelError("direction is zero; give at least one parameter a step")
    return steps


def _powers(polynomial: Polynomial) -> Array:
    return np.array([polynomial.coefficient(("t",) * k) for k in range(polynomial.degree() + 1)])


def _guardian(N: Array, d: Array, discrete: bool) -> Array:
    """The map's coefficients in ``t`` for ``A = N / d``, on symmetric matrices only.

    There each pair of eigenvalues counts once, so a crossing is a simple root.
    """
    n = N.shape[-1]
    units = balancing_units(abs(N[0]))
    N, identity = N * units / units[:, None], np.eye(n)[None]
    pairs = [(N, N), (-d * identity, d * identity)] if discrete else [(N, identity), (identity, N)]
    length = max(len(first) + len(second) - 1 for first, second in pairs)
    i, j = np.triu_indices(n)
    if len(i) * (length - 1) > _MOST_ROWS:
        raise LimitError(
            f"the exact interval needs the eigenvalues of {len(i) * (length - 1):,} rows, past the "
            f"limit of {_MOST_ROWS:,}; use stability_margin"
        )
    G = np.zeros((length, len(i), len(i)))
    for first, second in pairs:
        for a, b in np.ndindex(len(first), len(second)):
            X, Y = first[a][i], second[b][j]
            G[a + b] += X[:, i] * Y[:, j] + X[:, j] * Y[:, i]
    return G


def _roots(G: Array, slant: float = _NEARLY_REAL) -> Array:
    """The nearly real ``t`` at which ``sum(G[k] t^k)`` is singular. ``G[0]`` is not."""
    size = G.shape[-1] * (len(G) - 1)
    if not size:
        return np.zeros(0)
    companion = np.eye(size, k=-G.shape[-1])
    companion[: G.shape[-1]] = -np.linalg.solve(G[0], np.hstack(list(G[1:])))
    inverses = np.linalg.eigvals(companion)
    inverses = inverses[abs(inverses) > _INFINITE_ROOT * abs(inverses).max()]
    return 1 / inverses[abs(inverses.imag) <= slant * abs(inverses)].real


def _first_loss(excess: Callable[[float], float], roots: Array, poles: Array) -> float:
    """The least positive root that the eigenvalues confirm, as rounding adds false ones."""
    end = float(poles[poles > 0].min(initial=math.inf))
    candidates = np.unique(roots[(roots > 0) & (roots < end * (1 - _CLEARANCE))])
    if not len(candidates):
        return end
    following = np.r_[candidates[1:], min(3 * candidates[-1], end)]
    stable, touching, reliable = 0.0, _TOUCHING * excess(0.0), _RELIABLE_ROOT * abs(roots).min()
    for root, after in zip(candidates, following, strict=True):
        for t in (root * _BEFORE, root, min(root * _AFTER, after), (root + after) / 2):
            value = excess(t) if stable < t < end * (1 - _CLEARANCE) else -math.inf
            if value > 0:
                return bisect(lambda x: not excess(x) > 0, stable, t, _PRECISION)[1]
            if value > touching and t == root < reliable:
                return float(t)
            stable = t if math.isfinite(value) else stable
    return end
