"""A proper ratio of polynomials in state space."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._errors import ModelError
from ..._numerics.validation import check_entries
from ..expression import Uncertain, as_uncertain


def coefficient_vector(coefficients: Any, what: str) -> Uncertain:
    """A polynomial's coefficients, without leading ones that are identically zero."""
    vector = as_uncertain(coefficients, what)
    if min(vector._lft.shape) != 1:
        raise ModelError(f"{what} must be a list of coefficients, but has shape {vector.shape}")
    vector = Uncertain(
        vector._lft if vector._lft.shape[0] == 1 else vector._lft.T, vector._elements, 1
    )
    while len(vector) > 1 and vector[0]._lft.is_zero:
        vector = vector[1:]
    return vector


def companion_form(numerator: Any, denominator: Any) -> list[Uncertain]:
    """The realisation of ``num / den`` whose state is ``[v, v', ...]``, where ``den v = u``."""
    num, den = coefficient_vector(numerator, "num"), coefficient_vector(denominator, "den")
    n = len(den) - 1
    check_entries(n * n, "the realisation of den")
    last = np.eye(n)[:, n - 1 :]
    rising = np.eye(n + 1)[::-1]
    a = den[None] @ rising[:, :n] / den[0]
    b = num[None] @ rising[n + 1 - len(num) :]
    B = last / den[0] if n else as_uncertain(np.zeros((0, 1)), "B")
    A = np.eye(n, k=1) - last @ a if n else as_uncertain(np.zeros((0, 0)), "A")
    return [A, B, b[:, :n] - b[:, n:] @ a, b[:, n:] / den[0]]
