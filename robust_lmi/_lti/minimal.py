"""A minimal realisation of a transfer matrix, which keeps every unstable pole of every entry.

Entries that were typed or computed with a common pole share it only to rounding. So each step is
taken, in long numbers, for the coefficients as given and for a few shaken copies. Poles that
shaking can bring together form a cluster, and the order of a cluster is the rank of its Hankel
matrix (Ho and Kalman 1966), where a pivot that shaking can cancel counts as zero. Neither test
depends on the units of time, inputs or outputs. The result is checked against the entries.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from .._errors import warn
from .._numerics.arithmetic import Array, exact_arithmetic, rational_matrix
from .._numerics.process import quietly
from .coefficients import probe_points
from .exact_stability import is_exactly_stable
from .regions import pole_excess

Ratio = tuple[Array, Array]  # descending coefficients of a numerator and a denominator
Place = tuple[int, int]

_SHAKES = (1e-12, 1e-15, 1e-60)  # relative; the next is tried if a reduction changes an entry
_NOISE_AT_ZERO = 1e-13  # of the fastest pole
_UNREPORTED = 1e-12  # per unit of time: slower than anything that a model means
_COPIES = 3  # shaken ones, beside the coefficients as given
_REACH = 4.0  # times the largest move seen among the copies
_BITS = 1400  # so many that the noise in a zero is below the smallest float
_MISFIT, _MOST_MISFIT = 1e-7, 1e-2  # relative, for well and for poorly conditioned entries
_ROUNDING = 1e-14  # of coefficients that were computed
_LEAK_IN_FREQUENCY, _LEAK_ACROSS = 1e-11, 1e-12  # rounding from an entry's peak, and its neighbours


@dataclass(frozen=True)
class _Entry:
    """Each list has an item for the given coefficients, then one for each shaken copy."""

    numerators: list[Any]  # over the leading coefficient of the denominator
    poles: list[list[Any]]


@dataclass(frozen=True)
class _Part:
    A: Array
    B: Array
    C: Array


@quietly()
def reduced_realisation(
    ratios: dict[Place, Ratio], shape: tuple[int, int], discrete: bool
) -> list[Array] | None:
    """`A`, `B` and `C`, or None if a realisation entry by entry is minimal already."""
    ratios = {place: ratio for place, ratio in ratios.items() if len(ratio[1]) > 1}
    if not ratios:
        return None
    parts, is_sure = _reduction(ratios, shape, discrete)
    if (cleaned := _without_noise_at_zero(ratios)) is not None:
        other, is_other_sure = _reduction(cleaned, shape, discrete)
        if other is not None and _order(other, cleaned) < _order(parts, ratios):
            parts, is_sure = other, is_other_sure
            _report_cleaning(ratios, cleaned)
    dens = (scipy.linalg.companion(den) for _, den in ratios.values())
    # Spare copies of stable poles change no verdict.
    if not is_sure and not all(is_exactly_stable(A, discrete) for A in dens):
        warn(
            "entries of this transfer matrix may share unstable poles, which their coefficients "
            "fix too poorly to tell. Each entry keeps its own, and no controller can move them "
            "all if they are meant to be one; in that case build the system in state space"
        )
    if parts is None:
        return None
    return [
        scipy.linalg.block_diag(np.zeros((0, 0)), *(part.A for part in parts)),
        np.vstack([np.zeros((0, shape[1])), *(part.B for part in parts)]),
        np.hstack([np.zeros((shape[0], 0)), *(part.C for part in parts)]),
    ]


def _reduction(
    ratios: dict[Place, Ratio], shape: tuple[int, int], discrete: bool
) -> tuple[list[_Part] | None, bool]:
    """The parts, if any state can go, and whether poles shared only to rounding were joined."""
    with exact_arithmetic(_BITS):
        for shake in _SHAKES:
            parts = _parts(_shaken(ratios, shake), shape, discrete)
            if parts is None or _fits(parts, ratios, shape, discrete):
                return parts, shake != _SHAKES[-1]
    return None, False


def _order(parts: list[_Part] | None, ratios: dict[Place, Ratio]) -> int:
    if parts is None:
        return sum(len(den) - 1 for _, den in ratios.values())
    return sum(len(part.A) for part in parts)


def _all_poles(ratios: dict[Place, Ratio]) -> Array:
    return np.concatenate([np.roots(den) for _, den in ratios.values()])


def _without_noise_at_zero(ratios: dict[Place, Ratio]) -> dict[Place, Ratio] | None:
    """Converting from state space leaves an integrator near zero, which no relative shake reaches.

    None if there is no such noise.
    """
    fastest = abs(_all_poles(ratios)).max()

    def cleaned(coefficients: Array) -> Array:
        for last in range(len(coefficients) - 1):
            tail = coefficients[last + 1 :]
            noise = (
                _NOISE_AT_ZERO * abs(coefficients[last]) * fastest ** np.arange(1, len(tail) + 1)
            )
            # An exact zero there was typed, as for a slow undamped mode.
            if tail[0] and (abs(tail) <= noise).all():
                return np.append(coefficients[: last + 1], 0 * tail)
        return coefficients

    found = {place: (cleaned(num), cleaned(den)) for place, (num, den) in ratios.items()}
    same = all(a is b for place in ratios for a, b in zip(found[place], ratios[place], strict=True))
    return None if same else found


def _report_cleaning(ratios: dict[Place, Ratio], cleaned: dict[Place, Ratio]) -> None:
    """Beside a very fast pole, what passes for noise may be a real slow pole or zero."""
    for place, ratio in ratios.items():
        for given, kept in zip(ratio, cleaned[place], strict=True):
            if given is not kept and abs(given - kept).max() > _UNREPORTED * abs(
                kept[kept != 0][-1]
            ):
                warn(
                    f"entry {place} of this transfer matrix has a pole or zero so slow beside the "
                    "fastest pole that it is taken for rounding, and moved to 0; if it is real, "
                    "build the system in state space"
                )
                return


def _shaken(ratios: dict[Place, Ratio], shake: float) -> dict[Place, _Entry]:
    from flint import acb_poly, fmpq_poly

    rng = np.random.default_rng(0)

    def copies(coefficients: Array) -> list[Any]:
        given = rational_matrix(coefficients[None, ::-1]).entries()
        noise = shake * rng.uniform(0.5, 1, (_COPIES, len(given)))
        noise *= rng.choice([-1, 1], noise.shape)
        rows = rational_matrix(np.vstack([0 * noise[0], noise])).tolist()
        return [fmpq_poly([c * (1 + e) for c, e in zip(given, row, strict=True)]) for row in rows]

    entries, poles = {}, {}
    for place, (num, den) in ratios.items():
        if (key := den.tobytes()) not in poles:
            poles[key] = [
                [root.mid() for root, count in copy.complex_roots() for _ in range(count)]
                for copy in copies(den)
            ]
        numerators = [acb_poly(copy) * acb_poly([1 / _long(den[0])]) for copy in copies(num)]
        entries[place] = _Entry(numerators, poles[key])
    return entries


def _long(number: complex) -> Any:
    from flint import acb

    return acb(float(number.real), float(number.imag))


def _clusters(entries: dict[Place, _Entry]) -> Iterator[dict[Place, list[list[int]]]]:
    """For each cluster, entry and copy, the numbers of the poles that belong to it."""
    from scipy.sparse.csgraph import connected_components

    owners = {}
    reaches: list[float] = []
    for place, entry in entries.items():
        given, moves = entry.poles[0], np.zeros(len(entry.poles[0]))
        owners[place] = [len(reaches) + np.arange(len(given))]
        for copy in entry.poles[1:]:
            distances = np.array([[float(abs(p - q)) for q in given] for p in copy])
            nearest = distances.argmin(axis=1)
            np.maximum.at(moves, nearest, distances.min(axis=1))
            moves = np.maximum(moves, distances.min(axis=0))
            owners[place].append(len(reaches) + nearest)
        reaches += list(_REACH * moves)
    poles = np.array([complex(pole) for entry in entries.values() for pole in entry.poles[0]])
    count, labels = connected_components(
        abs(poles[:, None] - poles) <= np.add.outer(reaches, reaches), directed=False
    )
    for label in range(count):
        found = {
            place: [np.flatnonzero(labels[copy] == label).tolist() for copy in copies]
            for place, copies in owners.items()
        }
        yield {place: numbers for place, numbers in found.items() if numbers[0]}


def _parts(
    entries: dict[Place, _Entry], shape: tuple[int, int], discrete: bool
) -> list[_Part] | None:
    """A part for each cluster that needs fewer states, then one for what is left of each entry."""
    parts: list[_Part] = []
    left = {place: list(entry.poles[0]) for place, entry in entries.items()}
    for cluster in _clusters(entries):
        own = {p: [entries[p].poles[0][i] for i in copies[0]] for p, copies in cluster.items()}
        every = [pole for poles in own.values() for pole in poles]
        if all(pole.imag < 0 for pole in every):
            continue  # its mirror image stands for it
        paired = all(pole.imag > 0 for pole in every)
        mean = sum(every[1:], every[0]) / len(every)
        centre = (mean if paired else mean.real).mid()
        part = _minimal_part(entries, cluster, centre, shape)
        part = _with_hidden_poles(part, own, discrete)
        if len(part.A) < len(every):
            parts.append(_real_part(part, paired))
            for place, poles in own.items():
                for pole in [*poles, *(pole.conjugate() for pole in poles if paired)]:
                    left[place].remove(min(left[place], key=lambda p: float(abs(p - pole))))
    if all(len(left[place]) == len(entry.poles[0]) for place, entry in entries.items()):
        return None
    for (i, j), poles in left.items():
        if poles:
            parts.append(_companion_part(entries[i, j], poles, (i, j), shape))
    return parts


def _principal_part(numerator: Any, own: list[Any], others: list[Any], centre: Any) -> list[Any]:
    """``F`` and ``b`` for which the terms with poles `own` are ``[(s - centre - F)^-1 b]_0``."""
    from flint import acb_mat, acb_poly

    n = len(own)
    bottom = [-c for c in acb_poly.from_roots([p - centre for p in own]).coeffs()[:n]]
    identity = acb_mat(np.eye(n).tolist())
    F = acb_mat([*np.eye(n, k=1)[:-1].tolist(), bottom])
    last = acb_mat(np.eye(n)[:, -1:].tolist())
    b = last * 0
    for coefficient in reversed(numerator.coeffs()):
        b = F * b + b * centre + last * coefficient
    for pole in others:
        b = (F + identity * (centre - pole)).solve(b, algorithm="approx")
    return [F, b]


def _minimal_part(
    entries: dict[Place, _Entry],
    cluster: dict[Place, list[list[int]]],
    centre: Any,
    shape: tuple[int, int],
) -> _Part:
    from flint import acb, acb_mat

    depth = max(len(copies[0]) for copies in cluster.values())
    series = np.full((_COPIES + 1, 2 * depth, *shape), acb(0), dtype=object)
    for (i, j), copies in cluster.items():
        entry = entries[i, j]
        for copy, numbers in enumerate(copies):
            own = [entry.poles[copy][k] for k in numbers]
            others = [pole for k, pole in enumerate(entry.poles[copy]) if k not in numbers]
            if own:
                F, b = _principal_part(entry.numerators[copy], own, others, centre)
                for power in range(2 * depth):
                    series[copy, power, i, j], b = b[0, 0].mid(), F * b
    H, shifted = (
        np.block([[series[:, a + b + shift] for b in range(depth)] for a in range(depth)])
        for shift in (0, 1)
    )
    rows, columns = _pivots(H)
    if not rows:
        return _Part(np.zeros((0, 0)), np.zeros((0, shape[1])), np.zeros((shape[0], 0)))
    right = np.hstack([shifted[0][rows][:, columns], H[0][rows][:, : shape[1]]])
    solved = acb_mat(H[0][rows][:, columns].tolist()).solve(
        acb_mat(right.tolist()), algorithm="approx"
    )
    A, B = np.hsplit(np.array(solved.tolist(), dtype=object), [len(rows)])
    A = A + np.eye(len(rows), dtype=int) * np.array(centre, dtype=object)
    return _Part(*(M.astype(complex) for M in (A, B, H[0][: shape[0], columns])))


def _pivots(H: Array) -> tuple[list[int], list[int]]:
    """Elimination on all copies at once, for as long as they agree that an entry is not zero."""
    rows: list[int] = []
    columns: list[int] = []
    middle = np.frompyfunc(lambda x: x.mid(), 1, 1)
    first = abs(H[0]).astype(float)
    while True:
        size, spread = abs(H[0]).astype(float), abs(H[1:] - H[0]).astype(float).max(axis=0)
        firm = size > _REACH * spread + 1e-150 * first
        firm[rows, :] = firm[:, columns] = False
        if not firm.any():
            return rows, columns
        # The earliest terms of the series that are well fixed keep the realisation sparse.
        doubt = np.where(firm, spread / np.where(firm, size, 1), np.inf)
        i, j = map(int, np.argwhere(doubt <= 100 * doubt.min())[0])
        rows, columns = [*rows, i], [*columns, j]
        first = first + np.outer(size[:, j], size[i]) / size[i, j]
        H = middle(H - H[:, :, j, None] * (H[:, None, i] / H[:, i, j, None, None]))


def _with_hidden_poles(part: _Part, own: dict[Place, list[Any]], discrete: bool) -> _Part:
    """An unstable pole stays, even if a zero cancels it or a stable one is within rounding."""
    exact = [pole_excess(p, discrete) for poles in own.values() for p in poles]
    if all(value < -1e-200 for value in exact):
        return part
    worst = max(0.0, *map(float, exact))
    longest = max((np.array(poles, dtype=complex) for poles in own.values()), key=len)
    hidden = longest[np.argsort(-pole_excess(longest, discrete))][
        : max(len(longest) - len(part.A), 0)
    ]
    A = scipy.linalg.block_diag(part.A, np.diag(hidden))
    poles = np.linalg.eigvals(A)
    # On the boundary, rounding the pole itself must not decide.
    if (short := -pole_excess(poles, discrete).max()) > 0 or (
        discrete and poles.imag.any() and short > -4e-16
    ):
        A = A * (1 + short + worst + 4e-16) if discrete else A + (short + worst) * np.eye(len(A))
    extra = len(hidden)
    return _Part(A, np.pad(part.B, ((0, extra), (0, 0))), np.pad(part.C, ((0, 0), (0, extra))))


def _real_part(part: _Part, paired: bool) -> _Part:
    A, B, C = part.A, part.B, part.C
    if not paired:
        return _Part(A.real, B.real, C.real)
    return _Part(
        np.block([[A.real, -A.imag], [A.imag, A.real]]),
        np.vstack([B.real, B.imag]),
        2 * np.hstack([C.real, -C.imag]),
    )


def _companion_part(entry: _Entry, own: list[Any], place: Place, shape: tuple[int, int]) -> _Part:
    others = [pole for pole in entry.poles[0] if not any(pole is mine for mine in own)]
    F, b = (
        np.array(M.tolist(), dtype=complex).real
        for M in _principal_part(entry.numerators[0], own, others, 0)
    )
    scale = np.poly(-abs(np.array(own, dtype=complex)))[:0:-1]
    F[-1, abs(F[-1]) < 1e-200 * scale] = 0  # poles on the axis stay on it
    B, C = np.zeros((len(own), shape[1])), np.zeros((shape[0], len(own)))
    B[:, place[1]], C[place[0], 0] = b[:, 0], 1
    return _Part(F, B, C)


def _fits(
    parts: list[_Part], ratios: dict[Place, Ratio], shape: tuple[int, int], discrete: bool
) -> bool:
    """Whether the rounded matrices give each entry back, beside the frequency of every pole."""
    from flint import acb_mat, acb_poly

    points = [_long(point) for point in probe_points(_all_poles(ratios), discrete)]
    sizes, doubts, misfits = np.zeros((3, len(points), *shape))
    for place, point in enumerate(points):
        misfit = acb_mat(*shape)
        for part in (part for part in parts if len(part.A)):
            identity = np.eye(len(part.A))
            A, B, C, I = (acb_mat(M.tolist()) for M in (part.A, part.B, part.C, identity))
            misfit += C * (I * point - A).solve(B, algorithm="approx")
        for (i, j), (num, den) in ratios.items():
            below = acb_poly(den[::-1].tolist())(point)
            value = acb_poly(num[::-1].tolist())(point) / below
            direct = _long(num[0]) / _long(den[0]) if len(num) == len(den) else 0
            misfit[i, j] -= value - direct
            sizes[place, i, j] = float(abs(value))
            doubts[place, i, j] = np.polyval(abs(den), float(abs(point))) / float(abs(below))
        misfits[place] = abs(np.array(misfit.tolist(), dtype=complex))
    # Poles near z = 1 are fixed poorly by their coefficients. Rounding also leaks a little into an
    # entry that has rolled off, or that is far smaller than its neighbours.
    allowed = sizes * np.clip(_ROUNDING * doubts, _MISFIT, _MOST_MISFIT)
    neighbours = np.sqrt(sizes.max(axis=2, keepdims=True) * sizes.max(axis=1, keepdims=True))
    allowed += _LEAK_IN_FREQUENCY * sizes.max(axis=0) + _LEAK_ACROSS * neighbours
    return bool((misfits <= allowed).all())
