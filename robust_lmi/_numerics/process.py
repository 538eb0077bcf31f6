"""Settings of the whole process that a call changes, and must put back from any thread."""

from __future__ import annotations

import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


class _Shared:
    """A setting that the first thread to need it makes, and the last to leave undoes.

    If each thread saved and restored it, the second would save the first one's change.
    """

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock = setting, threading.Lock()
        self._users, self._undo = 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _silenced.get())


class _SilencedHere(Warning, metaclass=_ByThread):
    """Filters are global, but this category matches only in a thread that asked for quiet."""


_filter = _Shared(lambda: warnings.catch_warnings(action="ignore", category=_SilencedHere))


@contextmanager
def quietly(category: type[Warning] = RuntimeWarning) -> Iterator[None]:
    """A search may stray into overflow or a singular equation. What it finds is checked."""
    token = _silenced.set((*_silenced.get(), category))
    try:
        with _filter.held(), np.errstate(all="ignore"):
            yield
    finally:
        _silenced.reset(token)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


one_blas_thread = _Shared(lambda: _thread_pools().limit(limits=1, user_api="blas")).held
