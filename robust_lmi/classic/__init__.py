"""Closed-form robustness tests from the literature, with their full outputs. No SDP solver runs."""

from ._bernstein_hollot.m_alpha import m_alpha
from ._bernstein_hollot.redesign import redesign_gain
from ._kharitonov import kharitonov
from ._konstantopoulos_antsaklis.bounds import konstantopoulos_antsaklis
from ._konstantopoulos_antsaklis.design import konstantopoulos_antsaklis_design
from ._konstantopoulos_antsaklis.region import perturbation_region
from ._mansour_anderson.bounds import mansour_anderson
from ._mansour_anderson.second_order import mansour_anderson_second_order
from ._rern_kabamba_bernstein.bounds import guardian_map
from ._rern_kabamba_bernstein.interval import stability_interval
from ._zhou_khargonekar import zhou_khargonekar

__all__ = [
    "guardian_map",
    "kharitonov",
    "konstantopoulos_antsaklis",
    "konstantopoulos_antsaklis_design",
    "m_alpha",
    "mansour_anderson",
    "mansour_anderson_second_order",
    "perturbation_region",
    "redesign_gain",
    "stability_interval",
    "zhou_khargonekar",
]
