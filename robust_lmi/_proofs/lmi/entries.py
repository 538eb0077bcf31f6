"""Norm-bounded blocks by their entries, so that ``P`` can depend on them and pieces can split them.

The entries lie in a box. On the ball inside it ``G = bound^2 I - Delta' Delta`` is semidefinite,
and so is ``sum(G[a, b] S[a, b])`` for the square parts ``S[a, b]`` of any ``S > 0``. Taking that
sum from an inequality excuses it outside the ball.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._model.lft import LFT
from ..._model.uncertainty.block import Block
from ..._numerics.polynomial import Polynomial
from ..domain.coordinates import NO_STATES, States
from ..domain.subdomain import Subdomain
from .forms import Form
from .variables import Variable, positive_matrix


def degree_in_blocks(matrix: LFT) -> int | None:
    """The length of the longest chain of blocks in series. None if a chain closes a loop."""
    J, (height, width) = matrix.parts()[3], matrix.shape
    used: Any = np.concatenate([part.coefficients for part in J.fractions.values()]).any(axis=0)
    channels = matrix.channels()
    feeds = np.array(
        [[used[np.ix_(z - height, w - width)].any() for _, w in channels] for z, _ in channels]
    )
    reached = np.ones(len(channels), dtype=bool)
    for length in range(len(channels) + 1):
        if not reached.any():
            return length
        reached = feeds @ reached
    return None


def is_written_out(matrix: LFT, subdomain: Subdomain) -> bool:
    listed = all(block.variables[0] in subdomain.images for block in matrix.blocks)
    return listed and not matrix.implicit and bool(degree_in_blocks(matrix))


def written_out(matrix: LFT, subdomain: Subdomain, states: States) -> tuple[Polynomial, Polynomial]:
    """The numerator and the positive denominator of ``M + L Delta (R + J Delta (R + ...))``."""
    places = states, States(rows=states.rows), States(columns=states.columns), NO_STATES
    (M, m), (L, l), (R, r), (J, j) = map(subdomain.fraction, matrix.parts(), places)
    height, width = matrix.shape

    def through_blocks(after: Polynomial, signal: Polynomial) -> Polynomial:
        terms = []
        for occurrence, (feeds, drives) in zip(matrix.occurrences, matrix.channels(), strict=True):
            delta = _entries(occurrence.block, subdomain)
            delta = delta.T if occurrence.transposed else delta
            terms.append(after[:, drives - width] @ delta @ signal[feeds - height, :])
        return Polynomial.total(terms)

    signal = R
    for _ in range((degree_in_blocks(matrix) or 1) - 1):
        R, r = R * j, r * j
        signal = R + through_blocks(J, signal)
    return M * (l * r) + through_blocks(L, signal) * m, m * l * r


def outside_ball(block: Block, subdomain: Subdomain, size: int, name: str) -> tuple[Form, Variable]:
    """A form of this size that is not positive on the ball, and the ``S`` that must be > 0."""
    delta, lift = _entries(block, subdomain), subdomain.lift
    delta = delta.T if block.shape[0] < block.shape[1] else delta
    count, bound = min(block.shape), lift(block.bound) * subdomain.scale
    minus_G = delta.T @ delta - lift(np.eye(count)) * bound * bound
    S = positive_matrix(name, count * size)
    parts, form = np.split(np.eye(count * size), count), Form()
    for a, left in enumerate(parts):
        right = Polynomial.total(minus_G[[a], [b]] * part.T for b, part in enumerate(parts))
        form += left @ Form.of(S, lift) @ right
    return form, S


def _entries(block: Block, subdomain: Subdomain) -> Polynomial:
    places = np.eye(len(block.variables)).reshape(-1, *block.shape)
    pairs = zip(block.variables, places, strict=True)
    return Polynomial.total(subdomain.images[name] * place for name, place in pairs)
