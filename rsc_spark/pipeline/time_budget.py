"""The `time_budget` option: iterative deepening on the length of rules.

Each attempt is a whole, exact search with a `max_length`, and the result is that of the last attempt that finished.
While attempts are cheap, lengths are skipped. An attempt that skips may use only part of the time, so that the lengths
in between can still be tried if it fails.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from rsc_spark.errors import LimitError, warn
from rsc_spark.pipeline.monitor import budget_clock
from rsc_spark.pipeline.run import Outcome, Run
from rsc_spark.search.query import Query

_RulesT = TypeVar("_RulesT")
# An attempt that skips lengths may use this share of the time that is left.
_SHARE_FOR_SKIPPING = 0.3
# If one more item multiplies the work by less than this, the limit hardly binds, and the search is tried without it.
_FLAT_GROWTH = 1.15


def search_within_budget(
    run: Run, query: Query, search: Callable[[Query], Outcome[_RulesT]], discard: Callable[[_RulesT], object] = id
) -> Outcome[_RulesT]:
    """Return what `search` gives for the query, or for the greatest length that fits the run's time budget.

    `discard` is called with rules that a later attempt has replaced.
    """
    if run.options.time_budget is None:
        return search(query)
    monitor, lengths = run.monitor, _Lengths(query.limits.min_length, query.limits.max_length)
    best: Outcome[_RulesT] | None = None
    while True:
        work, started = run.work, budget_clock()
        try:
            with monitor.attempt(lengths.next, _SHARE_FOR_SKIPPING if lengths.skips else 1):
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
            discard(best.rules)
        if lengths.next == query.limits.max_length:
            return outcome
        # Every rule found is also a rule at any greater length, so under top_k the threshold can only rise.
        best, query = outcome, query.with_thresholds(outcome.kth_utility)
        lengths.finish(run.work - work, monitor.seconds_left() / max(budget_clock() - started, 1e-6))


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
        if not is_first and self._may_try_longest and growth ** (1 / step) < _FLAT_GROWTH:
            self.next, self._may_try_longest = self._longest, False
            return
        # The growth itself tends to rise with the length, so a doubled step is reckoned at the cube of this one's.
        is_cheap = not is_first and growth**3 < _SHARE_FOR_SKIPPING * times_affordable / 4
        self.next = min(self.done + (2 * step if is_cheap else 1), self._longest)

    def fail(self) -> None:
        self.next = self.done + 1
