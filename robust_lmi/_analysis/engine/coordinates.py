"""The state coordinates in which a statement is proved."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._lti.norms import hinf_norm
from ..._numerics.arithmetic import Array
from ..._proofs.domain.coordinates import Coordinates
from ..._proofs.lyapunov.statement import Statement
from ..._solvers.conditioning import SEVERE, TOLERABLE, balanced, conditioned
from .guess import NEARBY, guessed_from
from .norm_guess import member_parts

_LARGE = 100  # states, from which long numbers take seconds


def good_coordinates(statement: Statement) -> Coordinates:
    """The model's own, unless rounding is magnified too much in them."""
    system, is_norm = statement.system, bool(statement.claim.norm)
    own, units, (kind, center, radius) = guessed_from(statement, system._space.nominal)
    disc, n = kind == "disc", system.nstates

    def members(coordinates: Coordinates) -> Array:
        changed, matrices = replace(statement, coordinates=coordinates), own
        if coordinates.factors:
            matrices = guessed_from(changed, system._space.nominal)[0]
        return (matrices - center * np.eye(n)) / (radius if disc else 1.0)

    def with_gain(coordinates: Coordinates) -> Array:
        matrices = members(coordinates)
        moves = _moves_by_gain(replace(statement, coordinates=coordinates))
        return np.concatenate([matrices, matrices[0] + moves])

    found = conditioned(members, disc, units, TOLERABLE if is_norm or n <= _LARGE else SEVERE)
    if not (found.factors and system._space.uncertain):
        return found
    return balanced(with_gain if is_norm else members, disc, found)


def _moves_by_gain(statement: Statement) -> Array:
    """A bound on a gain is like one more uncertainty, from the outputs to the inputs."""
    A, B, C, D = member_parts(statement, statement.system._space.nominal)
    gain = hinf_norm(A, B, C, 0 * D, bool(statement.system.dt))[0] or math.inf
    links = np.random.default_rng(0).normal(size=(4, *D.T.shape))
    return B @ links @ C * (NEARBY / gain / math.sqrt(D.size))
