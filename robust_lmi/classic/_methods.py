"""The closed-form methods, as `stability_margin`, `compare` and `max_rate` reach them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._budget import Budget
from .._model.family import Family
from .._proofs.certificate import Certificate
from . import _kharitonov, _zhou_khargonekar
from ._bernstein_hollot import m_alpha
from ._konstantopoulos_antsaklis import bounds as konstantopoulos
from ._mansour_anderson.bounds import objection as mansour_anderson_objection
from ._mansour_anderson.bounds import prove as prove_mansour_anderson
from ._rern_kabamba_bernstein import bounds as guardian

__all__ = ["CLOSED_FORM", "ClosedForm", "mansour_anderson_objection", "prove_mansour_anderson"]


@dataclass(frozen=True)
class ClosedForm:
    """One method.

    Attributes
    ----------
    objection
        Why the method is not valid for a model, or None if it is.
    prove
        ``prove(system, max_scale, budget)`` gives a verified certificate for the largest scale that
        the method reaches, or None.
    """

    objection: Callable[[Family], str | None]
    prove: Callable[[Family, float, Budget], Certificate | None]


CLOSED_FORM: dict[str, ClosedForm] = {
    "guardian": ClosedForm(guardian.objection, guardian.prove),
    "m-alpha": ClosedForm(m_alpha.objection, m_alpha.prove),
    "kharitonov": ClosedForm(_kharitonov.objection, _kharitonov.prove),
    "zhou-khargonekar": ClosedForm(_zhou_khargonekar.objection, _zhou_khargonekar.prove),
    "konstantopoulos-antsaklis": ClosedForm(konstantopoulos.objection, konstantopoulos.prove),
}
