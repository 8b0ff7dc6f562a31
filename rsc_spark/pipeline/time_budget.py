"""The `time_budget` option: iterative deepening on the length of rules.

Each attempt is a whole, exact search with a `max_length`, and the result is that of the last attempt that finished.
While attempts are cheap, lengths are skipped. An attempt that skips may use only part of the time, so that the lengths
in between can still be tried if it fails.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from rsc_spark import tuning
from rsc_spark.errors import LimitError, warn
from rsc_spark.options.definitions import Options
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.monitor import budget_clock
from rsc_spark.pipeline.run import Outcome
from rsc_spark.search.query import Query


def search_within_budget(
    context: SearchContext, options: Options, query: Query, search: Callable[[Query], Outcome]
) -> Outcome:
    """Return what `search` gives for the query, or for the greatest length that fits the time budget."""
    if options.time_budget is None:
        return search(query)
    monitor, lengths = context.monitor, _Lengths(query.limits.min_length, query.limits.max_length)
    best: Outcome | None = None
    while True:
        work, started = context.work, budget_clock()
        try:
            with monitor.attempt(lengths.next, tuning.SHARE_FOR_SKIPPING if lengths.skips else 1):
                outcome = search(query.with_max_length(lengths.next))
        except LimitError:
            monitor.check_timeout()
            if best is None:
                raise
            if lengths.skips:
                lengths.fail()
                continue
            cause = "time_budget ran out" if monitor.is_timed_out() else "Longer rules are more than max_rules"
            warn(
                f"{cause}, so only rules of up to {lengths.done} items were searched. The result is exactly that of "
                f"max_length={lengths.done} (--max-length {lengths.done})."
            )
            return replace(best, complete_length=lengths.done)
        if best is not None:
            best.rules.release()
        if lengths.next == query.limits.max_length:
            return outcome
        # Every rule found is also a rule at any greater length, so under top_k the threshold can only rise.
        best, query = outcome, query.with_thresholds(outcome.kth_utility)
        lengths.finish(context.work - work, monitor.seconds_left() / max(budget_clock() - started, 1e-6))


class _Lengths:
    """Chooses the `max_length` of each attempt."""

    def __init__(self, shortest: int, longest: int) -> None:
        self.done, self.next = shortest - 1, shortest
        self._longest, self._last_work = longest, 0
        self._may_try_longest = True

    @property
    def skips(self) -> bool:
        return self.next > self.done + 1

    def finish(self, work: int, times_affordable: float) -> None:
        """Note a finished attempt. The time that is left would be enough to repeat it `times_affordable` times."""
        step, is_first = self.next - self.done, not self._last_work
        growth = 1.0 if is_first else max((work + 1) / self._last_work, 1)
        self.done, self._last_work = self.next, work + 1
        if not is_first and self._may_try_longest and growth ** (1 / step) < tuning.FLAT_GROWTH:
            self.next, self._may_try_longest = self._longest, False
            return
        # The growth itself tends to rise with the length, so a doubled step is reckoned at the cube of this one's.
        is_cheap = not is_first and growth**3 < tuning.SHARE_FOR_SKIPPING * times_affordable / 4
        self.next = min(self.done + (2 * step if is_cheap else 1), self._longest)

    def fail(self) -> None:
        self.next = self.done + 1
