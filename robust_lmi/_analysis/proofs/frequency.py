"""The proof in frequency, as a step of the analysis."""

from __future__ import annotations

from ..._model.family import Family
from ..._proofs.claim import Claim
from ..._proofs.frequency.certificate import FrequencyCertificate
from ..._proofs.frequency.reduction import ONE_STEP
from ..engine.bracket_search import BracketSearch
from ..frequency.closing import Closing
from .proof import Proof


class Frequency(Proof):
    name, evidence, is_method = "frequency", FrequencyCertificate, True

    def refusal(self, system: Family, claim: Claim) -> str | None:
        if reason := super().refusal(system, claim):
            return reason
        if system._periods and system._varies:
            return ONE_STEP
        return "it does not prove a sector" if claim.part and claim.part[0] == "sector" else None

    def attempt(self, search: BracketSearch, share: float) -> None:
        if self.name not in search.resumable:
            search.resumable[self.name] = Closing(search)
        search.resumable[self.name].run(search.budget.share(share))
