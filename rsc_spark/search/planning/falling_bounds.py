"""Finds the k best rules when there is no good threshold to start from.

A search that starts from zero and raises its threshold can spend hours among poor rules. So the search runs in passes.
Each pass visits only the patterns whose upper bound reaches the pass's own bound (`Limits.min_bound`). That bound falls
from pass to pass, so that each does a few times the work of the one before.

A pass also meets rules whose utility is below its bound. They cost nothing extra, and the k-th best of all rules met is
a lower limit for the final threshold. The work can rise very steeply as the bound falls, so a pass that costs too much
gives up, and the next one lowers the bound by half as much. This bisection goes far, because where a few sequences
share a long pattern, the work can be a hundred times as high one per cent below the final threshold.
"""

from __future__ import annotations

import math
from typing import Protocol

from rsc_spark import tuning
from rsc_spark.search.planning.top_k import TopKThreshold
from rsc_spark.search.query import Query


class Pass(Protocol):
    """The facts about a finished pass that the next bound depends on."""

    @property
    def work(self) -> int: ...

    @property
    def threshold(self) -> TopKThreshold | None: ...

    @property
    def gave_up(self) -> bool: ...


def is_complete(query: Query, done: Pass) -> bool:
    """Return whether a pass visited every pattern that could hold one of the k best rules."""
    threshold = done.threshold.value if done.threshold else 0
    return not done.gave_up and query.limits.min_bound <= max(threshold, query.limits.min_utility)


class FallingBounds:
    """Chooses the bound of each pass, and the work after which it gives up. No rule is above `max_utility`."""

    def __init__(self, max_utility: int, events: int) -> None:
        self.overhead = tuning.PASS_WORK_PER_EVENT * events + tuning.MIN_PASS_WORK
        # The k-th best utility is below `ceiling`, which is the bound of the last finished pass.
        self.ceiling, self._last_work = max_utility + 1, 0
        self._step, self._give_up_factor = tuning.MIN_BOUND_STEP, tuning.GIVE_UP_FACTOR
        # These are the bound and the work of the last pass that gave up.
        self._too_low = self._work_too_low = 0

    @property
    def max_work(self) -> float:
        return self._give_up_factor * (self._last_work + self.overhead)

    @property
    def bound(self) -> int:
        return min(int(self.ceiling * self._step), self.ceiling - 1)

    @property
    def has_given_up(self) -> bool:
        return self._too_low > 0

    def next_query(self, query: Query) -> Query:
        # If the bound after this one would not be above the threshold, search at the threshold now: that pass is the
        # last. But once a pass has given up, the work may rise too steeply for that.
        skips = self.bound * self._step <= query.limits.min_utility and not self.has_given_up
        return query.with_thresholds(0, 0 if skips else self.bound)

    def record(self, bounded: Query, done: Pass) -> None:
        bound = max(bounded.limits.min_bound, 1)
        if done.gave_up:
            self._too_low, self._work_too_low = bound, done.work
            self._give_up_factor *= 2 if self._step >= tuning.MAX_BOUND_STEP or bound + 1 >= self.ceiling else 1
            self._step = min(math.sqrt(max(self._step, bound / self.ceiling)), tuning.MAX_BOUND_STEP)
            return
        if is_complete(bounded, done):
            return
        # If the work follows a power law in the bound, the new step multiplies it by tuning.WORK_GROWTH.
        floor = self.overhead / 16
        work, last_work = done.work + floor, self._last_work + floor
        exponent = max(
            math.log(work / last_work) / math.log(max(self.ceiling / bound, 1.001)), tuning.MIN_WORK_EXPONENT
        )
        step = (work / (tuning.WORK_GROWTH * (done.work + self.overhead))) ** (1 / exponent) if done.work > floor else 0
        self.ceiling, self._last_work, self._give_up_factor = bound, done.work, tuning.GIVE_UP_FACTOR
        estimate = done.threshold.extrapolated(bound) if done.threshold else 0
        if (step_to_estimate := tuning.BOUND_MARGIN * (estimate / bound) ** tuning.BOUND_MARGIN_EXPONENT) > step**2:
            step = step_to_estimate
        if self._too_low < bound and self.max_work < 2 * self._work_too_low:
            step = max(step, math.sqrt(self._too_low / bound))
        self._step = min(max(step, tuning.MIN_BOUND_STEP), tuning.MAX_BOUND_STEP)
