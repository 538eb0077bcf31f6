"""What every part of a formula offers, and the parts that are given in state space."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ..._errors import ModelError
from ..connection.realisation import Realisation
from ..expression import Uncertain, as_matrix

# A formula past one of these is sealed, which bounds recursion, memory and the search for loops.
_MOST_DEPTH, _MOST_CHILDREN, _MOST_PARTS = 40, 60, 2000

COPIED = (
    "a system stands both in a loop and beside it, in a form that is not read off the loop itself. "
    "The result holds a second copy of it, whose poles no controller moves; if you meant one "
    "system, write the whole as one call of feedback or interconnect"
)


class Doubt(NamedTuple):
    """A warning, which is due if a second copy of `part` could change a verdict.

    With `twins`, it is due only if `part` has an unstable pole that one of them has too.
    """

    part: Formula
    message: str
    twins: Sequence[Formula] | None = None


class Formula(ABC):
    """A system as it was typed. Two with one `key` are one system, and not two that are alike."""

    shape: tuple[int, int]
    children: tuple[Formula, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    matrices: Sequence[Uncertain] | None = None  # A, B, C and D, if they were given one by one
    origin: Any = None  # the object of another library from which it was converted
    is_reviewed = False

    @property
    @abstractmethod
    def realisation(self) -> Realisation:
        """With a copy of each system for each time that it stands in a product or a sum."""

    @property
    def merged(self) -> Formula:
        """With ``G * S`` read as a transfer function of the loop in ``S``, if that holds ``G``.

        This is how a formula is read unless it goes into a further loop. There the same words
        are a plant and a controller that holds a model of it, as a Smith predictor does.
        """
        return self

    @property
    def spread(self) -> Formula:
        """A matrix of systems as a sum of its entries, so that a loop can take them in."""
        return self

    def absorb(self, factors: list[Formula]) -> list[Formula]:
        """A product that holds this, with the factors that its loop holds too taken into it."""
        return factors

    def lookalikes(self, factors: Sequence[Formula]) -> list[Doubt]:
        """The other factors that may be meant for a part of a loop in it, and yet are copies."""
        others = [factor for factor in factors if factor is not self]
        return [doubt for part in self.walk() for doubt in part.copies_among(others)]

    def copies_among(self, factors: Sequence[Formula]) -> list[Doubt]:
        return []

    @cached_property
    def depth(self) -> int:
        return 1 + max((child.depth for child in self.children), default=0)

    @cached_property
    def size(self) -> int:
        return 1 + sum(child.size for child in self.children)

    @cached_property
    def likeness(self) -> Hashable:
        """As `key`, but with ratios of polynomials taken by their values."""
        if self.children:
            return self._layout, *(child.likeness for child in self.children)
        return self.key

    @cached_property
    def key(self) -> Hashable:
        if self.children:
            return self._layout, *(child.key for child in self.children)
        if not self.realisation.nstates:  # a second copy of it would add no pole
            return self._value
        return object() if self.origin is None else (id(self.origin), self._value)

    @property
    def _value(self) -> Hashable:
        return self.realisation.nstates, self.shape, self.realisation.matrix._lft.key

    @property
    def _layout(self) -> Hashable:
        return type(self)

    @property
    def opens(self) -> bool:
        """Whether a diagram can wire its children in its place."""
        return False

    def parts(self) -> Iterator[Formula]:
        """Itself and all that it opens into."""
        yield self
        for child in self.children if self.opens else ():
            yield from child.parts()

    def walk(self) -> Iterator[Formula]:
        yield self
        for child in self.children:
            yield from child.walk()

    @cached_property
    def sealed(self) -> Connected:
        """The same system, without the record of how it was typed."""
        merged = None if self.merged is self else self.merged.realisation
        return Connected(self.realisation, merged)

    @property
    def operand(self) -> Formula:
        is_small = len(self.children) <= _MOST_CHILDREN and self.size <= _MOST_PARTS
        return self if is_small and self.depth <= _MOST_DEPTH else self.sealed


class StateSpace(Formula):
    def __init__(self, matrices: Sequence[Any]) -> None:
        self.matrices = [as_matrix(M, name) for M, name in zip(matrices, "ABCD", strict=True)]
        A, B, C, D = (matrix._lft.shape for matrix in self.matrices)
        if A[0] != A[1]:
            raise ModelError(f"A must be square, but has shape {A}")
        if B[0] != A[0]:
            raise ModelError(f"B has shape {B}, but needs {A[0]} rows, one for each state")
        if C[1] != A[0]:
            raise ModelError(f"C has shape {C}, but needs {A[0]} columns, one for each state")
        if (C[0], B[1]) != D:
            raise ModelError(f"D has shape {D}, but needs ({C[0]}, {B[1]}): outputs by inputs")
        self.shape = D

    @cached_property
    def realisation(self) -> Realisation:
        return Realisation.of(self.matrices or ())


class Connected(Formula):
    """What a connection gave. `merged` is its other reading, and `parts` what it connected."""

    def __init__(
        self,
        realisation: Realisation,
        merged: Realisation | None = None,
        *,
        parts: Sequence[Formula] = (),
    ) -> None:
        self._held = {
            leaf.key
            for part in parts
            for leaf in part.walk()
            if not leaf.children and leaf.realisation.nstates
        }
        self._realisation, self.shape = realisation, realisation.shape
        self._merged = None if merged is None else Connected(merged)

    @property
    def realisation(self) -> Realisation:
        return self._realisation

    @property
    def merged(self) -> Formula:
        return self._merged or self

    def copies_among(self, factors: Sequence[Formula]) -> list[Doubt]:
        beside = (
            part
            for factor in factors
            for part in factor.parts()
            if self._held and not part.children
        )
        return [Doubt(part, COPIED, [part]) for part in beside if part.key in self._held]
