"""From bytes as editors save them to text, and from TOML or JSON text to tables."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
from collections import Counter
from typing import Any

from .._errors import LimitError, ModelError, warn
from .places import excerpt

MAX_NESTING = 32
BACKSLASH_MEND = (
    "between double quotes a backslash starts an escape; write a path with /, as in data/A.csv"
)
INVERSE_MEND = "for M \\ F write inv(M) * F"
_CUT_SHORT = "copy or save it again"

_MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
PLAIN_SIGNS = str.maketrans(_MINUS_SIGNS, "-" * len(_MINUS_SIGNS), "\u200b\u200e\u200f\ufeff")
_PLAIN_SYNTAX = PLAIN_SIGNS | str.maketrans(_SPACES, " " * len(_SPACES))

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRING_OR_COMMENT = re.compile(
    r'''("""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|\#.*)'''
)
_BARE_NAME = re.compile(r"(?<![\w\u0300-\u036f])[\w\u0300-\u036f]++(?=[ \t]*[=.\]])")


def decoded(data: bytes) -> str:
    """The text, with ``\\n`` for every kind of line end."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ModelError(f"this is not valid {encoding}; save it again as UTF-8") from None
        text = _from_code_page(data)
    if "\0" in text:
        if text.strip("\0") and "\0" not in text.rstrip("\0") and text.lstrip()[0] in "{[#":
            raise ModelError(f"the file is cut short, and ends in zero bytes; {_CUT_SHORT}")
        raise ModelError("this is not a text file; give TOML, JSON, CSV, or a MAT-file named *.mat")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(data: bytes) -> str:
    # Windows code pages agree on digits, dashes and quotes, so only letters can come out wrong.
    text = data.decode("cp1252", errors="replace")
    if "\0" not in text and re.search(r"[^\W\x00-\x7f]", re.sub(r"[#%].*", "", text)):
        warn(
            "a file is not UTF-8 and was read as Windows-1252; if names look wrong, save it as "
            "UTF-8"
        )
    return text


def parsed_toml(text: str) -> dict[str, Any]:
    text = _outside_strings(text, quote_names=True)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep() from None
    except ValueError as error:
        found = re.search(r"line (\d+), column (\d+)", str(error))
        where = _pointer(text, int(found[1]), int(found[2])) if found else ""
        if re.match(r"Unescaped|Invalid hex value|Escaped character", str(error)):
            raise ModelError(f"not valid TOML: {error}; {_backslash_fault(where)}{where}") from None
        raise ModelError(
            f"not valid TOML: {error}; write numbers as 0.5, and put expressions and MATLAB "
            f'matrices in straight quotes ("...", or """...""" over several lines){where}'
        ) from None


def parsed_json(text: str) -> Any:
    text = text if text.isascii() else _outside_strings(text, quote_names=False)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise too_deep() from None
    except json.JSONDecodeError as error:
        if _ends_early(error):
            raise ModelError(
                f"the file is cut short: it ends at line {text.rstrip().count(chr(10)) + 1} with "
                f"a bracket still open; {_CUT_SHORT}, or if it was typed, close the bracket"
            ) from None
        if error.msg.startswith("Invalid \\"):
            where = excerpt(text, error.pos)
            raise ModelError(
                f"not valid JSON at line {error.lineno}: {_backslash_fault(where)}{where}"
            ) from None
        raise ModelError(
            f"not valid JSON: {error.msg} (at line {error.lineno}, column {error.colno}); JSON has "
            f"straight double quotes, no comments and no last comma{excerpt(text, error.pos)}"
        ) from None
    except ValueError as error:
        raise ModelError(f"not valid JSON: {error}") from None


def _ends_early(error: json.JSONDecodeError) -> bool:
    """Whether all that is left at the fault is the start of one value."""
    rest = error.doc[error.pos :].rstrip()
    is_last = error.msg.startswith("Unterminated") or re.fullmatch(r"\\?[-+.\w]*", rest)
    return bool(is_last) and error.msg != "Extra data" and error.doc.lstrip()[:1] in ("{", "[")


def _backslash_fault(line: str) -> str:
    is_path = re.search(r"file|\.(csv|mat|txt)", line, re.IGNORECASE)
    return BACKSLASH_MEND + ("" if is_path else f". There is no left division: {INVERSE_MEND}")


def too_deep() -> LimitError:
    return LimitError(f"the nesting is deeper than the limit of {MAX_NESTING}; flatten it")


def _outside_strings(text: str, quote_names: bool) -> str:
    """Mend pasted signs and spaces, and quote Greek keys, which TOML does not allow bare."""
    pieces = _STRING_OR_COMMENT.split(text)
    for place in range(0, len(pieces), 2):
        piece = pieces[place]
        # tomllib takes quadratic time over the parts of a dotted key.
        if quote_names and re.search(rf"(?:\.[\w \t-]*+){{{MAX_NESTING}}}", piece):
            raise too_deep()
        if not piece.isascii():
            piece = piece.translate(_PLAIN_SYNTAX)
            pieces[place] = _BARE_NAME.sub(_quoted, piece) if quote_names else piece
    return "".join(pieces)


def _quoted(name: re.Match[str]) -> str:
    return name[0] if name[0].isascii() or name[0][0].isdigit() else f'"{name[0]}"'


def _pointer(text: str, line: int, column: int) -> str:
    return excerpt(text.split("\n")[line - 1], column - 1)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ModelError(f"the key {key!r:.60} is given twice; keep one")
    return members
