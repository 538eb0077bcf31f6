"""The only classes that a saved file can name. Tags and field names are the file format."""

from __future__ import annotations

from ..._analysis.results import Bracket, Comparison, ComparisonRow, Margin, Witness
from ..._lti.regions import PoleRegion
from ..._lti.system import FixedSystem
from ..._model.uncertainty.kinds import KINDS
from ..._proofs.frequency.radius import RadiusCertificate
from ..._proofs.lyapunov.certificate import LyapunovCertificate, Piece
from ..._proofs.lyapunov.claims import Claim
from ..._proofs.lyapunov.template import LyapunovTemplate
from ..._synthesis.design import Design
from ..._synthesis.hoagg_bernstein import HoaggBernsteinDesign
from ..._synthesis.specification import Specification
from ...classic._bernstein_hollot.m_alpha import MAlphaCertificate, MAlphaTest
from ...classic._kharitonov import KharitonovCertificate, KharitonovTest
from ...classic._konstantopoulos_antsaklis.bounds import (
    KonstantopoulosAntsaklisBounds,
    KonstantopoulosAntsaklisCertificate,
)
from ...classic._konstantopoulos_antsaklis.design import KonstantopoulosAntsaklisDesign
from ...classic._konstantopoulos_antsaklis.region import PerturbationRegion
from ...classic._mansour_anderson.bounds import MansourAndersonBound, MansourAndersonCertificate
from ...classic._mansour_anderson.second_order import SecondOrderRates
from ...classic._rern_kabamba_bernstein.bounds import (
    GuardianBounds,
    GuardianCertificate,
    GuardianRegion,
)
from ...classic._rern_kabamba_bernstein.interval import StabilityInterval
from ...classic._zhou_khargonekar import ZhouKhargonekarBounds, ZhouKhargonekarCertificate

RECORDS: dict[str, type] = {
    **KINDS,
    "fixed-system": FixedSystem,
    "pole-region": PoleRegion,
    "witness": Witness,
    "bracket": Bracket,
    "margin": Margin,
    "comparison-row": ComparisonRow,
    "comparison": Comparison,
    "specification": Specification,
    "design": Design,
    "hoagg-bernstein-design": HoaggBernsteinDesign,
    "claim": Claim,
    "ansatz": LyapunovTemplate,
    "piece": Piece,
    "lyapunov-certificate": LyapunovCertificate,
    "radius-certificate": RadiusCertificate,
    "guardian-certificate": GuardianCertificate,
    "kharitonov-certificate": KharitonovCertificate,
    "konstantopoulos-antsaklis-certificate": KonstantopoulosAntsaklisCertificate,
    "m-alpha-certificate": MAlphaCertificate,
    "mansour-anderson-certificate": MansourAndersonCertificate,
    "zhou-khargonekar-certificate": ZhouKhargonekarCertificate,
    "guardian-bounds": GuardianBounds,
    "guardian-region": GuardianRegion,
    "kharitonov-test": KharitonovTest,
    "konstantopoulos-antsaklis-bounds": KonstantopoulosAntsaklisBounds,
    "konstantopoulos-antsaklis-design": KonstantopoulosAntsaklisDesign,
    "m-alpha-test": MAlphaTest,
    "mansour-anderson-bound": MansourAndersonBound,
    "perturbation-region": PerturbationRegion,
    "second-order-rates": SecondOrderRates,
    "stability-interval": StabilityInterval,
    "zhou-khargonekar-bounds": ZhouKhargonekarBounds,
}
