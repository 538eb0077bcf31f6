"""Reading a file within a size limit, and writing one whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from .._errors import LimitError, ModelError
from .._numerics.validation import suggestion

MAX_TEXT_BYTES = 8_000_000
MAX_DATA_BYTES = 256_000_000


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(f"path must be the name of a file, not {path!r:.60}")
    return Path(os.path.expanduser(path))


def check_bytes(count: int, limit: int, what: str = "the file") -> None:
    if count > limit:
        raise LimitError(
            f"{what} is larger than the limit of {limit // 10**6} MB; keep only what the model "
            "needs, with large matrices in a MAT-file"
        )


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.exists():
            beside = os.listdir(path.parent) if path.parent.is_dir() else []
            nearest = suggestion(path.name, beside)
            raise ModelError("no such file" + (nearest if nearest.endswith("?") else ""))
        if not path.is_file():
            raise ModelError("this is a folder or a device; give the name of a file")
        check_bytes(path.stat().st_size, limit)
        data = path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from None
    if not data:
        raise ModelError("the file is empty")
    return data


def is_same_file(first: Path, second: Path) -> bool:
    """Through any kind of link, and whether or not the file exists yet."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_writable(path: Path) -> None:
    """Refuse a target that `write_atomically` cannot, or should not, replace."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise ModelError(f"cannot write {path}: its folder does not exist; create it first")
    exists = os.path.exists(target)
    if exists and not os.path.isfile(target):
        raise ModelError(f"cannot write {path}: it is a folder or a device; name a file")
    if not os.access(target.parent, os.W_OK) or (exists and not os.access(target, os.W_OK)):
        raise ModelError(f"cannot write {path}: it is read-only; choose another place")


def write_atomically(path: Path, data: bytes) -> None:
    check_writable(path)
    target = Path(os.path.realpath(path))  # write through a link, not over it
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}; nothing was changed") from None
    finally:
        draft.unlink(missing_ok=True)
