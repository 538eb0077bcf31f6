"""Closing the gap for one constant norm-bounded block: the real stability radius."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..._model.family import Family
from ..._model.system import UncertainSystem
from ..._numerics.arithmetic import Array, balls, floats
from ..._proofs.frequency.radius import Loop, RadiusCertificate, has_one_constant_block
from ..._proofs.lyapunov.quadratic import Vertices
from ..engine.bracket_search import BracketSearch
from ..engine.branch_and_bound import prove_once
from .proof import Proof

_LEAST_G = 1e-4  # a smaller scaling magnifies rounding more than it lowers the bound
_NARROWEST = 2.0**-44  # interval; the ends of a narrower one would round
_G_TOLERANCE = 1e-7  # relative; fine, since the minimum over g can lie at a kink
_PEAK_TOLERANCE = 1e-5  # of an interval; the peak is only where the search for a witness starts
_RANK_TOLERANCE = 1e-9  # below it, the real and imaginary parts of a response are parallel
_MISFIT = 1e-6  # relative; a block that misses the singular vector by more does not close the loop
# These are shares of the tolerance.
_TOO_NEAR, _STEP_BACK = 0.2, 0.4  # a bound this near to the scale needs too many intervals


class RealRadius(Proof):
    name, evidence, tag = "real stability radius", RadiusCertificate, "radius-certificate"

    def objection(self, system: Family) -> str | None:
        if has_one_constant_block(system):
            return None
        return "it needs one constant block that appears once, and no other uncertainty"

    def attempt(self, search: BracketSearch, share: float) -> None:
        _cover_the_boundary(search, cast(UncertainSystem, search.system))


def _cover_the_boundary(search: BracketSearch, system: UncertainSystem) -> None:
    """Halve frequency intervals until each is excluded. One that resists shows a nearer witness."""
    nominal = prove_once(search.conditioned(search.statement(Vertices())), 0.0, search.budget)
    if nominal is None:
        return
    frequency = 2.0 ** np.frexp(abs(system.nominal.poles()).max())[1]
    plain, rigorous = (
        Loop(system, frequency, lift, nominal._coordinates) for lift in (floats, balls)
    )
    scale = search.goal()
    while not rigorous.well_posed(scale):
        scale *= 1 - search.tol / 2
    pending = [(chart, 0.0, 1.0) for chart in (0, 1)]
    intervals, vectors = [], []
    while pending:
        if search.budget.expired or scale <= search.proved:
            return
        chart, start, end = pending.pop()
        middle = (start + end) / 2
        M = plain.response(chart, middle) * plain.bound
        g, size = _best_scaling(M, 1 / scale)
        narrow = end - start < _NARROWEST
        if size * scale > 1 - _TOO_NEAR * search.tol or narrow:
            peak = _peak(plain, chart, start, end)
            search.hunt(_worst_block(system, plain.response(chart, peak))[None], None)
            scale = min(
                search.goal(),
                scale * (1 - search.tol * narrow),
                (1 - _STEP_BACK * search.tol) / size,
            )
        _, values, rows = np.linalg.svd(_real_form(M, g))
        v = 100 * values[0] / plain.bound * rows[0]
        with np.errstate(all="ignore"):
            excluded = rigorous.excludes(chart, np.array([start, end]), g, v, scale)
        if excluded:
            intervals.append((chart, start, end, g))
            vectors.append(v)
        else:
            pending += (
                [(chart, start, end)] if narrow else [(chart, start, middle), (chart, middle, end)]
            )
    parts = nominal, float(frequency), np.array(intervals), np.array(vectors)
    search.offer(RadiusCertificate(system, float(scale), *parts))


def _real_form(M: Array, g: float) -> Array:
    return np.block([[M.real, -g * M.imag], [M.imag / g, M.real]])


def _best_scaling(M: Array, target: float = 0.0) -> tuple[float, float]:
    """A ``g`` and its second singular value: the least, or one that is well below `target`.

    A small ``g`` magnifies every error, so it is kept as large as the target allows.
    """
    from scipy.optimize import minimize_scalar

    def second(log_g: float) -> float:
        return float(np.linalg.svd(_real_form(M, np.exp(log_g)), compute_uv=False)[1])

    if second(0.0) < 0.7 * target:
        return 1.0, second(0.0)
    best = minimize_scalar(second, bounds=(np.log(_LEAST_G), 0), options={"xatol": _G_TOLERANCE})
    enough = best.fun + 0.3 * max(target - best.fun, 0)
    log_g = next((x for x in np.linspace(0, best.x, 12) if second(x) <= enough), best.x)
    return float(np.exp(log_g)), second(log_g)


def _peak(loop: Loop, chart: int, start: float, end: float) -> float:
    from scipy.optimize import minimize_scalar

    def depth(share: float) -> float:
        return -_best_scaling(loop.response(chart, start + share * (end - start)))[1]

    found = minimize_scalar(depth, bounds=(0, 1), options={"xatol": _PEAK_TOLERANCE}).x
    return start + min((found, 0.0, 0.5, 1.0), key=depth) * (end - start)


def _worst_block(system: UncertainSystem, M: Array) -> Array:
    """The point of the smallest real block that maps ``M w`` back to a singular vector ``w``."""
    g = _best_scaling(M)[0]
    rows = np.linalg.svd(_real_form(M, g))[2]
    angles = np.linspace(0, np.pi, 720, endpoint=False)[:, None]  # for a repeated singular value
    mixes = np.cos(angles) * rows[1] + np.sin(angles) * rows[min(2, len(rows) - 1)]
    w = mixes[:, : M.shape[1]] + 1j * g * mixes[:, M.shape[1] :]
    W, Z = (np.stack([x.real, x.imag], axis=2) for x in (w, w @ M.T))
    blocks = W @ np.linalg.pinv(Z, rcond=_RANK_TOLERANCE)
    misfit = np.linalg.norm(blocks @ Z - W, axis=(1, 2)) / (np.linalg.norm(W, axis=(1, 2)) + 1e-300)
    sizes = np.linalg.norm(blocks, 2, axis=(1, 2))
    best = blocks[np.where(misfit < _MISFIT, sizes, np.inf).argmin()]
    block, transposed = system.A._lft.occurrences[0]
    return system._space.point({block.name: best.T if transposed else best})
