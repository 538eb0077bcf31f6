"""Every valid method on one model, side by side."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from ..._budget import spending
from ..._errors import LimitError
from ..._model.system import as_family
from ...classic._methods import CLOSED_FORM
from ..results import Comparison, ComparisonRow
from .margin import LMI_METHODS, MarginSearch, objection, stability_margin


def compare(
    sys: Any,
    *,
    tol: float = 1e-3,
    max_scale: float = 1e3,
    time_limit: float | None = 60,
    solver: str | None = None,
    progress: Any = None,
) -> Comparison:
    """Each valid method's proved margin and the time that it took.

    The options are those of `stability_margin`, with `time_limit` for each method. The time of
    ``"auto"`` includes the search for the witness, which the others then share.
    """
    system, started = as_family(sys), time.perf_counter()
    options: dict[str, Any] = {"time_limit": time_limit, "solver": solver, "progress": progress}
    best = stability_margin(system, tol=tol, max_scale=max_scale, **options)
    rows = [ComparisonRow("auto", best.lower, time.perf_counter() - started, best.certificate)]
    refused = {}
    for method in (*LMI_METHODS[1:], *CLOSED_FORM):
        if best.stopped == "interrupt":
            break
        with spending(method, **options) as budget:
            with budget.enforced():
                reason = objection(system, method)
            if reason:
                refused[method] = reason
                continue
            gap, started = MarginSearch(system, tol, max_scale, budget), time.perf_counter()
            if best.witness:
                gap.attain(best.upper, best.witness)
            try:
                with gap.running():
                    if best.upper > 0:
                        gap.close(method)
            except LimitError as error:
                refused[method] = str(error)
                continue
        rows.append(
            ComparisonRow(method, gap.proved, time.perf_counter() - started, gap.certificate)
        )
        if gap.proved > best.lower:
            best = gap.result()
        if gap.stopped == "interrupt":
            best = replace(best, stopped="interrupt")
    return Comparison(tuple(sorted(rows, key=lambda row: row.lower)), best, refused)
