"""Multipliers with a Lyapunov function that depends on the constant parameters.

A constant ``Delta`` also ties the derivatives (or next values) of its signals, so ``V`` may be
quadratic in the state and in ``w = Delta z`` (Iwasaki, Shibata 2001).
"""

from __future__ import annotations

import numpy as np

from ..._model.expression import Uncertain
from ..._numerics.arithmetic import concatenate
from ..domain.subdomain import Subdomain, Unprovable
from ..lmi.forms import Form, Inequality
from ..lmi.realisation import realise
from ..lmi.signals import multiplier, selectors
from ..lmi.variables import Variable, positive_matrix
from .conditions import Part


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
