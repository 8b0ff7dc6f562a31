"""Finds the k best rules in process.

A search at the threshold raises it as it meets better rules, and has the answer when it ends. That is the quickest way
if `warm_start` gives a good threshold, but from a poor one it can spend hours among poor rules. Passes with falling
bounds (`falling_bounds`) are then the safer way, and they go on until one of them reaches the threshold.

The search at a threshold that looks good is the *main search*, and is never given up. It takes turns with passes, which
may finish first or hand it a higher threshold. Both are exact.
"""

from __future__ import annotations

import math

from rsc_spark.engines.local.threads import ThreadRunner
from rsc_spark.matching.interest import filter_on
from rsc_spark.pipeline.run import Run
from rsc_spark.search.bounds.item_pruning import ItemPruner
from rsc_spark.search.planning.falling_bounds import MAX_STEP, FallingBounds, is_complete
from rsc_spark.search.query import Query
from rsc_spark.search.warm_start import WarmStart

# A pass gets its work once more if less than this share of it seems to be left, until that estimate has proved wrong.
SHARE_WORTH_FINISHING = 0.5
# A pass that gives up becomes the main search if it has raised the threshold to this many times its bound.
RISE_OF_GOOD_PASS = 1.2
# The passes do the first share of the main search's work, and the second once its start has proved poor.
MINOR_SHARE, MAJOR_SHARE = 1 / 10, 2
# A threshold that looked good was poor after all if it rises by this factor.
RISE_OF_POOR_START = 2


def search_top_k(pruner: ItemPruner, query: Query, run: Run) -> ThreadRunner:
    """Return a finished search that holds the k best rules."""
    return _TopKSearch(pruner, query, run).run()


class _TopKSearch:
    def __init__(self, pruner: ItemPruner, query: Query, run: Run) -> None:
        self._pruner, self._query, self._run = pruner, query, run
        self._start = WarmStart(lambda ult: filter_on(ult, run.items, query.interest))
        self._bounds = FallingBounds(pruner.max_utility, pruner.ult.events)
        self._has_dived = False

    @property
    def _threshold(self) -> int:
        return self._query.limits.min_utility

    def run(self) -> ThreadRunner:
        with self._run.monitor.phase("search"):
            self._query = self._query.with_thresholds(self._start.among_valuable_items(self._pruner, self._query))
        self._run.add_round(self._start.take_results())
        if self._start.looks_good:
            return self._take_turns(ThreadRunner(self._pruner, self._query, self._run))
        while True:
            bounded = self._bounds.next_query(self._query)
            runner, bound = self._run_pass(bounded, shows_progress=True), bounded.limits.min_bound
            if is_complete(bounded, runner):
                return runner
            has_risen = runner.query.limits.min_utility >= RISE_OF_GOOD_PASS * bound
            is_last = self._threshold >= max(bound, MAX_STEP * self._bounds.ceiling)
            if runner.gave_up and (has_risen or is_last):
                return self._take_turns(runner)
            del runner

    def _take_turns(self, main: ThreadRunner) -> ThreadRunner:
        """Run the main search, and a pass whenever it has earned the work for one."""
        assert main.threshold
        self._dive(main)
        first_threshold, credit = self._threshold, 0.0
        while True:
            main.threshold.raise_to(self._threshold)
            turn = max(main.work, self._bounds.overhead)
            if not main.run(turn).gave_up:
                return main
            self._query = self._query.with_thresholds(main.threshold.value)
            credit += turn * (MINOR_SHARE if self._threshold <= RISE_OF_POOR_START * first_threshold else MAJOR_SHARE)
            while credit >= self._bounds.max_work and (bound := self._bound_above_threshold()) > self._threshold:
                bounded = self._query.with_thresholds(0, bound)
                runner = self._run_pass(bounded, shows_progress=False)
                if is_complete(bounded, runner):
                    return runner
                credit -= runner.work + self._bounds.overhead
                del runner

    def _bound_above_threshold(self) -> int:
        """Beside the main search, a pass goes at most half the way down to the threshold."""
        halfway = math.isqrt(self._bounds.ceiling * self._threshold)
        return max(self._bounds.bound, min(halfway, self._bounds.ceiling - 1))

    def _run_pass(self, bounded: Query, *, shows_progress: bool) -> ThreadRunner:
        runner = ThreadRunner(self._pruner, bounded, self._run, shows_progress=shows_progress)
        runner.run(self._bounds.max_work)
        if runner.gave_up and runner.share_left < SHARE_WORTH_FINISHING and not self._bounds.has_given_up:
            runner.run(self._bounds.max_work)
        self._bounds.record(bounded, runner)
        self._query = self._query.with_thresholds(runner.query.limits.min_utility)
        if runner.gave_up:
            self._dive(runner)
        return runner

    def _dive(self, runner: ThreadRunner) -> None:
        if not self._has_dived:
            self._has_dived = True
            with self._run.monitor.phase("search"):
                self._query = self._query.with_thresholds(self._start.by_diving(runner.root, runner.ult))
            self._run.add_round(self._start.take_results())
