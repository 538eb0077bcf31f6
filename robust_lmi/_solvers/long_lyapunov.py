"""A basis from the Lyapunov equation in long numbers, for a matrix whose poles doubles misplace."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._numerics.allowance import afford
from .._numerics.arithmetic import Array, exact_arithmetic, midpoint
from .._proofs.lyapunov.conditions import Part

_BITS, _BITS_PER_STATE = 256, 48  # each of a chain of slow poles can cost twice its digits
_PRODUCT = 0.5  # for each bit: what a product of long matrices costs, in those of doubles
_MOST_DOUBLINGS = 100  # of the number of terms, which outlasts any decay that doubles can state
_DIED_OUT = 1e-3  # a power with smaller entries leaves the decrease near the identity
_DIGITS = 50  # binary, that each term of a sum of doubles adds


def long_basis(A: Array, part: Part, units: Array) -> Array | None:
    """Doubles whose exact sum is a basis in which a Lyapunov matrix is the identity.

    None if a pole is not in the region. `units` are powers of two that balance `A`.
    """
    from flint import arb, arb_mat

    (kind, center, radius), n = part, len(A)
    bits = _BITS + _BITS_PER_STATE * n
    with exact_arithmetic(bits):
        P = identity = arb_mat(np.eye(n).tolist())
        M = arb_mat((A * units / units[:, None]).tolist()) - identity * center
        if kind == "disc":
            M = M / radius
        else:  # the Cayley transform has the same Lyapunov matrices
            shift = identity * (abs(M.det()) ** (arb(1) / n)).mid()
            M = (shift - M).solve(shift + M, algorithm="approx")
        for _ in range(_MOST_DOUBLINGS):  # of the sum of M'^k M^k (Smith 1968)
            afford(n, 3 * _PRODUCT * bits)
            P, M = (P + M.transpose() * P * M).mid(), (M * M).mid()
            size = max(abs(entry) for entry in M.entries())
            if size < _DIED_OUT / n:
                return _as_sum(_inverse_root(P)) * units[:, None]
            if not size < arb(2) ** (bits // 2):
                break
    return None


def _inverse_root(P: Any) -> Array:
    """The upper triangular ``T`` with ``T' P T = I``, by Gram and Schmidt."""
    rest, middle = np.array(P.tolist(), dtype=object), np.frompyfunc(lambda x: x.mid(), 1, 1)
    T = np.array((P**0).tolist(), dtype=object)
    for k in range(len(T)):
        row = rest[:1, 1:] / rest[0, 0]
        T[:, k + 1 :] = middle(T[:, k + 1 :] - T[:, k : k + 1] * row)
        T[:, k] /= rest[0, 0].sqrt()
        rest = middle(rest[1:, 1:] - rest[1:, :1] * row)
    return T


def _as_sum(T: Array) -> Array:
    """Enough terms to hold its least singular value, which its diagonal roughly shows."""
    terms = [np.asarray_chkfinite(midpoint(T))]
    spread = math.log2(abs(terms[0]).max()) - math.log2(np.diag(terms[0]).min())
    for _ in range(2 + int(2 * spread / _DIGITS)):
        T = T - terms[-1]
        terms.append(midpoint(T))
    return np.array(terms)
