"""One matrix from a CSV file, as spreadsheets, MATLAB, NumPy and pandas write it."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from ..._errors import ModelError
from ..._numerics.arithmetic import Array
from ..._numerics.validation import real_array
from ..decoding import PLAIN_SIGNS, decoded
from ..disk import MAX_TEXT_BYTES, read_bytes
from .csv_labels import Rows, is_label, without_labels

_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}'’\u00a0\u202f][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, groups in (".,", ",.")
}
# A spreadsheet's #REF! is an entry, and a lone # may head a column of row numbers.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|[,;]\w)|%|sep=)")
_SAY_WHICH = 'say which with decimal = "." or decimal = ","'


def read_csv(
    path: Path, decimal: str | None, header: bool | None, row_names: bool | None
) -> tuple[Array, dict[str, str]]:
    """The matrix, and for "header" and "row_names" any doubt that its size might settle.

    The options are needed only where the file can be read in two ways.
    """
    text = decoded(read_bytes(path, MAX_TEXT_BYTES)).translate(PLAIN_SIGNS)
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"\u00a0') and not _COMMENT.match(line)
    }
    delimiter = _delimiter(lines, decimal)
    cells = {number: _cells(line, delimiter) for number, line in lines.items()}
    rows, doubts = without_labels(cells, lines, header, row_names)
    mark = decimal or _decimal_mark(rows, delimiter)
    matrix = real_array([_numbers(number, row, mark) for number, row in rows.items()], "the matrix")
    return matrix, doubts


def _delimiter(lines: dict[int, str], decimal: str | None) -> str | None:
    """None stands for runs of spaces. The last line decides, since a title may hold anything."""
    data = {number: line.strip() for number, line in lines.items() if not is_label(line)} or lines
    last = re.sub(r'"[^"]*"', "0", lines[max(data)]) if data else ""
    for delimiter in ";\t|":
        if delimiter in last.rstrip(delimiter) or (delimiter == ";" and delimiter in last):
            return delimiter
    if decimal == "," or "," not in last or re.search(r"[0-9] +[-+]?[0-9]", last):
        return None
    if all(re.fullmatch(r"[-+]?[0-9]+(,[0-9]+([eE][-+]?[0-9]+)?)?", s) for s in data.values()):
        if decimal is None and any("," not in line for line in data.values()):
            return None
        if decimal is None:
            raise ModelError(
                f"line {max(data)}: {last.strip()!r:.40} may be two numbers, or one with a "
                f"decimal comma; {_SAY_WHICH}"
            )
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = line if delimiter else line.strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise ModelError(f"not valid CSV: {error}") from None
    return [cell.strip() for cell in cells]


def _decimal_mark(rows: Rows, delimiter: str | None) -> str:
    marked = [(n, cell) for n, row in rows.items() for cell in row if "." in cell or "," in cell]
    for _, cell in marked:
        fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(fitting) == 1:
            return fitting[0]
    usual = "," if delimiter == ";" else "."
    for number, cell in marked:
        if usual not in cell and _NUMBER[usual].fullmatch(cell):
            raise ModelError(
                f"line {number}: {cell!r:.40} may have decimals or grouped thousands; {_SAY_WHICH}"
            )
    return usual


def _numbers(line: int, row: list[str], mark: str) -> Array:
    for column, cell in enumerate(row, 1):
        if not _NUMBER[mark].fullmatch(cell):
            found = f"{cell!r:.40} is not a number" if cell else "the entry is empty"
            raise ModelError(f"line {line}, column {column}: {found}; write it like -1{mark}5")
    return np.array([float(re.sub(rf"[^-+0-9eE{mark}]", "", c).replace(mark, ".")) for c in row])
