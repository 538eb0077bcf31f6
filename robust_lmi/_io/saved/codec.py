"""Objects as strict, versioned JSON, and back bit for bit.

JSON's own values stand for themselves, and anything else is a table with a ``"type"``. Models
are listed once under ``"models"``, and referred to by their place in that list.
"""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import types
import typing
from typing import Any

import numpy as np

from ..._analysis.results import QUESTIONS, Bracket
from ..._errors import ModelError
from ..._model.family import Family
from ..._numerics.validation import MAX_ENTRIES, choice
from ..decoding import MAX_NESTING, too_deep
from ..places import at, table
from .models import FORMS
from .records import TEMPLATE_TAG, records, templates

FORMAT = "robust-lmi"
VERSION = 2

_DTYPES: dict[str, tuple[type, ...]] = {
    "float64": (float, int),
    "complex128": (float, int),
    "bool": (bool,),
    **{f"{sign}int{bits}": (int,) for sign in ("", "u") for bits in (8, 16, 32, 64)},
}
_NOT_FINITE = ("inf", "-inf", "nan")


def dumped(item: Any) -> bytes:
    encoder = _Encoder()
    content = encoder.encode(item, 0)
    document = {"format": FORMAT, "version": VERSION, "content": content, "models": encoder.models}
    return (json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n").encode()


def restored(document: dict[str, Any]) -> Any:
    version = document.get("version")
    if document.get("format", FORMAT) != FORMAT:
        raise ModelError(f"the format is {document['format']!r:.40}, not {FORMAT!r}")
    if type(version) is not int or version < 1:
        raise ModelError(f"the version must be a whole number from 1, not {version!r:.40}")
    if version > VERSION:
        raise ModelError(
            f"the file has format version {version}, newer than the {VERSION} that this "
            "robust-lmi reads; upgrade with pip install -U robust-lmi"
        )
    with at("the saved file is damaged"):
        table(document, ("format", "version", "content", "models"))
        decoder = _Decoder(version)
        try:
            for model in document["models"]:
                decoder.models.append(decoder.decode(model, 0))
            return decoder.decode(document["content"], 0)
        except ModelError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise ModelError(f"{type(error).__name__}: {error!s:.200}") from None


class _Encoder:
    def __init__(self) -> None:
        self.models: list[Any] = []
        self._by_identity: dict[Family, int] = {}
        self._by_text: dict[str, int] = {}  # results from worker processes hold equal copies
        self._tags = {kind: tag for tag, kind in records().items()}
        self._tags |= {form.kind: tag for tag, form in FORMS.items()}
        self._tags |= dict.fromkeys(templates().values(), TEMPLATE_TAG)

    def encode(self, item: Any, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise too_deep()
        item = item.item() if isinstance(item, np.generic) else item
        if item is None or isinstance(item, bool | int | str):
            return item
        if isinstance(item, float):
            return item if math.isfinite(item) else {"type": "float", "value": str(item)}
        if isinstance(item, complex):
            return {"type": "complex", "value": _spelled([item.real, item.imag])}
        if isinstance(item, np.ndarray) and item.dtype.name in _DTYPES:
            return _array_table(item)
        if type(item) is list:
            return [self.encode(part, depth + 1) for part in item]
        if type(item) is tuple:
            return {"type": "tuple", "items": self.encode(list(item), depth)}
        if type(item) is dict:
            return {"type": "dict", "items": [self.encode(list(p), depth) for p in item.items()]}
        if isinstance(item, Family):
            return {"type": "model", "index": self._model_index(item)}
        return self._record(item, depth)

    def _model_index(self, model: Family) -> int:
        if model not in self._by_identity:
            encoded = self._record(model, 0)
            index = self._by_text.setdefault(json.dumps(encoded), len(self.models))
            if index == len(self.models):
                self.models.append(encoded)
            self._by_identity[model] = index
        return self._by_identity[model]

    def _record(self, item: Any, depth: int) -> dict[str, Any]:
        if (tag := self._tags.get(type(item))) is None:
            raise ModelError(
                f"cannot save a {type(item).__name__}; save takes models, results, designs and "
                "certificates, and lists and dicts of them"
            )
        if tag in FORMS:
            fields = FORMS[tag].fields(item)
        else:
            fields = {f.name: getattr(item, f.name) for f in dataclasses.fields(item) if f.init}
        if tag == TEMPLATE_TAG:
            fields = {"kind": item.kind} | fields
        return {"type": tag} | {name: self.encode(part, depth + 1) for name, part in fields.items()}


def _spelled(numbers: list[float]) -> list[Any]:
    return [number if math.isfinite(number) else str(number) for number in numbers]


def _array_table(array: np.ndarray) -> dict[str, Any]:
    flat = np.ascontiguousarray(array).ravel()
    flat = flat.view(float) if flat.dtype.kind == "c" else flat
    data = flat.tolist() if np.isfinite(flat).all() else _spelled(flat.tolist())
    return {"type": "array", "dtype": array.dtype.name, "shape": list(array.shape), "data": data}


def _array(dtype: Any, shape: Any, data: Any) -> np.ndarray:
    allowed = _DTYPES[choice(dtype, _DTYPES, "dtype")]
    if float in allowed:
        data = [float(entry) if entry in _NOT_FINITE else entry for entry in data]
    if not isinstance(data, list) or not set(map(type, data)) <= set(allowed):
        raise ModelError(f"an array holds entries that are not {dtype}")
    # An empty array could otherwise claim any length along its other axes.
    if not all(type(size) is int and 0 <= size <= max(len(data), MAX_ENTRIES) for size in shape):
        raise ModelError(f"an array has the shape {shape!r:.60}")
    flat = np.array(data, dtype=float if float in allowed else dtype)
    return flat.view(dtype).reshape(shape)


class _Decoder:
    def __init__(self, version: int) -> None:
        self.version, self._records, self._templates = version, records(), templates()
        self.models: list[Any] = []

    def decode(self, node: Any, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise too_deep()
        if isinstance(node, list):
            return [self.decode(part, depth + 1) for part in node]
        if not isinstance(node, dict):
            return node
        match node:
            case {"type": "float", "value": "inf" | "-inf" | "nan" as word, **rest} if not rest:
                return float(word)
            case {"type": "complex", "value": list(pair), **rest} if not rest:
                return _array("complex128", [], pair).item()
            case {"type": "tuple", "items": list(items), **rest} if not rest:
                return tuple(self.decode(items, depth))
            case {"type": "dict", "items": list(items), **rest} if not rest:
                return dict(self.decode(pair, depth) for pair in items)
            case {"type": "model", "index": int(index), **rest} if not rest and index >= 0:
                return self.models[index]
            case {"type": "array", **rest}:
                return _array(**rest)
        return self._record(node, depth)

    def _record(self, node: dict[str, Any], depth: int) -> Any:
        tag = node.get("type")
        if tag not in self._records and tag not in FORMS and tag != TEMPLATE_TAG:
            raise ModelError(
                f"unknown or malformed type {tag!r:.60}; if a newer robust-lmi wrote the file, "
                "upgrade with pip install -U robust-lmi"
            )
        fields = {}
        for name in [name for name in node if name != "type"]:
            with at(name[:60]):
                fields[name] = self.decode(node[name], depth + 1)
        if tag in FORMS:
            return FORMS[tag].build(**fields)
        if tag == TEMPLATE_TAG:
            kind = self._templates[choice(fields.pop("kind", None), self._templates, "kind")]
        else:
            kind = self._records[tag]
        hints = _hints(kind)
        for name, value in table(fields, hints).items():
            if not _fits(value, hints[name]):
                raise ModelError(f"{name} of a {tag} cannot be a {type(value).__name__}")
        record = kind(**fields)
        if isinstance(record, Bracket):
            _check_quantity(record)
            return _with_tolerance(record) if self.version == 1 else record
        return record


def _with_tolerance(result: Bracket) -> Bracket:
    """Version 1 did not record the tolerance, so one that explains `converged` stands in."""
    is_gain = result._question.proves_upper
    size = abs(result.upper)
    gap = (result.upper - result.lower) / size if 0 < size < math.inf else math.inf
    tol, enough = result.tol, 0.0 if is_gain else math.inf
    if not result.converged:
        tol = min(tol, gap / 2)
    elif gap < 1:
        tol = max(tol, gap * (1 + 1e-15))
    elif result.certificate and result.lower < result.upper:
        enough = result.upper if is_gain else result.lower
    return dataclasses.replace(result, tol=tol, enough=enough)


def _check_quantity(result: Bracket) -> None:
    """A verdict reads `lower` as a proved margin, which that of a gain, say, is not."""
    if not (result.quantity in QUESTIONS and result._question.can_have(result)):
        raise ModelError(f"this kind of result cannot have the quantity {result.quantity!r:.40}")


@functools.cache
def _hints(record: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(record)
    return {field.name: hints[field.name] for field in dataclasses.fields(record) if field.init}


def _fits(value: Any, hint: Any) -> bool:
    """Whether a value read from a file is of the type that its field declares."""
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in arguments)
    if origin is Any or not isinstance(origin, type):
        return True
    if origin in (list, tuple) and isinstance(value, list | tuple) and arguments:
        is_fixed = origin is tuple and arguments[-1] is not Ellipsis
        expected = arguments if is_fixed else arguments[:1] * len(value)
        return len(value) == len(expected) and all(map(_fits, value, expected))
    if origin is dict and isinstance(value, dict) and arguments:
        return all(all(map(_fits, pair, arguments)) for pair in value.items())
    narrower = {float: (int, float), complex: (int, float, complex)}
    return isinstance(value, narrower.get(origin, origin))
