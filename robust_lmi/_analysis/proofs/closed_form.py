"""The published closed-form bounds of `classic`, as methods of the analysis."""

from __future__ import annotations

from abc import abstractmethod

from ..._budget import Budget
from ..._model.family import Family
from ..._proofs.certificate import Certificate
from ...classic import _kharitonov as kharitonov
from ...classic import _zhou_khargonekar as zhou
from ...classic._bernstein_hollot import m_alpha
from ...classic._konstantopoulos_antsaklis import bounds as konstantopoulos
from ...classic._mansour_anderson import bounds as mansour
from ...classic._rern_kabamba_bernstein import bounds as guardian
from ..engine.bracket_search import BracketSearch
from .proof import Proof


class ClosedForm(Proof):
    """A proof that finds its own level."""

    is_method = True

    @staticmethod
    @abstractmethod
    def prove(system: Family, most: float, budget: Budget, /) -> Certificate | None:
        """A verified certificate for the highest level that it reaches. `most` is enough."""

    def attempt(self, search: BracketSearch, share: float) -> None:
        search.offer(self.prove(search.system, search.top, search.budget.share(share)))


class Guardian(ClosedForm):
    name, evidence = "guardian", guardian.GuardianCertificate
    objection, prove = staticmethod(guardian.objection), staticmethod(guardian.prove)


class MAlpha(ClosedForm):
    name, evidence = "m-alpha", m_alpha.MAlphaCertificate
    objection, prove = staticmethod(m_alpha.objection), staticmethod(m_alpha.prove)
    last_resort = True


class Kharitonov(ClosedForm):
    name, evidence = "kharitonov", kharitonov.KharitonovCertificate
    objection, prove = staticmethod(kharitonov.objection), staticmethod(kharitonov.prove)


class ZhouKhargonekar(ClosedForm):
    name, evidence = "zhou-khargonekar", zhou.ZhouKhargonekarCertificate
    objection, prove = staticmethod(zhou.objection), staticmethod(zhou.prove)


class KonstantopoulosAntsaklis(ClosedForm):
    name = "konstantopoulos-antsaklis"
    evidence = konstantopoulos.KonstantopoulosAntsaklisCertificate
    objection, prove = staticmethod(konstantopoulos.objection), staticmethod(konstantopoulos.prove)


class MansourAnderson(ClosedForm):
    name, evidence = "mansour-anderson", mansour.MansourAndersonCertificate
    objection = staticmethod(mansour.objection)

    @staticmethod
    def prove(system: Family, most: float, budget: Budget, /) -> Certificate | None:
        return mansour.prove(system)
