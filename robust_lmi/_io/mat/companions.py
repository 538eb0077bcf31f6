"""Matrices in a MAT-file that may belong to a system, but that were not read with it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

import numpy as np

from ..._errors import ModelError
from .context import Context, Level, last_field
from .search import Variable
from .variables import Node, Unreadable, leaves, numbers

# The blocks of a partitioned plant, as in B1, Bw, Cz or D12.
_BLOCK_SUFFIXES = {"B": r"_?([0-9]|[uwd])", "C": r"_?([0-9]|[yz])", "D": r"_?([0-9]{1,2}|[yz][uw])"}


def left_out(
    context: Context,
    names: dict[str, str],
    sizes: tuple[int, int, int],
    missing: Collection[str],
    is_whole: bool,
) -> dict[str, str]:
    """For each `missing` role, a variable whose name and size fit, and that would change the model.

    `names` are the variables that were read, by role, and `sizes` the numbers of states, inputs
    and outputs. Unless the file was to give the whole system, one with no input needs only E.
    """
    states, inputs, outputs = sizes
    unread = {}
    for role in missing if is_whole or inputs else {"E"} & set(missing):
        for name, node in _namesakes(context, names, role):
            wanted = {"B": (states, None), "C": (None, states), "D": (outputs, inputs)}
            shape = _fitting_shape(node, *wanted.get(role, (states, states)))
            if shape and not _is_default(node, role):
                unread[role] = name
                inputs = shape[1] if role == "B" else inputs
                outputs = shape[0] if role == "C" else outputs
                break
    return unread


def _namesakes(context: Context, names: dict[str, str], role: str) -> Iterator[Variable]:
    """Variables named for `role` in either case: plainly, as a block, or as Ef is beside Af."""
    fields = [last_field(name) for name in names.values()]
    suffixes = {
        field[1:] for key, field in zip(names, fields, strict=True) if field[:1].upper() == key
    }
    homes = {name.rpartition(".")[0] for name in names.values()}
    levels = {level.name: level for name in names.values() for level in context.levels(name)}
    for level in levels.values():
        is_home = level.name in homes
        for name, node in level.kinds[role]:
            field = last_field(name)
            suffix = field[1:]
            if name in context.used or any(own.startswith(f"{name}.") for own in names.values()):
                continue
            if is_home and (suffix in suffixes or (role, suffix) == ("E", "")):
                is_namesake = not _is_among_scalars(level, field, fields)
            else:
                is_block = field[0] == role and re.fullmatch(_BLOCK_SUFFIXES.get(role, ""), suffix)
                is_namesake = bool(is_block or not suffix) and not _has_state_matrix(level, suffix)
            if is_namesake:
                yield Variable(name, node)


def _has_state_matrix(level: Level, suffix: str) -> bool:
    """Whether the matrices with this suffix make a system of their own."""
    if f"A{suffix}" in level.fields:
        return True
    return getattr(level.fields.get(f"a{suffix}"), "shape", (1, 1)) != (1, 1)


def _is_among_scalars(level: Level, field: str, read: list[str]) -> bool:
    """Whether `field` is like the number d, where there are a, b and c as well as A, B and C."""
    return getattr(level.fields[field], "shape", ()) == (1, 1) and all(
        other.swapcase() in level.fields and other.islower() != field.islower() for other in read
    )


def _fitting_shape(node: Node, rows: int | None, columns: int | None) -> tuple[int, int] | None:
    """None stands for any size. A vector fits either way round, and an object may hold anything."""
    if isinstance(node, dict) or 0 in (rows, columns):
        return None
    for _, leaf in leaves(node):
        if isinstance(leaf, Unreadable):
            if leaf.text is None:
                return rows or 1, columns or 1
            continue
        shape = leaf.shape[:2]
        for height, width in (shape, shape[::-1]) if 1 in shape else (shape,):
            if height and width and rows in (None, height) and columns in (None, width):
                return height, width
    return None


def _is_default(node: Node, role: str) -> bool:
    """Whether leaving this matrix out gives the same system."""
    try:
        matrix = numbers(node, role)
    except ModelError:
        return False
    if role == "D":
        return not matrix.any()
    return role != "B" and np.array_equal(matrix, np.eye(matrix.shape[1]))
