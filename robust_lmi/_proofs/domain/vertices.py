"""Matrices whose convex hull holds every value of an uncertain one."""

from __future__ import annotations

import numpy as np

from ..._errors import LimitError
from ..._model.expression import Uncertain
from ..._numerics.arithmetic import Lifted, lower_bound
from .bernstein import Bernstein
from .coordinates import LEADING
from .subdomain import Subdomain, Unprovable


def vertex_matrices(matrix: Uncertain, subdomain: Subdomain, most: int) -> Lifted:
    """The Bernstein coefficients of the numerator over those of the denominator."""
    if matrix._lft.occurrences:
        raise Unprovable("a norm-bounded block has no vertices")
    numerator, denominator = subdomain.fraction(matrix._lft.core, LEADING)
    monomials = dict.fromkeys(numerator.monomials + denominator.monomials)
    basis = Bernstein(tuple(monomials), subdomain.factors)
    if basis.count > most:
        raise LimitError(f"the model has {basis.count:,} vertices, past the limit of {most:,} here")
    rows = np.arange(basis.count)
    weights = basis.coefficients(denominator, rows, subdomain.lift)
    if not (lower_bound(weights) > 0).all():
        raise Unprovable("a denominator may vanish")
    return basis.coefficients(numerator, rows, subdomain.lift) / weights
