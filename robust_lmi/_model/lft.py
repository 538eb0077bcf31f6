"""Matrices with norm-bounded blocks: ``M + L Delta (I - J Delta)^-1 R`` with rational parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import LimitError
from .._numerics.arithmetic import Array
from .._numerics.rational import Rational
from .uncertainty.block import Block

MAX_OCCURRENCES = 256


class Occurrence(NamedTuple):
    """One place on the diagonal of Delta."""

    block: Block
    transposed: bool

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.block.shape
        return (columns, rows) if self.transposed else (rows, columns)


class LFT:
    """`core` is ``[[M, L], [R, J]]``. Without occurrences it is just ``M``."""

    __slots__ = ("core", "occurrences", "shape")

    def __init__(self, core: Rational, occurrences: Sequence[Occurrence] = ()) -> None:
        if len(occurrences) > MAX_OCCURRENCES:
            raise LimitError(
                f"norm-bounded blocks appear more than {MAX_OCCURRENCES} times in one matrix; "
                "write it with matrix products, as in A + E @ delta @ F"
            )
        self.core, self.occurrences = core, tuple(occurrences)
        self.shape = (
            core.shape[0] - sum(o.shape[1] for o in occurrences),
            core.shape[1] - sum(o.shape[0] for o in occurrences),
        )

    @staticmethod
    def assemble(placed: Sequence[tuple[LFT, int, int]], shape: tuple[int, int]) -> LFT:
        """The sum of parts, each put with its top left corner at a given row and column."""
        pieces: list[tuple[Rational, int, int]] = []
        occurrences: list[Occurrence] = []
        row, column = shape
        for part, top, left in placed:
            if not part.occurrences:
                pieces.append((part.core, top, left))
                continue
            M, L, R, J = part.parts()
            pieces += [(M, top, left), (L, top, column), (R, row, left), (J, row, column)]
            occurrences += part.occurrences
            row, column = row + J.shape[0], column + J.shape[1]
        return LFT(Rational.assemble(pieces, (row, column)), occurrences)._reduced()

    def parts(self) -> tuple[Rational, Rational, Rational, Rational]:
        top, bottom = slice(self.shape[0]), slice(self.shape[0], None)
        left, right = slice(self.shape[1]), slice(self.shape[1], None)
        core = self.core
        return core[top, left], core[top, right], core[bottom, left], core[bottom, right]

    def channels(self) -> list[tuple[Array, Array]]:
        """For each occurrence, the rows of `core` that feed it and the columns that it drives."""
        row, column = self.shape
        found = []
        for occurrence in self.occurrences:
            outputs, inputs = occurrence.shape
            found.append((row + np.arange(inputs), column + np.arange(outputs)))
            row, column = row + inputs, column + outputs
        return found

    @property
    def T(self) -> LFT:
        return LFT(self.core.T, [Occurrence(o.block, not o.transposed) for o in self.occurrences])

    def select(self, rows: Array, columns: Array) -> LFT:
        rows = np.r_[rows, self.shape[0] : self.core.shape[0]]
        columns = np.r_[columns, self.shape[1] : self.core.shape[1]]
        return LFT(self.core[rows, columns], self.occurrences)._reduced()

    def __add__(self, other: LFT) -> LFT:
        if not (self.occurrences or other.occurrences):
            return LFT(self.core + other.core)
        return LFT.assemble([(self, 0, 0), (other, 0, 0)], self.shape)

    def scaled(self, factor: Rational) -> LFT:
        """Times a scalar that holds no block."""
        M, L, R, J = self.parts()
        return LFT(Rational.block([[M * factor, L], [R * factor, J]]), self.occurrences)._reduced()

    def __matmul__(self, other: LFT) -> LFT:
        if not (self.occurrences or other.occurrences):
            return LFT(self.core @ other.core)
        (M1, L1, R1, J1), (M2, L2, R2, J2) = self.parts(), other.parts()
        zero = Rational.of(np.zeros((J2.shape[0], J1.shape[1])))
        core = Rational.block([[M1 @ M2, L1, M1 @ L2], [R1 @ M2, J1, R1 @ L2], [R2, zero, J2]])
        return LFT(core, self.occurrences + other.occurrences)._reduced()

    def inverse(self) -> LFT:
        M, L, R, J = self.parts()
        W = M.inverse()
        return LFT(Rational.block([[W, -(W @ L)], [R @ W, J - R @ W @ L]]), self.occurrences)

    def _reduced(self) -> LFT:
        """Drop occurrences that have no effect, and join those that share an input or output.

        ``E d F1 + E d F2`` as one occurrence is what makes the S-procedure lossless for it.
        """
        current = self
        while current.occurrences:
            smaller = current._joined()
            if smaller is None:
                mirrored = current.T._joined()
                if mirrored is None:
                    break
                smaller = mirrored.T
            current = smaller
        return current

    def _joined(self) -> LFT | None:
        """Fewer occurrences, by what each drives, or None if there is nothing to join."""
        stack = np.concatenate([part.coefficients for part in self.core.fractions.values()])
        mix = np.eye(self.core.shape[0])
        first_with: dict[tuple[Occurrence, bytes], tuple[Array, float]] = {}
        rows, columns = list(range(self.shape[0])), list(range(self.shape[1]))
        kept: list[Occurrence] = []
        for occurrence, (feeds, drives) in zip(self.occurrences, self.channels(), strict=True):
            drive = stack[:, :, drives]
            if not drive.any():
                continue
            sign = np.sign(drive[drive != 0][0])
            key = occurrence, (sign * drive + 0.0).tobytes()  # adding zero clears a signed zero
            earlier, its_sign = first_with.setdefault(key, (feeds, sign))
            if earlier is feeds:
                rows, columns, kept = [*rows, *feeds], [*columns, *drives], [*kept, occurrence]
            else:
                mix[earlier, feeds] = sign * its_sign
        if len(kept) == len(self.occurrences):
            return None
        return LFT(Rational.of(mix[rows]) @ self.core[slice(None), columns], kept)

    def evaluator(self, columns: Mapping[str, int]) -> Callable[[Array], Array]:
        core = self.core.evaluator(columns)
        if not self.occurrences:
            return core
        (m, n), delta = self.shape, self._delta_evaluator(columns)

        def evaluate(points: Array) -> Array:
            value, Delta = core(points), delta(points)
            with np.errstate(all="ignore"):
                loop = np.eye(Delta.shape[2]) - value[:, m:, n:] @ Delta
                singular = ~(abs(np.linalg.det(loop)) > 0)
                loop[singular] = np.eye(Delta.shape[2])
                closed = value[:, :m, n:] @ Delta @ np.linalg.solve(loop, value[:, m:, :n])
                closed[singular] = np.nan
                return value[:, :m, :n] + closed

        return evaluate

    def loop_determinant(self, columns: Mapping[str, int]) -> Callable[[Array], Array]:
        """``det(I - J Delta)`` at each point, which is 1 at the nominal and 0 where ill-posed."""
        J, delta = self.parts()[3].evaluator(columns), self._delta_evaluator(columns)
        size = self.core.shape[0] - self.shape[0]
        return lambda points: np.linalg.det(np.eye(size) - J(points) @ delta(points))

    def _delta_evaluator(self, columns: Mapping[str, int]) -> Callable[[Array], Array]:
        m, n = self.shape
        picks = np.full((self.core.shape[1] - n, self.core.shape[0] - m), -1)
        for (block, transposed), (rows, drives) in zip(
            self.occurrences, self.channels(), strict=True
        ):
            entries = np.reshape([columns[name] for name in block.variables], block.shape)
            picks[np.ix_(drives - n, rows - m)] = entries.T if transposed else entries
        return lambda points: np.where(picks >= 0, points[:, picks], 0.0)
