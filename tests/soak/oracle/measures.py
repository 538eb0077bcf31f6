"""What a bound is about. Each measure has a quick `estimate`, and a verdict `above` a level.

`above` is None where the oracle cannot tell. An ill-posed member is above every level.
"""

import math
from functools import reduce

import numpy as np

from .. import case as described
from . import estimates, precise
from .arithmetic import DOUBLES, mp
from .members import Evaluation, Member, join
from .sets import Domain


class Measure:
    def __init__(self, case):
        self.case, self.sampled = case, isinstance(case.system, described.Sampled)
        self.discrete, self.tick = bool(case.dt), float(case.dt or 1)
        self.continuous = not (self.discrete or self.sampled)
        self.nominal_values = Domain(case).nominal()
        plant = case.system.plant if self.sampled else case.system
        self.nominal = Evaluation(self.nominal_values, 1, DOUBLES).of(plant)
        self.nominal_divisors = self.evaluate(self.nominal_values, np.zeros(1), DOUBLES)[1]

    def evaluate(self, values, lengths, arithmetic):
        evaluation = Evaluation(values, len(lengths), arithmetic)
        if self.sampled:
            member = evaluation.sampled_step(self.case.system, lengths)
        else:
            member = evaluation.of(self.case.system)
        return member, np.array(evaluation.divisors, dtype=float).reshape(-1, len(lengths))

    def members(self, schedules, arithmetic=DOUBLES, share=0.0):
        """A member for each segment, and how far each schedule stays from being ill-posed."""
        member, divisors = self.evaluate(schedules.at(share), schedules.lengths.ravel(), arithmetic)
        posed = (divisors / self.nominal_divisors).min(axis=0, initial=1)
        return member, posed.reshape(schedules.lengths.shape).min(axis=1)

    def flows(self, schedules, pieces, generator):
        """Exponentials over (schedule, piece) in continuous time, of fourth order on a ramp."""
        lengths = schedules.lengths.reshape(-1, 1, 1) / pieces

        def at(piece, node):
            return lengths * generator(self.members(schedules, share=(piece + node) / pieces)[0])

        def flow(piece):
            if not schedules.ramps:
                return DOUBLES.exponential(estimates.finite(at(piece, 0)))
            # Blanes and Moan's rule has no commutator, which a stiff matrix would ruin.
            early, late = at(piece, 0.5 - 3**0.5 / 6), at(piece, 0.5 + 3**0.5 / 6)
            mean, tilt = (early + late) / 4, (late - early) * 3**0.5 / 6
            first, second = DOUBLES.exponential(estimates.finite([mean - tilt, mean + tilt]))
            return second @ first

        flows = np.stack([flow(piece) for piece in range(pieces)], axis=1)
        return flows.reshape(len(schedules.lengths), -1, *flows.shape[2:])


def product(steps):
    """Of the matrices along axis 1, with the first acting first."""
    return reduce(lambda total, step: step @ total, steps.swapaxes(0, 1))


class Growth(Measure):
    """The exponent of the fastest growth, per unit of time. At zero stability is lost."""

    def exponents(self, schedules, level, pieces=2):
        """Of every mode, and how well-posed each schedule is."""
        member, posed = self.members(schedules)
        if schedules.constant and (self.continuous or not schedules.lengths.any()):
            return estimates.poles(member.A).real, posed
        # Taken relative to the level, or a long decay would be lost in rounding.
        shift = level if self.continuous else 0.0
        if self.continuous:
            offset = shift * np.eye(member.A.shape[1])
            steps = self.flows(
                schedules, pieces if schedules.ramps else 1, lambda at: at.A - offset
            )
        else:
            steps = member.A.reshape(*schedules.lengths.shape, *member.A.shape[1:])
        duration = self.tick * schedules.lengths.sum(axis=1, keepdims=True)
        # A badly scaled step near the identity is balanced only once that is taken off.
        identity = np.eye(steps.shape[-1]) * (self.continuous and schedules.ramps)
        sizes = np.abs(estimates.poles(product(steps) - identity) + identity[0, 0]) + 1e-300
        return shift + np.log(sizes) / duration, posed

    def estimate(self, schedules, level):
        """Two scores, since a slow mode that nothing moves would hide the one that crosses."""
        exponents, posed = self.exponents(schedules, level)
        fastest = np.where(posed > 0, exponents.max(axis=1), np.inf)
        nearness = -np.log(np.abs(level - exponents) + 1e-300).sum(axis=1) - np.log(np.abs(posed))
        return fastest, np.where(fastest > level, np.inf, nearness)

    def above(self, schedule, level, arithmetic, posed_below=0.0, frequency=None):
        member, posed = self.members(schedule, arithmetic)
        if posed[0] <= posed_below or level == -math.inf:
            return True
        if level == math.inf:
            return False
        shifted = member.A - arithmetic.eye(member.A.shape[1]) * mp.mpf(level)
        if schedule.constant and (self.continuous or not schedule.lengths.any()):
            return not precise.is_stable(shifted[0], discrete=False)
        duration = self.tick * schedule.lengths.sum()
        if self.continuous:
            swings = estimates.poles(shifted.astype(float)).real.max(axis=1) * schedule.lengths[0]
            # What rounding leaves of a deep decay would be blown up by a steep growth.
            if swings.min() < -25 and swings.max() > 15:
                return None
        if self.continuous and schedule.ramps:
            return self.above_on_ramps(schedule, level, duration)
        if self.continuous:
            steps = arithmetic.exponential(shifted * arithmetic.lift(schedule.lengths.T[..., None]))
        else:
            steps = member.A * mp.exp(-mp.mpf(level) * duration / len(member.A))
        return not precise.is_stable(product(steps[None])[0], discrete=True)

    def above_on_ramps(self, schedule, level, duration):
        """No formula is exact here, so steps are halved until the error is well below the gap."""
        gaps = []
        for pieces in (4, 8, 16, 32, 64, 128, 256):
            gaps.append((self.exponents(schedule, level, pieces)[0].max() - level) * duration)
            if len(gaps) > 2 and abs(gaps[-1]) > 4 * np.ptp(gaps[-3:]) + 1e-8:
                return bool(gaps[-1] > 0)
        return None


class Norm(Measure):
    """The H-infinity or H2 norm, which is infinite for a member that is not stable."""

    HORIZON = 48

    def __init__(self, case, norm):
        super().__init__(case)
        self.norm, self.growth = norm, Growth(case)
        self.band = estimates.WHOLE_AXIS
        if band := case.options.get("band"):
            top = math.pi if self.discrete else math.inf
            self.band = tuple(min(edge * self.tick, top) for edge in band)

    def estimate(self, schedules, level):
        if not schedules.constant:
            return (self.along(schedules, DOUBLES),)
        member, _ = self.members(schedules)
        if self.norm == "h2":
            size = estimates.h2_norm(member, self.discrete)
        else:
            size = estimates.peak_gain(member, self.discrete, band=self.band)[0]
        return (np.where(self.growth.estimate(schedules, 0)[0] < 0, size, np.inf),)

    def above(self, schedule, level, arithmetic, posed_below=0.0, frequency=None):
        # Just inside the boundary, so that a pole exactly on it counts.
        unstable = self.growth.above(schedule, -1e-30, arithmetic, posed_below)
        if unstable or (level == math.inf and not schedule.constant):
            return unstable
        if not schedule.constant:
            coarse = self.along(schedule, arithmetic)[0]
            if self.discrete or coarse < level:
                return coarse >= level or unstable
            fine = self.along(schedule, arithmetic, refinement=8)[0]
            return fine - 4 * abs(fine - coarse) > level * (1 + 1e-6) or unstable
        stack, _ = self.members(schedule, arithmetic)
        member = Member(*(matrix[0] for matrix in stack))
        if self.norm == "h2":
            return precise.h2_norm(member, self.discrete) >= level
        rough = Member(*(matrix.astype(float) for matrix in stack))
        frequencies = [
            *estimates.telling_frequencies(rough.A, self.discrete, 30)[0],
            *estimates.peak_gain(rough, self.discrete, 200, self.band)[1],
            math.pi if self.discrete else math.inf,
        ]
        if frequency is not None and math.isfinite(frequency):
            frequencies.append(frequency * self.tick)
        return precise.peak_gain(member, self.discrete, frequencies, self.band) >= level

    def steps(self, schedules, arithmetic, refinement):
        """A discrete system over (schedule, step) with no more gain than the scheduled one.

        In continuous time the input is held and the output is averaged over each step.
        """
        count, (n, m), p = len(schedules.lengths), self.nominal.B.shape[1:], len(self.nominal.C[0])
        if self.discrete:
            member, _ = self.members(schedules, arithmetic)
            return Member(*(part.reshape(count, -1, *part.shape[1:]) for part in member))

        def generator(member):
            top = join([[member.A, member.B], [member.C, member.D]])
            full = np.zeros((len(top), n + p + m, n + p + m))
            full[:, : n + p, :n], full[:, : n + p, n + p :] = top[:, :, :n], top[:, :, n:]
            return full

        fine = self.flows(schedules, 3 * refinement, generator)
        flows = product(fine.reshape(-1, refinement, *fine.shape[2:]))
        flows = flows.reshape(count, -1, *fine.shape[2:])
        root = np.sqrt(np.repeat(schedules.lengths, 3, axis=1) / 3)[:, :, None, None]
        state, output = flows[:, :, :n], flows[:, :, n : n + p] / root
        held = slice(n + p, None)
        return Member(
            state[..., :n], state[..., held] / root, output[..., :n], output[..., held] / root
        )

    def along(self, schedules, arithmetic, refinement=1):
        """A lower bound on the induced gain, or on the root of the impulse responses' energy."""
        A, B, C, D = self.steps(schedules, arithmetic, refinement)
        (count, period, n, m), outputs = B.shape, []
        impulses = self.HORIZON if self.norm == "hinf" else 1
        state = np.zeros((count, n, m * impulses), dtype=A.dtype)
        struck = self.norm == "h2" and self.continuous
        if struck:
            state = self.members(schedules)[0].B[:: schedules.lengths.shape[1]]
        for step in range(self.HORIZON):
            k, columns = step % period, slice(m * step, m * (step + 1))
            outputs.append(C[:, k] @ state)
            state = A[:, k] @ state
            if step < impulses and not struck:
                outputs[-1][:, :, columns] += D[:, k]
                state[:, :, columns] += B[:, k]
        response = estimates.finite(np.concatenate(outputs, axis=1).astype(float))
        return np.linalg.norm(response, 2 if self.norm == "hinf" else "fro", axis=(1, 2))


# How far a pole lies outside each kind of region.
EXCESS = {
    "half_plane": lambda pole, max_real: pole.real - max_real,
    "disc": lambda pole, radius, center: abs(pole - center) - radius,
    "sector": lambda pole, degrees: pole.real + abs(pole) * math.cos(math.radians(degrees)),
}


class Escape(Measure):
    """How far the poles of a constant member leave a region."""

    def __init__(self, case, region):
        super().__init__(case)
        self.region = region

    def excess(self, poles):
        return np.max([EXCESS[shape](poles, *sizes) for shape, *sizes in self.region], axis=(0, -1))

    def estimate(self, schedules, level):
        return (self.excess(estimates.poles(self.members(schedules)[0].A)),)

    def above(self, schedule, level, arithmetic, posed_below=0.0, frequency=None):
        A = mp.matrix(self.members(schedule, arithmetic)[0].A[0].tolist())
        poles = np.array(mp.eig(A, left=True)[0], dtype=complex)
        return self.excess(poles) > level + 1e-9 * np.abs(poles).max()
