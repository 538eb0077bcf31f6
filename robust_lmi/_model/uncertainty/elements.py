"""The three kinds of uncertainty: a real scalar, the weights of a polytope, a bounded matrix."""

from __future__ import annotations

import math
import os
import re
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

from ..._errors import ModelError
from ..._numerics.validation import check_entries, positive_number, real_number, whole_number

_AUTOMATIC = re.compile(r"(interval|polytope)(\d{1,9})(?:\[.*)?")
_last_number: Counter[str] = Counter()
_numbering = threading.Lock()


def identity(name: str | None, kind: str) -> tuple[str, str]:
    """A name and an origin. Another program hands out the same automatic names, so those get a
    random origin, which keeps two that meet through a file from being taken for one."""
    if name is not None:
        return name, ""
    with _numbering:
        _last_number[kind] += 1
        return f"{kind}{_last_number[kind]}", os.urandom(8).hex()


def _claim(name: Any, rate: Any) -> None:
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise ModelError(f"a parameter's name must be text that is not empty, not {name!r}")
    positive_number(rate, f"the rate of {name!r}", infinite=True, zero=True)
    # A name read from a file is not handed out again.
    if match := _AUTOMATIC.fullmatch(name):
        with _numbering:
            _last_number[match[1]] = max(_last_number[match[1]], int(match[2]))


@lru_cache(maxsize=16)
def _entry_names(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}\0{i}" for i in range(count))


@dataclass(frozen=True)
class Scalar:
    name: str
    nominal: float
    low: float
    high: float
    rate: float
    origin: str = ""

    def __post_init__(self) -> None:
        _claim(self.name, self.rate)
        for value in (self.nominal, self.low, self.high):
            real_number(value, f"the range of {self.name!r}")
        if self.low > self.high:
            raise ModelError(
                f"the bounds of {self.name!r} are reversed: ({self.low:g}, {self.high:g}); "
                "give the lower one first"
            )
        if not self.low <= self.nominal <= self.high:
            raise ModelError(
                f"the nominal value {self.nominal:g} of {self.name!r} is outside its bounds "
                f"({self.low:g}, {self.high:g}); move it or widen them"
            )

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)


@dataclass(frozen=True)
class Simplex:
    """Weights of `count` vertices, which sum to one. `rate` bounds the change of each."""

    name: str
    count: int
    rate: float
    origin: str = ""

    def __post_init__(self) -> None:
        _claim(self.name, self.rate)
        whole_number(self.count, f"the number of vertices of {self.name!r}", 1)
        check_entries(self.count, repr(self.name))

    @property
    def variables(self) -> tuple[str, ...]:
        return _entry_names(self.name, self.count)


@dataclass(frozen=True)
class Block:
    name: str
    shape: tuple[int, int]
    bound: float
    rate: float

    def __post_init__(self) -> None:
        _claim(self.name, self.rate)
        positive_number(self.bound, f"the bound of {self.name!r}", zero=True)
        for size in self.shape:
            whole_number(size, f"each size in the shape of {self.name!r}", 1)
        check_entries(sum(self.shape) ** 2, repr(self.name))
        if self.rate not in (0, math.inf):
            raise ModelError(f"the rate of the norm-bounded {self.name!r} must be 0 or math.inf")

    @property
    def variables(self) -> tuple[str, ...]:
        return _entry_names(self.name, math.prod(self.shape))


Element: TypeAlias = Scalar | Simplex | Block


def merge_elements(groups: Iterable[Iterable[Element]]) -> tuple[Element, ...]:
    """Each element once, in order of appearance."""
    merged: dict[str, Element] = {}
    for group in groups:
        for element in group:
            known = merged.setdefault(element.name, element)
            if known is not element and known != element:
                raise ModelError(
                    f"two different parameters have the name {element.name!r}; "
                    "rename one, or use the same one in both places"
                )
    return tuple(merged.values())
