"""A formula as short text, in Python's notation."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby

from ..text import MOST_CHARACTERS, entry_texts, factor, sum_text, term_text
from .composites import Product, Sum
from .formula import Formula
from .inverse import Inverse
from .polynomials import PolynomialMatrix, Ratio
from .quotient import Quotient
from .transfer_matrix import TransferMatrix

_MOST_PARTS = 60


class _NoText(Exception):
    """A part was given in state space, or is too long."""


def formula_text(formula: Formula, variable: str) -> str | None:
    if formula.size > _MOST_PARTS:
        return None
    try:
        text = _text(formula, variable)
    except _NoText:
        return None
    return text if len(text) <= MOST_CHARACTERS else None


def _text(formula: Formula, variable: str) -> str:
    def times(factors: Iterable[Formula]) -> str:
        texts = [_text(each, variable) for each in factors]
        runs = [(text, len(list(run))) for text, run in groupby(texts)]
        powers = (f"{factor(text, '*/^')}**{n}" if n > 1 else factor(text, "/") for text, n in runs)
        return texts[0] if len(texts) == 1 else "*".join(powers) or "1"

    def over(above: str, below: str) -> str:
        return f"{factor(above, '/')}/{factor(below, '*/')}"

    match formula:
        case PolynomialMatrix():
            return _polynomial(formula, variable)
        case Ratio():
            return over(times(formula.above), times(formula.below))
        case Product():
            return times(formula.children).replace(
                "-1*", "-", getattr(formula.children[0], "number", 0) == -1
            )
        case Sum():
            return sum_text(_text(term, variable) for term in formula.children)
        case Quotient() if all(child.shape == (1, 1) for child in formula.children):
            return over(times(formula.left + formula.right), _text(formula.divisor, variable))
        case Quotient():
            return times([*formula.left, Inverse(formula.divisor), *formula.right])
        case Inverse():
            return f"inv({_text(formula.children[0], variable)})"
        case TransferMatrix():
            rows = [["0"] * len(formula.widths) for _ in formula.heights]
            for (i, j), entry in zip(formula.places, formula.children, strict=True):
                rows[i][j] = _text(entry, variable)
            return _matrix(rows)
    raise _NoText


def _polynomial(polynomial: PolynomialMatrix, variable: str) -> str:
    coefficients, inputs = polynomial.coefficients, polynomial.shape[1]
    if (texts := entry_texts(coefficients._lft, coefficients._elements)) is None:
        raise _NoText
    powers = ["", variable, *(f"{variable}**{k}" for k in range(2, polynomial.degree + 1))]

    def entry(rising: list[str]) -> str:
        terms = [term_text(c, power) for c, power in zip(rising, powers, strict=False) if c != "0"]
        return sum_text(reversed(terms))

    rows = [[entry(row[j::inputs]) for j in range(inputs)] for row in texts]
    return rows[0][0] if polynomial.shape == (1, 1) else _matrix(rows)


def _matrix(rows: list[list[str]]) -> str:
    return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"
