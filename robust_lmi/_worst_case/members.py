"""How unstable single members are, and whether that is beyond doubt."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from .._budget import Budget
from .._lti.regions import pole_excess
from .._model.exact_member import ExactMember
from .._model.family import Family
from .._model.uncertainty.exact_point import enclosing_scale
from .._numerics.allowance import EIGENVALUES, EIGENVECTORS, OutOfTime, afford, in_chunks
from .._numerics.arithmetic import Array
from .member_poles import EXACT_STATES, is_unstable, poles_with_doubt, slowest_decay
from .witness import Witness

_PERIODS_TRIED = 5  # the ends of the range and a few between, as stability comes in windows
_CHUNK_ENTRIES = 4_000_000  # of moved matrices held at once: some tens of megabytes
_COPIES = 4  # of a state matrix, while it is evaluated and factored
_STEP = 1e-7  # of each width, for the slope of the state matrix: near the square root of rounding
_PAST_ZERO = (0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10)  # relative pushes, from a few last digits up


def spectra(matrices: Array) -> Array:
    """Eigenvalues of a stack; infinite for a matrix that is not finite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    values = np.full(matrices.shape[:-1], np.inf, dtype=complex)
    afford(matrices.shape[-1], EIGENVALUES * finite.sum())
    values[finite] = np.linalg.eigvals(matrices[finite])
    return values


def pole_sizes(matrices: Array, budget: Budget) -> Array:
    """The moduli of a stack's poles, for a time scale. Where they take too long, row sums do."""
    try:
        with budget.share(0.1).enforced():
            return abs(spectra(matrices)).ravel()
    except OutOfTime:
        return abs(matrices).sum(axis=-1).ravel()


def poles_at(system: Family, points: Array, periods: Any = None) -> Array:
    """The poles at each point. A sampled-data loop takes one period, or one for each point."""

    def poles(places: Array) -> Array:
        lengths = periods[places] if np.ndim(periods) else periods
        return spectra(system._matrices_over(points[places], lengths))

    return in_chunks(poles, np.arange(len(points)), system.nstates, EIGENVALUES, _COPIES)


class Members:
    """The members of a model at constant parameter values.

    A sampled-data loop is judged at its worst of a few constant periods, or at `period`.
    """

    def __init__(self, system: Family, period: float | None = None) -> None:
        self.system, self.space, self.discrete = system, system._space, bool(system.dt)
        self._periods: list[float | None] = [period]
        if system._periods and period is None:
            self._periods = list(dict.fromkeys(np.linspace(*system._periods, _PERIODS_TRIED)))

    def _excesses(self, points: Array) -> Array:
        poles = np.array([poles_at(self.system, points, h) for h in self._periods])
        return pole_excess(poles, self.discrete).max(axis=-1)

    def excess(self, points: Array) -> Array:
        """Not negative for an unstable member, and infinite on or past an ill-posed one."""
        excess = self._excesses(points).max(axis=0)
        return np.where((self.system._posedness(points) > 0).all(axis=1), excess, np.inf)

    def _worst_period(self, point: Array) -> float | None:
        if len(self._periods) == 1:
            return self._periods[0]
        return self._periods[self._excesses(point[None]).argmax()]

    def pole_slopes(self, point: Array, scale: float, count: int = 1) -> Array:
        """The gradient of the excess of each of the `count` worst poles, conjugates left out."""
        period, space = self._worst_period(point), self.space
        A = self.system._matrices_over(point[None], period)[0]
        slopes = np.zeros((1, space.size))
        if not np.isfinite(A).all():
            return slopes
        afford(len(A), EIGENVECTORS, 12)
        poles, left, right = scipy.linalg.eig(A, left=True, check_finite=False)
        ranks = np.argsort(-pole_excess(poles, self.discrete))
        chosen = ranks[poles[ranks].imag >= 0][:count]
        left, right = left[:, chosen].conj(), right[:, chosen]
        overlap = (left * right).sum(axis=0)
        turn = np.exp(-1j * np.angle(poles[chosen])) if self.discrete else 1.0
        left = left * turn / np.where(abs(overlap) > 1e-100, overlap, 1e-100)
        slopes = np.zeros((len(chosen), space.size))
        active = np.flatnonzero(space.widths)
        run = max(1, _CHUNK_ENTRIES // (8 * A.size + space.size))
        for part in (active[start : start + run] for start in range(0, len(active), run)):
            afford(len(A), len(part))
            steps = _STEP * scale * space.widths[part]
            moved = np.tile(point, (len(part), 1))
            moved[np.arange(len(part)), part] += steps
            change = ((self.system._matrices_over(moved, period) - A) @ right * left).sum(axis=1)
            slopes[:, part] = change.real.T / steps
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def exact(self, point: Array) -> ExactMember:
        return ExactMember(self.system, point, self._worst_period(point))

    def witness(self, point: Array) -> Witness | None:
        """The member as a witness, if it is certainly ill-posed or not stable."""
        if not np.isfinite(point).all():
            return None
        member = self.exact(point)
        if not member.exists:
            return self.ill_posed(point)
        A = self.system._matrices_over(point[None], member.period)[0]
        if not (np.isfinite(A).all() and self.system._posedness(point[None], False).all()):
            return None
        if len(A) > EXACT_STATES:  # where eigenvectors would cost more than the proof
            poles = spectra(A[None])[0]
            if (excess := pole_excess(poles, self.discrete)).max() > 0:
                return self.describe(point, poles[excess.argmax()]) if is_unstable(member) else None
        poles, doubt = poles_with_doubt(member)
        if (pole_excess(poles, self.discrete) < -doubt).all() or not is_unstable(member):
            return None
        worst = pole_excess(poles, self.discrete).argmax()
        blurred = doubt[worst] > 0.01 * pole_excess(poles[worst], self.discrete)
        if blurred and member.period is None and len(A) <= EXACT_STATES:
            return self.describe(point, slowest_decay(member).where)
        return self.describe(point, poles[worst])

    def ill_posed(self, point: Array) -> Witness | None:
        """A witness at a point that is, to rounding, a zero of a denominator.

        Its scale holds a point past that zero, as the zero itself may not be a float.
        """
        space = self.space
        for push in _PAST_ZERO:
            beyond = space.nominal + (point - space.nominal) * (1 + push) if push else point
            if ExactMember(self.system, beyond).reaches_ill_posed:
                scale = enclosing_scale(space, beyond)
                return Witness(space.values(point), scale, complex(np.inf), np.inf, ill_posed=True)
        return None

    def describe(self, point: Array, pole: complex | None = None) -> Witness:
        """The member with its worst pole."""
        period, values = self._worst_period(point), self.space.values(point)
        if pole is None:
            (poles,) = poles_at(self.system, point[None], period)
            pole = poles[pole_excess(poles, self.discrete).argmax()]
        pole = complex(pole.real, abs(pole.imag))
        if self.system._periods not in (None, (period, period)):
            values["period"] = float(period or 0)
        frequency = pole_frequency(pole, period or self.system.dt)
        return Witness(values, enclosing_scale(self.space, point), pole, frequency)


def pole_frequency(pole: complex, dt: Any) -> float:
    return float(np.angle(pole) / dt if dt else pole.imag)
