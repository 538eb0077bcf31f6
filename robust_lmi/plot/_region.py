"""The stable region in one or two parameters, with what is declared, proved and found."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis.questions.comparison import Comparison
from .._analysis.questions.margin import Margin
from .._analysis.results import rounded
from .._errors import ModelError
from .._model.uncertainty.scalar import REGIONS
from .._model.uncertainty.space import ParameterSpace
from .._numerics.arithmetic import Array
from .._numerics.process import quietly
from .._numerics.validation import choice
from .._worst_case.members import Members
from ._canvas import NOMINAL, OTHERS, UNSTABLE, WORST, axes, legend, literal
from ._subject import Subject, subject_of

_WIDEST_VIEW = 12  # in declared ranges; any wider and the declared set is a dot


@quietly()
def stable_region(
    subject: Any, parameters: str | Sequence[str] | None = None, *, ax: Any = None
) -> Any:
    """The true stable region, with the declared set, the proved sets and the witness.

    Parameters
    ----------
    subject
        A model, the result of `stability_margin` or `compare`, or a design.
    parameters
        One or two names of scalar parameters; the others stay nominal. By default, the two in
        which the witness lies furthest out.
    ax
        The matplotlib axes to draw on.
    """
    shown = subject_of(subject)
    space = shown.system._space
    path = _witness_path(shown)
    columns = _columns(space, parameters, path)
    proved = _proved_scales(subject, shown)
    reach = [1.0, *proved.values(), *space.gauge(path)]
    view = 1.25 * max(scale for scale in reach if scale <= _WIDEST_VIEW)
    ticks = [_ticks(shown, column, view, path, len(columns)) for column in columns]
    ax = axes(ax)
    if len(columns) == 1:
        _draw_line(ax, shown, columns[0], ticks[0], proved)
    else:
        _draw_plane(ax, shown, columns, ticks, proved)
    _draw_witness(ax, shown, columns, path)
    ax.set(xlim=ticks[0][[0, -1]], xlabel=literal(space.scalars[columns[0]].name))
    others = "\nother parameters nominal" if len(space.uncertain) > len(columns) else ""
    ax.set_title((shown.title or "Stable region") + others, fontsize="medium")
    legend(ax)
    return ax


def _witness_path(shown: Subject) -> Array:
    witness = shown.witness
    entries = [values for _, values in witness.schedule or [(0, witness.values)]] if witness else []
    points = [shown.point(values) for values in entries]
    return np.reshape(points, (len(points), shown.system._space.size))


def _columns(space: ParameterSpace, parameters: Any, path: Array) -> list[int]:
    free = {s.name: column for column, s in enumerate(space.scalars) if s.low < s.high}
    if not free:
        raise ModelError("the model has no uncertain scalar parameter to draw; use plot.poles")
    if parameters is None:
        distance = abs(path - space.nominal).max(axis=0, initial=0)
        furthest = sorted(free.values(), key=lambda c: -round(distance[c] / space.widths[c], 6))
        return sorted(furthest[:2], key=lambda column: space.scalars[column].name)
    names = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
    columns = [free[choice(name, free, "scalar parameter")] for name in names]
    if not 1 <= len(set(columns)) == len(columns) <= 2:
        raise ModelError(f"parameters must be one name or two different ones, not {names}")
    return columns


def _proved_scales(subject: Any, shown: Subject) -> dict[str, float]:
    """A label for each proved set, largest first. Methods that agree share one."""
    if isinstance(subject, Comparison):
        bounds = [(row.method, row.lower) for row in subject]
    else:
        bounds = [("proved", shown.bracket.lower)] if isinstance(shown.bracket, Margin) else []
    bounds.sort(key=lambda bound: -bound[1])
    scales = {}
    for text, group in itertools.groupby(bounds, lambda bound: rounded(bound[1], False, 3)):
        methods, lowers = zip(*group, strict=True)
        if lowers[-1] > 0:
            scales[literal(",\n".join(methods)) + f": {text}"] = lowers[-1]
    return scales


def _ticks(shown: Subject, column: int, view: float, path: Array, dimensions: int) -> Array:
    """Grid lines, one of them through the witness so that a small island is not missed."""
    space = shown.system._space
    below, above = (
        max(side[column], space.widths[column] / 8) for side in (space.below, space.above)
    )
    count = int(np.clip(2400 / max(shown.system.nstates, 1), 20, 240 if dimensions == 2 else 600))
    ticks = space.nominal[column] + view * np.linspace(-below, above, count)
    return np.union1d(ticks, np.clip(path[:1, column], ticks[0], ticks[-1]))


def _excess(shown: Subject, columns: list[int], ticks: list[Array]) -> Array:
    """How unstable each grid point is, with a row for each tick of the last parameter."""
    members, grids = Members(shown.system), np.meshgrid(*ticks)
    points = np.tile(shown.system._space.nominal, (len(ticks[0]), 1))
    rows = []
    for coordinates in zip(*(np.atleast_2d(grid) for grid in grids), strict=True):
        points[:, columns] = np.transpose(coordinates)
        with np.errstate(all="ignore"):
            rows.append(members.excess(points))
    return np.array(rows)


def _shade_label(shown: Subject, excess: Array) -> str:
    label = "unstable if held\nconstant" if shown.system._space.time_varying else "unstable"
    return label + (", or past\na zero denominator" if np.isinf(excess).any() else "")


def _draw_plane(
    ax: Any, shown: Subject, columns: list[int], ticks: list[Array], proved: dict[str, float]
) -> None:
    space, excess = shown.system._space, _excess(shown, columns, ticks)
    if (excess >= 0).any():
        top = abs(excess[np.isfinite(excess)]).max(initial=0) or 1.0
        capped = np.clip(excess / top, -1, 1)
        ax.contourf(*ticks, capped, levels=[-1e-300, 2], colors=[UNSTABLE])
        if (excess < 0).any():
            ax.contour(*ticks, capped, levels=[0], colors=[WORST], linewidths=0.6)
        ax.fill([], [], color=UNSTABLE, label=_shade_label(shown, excess))
    angles = np.linspace(0, 2 * np.pi, 361)
    unit = np.column_stack([np.cos(angles), np.sin(angles)])
    unit /= np.linalg.norm(unit, REGIONS[space.region], axis=1, keepdims=True)
    outline = unit * np.where(unit > 0, space.above[columns], space.below[columns])
    centre = space.nominal[columns]
    ax.plot(*(centre + outline).T, "--", color=NOMINAL, linewidth=1.2, label="declared set")
    for (label, scale), colour in zip(proved.items(), itertools.cycle(OTHERS)):
        ax.fill(*(centre + scale * outline).T, fc=(colour, 0.1), ec=colour, label=label)
    ax.plot(*centre, "+", color=NOMINAL, markersize=9, label="nominal")
    ax.set(ylim=ticks[1][[0, -1]], ylabel=literal(space.scalars[columns[1]].name))


def _draw_line(
    ax: Any, shown: Subject, column: int, ticks: Array, proved: dict[str, float]
) -> None:
    space, (excess,) = shown.system._space, _excess(shown, [column], [ticks])
    boundary, height = float(bool(shown.system.dt)), ax.get_xaxis_transform()
    if (excess >= 0).any():
        label = _shade_label(shown, excess)
        ax.fill_between(ticks, 0, 1, excess >= 0, transform=height, color=UNSTABLE, label=label)
    curve = np.where(np.isfinite(excess), excess + boundary, np.nan)
    ax.plot(ticks, curve, color=NOMINAL)
    ax.axhline(boundary, color=WORST, linewidth=0.6)
    if np.isinf(excess).any() and np.isfinite(excess).any():  # poles run off near ill-posedness
        reach = np.percentile(abs(excess[np.isfinite(excess)]), 85) or 1.0
        ax.set_ylim(boundary - 2 * reach, boundary + 2 * reach)
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) * 0.05 * (len(proved) + 1), high)
    sides, nominal = np.array([-space.below[column], space.above[column]]), space.nominal[column]
    spans = zip({"declared set": 1.0, **proved}.items(), itertools.cycle([NOMINAL, *OTHERS]))
    for row, ((label, scale), colour) in enumerate(spans):
        level = [0.03 + 0.035 * row] * 2
        style = "|-" if row else "|--"
        ax.plot(nominal + scale * sides, level, style, color=colour, transform=height, label=label)
    ax.axvline(nominal, color=NOMINAL, linestyle=":", linewidth=0.8, label="nominal")
    ax.set_ylabel("largest modulus of a pole" if boundary else "largest real part of a pole")


def _draw_witness(ax: Any, shown: Subject, columns: list[int], path: Array) -> None:
    if not len(path):
        return
    hidden = np.delete(path - shown.system._space.nominal, columns, axis=1).any()
    label = shown.worst_label + ("\n(projected)" if hidden else "")
    if len(columns) == 1:
        for value in np.unique([path[:, columns].min(), path[:, columns].max()]):
            ax.axvline(value, color=WORST, linestyle="-.", label=label)
            label = ""
    else:
        style = "X" if len(path) == 1 else ".-"
        ax.plot(*path[:, columns].T, style, color=WORST, markersize=8, label=label)
