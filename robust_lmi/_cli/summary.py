"""Results as the plain fields that ``--json`` prints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._analysis.questions.comparison import Comparison
from .._analysis.questions.margin import Margin
from .._analysis.results import Bracket
from .._synthesis.design import Design


def summary(result: Bracket | Comparison | Design) -> dict[str, Any]:
    """The margin's fields come at the top for every kind of result, so one script reads all."""
    if isinstance(result, Comparison):
        rows = [{"method": r.method, "lower": r.lower, "seconds": r.seconds} for r in result]
        return summary(result.margin) | {"methods": rows, "refused": result.refused}
    if isinstance(result, Design):
        margin = summary(result.margin)
        fields = _fields(result, "objective", "method", "K", "cost", "notes")
        controller = _fields(result.controller, *"ABCD", "dt")
        return margin | fields | {"controller": controller, "margin": margin}
    witness = result.witness and _fields(
        result.witness,
        "values",
        "scale",
        "eigenvalue",
        "frequency",
        "schedule",
        "period",
        "ill_posed",
    )
    verdict = (
        _fields(result, "verdict", "notes") if isinstance(result, Margin) else {"verdict": None}
    )
    fields = _fields(
        result, "lower", "upper", "quantity", "converged", "stopped", "method", "skipped"
    )
    asked = {
        name: getattr(result, name) for name in ("band", "gain") if getattr(result, name, None)
    }
    return verdict | fields | asked | {"witness": witness}


def _fields(item: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(item, name) for name in names}


def json_ready(item: Any) -> Any:
    """Infinity becomes null, and a complex number ``[real, imaginary]``."""
    item = item.tolist() if isinstance(item, np.ndarray | np.generic) else item
    if isinstance(item, dict):
        return {key: json_ready(value) for key, value in item.items()}
    if isinstance(item, complex):
        item = [item.real, item.imag]
    if isinstance(item, list | tuple):
        return [json_ready(part) for part in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
