"""Step and frequency responses of many members, as an envelope."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._analysis.results import Bracket
from .._errors import ModelError
from .._lti.band import ends, frequency_unit
from .._lti.regions import ZERO_POLE
from .._lti.system import FixedSystem
from .._numerics.arithmetic import Array
from .._numerics.exponential import stacked_expm
from .._numerics.process import quietly
from .._numerics.validation import positive_number, whole_number
from ._canvas import MEMBERS, NOMINAL, PROVED, SAMPLES, WORST, axes, legend
from ._subject import Subject, subject_of

_POINTS = 600
_MAX_STEPS = 20_000
_RADIANS = 0.1  # of an oscillation in one step, which misses its crest by 0.1%
_FLANKS = np.array([-30, -8, -2.5, -1, 1, 2.5, 8, 30])  # in half-widths of a resonance
_UNDAMPED = 1e-6  # a damping ratio; a witness's pole is about this near to the boundary
_SAMPLED_PEAKS = 10
_CHUNK_ENTRIES = 1_000_000
_NUDGE = 1 + 1e-12 - 1e-12j  # keeps a pole on the boundary from making a matrix exactly singular
_HUGE = 1e100  # matplotlib cannot place ticks near the largest float
_DEADBEAT = 1e-6  # a discrete pole this small dies in one step, and sets no time scale
_UNDAMPED_WIDTH = 1e-3  # of its frequency: the half-width drawn for a peak that has none


@quietly()
def step(
    subject: Any,
    *,
    input: int = 0,
    output: int = 0,
    duration: float | None = None,
    samples: int = 100,
    ax: Any = None,
) -> Any:
    """The envelope of the step responses of `samples` members, with the worst case.

    `subject` is a model, a result or a design. `input` and `output` count from 0. `duration` is
    by default the time that the nominal takes to settle.
    """
    shown = subject_of(subject)
    nominal = shown.system.nominal
    _check_channel(nominal, input, output)
    rates = _continuous_poles(nominal)
    if duration is None:
        slowest = np.maximum(abs(rates.real), abs(rates) / 30).min() if len(rates) else 1.0
        duration = max(6 / slowest, 10 * nominal.dt if nominal.dt else 0)
    duration = positive_number(duration, "duration")
    interval, count = _time_steps(duration, nominal.dt, rates)

    def response(member: FixedSystem) -> Array:
        n = len(member.A)
        move = np.block([[member.A, member.B[:, [input]]], [np.zeros((1, n + 1))]])
        if member.dt:
            move[n, n] = 1
            move = np.linalg.matrix_power(move, round(interval / member.dt))
        else:
            move = stacked_expm(move * interval)
        states = np.eye(n + 1)[[n]]  # the last state is the held input
        while len(states) < count:
            states, move = np.vstack([states, states[: count - len(states)] @ move.T]), move @ move
        return states @ np.append(member.C[output], member.D[output, input])

    ax = axes(ax)
    times = interval * np.arange(count)
    curves = _curves(_groups(shown, samples), response)
    _draw(ax, times, curves, shown, stairs=bool(nominal.dt))
    inside = np.nan_to_num(np.vstack(curves[:2]))
    if span := np.ptp(inside):  # a worst case that runs away must not flatten the envelope
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, inside.min() - span), min(high, inside.max() + span))
    ax.set(xlabel=time_label(nominal.dt), ylabel=f"output {output}")
    ax.set_title(f"Response to a step in input {input}", fontsize="medium")
    legend(ax)
    return ax


@quietly()
def bode(
    subject: Any, *, input: int = 0, output: int = 0, samples: int = 100, ax: Any = None
) -> Any:
    """The envelope of the frequency responses of `samples` members, with the worst case.

    `subject` is a model, a result or a design. `ax` is a pair of axes for gain and phase, or
    one for the gain alone.
    """
    shown = subject_of(subject)
    _check_channel(shown.system.nominal, input, output)
    frequencies, curves = _over_frequency(shown, samples, lambda G: G[:, output, input])
    ax = axes(ax, rows=2)
    panels = list(np.ravel(ax))
    _draw(panels[0], frequencies, [curve.real for curve in curves], shown)
    panels[0].set(xscale="log", ylabel="gain (dB)")
    panels[0].set_title(f"From input {input} to output {output}", fontsize="medium")
    legend(panels[0])
    if len(panels) > 1:
        phases = [curve.imag for curve in curves]
        aligned = [p - 360 * np.round((p[:, :1] - phases[0][0, 0]) / 360) for p in phases]
        _draw(panels[1], frequencies, aligned, shown)
        panels[1].set(xscale="log", ylabel="phase (degrees)")
    panels[-1].set_xlabel(_frequency_label(shown))
    return ax


@quietly()
def largest_gain(result: Bracket, ax: Any) -> Any:
    """The envelope of the largest singular value, under the proved bound or the limit."""
    shown = subject_of(result)
    frequencies, curves = _over_frequency(
        shown, 100, lambda G: np.linalg.norm(np.nan_to_num(G), 2, axis=(1, 2))
    )
    ax = axes(ax)
    _draw(ax, frequencies, [curve.real for curve in curves], shown)
    limit, label = result._question.peak_limit(result)
    if result._question.is_peak and 0 < limit < np.inf:
        span = np.clip(ends(result.band, result.system.dt), frequencies[0], frequencies[-1])
        level, marker = 20 * np.log10(limit), "|" if result.band else ""
        ax.plot(span, [level, level], color=PROVED, ls="--", marker=marker, label=label)
    ax.set(xscale="log", xlabel=_frequency_label(shown), ylabel="largest gain (dB)")
    ax.set_title(shown.title, fontsize="medium")
    legend(ax)
    return ax


def time_label(dt: Any) -> str:
    return "step" if dt is True else "time"


def _frequency_label(shown: Subject) -> str:
    return f"frequency ({frequency_unit(shown.system.dt)})"


def _check_channel(nominal: FixedSystem, input: int, output: int) -> None:
    if not nominal.D.size:
        raise ModelError(
            "the model has no input or no output to draw, and a sampled-data loop never has; "
            "use plot.poles"
        )
    for what, index, count in zip(
        ("output", "input"), (output, input), nominal.D.shape, strict=True
    ):
        if whole_number(index, what) >= count:
            raise ModelError(f"{what} is {index}, but the model's run from 0 to {count - 1}")


def _continuous_poles(member: FixedSystem) -> Array:
    """The poles that set a time scale, as rates."""
    values = member.poles().astype(complex)
    if member.dt:
        values = np.log(values[abs(values) > _DEADBEAT]) / member.dt
    return values[abs(values) > ZERO_POLE * abs(values).max(initial=0)]


def _time_steps(duration: float, dt: Any, rates: Array) -> tuple[float, int]:
    """An interval that catches the crests of the fastest oscillation, and how many are drawn."""
    if dt:
        interval = dt * math.ceil(duration / dt / _MAX_STEPS)
    else:
        ringing = abs(rates.imag)[abs(rates.imag) > abs(rates.real)].max(initial=0)
        interval = duration / np.clip(duration * ringing / _RADIANS, _POINTS, _MAX_STEPS)
    return float(interval), round(duration / interval) + 1


def _grid(shown: Subject) -> Array:
    rates = _continuous_poles(shown.system.nominal)
    sizes = abs(rates) if len(rates) else np.ones(1)
    high = np.pi / shown.system.dt if shown.system.dt else 10 * sizes.max()
    low = min(sizes.min() / 10, high / 100)
    peaks = []
    if shown.bracket is not None and shown.witness and shown.bracket._question.is_peak:
        named = shown.witness.frequency, *(shown.bracket.band or ())
        peaks = [frequency for frequency in named if 0 < frequency < np.inf]
    count = int(np.clip(40_000 / max(shown.system.nstates, 1) ** 1.5, 60, _POINTS))
    return np.union1d(np.geomspace(min([low, *peaks]), max([high, *peaks]), count), peaks)


def _resonances(member: FixedSystem, most: int | None) -> Array:
    """The tip and the flanks of each sharp peak, or of the `most` sharpest."""
    rates = _continuous_poles(member)
    rates = rates[rates.imag > abs(rates.real)]
    rates = rates[np.argsort(abs(rates.real) / rates.imag)][:most]
    # A witness's pole is on the boundary, where the gain is infinite, so its tip is left out.
    undamped = abs(rates.real) < _UNDAMPED * rates.imag
    widths = np.where(undamped, _UNDAMPED_WIDTH * rates.imag, abs(rates.real))
    flanks = rates.imag[:, None] + np.outer(widths, _FLANKS)
    return np.concatenate([rates.imag[~undamped], flanks.ravel()])


def _over_frequency(
    shown: Subject, samples: int, pick: Callable[[Array], Array]
) -> tuple[Array, list[Array]]:
    """Frequencies, and curves of decibels plus ``1j`` degrees. Each member has its own peaks."""
    grid, groups = _grid(shown), _groups(shown, samples)
    own = {}
    for group, most in zip(groups, (None, _SAMPLED_PEAKS, None), strict=True):
        for member in group:
            peaks = _resonances(member, most)
            own[member] = np.union1d(grid, peaks[(grid[0] < peaks) & (peaks < grid[-1])])
    frequencies = np.unique(np.concatenate(list(own.values())))

    def curve(member: FixedSystem) -> Array:
        values = pick(_transfer(member, own[member]))
        phases = np.degrees(np.unwrap(np.angle(np.nan_to_num(values))))
        return np.interp(np.log(frequencies), np.log(own[member]), _decibels(values) + 1j * phases)

    return frequencies, _curves(groups, curve)


def _transfer(member: FixedSystem, frequencies: Array) -> Array:
    points = np.exp(1j * frequencies * member.dt) if member.dt else 1j * frequencies
    identity, values = np.eye(len(member.A)), []
    for part in np.array_split(points, 1 + len(points) * identity.size // _CHUNK_ENTRIES):
        shifted = part[:, None, None] * _NUDGE * identity - member.A
        values.append(member.C @ np.linalg.solve(shifted, member.B) + member.D)
    return np.concatenate(values)


def _decibels(curve: Array) -> Array:
    return 20 * np.log10(np.where(abs(curve) > 0, abs(curve), np.nan))


def _groups(shown: Subject, samples: int) -> list[list[FixedSystem]]:
    """The nominal, the members and the worst case, which may be missing."""
    worst = shown.worst()
    return [[shown.system.nominal], shown.members(samples), [worst] if worst else []]


def _curves(
    groups: list[list[FixedSystem]], response: Callable[[FixedSystem], Array]
) -> list[Array]:
    curves = np.array([response(member) for group in groups for member in group])
    curves[~(abs(curves) < _HUGE)] = np.nan
    return np.split(curves, [1, 1 + len(groups[1])])


def _draw(ax: Any, x: Array, curves: list[Array], shown: Subject, stairs: bool = False) -> None:
    nominal, members, worst = curves
    style = "steps-post" if stairs else "default"
    if len(members):
        inside = np.vstack([nominal, members])
        band = np.fmin.reduce(inside), np.fmax.reduce(inside)
        step = "post" if stairs else None
        ax.fill_between(x, *band, step=step, color=MEMBERS, alpha=0.5, lw=0, label=SAMPLES)
    ax.plot(x, nominal[0], color=NOMINAL, linewidth=1.2, drawstyle=style, label="nominal")
    for curve in worst:
        ax.plot(x, curve, color=WORST, linewidth=1.2, drawstyle=style, label=shown.worst_label)
    ax.margins(x=0)
    ax.grid(alpha=0.25)
