"""Counts the seconds that this process has spent compiling, which a time budget leaves out."""

from __future__ import annotations

import time


class CompileClock:
    """Numba compiles on one thread at a time, and compiling a function also compiles those that it calls."""

    def __init__(self) -> None:
        self._depth, self._finished, self._started = 0, 0.0, 0.0

    def start(self) -> None:
        self._started = self._started if self._depth else time.monotonic()
        self._depth += 1

    def stop(self) -> None:
        self._finished = self.seconds() if self._depth == 1 else self._finished
        self._depth -= 1

    def seconds(self) -> float:
        return self._finished + (time.monotonic() - self._started if self._depth else 0)


compile_clock = CompileClock()
