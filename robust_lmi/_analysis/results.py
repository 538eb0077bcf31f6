"""What the analyses return."""

from __future__ import annotations

import decimal
import html
import math
from dataclasses import dataclass
from typing import Any

from .._errors import warn_of_truth
from .._model.family import Family
from .._proofs.certificate import Certificate
from .._worst_case.causes import margin_notes, why_infinite
from .._worst_case.witness import Witness


def rounded(value: float, up: bool, digits: int = 5) -> str:
    """A bound in a few digits, rounded away from what it bounds so that it still holds."""
    if not math.isfinite(value):
        return str(value)
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(repr(float(value)))):.{digits}g}"


def is_closed(quantity: str, lower: float, upper: float, tol: float, enough: float) -> bool:
    if lower == upper or (upper <= enough if quantity in ("hinf", "h2") else lower >= enough):
        return True
    return bool(upper - lower <= tol * abs(upper) < math.inf)


class Report:
    """A result that shows as a few plain lines, in a terminal and in a notebook."""

    def _lines(self) -> list[tuple[str, str]]:
        """Pairs of a label and its text. The first is the headline."""
        raise NotImplementedError

    def __bool__(self) -> bool:
        warn_of_truth(self._instead_of_truth())
        return True

    def _instead_of_truth(self) -> str:
        return '.margin.verdict == "stable"'

    def __repr__(self) -> str:
        (title, headline), *rest = self._lines()
        width = max((len(label) for label, _ in rest), default=0)
        lines = [f"{title}: {headline}"]
        for label, text in rest:
            lines.append(f"  {label:<{width}}  " + text.replace("\n", "\n" + " " * (width + 4)))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left; white-space: pre-wrap"'
        rows = "".join(
            f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(text)}</td></tr>"
            for label, text in self._lines()
        )
        return f"<table>{rows}</table>"


@dataclass(frozen=True, eq=False, repr=False)
class Bracket(Report):
    """Bounds on one quantity: `certificate` proves one end, and `witness` attains the other.

    `quantity` is ``"margin"``, ``"rate"``, ``"period"`` or ``"decay"``, for which `lower` is the
    proved end, or ``"hinf"`` or ``"h2"``, for which it is `upper`. `stopped` is None,
    ``"time limit"`` or ``"interrupt"``. `converged` says that the gap is within `tol`, or that the
    proved end has reached `enough`, past which the search does not go.
    """

    quantity: str
    system: Family
    lower: float
    upper: float
    converged: bool
    certificate: Certificate | None
    witness: Witness | None
    method: str
    stopped: str | None = None
    tol: float = 1e-3
    enough: float = math.inf

    def verify(self, exact: bool = False) -> bool:
        """Recheck both ends and every other field against `system`, without a solver."""
        from .recheck import bracket_holds  # it needs the analyses, which need this module

        return bracket_holds(self, exact)

    def plot(self, ax: Any = None) -> Any:
        """Draw the result with matplotlib. `robust_lmi.plot` has more pictures."""
        from ..plot import _result  # an edge, so imported only when it is asked for

        return _result(self, ax)

    def _instead_of_truth(self) -> str:
        return ".lower and .upper, or for stability the .verdict of a margin"

    def _lines(self) -> list[tuple[str, str]]:
        lines = [(_TITLES[self.quantity], self._span()), *self._evidence()]
        witness = self.witness
        if self.quantity in ("hinf", "h2") and self.lower == math.inf and witness:
            lines.append(("there", why_infinite(self.system, witness, self.quantity)))
        return lines

    def _span(self) -> str:
        if self.lower == self.upper:
            return f"{self.lower:.5g}"
        low, high = rounded(self.lower, up=False), rounded(self.upper, up=True)
        state = "closed" if self.converged else "open"
        if self.stopped:
            state += f", stopped by the {self.stopped}"
        return f"at least {low}" if self.upper == math.inf else f"{low} to {high} (gap {state})"

    def _evidence(self) -> list[tuple[str, str]]:
        lines = [("proof", self.method if self.certificate else "none")]
        return [*lines, ("worst case", str(self.witness or "none found"))]


_TITLES = {
    "margin": "Stability margin",
    "rate": "Largest safe rate",
    "period": "Longest sampling period",
    "decay": "Worst-case decay rate",
    "hinf": "Worst-case H-infinity gain",
    "h2": "Worst-case H2 norm",
}


@dataclass(frozen=True, eq=False, repr=False)
class Margin(Bracket):
    """The bracket on the largest scale of the declared uncertainty that keeps stability."""

    @property
    def verdict(self) -> str:
        """``"stable"``, ``"unstable"`` or ``"undecided"``, for the declared set."""
        if self.upper <= 1:
            return "unstable"
        return "stable" if self.lower >= 1 else "undecided"

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about the worst case, such as that a mass is zero there."""
        return margin_notes(self.system, self.witness) if self.witness else ()

    def _instead_of_truth(self) -> str:
        return '.verdict == "stable"'

    def _lines(self) -> list[tuple[str, str]]:
        meaning = {
            "stable": "proved for every member of the declared set",
            "unstable": "the worst case below lies in the declared set",
            "undecided": "neither a proof for the declared set nor a witness in it was found",
        }[self.verdict]
        if self.upper == 0 and not (self.witness and self.witness.schedule):
            meaning = "the nominal system is not stable"
        lines = [
            (self.verdict.capitalize(), meaning),
            ("margin", f"{self._span()}; 1 is the declared uncertainty"),
            *self._evidence(),
        ]
        witness = self.witness
        if witness and witness.ill_posed:
            lines.append(("there", "a denominator or leading coefficient is zero"))
        elif witness and witness.schedule is None:
            pole = f"{witness.eigenvalue.real:.4g}{witness.eigenvalue.imag:+.4g}j"
            lines.append(("there", f"a pole at {pole}, frequency {witness.frequency:.4g}"))
        return lines + [("note", note) for note in self.notes]


@dataclass(frozen=True, eq=False)
class ComparisonRow:
    """One method's proved scale, and the seconds that it took."""

    method: str
    lower: float
    seconds: float
    certificate: Certificate | None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Report):
    """Each valid method's bound on the margin. Iterate over it, or index it by method.

    `margin` is the best bracket, and `refused` says why each other method does not apply.
    """

    rows: tuple[ComparisonRow, ...]
    margin: Margin
    refused: dict[str, str]

    def __iter__(self) -> Any:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __bool__(self) -> bool:
        return super().__bool__() and bool(self.rows)

    def __getitem__(self, method: str) -> ComparisonRow:
        return {row.method: row for row in self.rows}[method]

    def verify(self, exact: bool = False) -> bool:
        """Recheck the margin, and each row's proof of its bound."""
        from .recheck import comparison_holds

        return comparison_holds(self, exact)

    def plot(self, ax: Any = None) -> Any:
        """Draw each method's bound with matplotlib."""
        from ..plot import _result

        return _result(self, ax)

    def _lines(self) -> list[tuple[str, str]]:
        rows = [
            (row.method, f"{rounded(row.lower, up=False):<10} {row.seconds:.2f} s")
            for row in self.rows
        ]
        limit = ("witness at", rounded(self.margin.upper, up=True))
        return [("Proved margin by method", self.margin.verdict), *rows, limit]
