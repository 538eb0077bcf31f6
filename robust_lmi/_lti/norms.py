"""The H-infinity and H2 norms of one system, in floating point: for searching, not for proof."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from .._numerics.allowance import EIGENVALUES, EIGENVECTORS, afford, in_chunks
from .._numerics.arithmetic import Array
from .balancing import balanced_system
from .band import Band, ends
from .lyapunov import gramians
from .regions import pole_excess

_LEVEL_STEP = 1e-10  # relative, above the best gain so far: the accuracy of the norm
_MAX_LEVELS = 40  # convergence is quadratic, so only rounding can use them all
_FEW_PROBES = 6  # frequencies of poles at which the first level is sought by a dense solve
_NEARLY_DIRECT = 0.999  # of the level; with a larger feedthrough ``I - D' D`` is not inverted
_ON_AXIS = 1e-4, 1e-9  # relative and absolute; generous, as a false crossing costs one evaluation
_CLIMB = 0.5 ** np.arange(14)  # reaches, in the logarithm of the frequency


def hinf_norm(
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    discrete: bool,
    floor: float = 0.0,
    band: Band | None = None,
) -> tuple[float, float]:
    """The peak gain and a frequency that attains it; ``(inf, frequency)`` if `A` is not stable.

    The frequency is in radians per second, where it may be infinite, or per sample. This is the
    level-set method of Boyd and Balakrishnan (1990) and Bruinsma and Steinbuch (1990). A peak below
    `floor` is not located: some lower gain that is attained comes back, sooner. With a `band`, in
    the same units as the frequency, only the frequencies in it count.
    """
    direct = float(np.linalg.svd(D, compute_uv=False)[0]) if D.size else 0.0
    low, high = ends(band, discrete)
    if not len(A):
        return direct, low
    afford(len(A), 2 * EIGENVECTORS, 12)
    poles, modes = np.linalg.eig(A)
    growth = pole_excess(poles, discrete)
    if growth.max() >= 0:
        worst = poles[growth.argmax()]
        return math.inf, float(abs(np.angle(worst) if discrete else worst.imag))
    if not (B.any() and C.any()):
        return direct, low
    try:
        probes = _first_probes(B, C, D, poles, modes, discrete, band)
        gain, frequency = _highest(A, B, C, D, probes, discrete)
        if direct > gain and high == math.inf:
            gain, frequency = direct, math.inf
        speed = 1.0 if discrete else float(abs(poles).max())
        for _ in range(_MAX_LEVELS if 0 < gain < math.inf else 0):
            level = max(gain, floor) * (1 + _LEVEL_STEP)
            root = math.sqrt(level) * math.sqrt(speed)
            scaled = A / speed, B / root, C / root, D / level
            edges = speed * _unit_crossings(*scaled, direct / level, discrete)
            if not len(edges := edges[(low <= edges) & (edges <= high)]):
                break
            probes = _between(edges, low, high)
            higher, where = _highest(A, B, C, D, probes, discrete)
            if higher > gain:
                gain, frequency = higher, where
            if higher <= level:
                break
    except np.linalg.LinAlgError:  # a pole is on the boundary, to rounding
        return math.inf, 0.0
    return gain, frequency


def located_peak(
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    discrete: bool,
    band: Band | None,
    guess: float | None,
    climb: bool,
) -> float:
    """The frequency of `hinf_norm`, or `guess` if the gain there is as high.

    Level sets stop short on a stiff realisation, so with `climb` their answer is improved on.
    """
    gain, frequency = hinf_norm(A, B, C, D, discrete, band=band)
    with suppress(np.linalg.LinAlgError):
        if guess is not None and max(guess, gain) < math.inf and len(A):
            there = _highest(A, B, C, D, np.array([guess]), discrete)[0]
            if there >= gain * (1 - _LEVEL_STEP):
                return guess
        for reach in _CLIMB if climb and 0 < frequency < math.inf else ():
            nearby = frequency * np.exp(reach * np.array([0, -1, -0.5, 0.5, 1]))
            frequency = _highest(A, B, C, D, np.clip(nearby, *ends(band, discrete)), discrete)[1]
    return frequency


def _first_probes(
    B: Array, C: Array, D: Array, poles: Array, modes: Array, discrete: bool, band: Band | None
) -> Array:
    """The poles' frequencies; of many, those at which the cheap modal form peaks."""
    upper = poles[poles.imag >= 0]
    if discrete:
        probes = np.concatenate([abs(np.angle(upper)), 1 - abs(upper)])
        fixed = [0.0, math.pi, 1 / math.e]
    else:
        probes = np.concatenate([upper.imag[upper.imag > 0], abs(upper)])
        fixed = [0.0, abs(upper).max() / math.e]  # a frequency that no zero is likely to share
    if band is not None:
        low, last = band[0], band[1] if band[1] < math.inf else 3 * max(band[0], fixed[1])
        probes, fixed = np.unique(np.clip(probes, *band)), [low, last, low + (last - low) / math.e]
    if len(poles) > 2 * _FEW_PROBES:
        seen, driven = C @ modes, np.linalg.pinv(modes) @ B

        def sizes(points: Array) -> Array:
            responses = seen / (points[:, None, None] - poles) @ driven + D
            return np.linalg.norm(responses, axis=(1, 2))

        share = max(D.shape) / len(poles)
        with np.errstate(all="ignore"):
            found = in_chunks(
                sizes, _boundary(probes, discrete), len(poles), 4 * share**2, 6 * share
            )
        probes = probes[np.argsort(-found)[:_FEW_PROBES]]
    return np.concatenate([fixed, probes])


def _boundary(frequencies: Array, discrete: bool) -> Array:
    return np.exp(1j * frequencies) if discrete else 1j * frequencies


def _highest(
    A: Array, B: Array, C: Array, D: Array, frequencies: Array, discrete: bool
) -> tuple[float, float]:
    def gains_at(points: Array) -> Array:
        shifted = points[:, None, None] * np.eye(len(A)) - A
        return np.linalg.svd(C @ np.linalg.solve(shifted, B) + D, compute_uv=False)[:, 0]

    size = max(len(A), *D.shape)
    cost = 2 + 20 * min(D.shape) / size  # the singular values, where there are many channels
    gains = in_chunks(gains_at, _boundary(frequencies, discrete), size, cost, 6)
    best = gains.argmax()
    return float(gains[best]), float(frequencies[best])


def _between(edges: Array, first: float, last: float) -> Array:
    """A point in each interval, and a second where the interval spans octaves."""
    edges = np.concatenate([[first], edges, [last if last < math.inf else 3 * edges[-1]]])
    low, high = edges[:-1], edges[1:]
    return np.concatenate([(low + high) / 2, np.sqrt(low * high)[(high > 4 * low) & (low > 0)]])


def _unit_crossings(A: Array, B: Array, C: Array, D: Array, direct: float, discrete: bool) -> Array:
    """Sorted frequencies, among them all at which a singular value is 1."""
    if discrete or direct > _NEARLY_DIRECT:
        afford(2 * len(A) + sum(D.shape), 8 * EIGENVALUES, 5)
        roots = _pencil_roots(*balanced_system(A, B, C), D, discrete)
    else:
        n = len(A)
        afford(2 * n, EIGENVALUES, 4)
        weighted = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
        H = np.vstack([B, -C.T @ D]) @ weighted
        H[:n, :n] += A
        H[n:, :n] -= C.T @ C
        H[n:, n:] -= A.T
        roots = np.linalg.eigvals(H)
    near = (abs(roots.real) <= _ON_AXIS[0] * abs(roots) + _ON_AXIS[1]) & (roots.imag >= 0)
    return np.sort(roots.imag[near])


def _pencil_roots(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> Array:
    """The zeros of ``I - G~ G`` without inverting ``I - D' D``; their logarithms if discrete."""
    n, (p, m) = len(A), D.shape
    x, costate = slice(n), slice(n, 2 * n)
    u, v = slice(2 * n, 2 * n + m), slice(2 * n + m, None)
    left, right = -np.eye(2 * n + m + p), np.zeros((2 * n + m + p,) * 2)
    left[x, x], left[x, u], right[x, x] = A, B, np.eye(n)
    left[u, costate], left[u, v], left[v, x], left[v, u] = B.T, D.T, C, D
    if discrete:
        right[costate, costate], right[costate, v] = -A.T, -C.T
    else:
        left[costate, costate], left[costate, v], right[costate, costate] = -A.T, -C.T, np.eye(n)
    real, imaginary, beta, *_ = lapack.dggev(left, right, compute_vl=0, compute_vr=0)
    with np.errstate(all="ignore"):
        roots = (real + 1j * imaginary) / beta
        roots = np.log(roots) if discrete else roots
    return roots[np.isfinite(roots)]


def h2_norm(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """The H2 norm; infinite if `A` is not stable, or in continuous time if `D` is not zero."""
    if not discrete and D.any():
        return math.inf
    if not len(A):
        return float(np.linalg.norm(D))
    found = gramians(A[None], B[None], C[None], discrete)
    if found is None:
        return math.inf
    return math.sqrt(max(np.sum(C @ found[0][0] * C), 0.0) + np.sum(D * D))
