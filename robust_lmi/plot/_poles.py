"""The cloud of poles."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._lti.regions import pole_excess
from .._numerics.process import quietly
from ._canvas import MEMBERS, NOMINAL, SAMPLES, WORST, axes, legend
from ._subject import subject_of

_ROUNDED_ZERO = 1e-12  # of the fastest pole; a slower one would stretch the axes over empty decades


@quietly()
def poles(subject: Any, *, samples: int = 300, ax: Any = None) -> Any:
    """The poles of `samples` members of the declared set, the nominal and the worst case.

    `subject` is a model, a result or a design.
    """
    shown = subject_of(subject)
    members, worst = shown.members(samples), shown.worst()
    ax = axes(ax)

    def mark(values: Any, marker: str, **style: Any) -> None:
        ax.plot(np.real(values), np.imag(values), marker, **style)

    if members:
        cloud = np.concatenate([member.poles() for member in members])
        mark(cloud, ".", color=MEMBERS, markersize=3, label=SAMPLES)
    mark(shown.system.nominal.poles(), "+", color=NOMINAL, markersize=9, label="nominal")
    far = False
    if worst is not None:
        # Next to an ill-posed member a pole is huge, and would shrink the rest to a dot.
        values, extent = worst.poles(), abs(ax.dataLim.get_points()).max()
        excess = pole_excess(values, bool(shown.system.dt))
        critical = excess >= min(excess.max(), 0)
        near = critical | (abs(values) <= 10 * max(extent, bool(shown.system.dt)))
        far = abs(values[near]).max() > 10 * max(extent, bool(shown.system.dt))
        label = shown.worst_label + ("" if near.all() else "\n(far stable poles\nleft out)")
        mark(values[near], "x", color=WORST, markersize=8, mew=2, label=label)
    boundary = {"color": "grey", "linewidth": 0.8, "label": "stability boundary", "zorder": 1}
    sizes = abs(shown.system.nominal.poles())
    slowest = sizes[sizes > _ROUNDED_ZERO * sizes.max(initial=0)].min(initial=np.inf)
    linear = 1 if shown.system.dt or slowest == np.inf else 10 ** np.floor(np.log10(slowest))
    if shown.system.dt:
        mark(np.exp(1j * np.linspace(0, 2 * np.pi, 361)), "-", **boundary)
        ax.set_aspect("auto" if far else "equal", adjustable="datalim")
    else:
        ax.axvline(0, **boundary)
    # Fast poles would press the rest onto the axis.
    if far or (not shown.system.dt and sizes.max(initial=0) > 300 * slowest):
        ax.set_xscale("symlog", linthresh=linear)
    if far:
        ax.set_yscale("symlog", linthresh=linear)
    ax.autoscale_view()
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.set_title(shown.title or "Poles", fontsize="medium")
    legend(ax)
    return ax
