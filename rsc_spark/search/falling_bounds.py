"""Finds the k best rules when there is no good threshold to start from.

A search that starts from zero and raises its threshold can spend hours among poor rules. So the search runs in passes.
Each pass visits only the patterns whose upper bound reaches the pass's own bound (`Limits.min_bound`). That bound falls
from pass to pass, so that each does a few times the work of the one before.

A pass also meets rules whose utility is below its bound. They cost nothing extra, and the k-th best of all rules met is
a lower limit for the final threshold. The work can rise very steeply as the bound falls, so a pass that costs too much
gives up, and the next one lowers the bound by less.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from rsc_spark.search.query import Query
from rsc_spark.search.top_k import TopKThreshold

# The bounds are chosen so that each pass does about this many times the work of the one before.
WORK_GROWTH = 4
# A pass gives up when it has done this many times the work of the last finished pass.
GIVE_UP_FACTOR = 6
# Each bound is the previous one times a factor in this range.
MIN_STEP, MAX_STEP = 0.25, 0.95
MIN_OVERHEAD = 2**16


class Pass(Protocol):
    """What `run_passes` needs to know about a pass that has ended."""

    @property
    def work(self) -> int: ...

    @property
    def threshold(self) -> TopKThreshold | None: ...

    @property
    def gave_up(self) -> bool: ...


_P = TypeVar("_P", bound=Pass)


def is_complete(query: Query, done: Pass) -> bool:
    """Return whether a pass visited every pattern that could hold one of the k best rules."""
    threshold = done.threshold.value if done.threshold else 0
    return not done.gave_up and query.limits.min_bound <= max(threshold, query.limits.min_utility)


class FallingBounds:
    """Chooses the bound of each pass, and the work after which it gives up. No rule is above `max_utility`."""

    def __init__(self, max_utility: int, events: int) -> None:
        # Every pass costs about this much, so work below it says nothing about how fast the work grows.
        self._overhead = self._last_work = 4 * events + MIN_OVERHEAD
        self._last_bound, self._step, self._give_up_factor = max_utility + 1, MIN_STEP, GIVE_UP_FACTOR

    @property
    def max_work(self) -> float:
        return self._give_up_factor * self._last_work

    @property
    def bound(self) -> int:
        return min(int(self._last_bound * self._step), self._last_bound - 1)

    def next_query(self, query: Query) -> Query:
        # If the next bound would not be above the threshold, search at the threshold now: that pass is the last.
        return query.with_thresholds(0, self.bound if self.bound * self._step > query.limits.min_utility else 0)

    @property
    def ceiling(self) -> int:
        """The passes have shown that the k-th best utility is below this."""
        return self._last_bound

    def record(self, bounded: Query, done: Pass) -> None:
        if done.gave_up:
            self._give_up_factor *= 2 if self._step > 0.8 else 1
            self._step = min(math.sqrt(self._step), MAX_STEP)
            return
        work = done.work + self._overhead
        # If the work follows a power law in the bound, the new step multiplies it by WORK_GROWTH.
        power = min(math.log(WORK_GROWTH) / math.log(max(work / self._last_work, 1.01)), 2)
        self._step = min(max(self._step**power, MIN_STEP), MAX_STEP)
        self._last_bound, self._last_work, self._give_up_factor = bounded.limits.min_bound, work, GIVE_UP_FACTOR


def run_passes(query: Query, max_utility: int, events: int, run_pass: Callable[[Query, float], _P]) -> _P:
    """Run passes until one is complete, and return that pass. `run_pass` takes the work after which to give up."""
    bounds = FallingBounds(max_utility, events)
    while True:
        bounded = bounds.next_query(query)
        done = run_pass(bounded, bounds.max_work)
        if done.threshold is None or is_complete(bounded, done):
            return done
        query = query.with_thresholds(done.threshold.value)
        bounds.record(bounded, done)
