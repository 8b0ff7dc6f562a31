"""Monitoring a run: timing its phases, enforcing `timeout` and `max_rules`, and showing its progress."""

from __future__ import annotations

import contextlib
import logging
import math
import shutil
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Literal

from rsc_spark.engines.protocol import Engine, Workers
from rsc_spark.errors import InputError, LimitError, RscError, RscWarning
from rsc_spark.jit.compile_clock import compile_clock
from rsc_spark.options.definitions import DiscoverOptions, Options
from rsc_spark.pipeline import advice
from rsc_spark.pipeline.cleaning import CleanedInput
from rsc_spark.search.query import UNLIMITED
from rsc_spark.time_checks import checking_time

QUIET_SECONDS = 2.0
SECONDS_BETWEEN_LOG_LINES = 10.0
SECONDS_BEFORE_HINT = 20
_SLOW_HINT = "; max_length or time_budget would end it sooner"
_BAR_WIDTH = 20
_TIME_BUDGET_HINT = (
    " With time_budget (--time-budget 2min), a run gives the exact rules up to the length that it reaches."
)


def budget_clock() -> float:
    """Return seconds on a clock that stands still while this process compiles, which happens only in a first run."""
    return time.monotonic() - compile_clock.seconds()


@contextlib.contextmanager
def monitored(engine: Engine, options: Options) -> Iterator[tuple[Workers, Monitor]]:
    """Start a run. Its time limits and Ctrl-C cancel what its workers do, and their progress is shown."""
    with (
        Monitor(options) as monitor,
        monitor.explaining_cancellation(),
        engine.workers(options.threads, monitor.is_timed_out) as workers,
    ):
        monitor.live_tasks = workers.progress
        yield workers, monitor


class Monitor:
    """The state of one run, which threads may share.

    Inside its `with` block, a long run shows its progress, and `time_checks.check_time` enforces its limits.
    """

    def __init__(self, options: Options) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._options, self._started = options, time.monotonic()
        # Gives the finished and total tasks, for an engine that would otherwise learn them only when a round ends.
        self.live_tasks: Callable[[], tuple[int, int] | None] = lambda: None
        # In process there may be a single task, so the engine estimates the share of the search that is done.
        self.share_done = 0.0
        self._phase, self._length, self._dominant = "read", 0, ""
        # `discover` accepts a time budget and does not use it.
        self._is_discovery = isinstance(options, DiscoverOptions)
        budget = None if self._is_discovery else options.time_budget
        # This is when the time budget ends, or the part of it that the current attempt may use.
        self._deadline = budget_clock() + (budget or math.inf)
        self._round = self._tasks = self._tasks_done = self._nodes = self.rules = 0
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._checks = checking_time(self.check_time)
        self._reporter = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> Monitor:
        self._reporter.start()
        self._checks.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._checks.__exit__(None, None, None)
        self._ended.set()
        self._reporter.join()

    def note_input(self, data: CleanedInput) -> None:
        """From now on, errors name a sequence that dominates the data."""
        has_sessions = self._options.session_gap is not None
        note = advice.dominant_sequence(*data.longest, data.sequences, data.events, has_sessions=has_sessions)
        self._dominant = note and f" {note}"

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self.check_time()
        self._phase, started = name, time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += time.perf_counter() - started

    @contextlib.contextmanager
    def explaining_cancellation(self) -> Iterator[None]:
        """A job that was cancelled for lack of time fails with the engine's own error. Raise the limit's instead."""
        try:
            yield
        except InputError as error:
            if self._phase != "search" or str(error).endswith(self._dominant):
                raise
            raise InputError(f"{error}{self._dominant}") from None
        except (RscError, RscWarning):
            raise
        except Exception:
            self.check_time()
            raise

    @contextlib.contextmanager
    def attempt(self, length: int, share: float) -> Iterator[None]:
        """Count rules afresh for a search of this `max_length`, which may use a share of what is left of the budget."""
        deadline, self._length, self.rules, self.share_done = self._deadline, length, 0, 0.0
        self._deadline -= (1 - share) * self.seconds_left()
        try:
            with self.explaining_cancellation():
                yield
        finally:
            self._deadline = deadline

    def seconds_left(self) -> float:
        return max(self._deadline - budget_clock(), 0)

    def start_round(self, tasks: int) -> None:
        self._round, self._tasks, self._tasks_done = self._round + 1, tasks, 0

    def advance(self, *, tasks: int = 0, nodes: int = 0, rules: int = 0) -> None:
        with self._lock:
            self._tasks_done += tasks
            self._nodes += nodes
            self.rules += rules
        self.check_rules(self.rules)
        self.check_time()

    def rules_left(self) -> float:
        return float("inf") if self._options.max_rules is None else self._options.max_rules - self.rules

    def is_timed_out(self) -> bool:
        return not self.seconds_left() or time.monotonic() - self._started > (self._options.timeout or math.inf)

    def check_timeout(self) -> None:
        if self._options.timeout is not None and time.monotonic() - self._started > self._options.timeout:
            raise LimitError(
                f"The run passed its timeout of {self._options.timeout:g} s ({self._status()}), so there is "
                f"no result. {self._advice('timeout')}"
            )

    def check_time(self) -> None:
        self.check_timeout()
        if not self.seconds_left():
            raise LimitError(
                f"Not even the shortest rules fit the time_budget of {self._options.time_budget:g} s "
                f"({self._status()}), so there is no result. Allow more time with time_budget (--time-budget)"
                + ("." if self._phase == "read" else ", or raise min_support (--min-support).")
                + self._dominant
            )

    def check_rules(self, rules: int) -> None:
        if self._options.max_rules is not None and rules > self._options.max_rules:
            raise LimitError(
                f"More than max_rules = {self._options.max_rules:,} rules qualify, so there is no result. "
                + self._advice("max_rules")
            )

    def _advice(self, limit: Literal["timeout", "max_rules"]) -> str:
        """Say how to get a result after this limit was hit, including how to narrow the search where that helps."""
        if limit == "timeout":
            way_out, may_narrow = "allow more time with timeout (--timeout)", True
        else:
            fewer = "lower top_k" if self._options.top_k else "ask for the best few with top_k"
            way_out, may_narrow = f"{fewer} (--top-k), or raise max_rules (--max-rules)", not self._options.top_k
        if self._is_discovery or self._phase == "read" or not may_narrow:
            return f"To get one, {way_out}.{self._dominant}"
        hint = "" if self._options.time_budget else _TIME_BUDGET_HINT
        return f"{advice.how_to_narrow(self._options)} Or {way_out}.{hint}{self._dominant}"

    def _status(self) -> str:
        if self._phase != "search":
            return {"read": "reading", "prune": "pruning"}[self._phase]
        rules = "" if self._options.top_k else f", {self.rules:,} rules"
        done, tasks = self._task_counts()
        length = f"up to {self._length} items, " if 0 < self._length < UNLIMITED else ""
        progress = (
            f"round {self._round}, {done}/{tasks} tasks" if tasks else f"about {min(self.share_done, 0.99):.0%} done"
        )
        return f"{length}{progress}, {self._nodes:,} patterns{rules}"

    def _task_counts(self) -> tuple[int, int]:
        return self.live_tasks() or (self._tasks_done, self._tasks)

    def _line(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        may_be_endless = not (self._is_discovery or self._options.time_budget or self._options.max_length)
        is_slow = self._phase == "search" and 60 * minutes + seconds >= SECONDS_BEFORE_HINT
        return f"{minutes}:{seconds:02} {self._status()}" + (_SLOW_HINT if is_slow and may_be_endless else "")

    def _report(self) -> None:
        if self._ended.wait(QUIET_SECONDS):
            return
        in_notebook = "IPython" in sys.modules and sys.modules["IPython"].get_ipython() is not None
        if in_notebook or (sys.stderr and sys.stderr.isatty()):
            self._draw_bar()
            return
        logger = logging.getLogger("rsc_spark")
        while not self._ended.wait(SECONDS_BETWEEN_LOG_LINES):
            if logger.hasHandlers():
                logger.info(self._line())
            else:
                print(f"rsc-spark: {self._line()}", file=sys.stderr, flush=True)

    def _draw_bar(self) -> None:
        width = 0
        while True:
            done, tasks = self._task_counts()
            done = int(_BAR_WIDTH * (done / tasks if tasks else self.share_done))
            line = f"[{'#' * done:.<{_BAR_WIDTH}}] {self._line()}"[: shutil.get_terminal_size((120, 0)).columns - 1]
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
            if self._ended.wait(0.5):
                print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
                return
