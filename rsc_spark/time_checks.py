"""Lets a run's time limits interrupt long computations that know nothing of runs."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

_T = TypeVar("_T")
_check: ContextVar[Callable[[], None]] = ContextVar("time check", default=lambda: None)


@contextlib.contextmanager
def checking_time(check: Callable[[], None]) -> Iterator[None]:
    """Within the block, and on this thread, make `check_time` call `check`, which raises when the time is up."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def check_time() -> None:
    _check.get()()


def current_check() -> Callable[[], None]:
    """Return what `check_time` calls on this thread, so that another thread can call it too."""
    return _check.get()


def checked(parts: Iterable[_T]) -> Iterator[_T]:
    """Yield the parts of a long computation, and check the time before each is worked on. It holds on to none."""
    return map(_after_checking, parts)


def _after_checking(part: _T) -> _T:
    check_time()
    return part
