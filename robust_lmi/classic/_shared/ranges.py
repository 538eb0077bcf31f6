"""The range of a polynomial over the scaled set, and proofs that no member is ill-posed."""

from __future__ import annotations

import math

import numpy as np

from ..._model.family import Family
from ..._model.lft import LFT
from ..._numerics.arithmetic import Arithmetic, Array, lower_bound, magnitude, upper_bound
from ..._numerics.polynomial import Polynomial
from ..._proofs.domain.bernstein import Bernstein
from ..._proofs.domain.subdomain import Subdomain
from .eigenvalue_bounds import rounded_up, spectral_bound, total
from .enclosure import fixed_value

_MOST_ROWS = 4096  # of Bernstein coefficients; past it, the terms are bounded one by one
_ROUNDED_ZERO = 1e-250  # a coefficient this small is only the allowance for underflow
_ROOM = 1 + 1e-9  # in a solution that is then checked as a strict inequality


def significant(polynomial: Polynomial) -> Array:
    """Which terms of a scalar polynomial are the constant or more than a rounded zero."""
    constant = np.array([not monomial for monomial in polynomial.monomials])
    return constant | ~(magnitude(polynomial.coefficients[:, 0, 0]) < _ROUNDED_ZERO)


def value_range(polynomial: Polynomial, subdomain: Subdomain) -> tuple[float, float]:
    """Floats below and above a scalar polynomial in the subdomain's local variables."""
    terms = polynomial.coefficients[:, 0, 0]
    kept = significant(polynomial)
    monomials = [m for m, keep in zip(polynomial.monomials, kept, strict=True) if keep]
    names = {name for monomial in monomials for name in monomial}
    factors = {subdomain.factors[name] for name in names}
    own = Polynomial(monomials, polynomial.coefficients[kept]) if names else polynomial
    rows = math.prod(factor.rows(own.degree(factor.names)) for factor in factors)
    is_simple = own.degree() <= 1 and names <= {s.name for s in subdomain.system._space.scalars}
    if not names or is_simple or rows > _MOST_ROWS:
        # Every local variable lies in [-1, 1].
        kept = np.array([not monomial for monomial in polynomial.monomials])
        values = polynomial.coefficient(())
    else:
        basis = Bernstein(monomials, subdomain.factors, 256)
        values = basis.coefficients(own, np.arange(basis.count), subdomain.lift)
    rest = total(magnitude(terms)[~kept])
    return float(lower_bound(values - rest).min()), float(upper_bound(values + rest).max())


def block_signals(
    matrix: LFT, system: Family, scale: float, lift: Arithmetic, feeds: Array
) -> Array:
    """Bounds on the norm of each block's output, if `feeds` bounds what enters it from outside.

    A positive ``z > feeds + N z`` proves that the nonnegative loop gains ``N`` have a spectral
    radius below one, so the loop is well-posed. Raises `ArithmeticError` if there is none.
    """
    channels = matrix.channels()
    bounds = np.array([rounded_up(o.block.bound * scale) for o in matrix.occurrences])
    gains = np.zeros((len(channels), len(channels)))
    for i, j in np.ndindex(gains.shape):
        link = matrix.core[channels[i][0], channels[j][1]]
        if not link.is_zero:
            gains[i, j] = rounded_up(
                spectral_bound(fixed_value(link, system, lift)) * float(bounds[j])
            )
    feeds = feeds + 1e-150
    try:
        inputs = np.linalg.solve(np.eye(len(gains)) - gains * _ROOM, feeds * _ROOM)
    except np.linalg.LinAlgError:
        raise ArithmeticError("a loop of blocks may be ill-posed") from None
    if not ((inputs > 0).all() and (lower_bound(inputs - lift(gains) @ inputs - feeds) > 0).all()):
        raise ArithmeticError("a loop of blocks may be ill-posed")
    return bounds * inputs * rounded_up(1)


def well_posed(system: Family, scale: float, lift: Arithmetic) -> bool:
    """Whether no denominator of the model, in any of its matrices, vanishes at this scale."""
    try:
        if system._divisors:
            Subdomain(system, (), scale, (), lift).require_well_posed()
        for part in system._block_loops:
            block_signals(part._lft, system, scale, lift, np.ones(len(part._lft.occurrences)))
    except (ValueError, ArithmeticError):
        return False
    return True
