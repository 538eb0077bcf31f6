"""A version 5 MAT-file's layout, checked and split into variables before SciPy reads it.

SciPy trusts the type codes and sizes in a file: a damaged one can crash the interpreter, and a
small one can unpack to any size. The layout is that of MathWorks' "MAT-File Format", chapter 1.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from ..._errors import LimitError
from ..decoding import MAX_NESTING, too_deep
from ..disk import MAX_DATA_BYTES, check_bytes

MAX_ARRAYS = 20_000

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_COMPLEX = 0x800
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_CHARACTER_BYTES = {4: 2, 17: 2, 18: 4}  # by data type; one for the others
# For each class of array, how many plain elements come before any nested arrays.
_PLAIN_PARTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6, _FUNCTION: 3}


def check_array_count(count: int) -> None:
    if count > MAX_ARRAYS:
        raise LimitError(f"the file has over {MAX_ARRAYS:,} arrays; save only the model")


def split_variables(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Each variable's name, and a file that holds it alone.

    Read together, a variable hides an earlier one of its name, and SciPy names all objects "None".
    Raises `ValueError` for damage, and `LimitError` for size.
    """
    if data[126:128] not in (b"IM", b"MI"):
        raise ValueError("it has no MATLAB header")
    layout = _Layout("<" if data[126:128] == b"IM" else ">")
    for kind, body in layout.elements(memoryview(bytearray(data))[128:], outermost=True):
        if kind == _COMPRESSED:
            content = layout.inflated(body)
            kind, body = next(layout.elements(content))
            if len(content) > 8 + len(body):
                raise ValueError("a variable unpacks to more than its stated size")
        if not body:
            raise ValueError("a variable has no content")
        if name := layout.array(kind, body, 0):  # the nameless one holds the objects' data
            yield name, data[:128] + struct.pack(layout.order + "II", kind, len(body)) + body


class _Layout:
    def __init__(self, order: str) -> None:
        self.order, self.arrays, self.unpacked = order, 0, 0

    def inflated(self, body: memoryview) -> memoryview:
        stream, content = zlib.decompressobj(), bytearray()
        for start in range(0, len(body), 8192):
            content += stream.decompress(body[start : start + 8192])
            check_bytes(self.unpacked + len(content), MAX_DATA_BYTES, "the file's content")
        self.unpacked += len(content)
        return memoryview(content)

    def elements(
        self, data: memoryview, outermost: bool = False
    ) -> Iterator[tuple[int, memoryview]]:
        position = 0
        while position + 8 <= len(data):
            kind, length = struct.unpack_from(self.order + "II", data, position)
            if kind >> 16:  # up to four bytes, packed with their tag
                yield kind & 0xFFFF, data[position + 4 : position + 8][: kind >> 16]
                position += 8
                continue
            # Octave overstates the length of some arrays, so only data must fit.
            if kind != _MATRIX and position + 8 + length > len(data):
                raise ValueError("it is cut short")
            yield kind, data[position + 8 : position + 8 + length]
            position += 8 + length + (0 if outermost else -length % 8)
        if outermost and position < len(data):
            raise ValueError("it is cut short")

    def array(self, kind: int, body: memoryview, depth: int) -> str:
        """Check one array, and return its name."""
        self.arrays += 1
        check_array_count(self.arrays)
        if depth > MAX_NESTING:
            raise too_deep()
        if kind != _MATRIX:
            raise ValueError("an array is missing")
        if not body:
            return ""
        (flags,) = struct.unpack_from(self.order + "I", body, 8)
        category, parts = flags & 0xFF, self.elements(body)
        is_numeric = _SPARSE <= category < _FUNCTION
        count = _PLAIN_PARTS.get(category, 4) + bool(is_numeric and flags & _COMPLEX)
        plain = [next(parts, (0, body)) for _ in range(count)]
        if len(plain[0][1]) != 8 or any(code not in _DATA_TYPES for code, _ in plain):
            raise ValueError("an array has data of no known type")
        if category != _OPAQUE:
            shape = [size for (size,) in struct.iter_unpack(self.order + "I", plain[1][1])]
            if len(shape) < 2 or (category < _SPARSE and math.prod(shape) > len(body)):
                raise ValueError("an array has an impossible shape")
        for part in parts:
            self.array(*part, depth + 1)
        name = plain[1 if category == _OPAQUE else 2][1]
        spelling = _spelling(bytes(name))
        self.make_ascii(name)
        if category == _TEXT:
            self.make_ascii(plain[3][1], _CHARACTER_BYTES.get(plain[3][0], 1))
        elif category in (_STRUCT, _OBJECT) and not _is_utf8(bytes(plain[-1][1])):
            self.make_ascii(plain[-1][1])  # the names of the fields
        return spelling

    def make_ascii(self, text: memoryview, width: int = 1) -> None:
        """SciPy fails on some characters, such as those that MATLAB counts as two."""
        characters = np.frombuffer(text, f"{self.order}u{width}", len(text) // width)
        characters[characters > 127] = ord("?")


def _is_utf8(text: bytes) -> bool:
    return text.decode(errors="replace").encode() == text


def _spelling(name: bytes) -> str:
    return name.decode("utf-8" if _is_utf8(name) else "latin-1")
