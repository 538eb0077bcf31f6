"""Turning users' numbers into floats, with errors that name the argument at fault."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._errors import LimitError, ModelError
from .arithmetic import Array

MAX_ENTRIES = 4_000_000  # of one matrix: 32 MB, and many times that in a proof
_ASYMMETRY = 1e-10  # relative; rounding leaves less in a matrix that was meant to be symmetric


def real_array(values: Any, what: str) -> Array:
    """A copy of `values` as finite floats."""
    if hasattr(values, "toarray"):
        check_entries(math.prod(values.shape), what)
        values = values.toarray()
    if isinstance(values, np.ndarray) and np.any(getattr(values, "mask", False)):
        raise ModelError(f"{what} has masked entries; fill them in")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ModelError(f"{what} has rows of different lengths; make it rectangular") from None
    check_entries(array.size, what)
    if array.dtype.kind == "c":
        if array.imag.any():
            place = _place(what, array.imag != 0)
            raise ModelError(f"{place} is complex; only real numbers are supported")
        array = array.real
    if array.dtype.kind not in "biuf":
        for index, entry in np.ndenumerate(array):
            if isinstance(entry, str | bytes | complex) or not _has_value(entry):
                kind = "complex" if isinstance(entry, complex) else f"{entry!r:.60}"
                raise ModelError(f"{_indexed(what, index)} is {kind}; it must be a real number")
    try:
        array = np.array(array, dtype=float)
    except OverflowError:
        raise ModelError(f"{what} is too large for double precision; rescale it") from None
    if np.isnan(array).any():
        raise ModelError(f"{_place(what, np.isnan(array))} is NaN; it must be a finite number")
    if np.isinf(array).any():
        raise ModelError(f"{_place(what, np.isinf(array))} is infinite; it must be finite")
    return array


def _has_value(entry: Any) -> bool:
    try:
        float(entry)
    except OverflowError:
        pass
    except (TypeError, ValueError):
        return False
    return True


def check_entries(count: int, what: str) -> None:
    if count > MAX_ENTRIES:
        raise LimitError(f"{what} has {count:,} entries, past the limit of {MAX_ENTRIES:,}")


def real_number(value: Any, what: str) -> float:
    array = real_array(value, what)
    if array.ndim:
        raise ModelError(f"{what} must be one number, not an array of shape {array.shape}")
    return float(array)


def positive_number(value: Any, what: str, *, infinite: bool = False, zero: bool = False) -> float:
    if infinite and isinstance(value, float) and value == math.inf:
        return math.inf
    number = real_number(value, what)
    if number < 0 or (number == 0 and not zero):
        raise ModelError(f"{what} must be {'zero or ' if zero else ''}positive, not {number:g}")
    return number


def symmetric_matrix(value: Any, size: int, what: str) -> Array:
    """A weight of this size. A number stands for that multiple of the identity."""
    matrix = real_array(value, what)
    matrix = matrix.item() * np.eye(size) if matrix.size == 1 else matrix
    if matrix.shape != (size, size):
        raise ModelError(f"{what} has shape {matrix.shape}, but needs {(size, size)} or a number")
    if abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
        raise ModelError(f"{what} is not symmetric; give a symmetric matrix")
    return (matrix + matrix.T) / 2


def whole_number(value: Any, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(value: Any, options: Iterable[str], what: str) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ModelError(f"unknown {what} {value!r}{suggestion(str(value), options)}")
    return value


def suggestion(word: str, options: Iterable[str]) -> str:
    """The tail of an error about an unknown name: the nearest known one, or else the list."""
    options = list(options)
    by_case = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), by_case, n=1)
    if close:
        return f"; did you mean {by_case[close[0]]!r}?"
    if not options:
        return "; there are none"
    more = ", ..." if len(options) > 12 else ""
    return f"; choose from {', '.join(map(repr, options[:12]))}{more}"


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def _indexed(what: str, index: Iterable[int]) -> str:
    place = ", ".join(str(i) for i in index)
    return f"{what}[{place}]" if place else what


def _place(what: str, mask: Array) -> str:
    return _indexed(what, np.argwhere(mask)[0])
