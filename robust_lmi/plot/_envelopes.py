"""Step and frequency responses of many members, as an envelope."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._analysis.results import Bracket
from .._arithmetic import Array
from .._errors import ModelError
from .._model.fixed import FixedSystem
from .._model.sampled import stacked_expm
from .._model.validation import positive_number, whole_number
from .._process import quietly
from ._canvas import MEMBERS, NOMINAL, PROVED, SAMPLES, WORST, axes, legend
from ._subject import Subject, subject_of

_POINTS = 600
_MAX_STEPS = 20_000
_CHUNK_ENTRIES = 1_000_000
_HUGE = 1e100  # matplotlib cannot place ticks near the largest float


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
    interval = float(nominal.dt or duration / _POINTS)
    count = int(min(duration / interval, _MAX_STEPS)) + 1

    def response(member: FixedSystem) -> Array:
        n = len(member.A)
        move = np.block([[member.A, member.B[:, [input]]], [np.zeros((1, n + 1))]])
        move = move + np.diag(np.eye(n + 1)[n]) if member.dt else stacked_expm(move * interval)
        states = np.zeros((count, n + 1))  # the last state is the held input
        states[0, n] = 1
        for k in range(1, count):
            states[k] = move @ states[k - 1]
        return states @ np.append(member.C[output], member.D[output, input])

    ax = axes(ax)
    times = interval * np.arange(count)
    curves = _curves(shown, samples, response)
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
    frequencies = _frequencies(shown)
    curves = _curves(shown, samples, lambda m: _transfer(m, frequencies)[:, output, input])
    ax = axes(ax, rows=2)
    panels = list(np.ravel(ax))
    _draw(panels[0], frequencies, [_decibels(curve) for curve in curves], shown)
    panels[0].set(xscale="log", ylabel="gain (dB)")
    panels[0].set_title(f"From input {input} to output {output}", fontsize="medium")
    legend(panels[0])
    if len(panels) > 1:
        phases = [np.degrees(np.unwrap(np.angle(np.nan_to_num(curve)))) for curve in curves]
        aligned = [p - 360 * np.round((p[:, :1] - phases[0][0, 0]) / 360) for p in phases]
        _draw(panels[1], frequencies, aligned, shown)
        panels[1].set(xscale="log", ylabel="phase (degrees)")
    panels[-1].set_xlabel(_frequency_label(shown))
    return ax


@quietly()
def largest_gain(result: Bracket, ax: Any) -> Any:
    """The envelope of the largest singular value, under the proved H-infinity bound."""
    shown = subject_of(result)
    frequencies = _frequencies(shown)

    def gain(member: FixedSystem) -> Array:
        return np.linalg.norm(np.nan_to_num(_transfer(member, frequencies)), 2, axis=(1, 2))

    ax = axes(ax)
    _draw(ax, frequencies, [_decibels(curve) for curve in _curves(shown, 100, gain)], shown)
    if result.quantity == "hinf" and 0 < result.upper < np.inf:
        ax.axhline(20 * np.log10(result.upper), color=PROVED, ls="--", label="proved bound")
    ax.set(xscale="log", xlabel=_frequency_label(shown), ylabel="largest gain (dB)")
    ax.set_title(shown.title, fontsize="medium")
    legend(ax)
    return ax


def time_label(dt: Any) -> str:
    return "step" if dt is True else "time"


def _frequency_label(shown: Subject) -> str:
    return f"frequency (radians per {'step' if shown.system.dt is True else 'unit of time'})"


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
        values = np.log(values[abs(values) > 1e-6]) / member.dt
    return values[abs(values) > 1e-9 * abs(values).max(initial=0)]


def _frequencies(shown: Subject) -> Array:
    """A logarithmic grid that also holds the resonances of the nominal and the worst case."""
    members = [member for member in (shown.system.nominal, shown.worst()) if member]
    rates = [_continuous_poles(member) for member in members]
    sizes = abs(rates[0]) if len(rates[0]) else np.ones(1)
    high = np.pi / shown.system.dt if shown.system.dt else 10 * sizes.max()
    low = min(sizes.min() / 10, high / 100)
    # A little off each resonance: a witness's pole is on the boundary, where the gain is infinite.
    peaks = abs(np.concatenate(rates).imag) * (1 + 1e-3)
    if shown.bracket is not None and shown.witness and shown.bracket.quantity == "hinf":
        peaks = np.append(peaks, shown.witness.frequency)
    count = int(np.clip(40_000 / max(shown.system.nstates, 1) ** 1.5, 60, _POINTS))
    return np.union1d(np.geomspace(low, high, count), peaks[(low < peaks) & (peaks < high)])


def _transfer(member: FixedSystem, frequencies: Array) -> Array:
    points = np.exp(1j * frequencies * member.dt) if member.dt else 1j * frequencies
    identity, values = np.eye(len(member.A)), []
    for part in np.array_split(points, 1 + len(points) * identity.size // _CHUNK_ENTRIES):
        # The nudge keeps a pole on the boundary from making a matrix exactly singular.
        shifted = part[:, None, None] * (1 + 1e-12 - 1e-12j) * identity - member.A
        values.append(member.C @ np.linalg.solve(shifted, member.B) + member.D)
    return np.concatenate(values)


def _decibels(curve: Array) -> Array:
    return 20 * np.log10(np.where(abs(curve) > 0, abs(curve), np.nan))


def _curves(shown: Subject, samples: int, response: Callable[[FixedSystem], Array]) -> list[Array]:
    """Three stacks of curves: the nominal, the members and the worst case (perhaps empty)."""
    worst = shown.worst()
    groups = [[shown.system.nominal], shown.members(samples), [worst] if worst else []]
    with np.errstate(all="ignore"):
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
