"""The search for state coordinates in which doubles can find and check a Lyapunov matrix.

Each round finds a better basis in doubles. The model is then transformed in long numbers and
rounded afresh, so the next round sees digits that this one could not. The *loss* of a basis is
the factor by which the check of a Lyapunov matrix magnifies rounding.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._errors import LimitError
from ..._lti.balancing import balancing_units
from ..._lti.lyapunov import solve_lyapunov
from ..._lti.norms import hinf_norm
from ..._lti.regions import pole_excess
from ..._numerics.allowance import EIGENVALUES, OutOfTime, afford
from ..._numerics.arithmetic import Array
from ..._numerics.process import quietly
from ..._proofs.domain.coordinates import Coordinates
from ..._proofs.lyapunov.statement import Statement
from .guess import NEARBY, guessed_from
from .norm_guess import member_parts

_TOLERABLE = 1e6  # loss in the model's own coordinates, which are sparse and cost nothing
_TOLERABLE_IF_LARGE, _LARGE = 1e10, 100  # with more states, long numbers take seconds
_SMALL_LOSS = 1e3
_PROGRESS = 10.0  # a round that gains less has met the loss that light damping itself causes
_MOST_ROUNDS, _MOST_BALANCINGS = 24, 10
_WIDER, _MOST_WIDENINGS = 1.25, 24  # ever longer steps, which span a double's digits
_ROUNDING = 2.0**-52
_SETTLED = 1e-3  # relative; a pole outside the region that moves less in a round is truly there
_UNTOUCHED = 1e-6  # the weight of a state that no uncertainty touches, which keeps a round accurate
_FAILURES = (np.linalg.LinAlgError, ValueError, ZeroDivisionError, LimitError, OutOfTime)


@quietly()
def good_coordinates(statement: Statement) -> Coordinates:
    """The model's own are kept unless they lose too much. A round that fails ends the search."""
    best = statement
    with suppress(*_FAILURES):
        for better in _conditioned(statement):
            best = better
    if best.coordinates.factors and statement.system._space.uncertain:
        with suppress(*_FAILURES):
            for better in _balanced(best):
                best = better
    return best.coordinates


def _then(statement: Statement, basis: Array) -> Statement:
    factors = (*statement.coordinates.factors, basis)
    return replace(statement, coordinates=Coordinates.of(factors, len(basis)))


def _members(statement: Statement) -> tuple[Array, Array, bool]:
    """State matrices at and round the nominal, for the left half-plane or else the unit disc."""
    matrices, units, (kind, center, radius) = guessed_from(
        statement, statement.system._space.nominal
    )
    disc = kind == "disc"
    return (matrices - center * np.eye(len(units))) / (radius if disc else 1.0), units, disc


def _conditioned(statement: Statement) -> Iterator[Statement]:
    """Bases of ever smaller loss for the nominal member."""
    least, earlier, n = math.inf, math.nan, statement.system.nstates
    enough = _TOLERABLE if n <= _LARGE else _TOLERABLE_IF_LARGE
    for _ in range(_MOST_ROUNDS):
        (A, *_), units, disc = _members(statement)
        if statement.coordinates.factors:  # other members are dense here, and hide the nominal
            units = balancing_units(A - disc * np.eye(n))
        root, loss, widening = _in_least_region(A * units / units[:, None], disc)
        if least == math.inf or (loss * _PROGRESS < least and not widening):
            least = math.inf if widening else loss
            yield statement
        elif max(loss, least) < _TOLERABLE_IF_LARGE:
            return
        if loss <= enough or abs(widening - earlier) < _SETTLED * widening:
            return
        # Here P is the identity and its decrease is diagonal, which sets time scales apart.
        basis = scipy.linalg.solve_triangular(root.T, np.eye(n))
        statement = _then(statement, units[:, None] * basis @ np.linalg.svd(basis)[2].T)
        earlier, enough = widening, _SMALL_LOSS if n <= _LARGE else enough


def _balanced(statement: Statement) -> Iterator[Statement]:
    """Bases in which the uncertainty moves the state matrix ever less.

    A basis that suits the nominal alone can magnify the uncertainty a billionfold, and no solver
    finds its way from there. Each round balances the loop that the uncertainty closes (Moore 1981).
    """
    size = math.inf
    for _ in range(_MOST_BALANCINGS):
        matrices, _, disc = _members(statement)
        A, moves = matrices[0], matrices[1:] - matrices[0]
        if statement.claim.norm:
            moves = np.concatenate([moves, _moves_by_gain(statement)])
        before, size = size, float(np.linalg.norm(moves))
        if not size < before:
            return
        yield statement
        if not 0 < 2 * size < before:
            return
        moves, rest = moves / size, _UNTOUCHED * np.eye(len(A))
        seen, reached = (
            np.linalg.cholesky(solve_lyapunov(M, (each.mT @ each).sum(axis=0) + rest, disc))
            for M, each in ((A, moves), (A.T, moves.mT))
        )
        _, values, Vt = np.linalg.svd(seen.T @ reached)
        statement = _then(statement, reached @ Vt.T / np.sqrt(values))


def _moves_by_gain(statement: Statement) -> Array:
    """A bound on a gain is like one more uncertainty, from the outputs to the inputs."""
    A, B, C, D = member_parts(statement, statement.system._space.nominal)
    gain = hinf_norm(A, B, C, 0 * D, bool(statement.system.dt))[0] or math.inf
    links = np.random.default_rng(0).normal(size=(4, *D.T.shape))
    return B @ links @ C * (NEARBY / gain / math.sqrt(D.size))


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
