"""Errors that say where in a file the fault is."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from .._errors import ModelError
from .._numerics.validation import suggestion


@contextmanager
def at(place: Any) -> Iterator[None]:
    """Put `place` before the message of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def table(value: Any, keys: Iterable[str]) -> dict[str, Any]:
    """`value`, once it is known to be a table with no key but `keys`."""
    keys = list(keys)
    if not isinstance(value, dict):
        raise ModelError(f"expected a table with keys from {', '.join(keys)}, not {value!r:.40}")
    for key in value:
        if key not in keys:
            raise ModelError(f"unknown key {key!r:.60}{suggestion(str(key)[:60], keys)}")
    return value


def excerpt(text: str, position: int) -> str:
    """The line round `position` with a caret under it, to end a message."""
    start = max(text.rfind("\n", 0, position) + 1, position - 50)
    line = text[start : position + 25].split("\n")[0]
    shown = "".join(letter if letter.isprintable() else " " for letter in line)
    return f"\n    {shown}\n    {' ' * (position - start)}^"
