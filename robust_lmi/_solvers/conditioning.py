"""The search for state coordinates in which doubles can find and check a Lyapunov matrix.

Each round finds a better basis in doubles. The model is then transformed in long numbers and
rounded afresh, so the next round sees digits that this one could not. The *loss* of a basis is
the factor by which the check of a Lyapunov matrix magnifies rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from .._errors import LimitError
from .._lti.balancing import balancing_units
from .._lti.lyapunov import solve_lyapunov
from .._lti.regions import pole_excess
from .._numerics.allowance import EIGENVALUES, OutOfTime, afford
from .._numerics.arithmetic import Array
from .._numerics.process import quietly
from .._proofs.domain.coordinates import OWN, Coordinates
from .._proofs.lyapunov.conditions import Part
from .long_lyapunov import long_basis

View = Callable[[Coordinates], Array]  # a state matrix, and any near it, in given coordinates

TOLERABLE = 1e6  # loss in the model's own coordinates, which are sparse and cost nothing
SEVERE = 1e10  # loss, past which even a proof of bare stability is at risk
_SMALL_LOSS = 1e3
_FEW_STATES = 100  # with more, a round takes seconds, and is not spent on a tolerable loss
_PROGRESS = 10.0  # a round that gains less has met the loss that light damping itself causes
_PATIENCE, _LONG_STATES = 2, 64  # rounds before a model of so few states is solved in long numbers
_MOST_ROUNDS, _MOST_BALANCINGS = 24, 10
_WIDER, _MOST_WIDENINGS = 1.25, 24  # ever longer steps, which span a double's digits
_ROUNDING = 2.0**-52
_SETTLED = 1e-3  # relative; a pole outside the region that moves less in a round is truly there
_UNTOUCHED = 1e-6  # the weight of a state that no uncertainty touches, which keeps a round accurate


def conditioned(view: View, part: Part, units: Array, tolerable: float = TOLERABLE) -> Coordinates:
    """Coordinates of small loss for the first matrix, which `units` balance in the model's own."""
    return _last(OWN, _conditioning_rounds(view, part, units, tolerable))


def balanced(view: View, part: Part, start: Coordinates, enough: float) -> Coordinates:
    """Coordinates in which the other matrices lie near the first, or near `enough`.

    A basis that suits the nominal alone can magnify the uncertainty a billionfold, and no solver
    finds its way from there. Each round balances the loop that the uncertainty closes (Moore 1981).
    """
    return _last(start, _balancing_rounds(view, part, start, enough))


def _shifted(matrices: Array, part: Part) -> Array:
    """For the left half-plane, or else the unit disc."""
    kind, center, radius = part
    return (matrices - center * np.eye(matrices.shape[1])) / (radius if kind == "disc" else 1.0)


def _mismatch(matrices: Array, disc: bool) -> float:
    """How far the other matrices lie from the first, beside the motion that it causes."""
    motion = np.linalg.norm(matrices[0] - disc * np.eye(matrices.shape[1]))
    return float(np.nan_to_num(np.linalg.norm(matrices[1:] - matrices[0]) / motion, posinf=0))


@quietly()
def _last(best: Coordinates, rounds: Iterator[Coordinates]) -> Coordinates:
    """A round that fails, or is past a limit, only ends the search."""
    with suppress(np.linalg.LinAlgError, ValueError, ZeroDivisionError, LimitError, OutOfTime):
        for better in rounds:
            best = better
    return best


def _conditioning_rounds(
    view: View, part: Part, own_units: Array, enough: float
) -> Iterator[Coordinates]:
    current, least, earlier = OWN, math.inf, math.nan
    n, disc = len(own_units), part[0] == "disc"
    for count in range(_MOST_ROUNDS):
        matrices = _shifted(view(current), part)
        units = balancing_units(matrices[0] - disc * np.eye(n)) if count else own_units
        matrices = matrices * units / units[:, None]
        root, loss, widening = _in_least_region(matrices[0], disc)
        basis = scipy.linalg.solve_triangular(root.T, np.eye(n))
        if not count:  # from then on, `balanced` takes care of the other matrices
            loss = max(loss, _mismatch(root.T @ matrices @ basis, disc) ** 2)
        if least == math.inf or (loss * _PROGRESS < least and not widening):
            least = math.inf if widening else loss
            yield current
        elif max(loss, least) < SEVERE or least <= loss < _PROGRESS * least:
            return
        if loss <= enough or abs(widening - earlier) < _SETTLED * widening:
            return
        earlier, enough = widening, _SMALL_LOSS if n <= _FEW_STATES else enough
        is_slow = widening and count == _PATIENCE and n <= _LONG_STATES
        if is_slow and (long := long_basis(view(OWN)[0], part, own_units)) is not None:
            current = OWN.then(long)
        else:  # P is then the identity and its decrease diagonal, which sets time scales apart
            current = current.then(units[:, None] * basis @ np.linalg.svd(basis)[2].T)


def _balancing_rounds(
    view: View, part: Part, current: Coordinates, enough: float
) -> Iterator[Coordinates]:
    size, disc = math.inf, part[0] == "disc"
    for _ in range(_MOST_BALANCINGS):
        matrices = _shifted(view(current), part)
        A, moves = matrices[0], matrices[1:] - matrices[0]
        before, size = size, float(np.linalg.norm(moves))
        if not size < before:
            return
        yield current
        if not (2 * size < before and _mismatch(matrices, disc) > enough):
            return
        moves, rest = moves / size, _UNTOUCHED * np.eye(len(A))
        seen, reached = (
            np.linalg.cholesky(solve_lyapunov(M, (each.mT @ each).sum(axis=0) + rest, disc))
            for M, each in ((A, moves), (A.T, moves.mT))
        )
        _, values, Vt = np.linalg.svd(seen.T @ reached)
        current = current.then(reached @ Vt.T / np.sqrt(values))


def _in_least_region(A: Array, disc: bool) -> tuple[Array, float, float]:
    """`_lyapunov_root`, and by how much the region had to be widened for doubles to find it."""
    with suppress(np.linalg.LinAlgError):
        return *_lyapunov_root(A, disc), 0.0
    afford(len(A), EIGENVALUES)
    excess = float(pole_excess(np.linalg.eigvals(A), disc).max())
    widening = abs(excess) or _ROUNDING * float(abs(A).max()) or 1.0
    for step in range(1, _MOST_WIDENINGS):
        widening *= _WIDER**step
        with suppress(np.linalg.LinAlgError):
            moved = A / (1 + widening) if disc else A - widening * np.eye(len(A))
            return *_lyapunov_root(moved, disc), widening
    raise np.linalg.LinAlgError("no region has a Lyapunov matrix")


def _lyapunov_root(A: Array, disc: bool) -> tuple[Array, float]:
    """The Cholesky factor of the ``P`` whose decrease is the identity, and the loss."""
    P = solve_lyapunov(A, np.eye(len(A)), disc)
    root = np.linalg.cholesky(P)
    if not np.isfinite(root).all():
        raise np.linalg.LinAlgError("the Lyapunov matrix overflows")
    terms = abs(A.T) @ abs(P) @ abs(A) + abs(P) if disc else abs(P) @ abs(A)
    inverse = np.linalg.inv(root / np.sqrt(np.diag(P))[:, None])
    return root, float(max((terms + terms.T).sum(axis=1).max(), np.sum(inverse**2) / len(A)))
