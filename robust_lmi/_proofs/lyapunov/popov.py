"""Multipliers with a Lyapunov function that depends on the constant parameters.

A constant ``Delta`` also ties the derivatives (or next values) of its signals, so ``V`` may be
quadratic in the state and in ``w = Delta z`` (Iwasaki, Shibata 2001).
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import scipy.linalg

from ..._model.expression import Uncertain
from ..._model.family import Family
from ..._model.system import UncertainSystem
from ..._model.uncertainty.block import Block
from ..._model.uncertainty.scalar import Scalar
from ..._numerics.arithmetic import Array, concatenate, floats
from ..acceptance import CONSTANT, Accepts
from ..claim import POLES, STABILITY, Claim
from ..domain.coordinates import Coordinates
from ..domain.subdomain import Subdomain, Unprovable
from ..lmi.forms import Form, Inequality, Values
from ..lmi.realisation import realise
from ..lmi.signals import multiplier, selectors
from ..lmi.variables import Variable, positive_matrix
from .conditions import Part
from .quadratic import conditions_for
from .template import LyapunovTemplate

_SMALL_SCALE = 1e-3  # at which a guess sees the channels, so that they barely feed one another


class Popov(LyapunovTemplate):
    kind = "popov"
    accepts = Accepts(
        (Scalar, Block), (CONSTANT,), (UncertainSystem,), (STABILITY, POLES), implicit=True
    )

    def method(self, system: Family) -> str:
        return "popov"

    def inequalities(
        self, subdomain: Subdomain, matrix: Uncertain, names: Collection[str], claim: Claim
    ) -> list[Inequality]:
        conditions = conditions_for(self, subdomain, names)
        found = popov_poles(matrix, claim.part or conditions.stable, subdomain)
        return found + conditions.well_posed(subdomain.system._is_implicit)

    def cover(self, system: Family, matrix: Uncertain, constant: bool) -> str | int:
        return "box"

    def guess(
        self, P: Array, system: Family, matrix: Uncertain, point: Array, coordinates: Coordinates
    ) -> Values:
        """`P`, and a small weight on each channel's signal relative to how large that can be."""
        n, scale = len(P), _SMALL_SCALE
        subdomain = Subdomain(
            system, self.variables(matrix), scale, (), floats, coordinates=coordinates
        )
        core, channels = realise(matrix._lft, subdomain, momenta=True)
        spreads = np.einsum("ij,ji->i", core[:, :n], np.linalg.solve(P, core[:, :n].T))
        sizes = np.zeros(core.shape[1])
        for channel in channels:
            sizes[channel.w] = (
                spreads[channel.z] if channel.scalar else spreads[channel.z].max() / scale**2
            )
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        return {"V": scipy.linalg.block_diag(P, np.diag(0.1 / sizes[n:]))}


def popov_poles(A: Uncertain, part: Part, subdomain: Subdomain) -> list[Inequality]:
    """``V > 0`` and ``V`` decreases, wherever each channel obeys its bound."""
    kind, center, radius = part
    core, channels = realise(A._lft, subdomain, momenta=True)
    n, lift = A.shape[0], subdomain.lift
    if kind == "sector" or not all(channel.constant for channel in channels):
        raise Unprovable("Popov multipliers need constant parameters, and a half-plane or disc")
    now, moved = selectors([core.shape[1], core.shape[1] - n])
    later = concatenate([core[:n] @ now, moved])
    P = Form.of(positive_matrix("V", len(now)), lift)
    if kind == "disc":
        shifted = later - lift(now) * center
        decrease = (now.T @ P @ now * radius * radius - shifted.T @ P @ shifted) * 0.5
    else:
        decrease = now.T @ P @ (lift(now) * center - later)
    positive, picks = P * 0.5, np.eye(len(now))
    definite: list[Variable] = []
    z_now, z_later = core @ now, core @ later
    for place, channel in enumerate(channels):
        copies = len(channel.w) if channel.scalar else 1
        w = concatenate([now[channel.w], moved[channel.w - n]])
        z = concatenate([z_now[channel.z], z_later[channel.z]])
        both, D = multiplier(f"channel {place}", w, z, 2 * copies, channel.scalar, lift)
        once, E = multiplier(
            f"sign {place}", picks[channel.w], core[channel.z], copies, channel.scalar, lift
        )
        decrease, positive = decrease + both, positive + once
        definite += [D, E]
    forms = [decrease, positive, *(Form.of(variable, lift) for variable in definite)]
    return [Inequality(form, {}) for form in forms]
