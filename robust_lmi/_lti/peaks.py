"""The peak gains of many systems at once, for a search that compares them.

One eigendecomposition makes a frequency cost as little as a sum over the poles. The highest
humps of a grid that holds every resonance are then magnified. Each value is the gain at a
frequency, so it is never too high, but unlike `hinf_norm` it may miss a peak.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._numerics.allowance import EIGENVECTORS, afford
from .._numerics.arithmetic import Array
from .balancing import state_scales
from .band import Band, ends
from .norms import hinf_norm
from .regions import pole_excess

Curves = Callable[[Array], Array]  # from a row of frequencies for each system to its gains

PEAK_COST = 2 * EIGENVECTORS, 24.0  # products and matrices, for each system
_SPREAD = np.linspace(0, 1, 32)  # of the grid, in the logarithm, besides the poles' frequencies
_PAST_POLES = 10.0  # how far the grid reaches past the slowest and the fastest pole
_SAME_FREQUENCY = 1e-10  # relative
_HUMPS = 3  # that are magnified, as the grid may rank them wrongly
_ZOOMS, _SIDE = 5, np.linspace(0, 1, 6)  # each is five times; a parabola then places the top
_MODAL_ERROR = 1e-6  # relative; past it the eigenvectors are too nearly dependent to use
_MOST_CHANNELS = 6  # with more, singular values on a grid cost more than level sets do
_MOST_DENSE_STATES = 40  # and so do dense solves on one


def estimated_peaks(
    systems: Sequence[Array], discrete: bool, band: Band | None = None, also: Sequence[float] = ()
) -> Array:
    """A row of peak gain and frequency for each of the stacks ``A, B, C, D``.

    The gain is infinite for a system that is not finite or not stable. Frequencies are for each
    step if `discrete`, and those in `also` join the grid.
    """
    found = np.tile([math.inf, 0.0], (len(systems[0]), 1))
    live = np.flatnonzero(np.all([np.isfinite(M).all(axis=(1, 2)) for M in systems], axis=0))
    A, B, C, D = (M[live] for M in systems)
    doubtful = live
    if A.size and min(D.shape[1:]) <= _MOST_CHANNELS:
        with np.errstate(all="ignore"):
            found[live] = _on_grids(*_balanced(A, B, C), D, discrete, ends(band, discrete), also)
        doubtful = np.flatnonzero(np.isnan(found[:, 0]))
    for place in doubtful:
        A, B, C, D = (M[place] for M in systems)
        found[place] = hinf_norm(A, B, C, D, discrete, band=band)
    return found


def peak_directions(system: Sequence[Array], discrete: bool, frequency: float) -> Sequence[Array]:
    """For which the gain at a frequency changes by ``Re(left @ d[[A, B], [C, D]] @ right)``.

    They are the parts of `left` for the states and the outputs, and those of `right` for the
    states and the inputs.
    """
    A, B, C, D = system
    afford(len(A), 6, 6)
    driven, seen = np.zeros(B.shape), np.zeros(C.T.shape)
    if frequency < math.inf and len(A):
        units = state_scales(A, B, C)[:, None]
        point = np.exp(1j * frequency) if discrete else 1j * frequency
        shifted = point * np.eye(len(A)) - A * units.T / units
        driven = units * np.linalg.solve(shifted, B / units)
        seen = np.linalg.solve(shifted.T, C.T * units) / units
    U, _, Vh = np.linalg.svd(C @ driven + D, full_matrices=False)
    u, v = U[:, 0].conj(), Vh[0].conj()
    return seen @ u, u, driven @ v, v


def _balanced(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    scales = state_scales(*(abs(M).max(axis=0) for M in (A, B, C)))
    return A * scales / scales[:, None], B / scales[:, None], C * scales


def _on_grids(
    A: Array, B: Array, C: Array, D: Array, discrete: bool, band: Band, also: Sequence[float]
) -> Array:
    """The rows of `estimated_peaks`, with a gain that is not a number where this way fails."""
    n = A.shape[1]

    def boundary(frequencies: Array) -> Array:
        return np.exp(1j * frequencies) if discrete else 1j * frequencies

    def dense(which: Array | slice) -> Curves:
        def gains(frequencies: Array) -> Array:
            shifted = boundary(frequencies)[..., None, None] * np.eye(n) - A[which, None]
            states = _solved(shifted, B[which, None])
            return _largest_singular_values(C[which, None] @ states + D[which, None])

        return gains

    def modal(frequencies: Array) -> Array:
        sums = (1 / (boundary(frequencies)[..., None] - poles[:, None])) @ residues
        return _largest_singular_values(sums.reshape(*frequencies.shape, *D.shape[1:]) + D[:, None])

    try:
        poles, modes = np.linalg.eig(A)
    except np.linalg.LinAlgError:
        return np.full((len(A), 2), math.nan)
    stable = pole_excess(poles, discrete).max(axis=1) < 0
    residues = (C @ modes).swapaxes(1, 2)[..., None] * _solved(modes, B)[:, :, None]
    residues = residues.reshape(len(A), n, -1)
    grids = _grids(poles.astype(complex), discrete, band, also)
    estimates, where = _highest(modal, grids)
    gains = dense(slice(None))(where[:, None])[:, 0]
    terms = abs(residues).max(axis=2) / abs(boundary(where)[:, None] - poles)
    errors = abs(gains - estimates) + np.finfo(float).eps * terms.sum(axis=1)
    for place in np.flatnonzero(stable & ~(errors <= _MODAL_ERROR * gains)):
        gains[place], one = math.nan, np.array([place])
        if n <= _MOST_DENSE_STATES:
            gains[one], where[one] = _highest(dense(one), grids[one])
    if band[1] == math.inf:
        direct = _largest_singular_values(D)
        gains, where = np.maximum(gains, direct), np.where(direct > gains, math.inf, where)
    return np.column_stack([np.where(stable, gains, math.inf), where])


def _solved(matrices: Array, right: Array) -> Array:
    """With entries that are not numbers for a singular matrix."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, math.nan, np.linalg.solve(regular, right))


def _largest_singular_values(responses: Array) -> Array:
    sizes = abs(responses).max(axis=(-2, -1))
    if responses.shape[-2:] == (1, 1):
        return sizes
    usable = np.isfinite(sizes) & (sizes > 0)
    unit = np.where(usable[..., None, None], responses / sizes[..., None, None], 0)
    wide = unit if unit.shape[-2] <= unit.shape[-1] else unit.swapaxes(-2, -1)
    if wide.shape[-2] > 2:
        return sizes * np.sqrt(np.linalg.eigvalsh(wide @ wide.conj().swapaxes(-2, -1))[..., -1])
    rows = (wide.real**2 + wide.imag**2).sum(axis=-1)
    if wide.shape[-2] == 1:
        return sizes * np.sqrt(rows[..., 0])
    overlap = abs((wide[..., 0, :] * wide[..., 1, :].conj()).sum(axis=-1))
    return sizes * np.sqrt(rows.mean(axis=-1) + np.hypot(np.diff(rows)[..., 0] / 2, overlap))


def _grids(poles: Array, discrete: bool, band: Band, also: Sequence[float]) -> Array:
    """Rising frequencies for each system. Only the last may repeat, to fill its row."""
    rates = np.log(np.where(poles == 0, math.exp(-math.pi), poles)) if discrete else poles
    size, turn, width, upper = abs(rates), abs(rates.imag), abs(rates.real), rates.imag > 0
    # The two poles of a pair share out the tip of a resonance, its flanks and its corner.
    own = np.where(upper, turn, size), abs(turn + np.where(upper, 1, -1) * width)
    first = np.clip(size.min(axis=1, keepdims=True), *band) / _PAST_POLES
    last = np.clip(size.max(axis=1, keepdims=True), *band) * _PAST_POLES
    first, last = np.clip(first, *band), np.clip(last, *band)
    fixed = np.tile([each for each in (*band, *also) if each < math.inf], (len(poles), 1))
    spread = np.nan_to_num(first * (last / first) ** _SPREAD)
    grids = np.sort(np.clip(np.hstack([*own, spread, fixed]), *band))
    repeated = np.diff(grids, prepend=-1) <= _SAME_FREQUENCY * grids
    return np.sort(np.where(repeated, grids[:, -1:], grids))


def _highest(curves: Curves, grids: Array) -> tuple[Array, Array]:
    """The top of each curve, and its frequency."""
    count, gains = len(grids), curves(grids)
    rises = np.diff(gains, prepend=-1, append=-1) > 0
    humps = np.argsort(np.where(rises[:, :-1] & ~rises[:, 1:], -gains, 1))[:, :_HUMPS].ravel()
    rows, beside = np.arange(len(humps))[:, None], np.array([-1, 0, 1])
    x = grids[rows // _HUMPS, np.clip(humps[:, None] + beside, 0, grids.shape[1] - 1)]
    # The weights of a bracket's three points, for points spread over both of its sides.
    weights = np.array([np.interp(np.r_[_SIDE[:-1] - 1, _SIDE], beside, e) for e in np.eye(3)])
    for _ in range(_ZOOMS):
        fine = np.clip(x @ weights, x[:, :1], x[:, 2:])
        gains = curves(fine.reshape(count, -1)).reshape(fine.shape)
        best = fine[rows, gains.argmax(axis=1)[:, None]]
        # At an end of the grid one side has no width, so neighbours are found by their values.
        below, above = (fine < best).sum(axis=1) - 1, (fine <= best).sum(axis=1)
        places = np.clip(np.column_stack([below, below + 1, above]), 0, fine.shape[1] - 1)
        x, y = fine[rows, places], gains[rows, places]
    top = y[:, 1].reshape(count, -1).argmax(axis=1) + _HUMPS * np.arange(count)
    (left, right), (rise, fall) = np.diff(x[top]).T, np.diff(y[top]).T
    shift = (rise * right**2 + fall * left**2) / (2 * (rise * right - fall * left))
    where = np.clip(x[top, 1] + np.where(np.isfinite(shift), shift, 0), x[top, 0], x[top, 2])
    return y[top, 1], where
