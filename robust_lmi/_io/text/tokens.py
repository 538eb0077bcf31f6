"""Splitting MATLAB-style text into numbers, names and operators."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from ..._errors import LimitError, ModelError
from ..decoding import INVERSE_MEND, PLAIN_SIGNS
from ..places import excerpt

MAX_EXPRESSION_LENGTH = 500_000

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_PASTED = PLAIN_SIGNS | str.maketrans("×·⋅∗÷’′\r", "****/''\n") | {ord("…"): "..."}
_NAME = rf"[^\W\d{_SUPERSCRIPTS}¼-¾⅐-⅞](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*+"
_TOKEN = re.compile(
    rf"""
    (?P<gap>[^\S\n]+ | \.\.\..*\n? | (?<![0-9])%.* | \#.*)
    | (?P<number>(?:[0-9]+(?:\.(?!\.\.|[*/^'])[0-9]*)? | \.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
    | (?P<name>{_NAME})
    | (?P<power>⁻?[{_SUPERSCRIPTS[:-1]}]+)
    | (?P<symbol>\*\* | \.[*/^'] | [-+*/^@'()\[\],;\n])
    """,
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "@": "*", ".'": "'"}
_TRAPS = {
    r"(?m)^[^\S\n]*%\{[^\S\n]*$": "block comments are not supported; start each line with %",
    r"(?<=[0-9])[\u00a0\u2009\u202f][0-9]{3}(?![0-9])": (
        "this may be one number with grouped digits, or two; remove the space or use a comma"
    ),
}


class Token(NamedTuple):
    """`kind` is "number", "name", "end", or the symbol itself. `spaced`: a gap comes before."""

    kind: str
    text: str
    position: int
    spaced: bool


def name_key(name: str) -> str:
    """What two spellings of one name share, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def plain(text: str) -> str:
    """The text with pasted symbols replaced. Positions of tokens refer to this."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise LimitError(
            f"the text has more than {MAX_EXPRESSION_LENGTH:,} characters; "
            "put large matrices in a CSV or MAT-file"
        )
    return text.replace("\r\n", "\n").translate(_PASTED)


def tokenized(text: str) -> list[Token]:
    for pattern, message in _TRAPS.items():
        if trap := re.search(pattern, text):
            raise ModelError(message + excerpt(text, trap.start()))
    tokens, position, spaced = [], 0, False
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            mend = "write 5% as 0.05, or put a space before a comment"
            if text[position] in "\\\b":  # in double quotes, M\b holds a backspace
                mend = f"there is no left division: {INVERSE_MEND}"
            elif text[position] != "%":
                mend = "use numbers, names, + - * / ^ ' and brackets"
            raise ModelError(f"unexpected {text[position]!r}; {mend}{excerpt(text, position)}")
        kind, word = str(match.lastgroup), match[0]
        if kind == "power":
            tokens.append(Token("^", word, position, spaced))
            tokens.append(Token("number", word.translate(_FROM_SUPERSCRIPT), position, False))
        elif kind == "symbol":
            tokens.append(Token(_SYNONYMS.get(word, word), word, position, spaced))
        elif kind != "gap":
            tokens.append(Token(kind, word, position, spaced))
        position, spaced = match.end(), kind == "gap"
    return [*tokens, Token("end", "", position, spaced)]
