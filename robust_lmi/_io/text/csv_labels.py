"""Telling the matrix in a CSV file from its titles, its header and its row names."""

from __future__ import annotations

import re
from typing import TypeAlias

from ..._errors import ModelError

Rows: TypeAlias = dict[int, list[str]]  # by line number

_MISSING = re.compile(r"nan|inf|infinity|n/?a|null|none|true|false", re.IGNORECASE)
# What programs, and what people, write above a column of row names.
_INDEX_TITLE = re.compile(r"rows?([ _.]?names?)?|index|unnamed: 0|\.\.\.1|#", re.IGNORECASE)
_LIKELY_INDEX_TITLE = re.compile(
    r"i|id|idx|n[or]?\.?|num(ber)?|names?|labels?|states?|outputs?|level_0|row.+|(?-i:X)",
    re.IGNORECASE,
)
_NO_NUMBERS = "the file holds no numbers; it must hold one matrix"


def is_label(cell: str) -> bool:
    word = cell.strip(' "')
    return (word[:1].isalpha() and not _MISSING.fullmatch(word)) or word in ("#", "...1")


def without_labels(
    rows: Rows, lines: dict[int, str], has_header: bool | None, has_row_names: bool | None
) -> tuple[Rows, dict[str, str]]:
    """The cells of the matrix, and for each option why the file may have needed it.

    The options are None unless the user gave them. `lines` shows which cells were quoted.
    """
    rows, titles = dict(rows), []
    for number, row in list(rows.items()):
        if not _is_title(row):
            break
        titles.append(rows.pop(number))
    if not rows:
        raise ModelError(_NO_NUMBERS)
    # A full header may be followed by units, or by the name of pandas' index.
    wide = [row for row in titles if any(row[1:])] or titles or [[]]
    header = next((row for row in wide if _names_columns(row, rows)), wide[-1])
    _check_order(wide[-1])
    margin = min(_indent(row) for row in rows.values())
    if _names_columns(header, rows):  # a column with a name is not padding
        margin = min(margin, _indent(header))
    header, rows = header[margin:], {number: row[margin:] for number, row in rows.items()}
    if has_header is not False and _starts_with_header(rows, lines, header, has_header):
        header = rows.pop(min(rows))
    if not rows:
        raise ModelError(_NO_NUMBERS)
    first = [row[0] for row in rows.values()]
    doubts = {} if _names_columns(header, rows) else _doubts(rows)
    if has_header is not None:
        doubts.pop("header", None)
    if has_row_names is not None:
        doubts.pop("row_names", None)
    elif (has_row_names := _has_row_names(rows, lines, header)) is None:
        doubts["row_names"] = _row_names_doubt(first)
    if has_row_names:
        _check_order(first)
        header = header[1:] if len(_trimmed(header)) >= _width(rows) else header
        rows = {number: row[1:] for number, row in rows.items()}
        doubts.pop("row_names", None)
    _check_order(header)
    return _without_padding(rows, header), doubts


def _is_title(row: list[str]) -> bool:
    words = [cell.strip("[]()") for cell in row if cell and cell not in ("-", "[-]")]
    return all(map(is_label, words)) and bool(words or not any(row))


def _indent(row: list[str]) -> int:
    return next((place for place, cell in enumerate(row) if cell), len(row))


def _trimmed(row: list[str]) -> list[str]:
    return row[: len(row) - _indent(row[::-1])]


def _width(rows: Rows) -> int:
    return max(len(_trimmed(row)) for row in rows.values())


def _names_columns(header: list[str], rows: Rows) -> bool:
    """Whether every column has a name, except perhaps the first."""
    return len(_trimmed(header)) == _width(rows) and all(_trimmed(header)[1:])


def _are_indices(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in cells) and len(set(cells)) == len(
        cells
    )


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return bool(cells) and any(cells == [str(s + i) for i in range(len(cells))] for s in starts)


def _stems(labels: list[str]) -> set[str]:
    return {re.sub(r"[0-9]+$", "#", label) for label in labels}


def _stands_apart(first: str, others: list[str]) -> bool:
    """Whether `others` are numbered alike, as x1 and x2 are, and `first` is not one of them."""
    return len(others) > 1 and len(_stems(others)) == 1 and _stems([first]) != _stems(others)


def _header_doubt(number: int) -> str:
    return (
        f"line {number} may be a header of numbers, or a row of the matrix; say which with "
        "header = true or header = false"
    )


def _row_names_doubt(first: list[str]) -> str:
    return (
        f"the first column ({', '.join(first):.40}) may be row names, or part of the matrix; say "
        "which with row_names = true or row_names = false"
    )


def _starts_with_header(
    rows: Rows, lines: dict[int, str], title: list[str], is_declared: bool | None
) -> bool:
    """Whether the first row that holds a number is a header."""
    number, *below = rows
    corner, *names = _trimmed(rows[number]) or [""]
    if is_declared:
        return not corner or not _names_columns(title, rows)
    if not below:
        return False
    first = [rows[other][0] for other in below]
    is_quoted = lines[number].count('"') >= 2 * len([corner, *names])
    are_bare = not any(re.search(r'"[ ,;\t]*$', lines[other]) for other in below)
    if is_quoted and are_bare and _are_indices([cell for cell in (corner, *names) if cell]):
        return True  # R quotes names and not numbers
    if not names or not all(names) or not all(first):
        return False
    if not corner:
        are_named = all(map(is_label, first))
        is_numbered = _counts(names) and len(names) > 1 and _counts(first)
        if are_named or is_numbered or _counts(names, (0,)) or any(map(is_label, names)):
            return True
        raise ModelError(
            f"line {number}, column 1: the entry is empty; fill it in, or if the line is a header, "
            "add header = true"
        )
    if not is_label(corner) or not _are_indices(names) or _names_columns(title, rows):
        return False
    if _INDEX_TITLE.fullmatch(corner):
        return True
    is_odd = _LIKELY_INDEX_TITLE.fullmatch(corner) and _stems([corner]) != _stems(first)
    if not any(map(is_label, first)) or (
        _counts(names) and (is_odd or _stands_apart(corner, first))
    ):
        raise ModelError(_header_doubt(number))
    return False


def _has_row_names(rows: Rows, lines: dict[int, str], header: list[str]) -> bool | None:
    """None if the file can be read either way."""
    first, width, header = [row[0] for row in rows.values()], _width(rows), _trimmed(header)
    if all(map(is_label, first)):
        if header[:2] == ["", ""] and len(header) == width and all(header[2:]):
            raise ModelError("the second column has no name, so it may be row names; remove it")
        return True
    if width < 2 or not all(first):
        return False
    are_indices = _are_indices(first)
    if are_indices and all(re.fullmatch(r'[\s,;]*"[0-9]+"[^"]*', lines[n]) for n in rows):
        return True  # R quotes names and not numbers
    is_rising = are_indices and len(first) > 1 and first == sorted(first, key=int)
    if len(header) == width and not header[0]:
        if not all(header[1:]):
            if all(header[_indent(header) :]) and all(c.isdigit() or is_label(c) for c in first):
                raise ModelError(
                    "the first columns have no names, so they may be row names; remove them, or "
                    "if they are part of the matrix, add row_names = false"
                )
            return False
        is_sure, is_likely = are_indices or not any(map(_is_numeric, first)), True
    elif len(header) == width:
        is_titled = bool(_INDEX_TITLE.fullmatch(header[0]))
        is_sure = is_titled and are_indices and len(first) > 1
        is_odd = _LIKELY_INDEX_TITLE.fullmatch(header[0]) and len(_stems(header)) > 1
        is_likely = is_titled or (
            is_rising and bool(is_odd or _stands_apart(header[0], header[1:]))
        )
    elif len(header) == width - 1 and all(header):
        # R leaves the corner out, but a title may have just as many words.
        is_header = len(header) > 1 and len(_stems(header)) == 1
        is_sure = is_header and is_rising
        is_likely = is_header or (is_rising and " " not in header[0])
    else:
        return False
    return None if is_likely and not is_sure else is_sure


def _is_numeric(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?", cell) is not None


def _doubts(rows: Rows) -> dict[str, str]:
    """A first row or column that counts 0, 1, ... where the entries are written like 1.0."""
    top, *below = (_trimmed(row) for row in rows.values())
    first = [row[0] for row in rows.values()]
    doubts = {}
    if _counts(top) and _are_floats([cell for row in below for cell in row]):
        doubts["header"] = _header_doubt(min(rows))
    if _counts(first) and _are_floats([cell for row in (top, *below) for cell in row[1:]]):
        doubts["row_names"] = _row_names_doubt(first)
    return doubts


def _are_floats(cells: list[str]) -> bool:
    """Whether a program wrote these that marks even whole numbers as floats."""
    is_whole = (re.fullmatch(r"-?[0-9]+[.,]0+([eE]\+0+)?", cell) for cell in cells)
    return all(re.search(r"[.,eE]", cell) for cell in cells) and any(is_whole)


def _without_padding(rows: Rows, header: list[str]) -> Rows:
    filled = [place for row in rows.values() for place, cell in enumerate(row) if cell]
    if not filled:
        raise ModelError(_NO_NUMBERS)
    if len(header) == max(map(len, rows.values())):  # a column with a name is not padding
        filled += [place for place, cell in enumerate(header) if cell]
    start, stop = min(filled), max(filled) + 1
    for number, row in rows.items():
        if len(row) < stop:
            may_be_header = number == min(rows) and len(row) == stop - 1
            raise ModelError(
                f"line {number} has {max(len(row) - start, 0)} entries, but another has "
                f"{stop - start}; the file must hold one full matrix"
                + ", or if that line is a header, add header = true"
                * may_be_header
            )
    return {number: row[start:stop] for number, row in rows.items()}


def _check_order(labels: list[str]) -> None:
    """Labels are otherwise ignored, so x2, x1 would silently swap two states."""
    parts = [re.fullmatch(r"(\D*)([0-9]{1,9})", label) for label in labels if label]
    if all(parts) and len({part[1] for part in parts if part}) == 1:
        numbers = [int(part[2]) for part in parts if part]
        if numbers != sorted(numbers):
            raise ModelError(
                f"the labels {', '.join(labels):.60} are out of order, and entries are read by "
                "position; reorder them, or remove the labels"
            )
