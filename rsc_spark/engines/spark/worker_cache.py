"""Lets the tasks that one Python worker runs in turn share a value that is costly to build."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, TypeVar

# Spark reuses its workers for other jobs, so a value that no task has asked for in this time is freed.
IDLE_SECONDS = 3.0
_T = TypeVar("_T")


class WorkerCache(Generic[_T]):
    """Holds at most one value. A worker runs one task at a time."""

    def __init__(self) -> None:
        self._values: dict[Hashable, _T] = {}
        self._expiry: threading.Timer | None = None

    @contextlib.contextmanager
    def use(self, key: Hashable, build: Callable[[], _T]) -> Iterator[_T]:
        if self._expiry:
            self._expiry.cancel()
        value = self._values.get(key)
        self._values.clear()
        value = build() if value is None else value
        yield value
        self._values[key] = value
        self._expiry = threading.Timer(IDLE_SECONDS, self._values.clear)
        self._expiry.daemon = True
        self._expiry.start()
