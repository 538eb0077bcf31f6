"""A proof as the analysis sees it: a name, a kind of evidence, and a way to find that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from ..._model.family import Family
from ..._proofs.certificate import Certificate
from ..._proofs.claim import Claim
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..engine.bracket_search import BracketSearch


class Proof(ABC):
    """One way to raise the proved end of a bracket.

    Attributes
    ----------
    name
        Its key in `PROOFS` and in a result's `skipped`.
    evidence
        Its certificate, or its kind of Lyapunov function. That class lists what the proof
        `accepts`, so that `verify` goes by the same list.
    tag
        What a saved file calls the certificate, if not ``"<name>-certificate"``.
    is_method
        A user may ask for it by ``method=name``, and `compare` runs it.
    last_resort
        ``"auto"`` tries it when its table has proved nothing.
    """

    name: ClassVar[str]
    evidence: ClassVar[type[Certificate] | type[LyapunovTemplate]]
    tag: ClassVar[str | None] = None
    is_method: ClassVar[bool] = False
    last_resort: ClassVar[bool] = False

    @property
    def resumes(self) -> bool:
        """Whether `advance` can break off, and go on later."""
        return False

    @abstractmethod
    def attempt(self, search: BracketSearch, share: float) -> None:
        """Give the search the best checked certificate found in this share of its time."""

    def advance(self, search: BracketSearch, share: float, work: float) -> bool:
        """`attempt`, broken off after so many estimated seconds. True if there is more to do."""
        self.attempt(search, share)
        return False

    def cost(self, search: BracketSearch) -> float:
        """The estimated seconds before it has anything to show."""
        return 0.0

    def refusal(self, system: Family, claim: Claim) -> str | None:
        """Why the proof is not valid for this claim about this system, if it is not."""
        return self.evidence.accepts.refusal(system, claim) or self.objection(system)

    def objection(self, system: Family) -> str | None:
        """What else rules out a model that is of an accepted kind, such as its form."""
        return None

    def is_needed(self, search: BracketSearch) -> bool:
        return not search.settled

    def can_give(self, certificate: Certificate) -> bool:
        """Whether a result that names this proof as its method may hold this certificate."""
        return certificate._method == self.name
