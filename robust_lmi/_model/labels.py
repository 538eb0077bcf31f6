"""The names of a system's inputs and outputs, with python-control's conventions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import ModelError
from .._numerics.arithmetic import Array
from .._numerics.validation import suggestion

Names = tuple[str, ...] | None  # None if the signals have no names
NOT_A_GAIN = "uss(M) is dx = M x, and the gain M as a system is append(M)"
_INDEXED = re.compile(r"(.*)\[\d+\]")


class Labels(NamedTuple):
    inputs: Names = None
    outputs: Names = None

    @staticmethod
    def of(system: Any) -> Labels:
        """Those of another library's system, unless they are only its defaults."""
        inputs, outputs = (
            tuple(getattr(system, f"{side}_labels", None) or ()) for side in ("input", "output")
        )
        return Labels(
            None if inputs == numbered("u", len(inputs)) else inputs,
            None if outputs == numbered("y", len(outputs)) else outputs,
        )


def numbered(base: str, count: int) -> tuple[str, ...]:
    return tuple(f"{base}[{place}]" for place in range(count))


def as_names(given: Any, what: str) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"{what} must be a name or a list of names, but holds {name!r:.60}")
    return names


def signal_names(given: Any, count: int, what: str) -> tuple[str, ...]:
    """One name for several signals gives ``name[0]``, ``name[1]`` and so on."""
    names = as_names(given, what)
    if names and not count:
        raise ModelError(f"the system has no {what} to name; {NOT_A_GAIN}")
    if isinstance(given, str) and count != 1:
        names = numbered(given, count)
    if len(names) != count:
        raise ModelError(f"{what} has {len(names)} names, but the system has {count} {what}")
    return names


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """Where a name stands, or else where the entries of the vector of that name do."""
    exact = [place for place, known in enumerate(names) if known == name]
    return exact or [place for place, known in enumerate(names) if vector_name(known) == name]


def vector_name(name: str) -> str | None:
    match = _INDEXED.fullmatch(name)
    return match[1] if match else None


def picked(key: Any, names: Sequence[str], what: str) -> Array:
    """The places that a number from 0, a name, a list of those or a slice picks."""
    if isinstance(key, list | tuple) and any(isinstance(part, str) for part in key):
        return np.concatenate([picked(part, names, what) for part in key])
    if not isinstance(key, str):
        try:
            return np.arange(len(names))[key].ravel()
        except IndexError:
            raise ModelError(
                f"cannot pick {key!r} from {len(names)} {what}s, which count from 0"
            ) from None
    if not (places := places_of(key, names)):
        raise ModelError(f"the system has no {what} {key!r}{suggestion(key, names)}")
    if names.count(key) > 1:
        raise ModelError(f"the system has several {what}s named {key!r}; pick one by its number")
    return np.array(places)
