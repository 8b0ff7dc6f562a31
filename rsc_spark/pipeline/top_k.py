"""Finds the k best rules.

A search at the threshold raises it as it meets better rules, and has the answer when it ends. That is the quickest way
from a good first threshold, but from a poor one it can spend hours among poor rules. Passes with falling bounds are
then the safer way, and they go on until one of them reaches the threshold.

The search at a threshold that looks good is the *main search*, and is never given up. It takes turns with passes, which
may finish first or hand it a higher threshold. Both are exact.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

from rsc_spark import tuning
from rsc_spark.data.rules import Rules
from rsc_spark.pipeline import warm_start
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.database import Database
from rsc_spark.pipeline.search_pass import Pass
from rsc_spark.pipeline.warm_start import FirstThreshold
from rsc_spark.search.planning.falling_bounds import FallingBounds, is_complete
from rsc_spark.search.query import Query


class Trial(NamedTuple):
    # These are at most k rules, best first. They are the k best only if the trial is complete.
    rules: Rules
    is_complete: bool


def search_top_k(context: SearchContext, database: Database, query: Query, first: FirstThreshold) -> Pass:
    """Return a finished pass that has the k best rules."""
    return _TopKSearch(context, database, query).run(first)


def try_top_k(context: SearchContext, database: Database, query: Query, max_work: float) -> Trial:
    """Search a database that the driver holds for about this much work, and return the best rules that were met."""
    search = _TopKSearch(context, database, query, max_work)
    with contextlib.suppress(_OutOfWork):
        search.run(warm_threshold(context, database, query))
        return Trial(search.best, True)
    return Trial(search.best, False)


def warm_threshold(context: SearchContext, database: Database, query: Query) -> FirstThreshold:
    first, results = warm_start.among_valuable_items(database.whole(), database.totals, query)
    context.add_round(results)
    return first


class _OutOfWork(Exception):
    pass


class _TopKSearch:
    def __init__(self, context: SearchContext, database: Database, query: Query, max_work: float = math.inf) -> None:
        self._context, self._database, self._query, self._work_left = context, database, query, max_work
        self._bounds = FallingBounds(database.max_utility, database.events)
        self._has_dived = False
        # If the work is limited, these are the best rules of any pass so far.
        self.best = Rules.concat([])

    @property
    def _threshold(self) -> int:
        return self._query.limits.min_utility

    def run(self, first: FirstThreshold) -> Pass:
        self._query = self._query.with_thresholds(first.value)
        if first.looks_good:
            return self._take_turns(Pass(self._context, self._database, self._query))
        while True:
            bounded = self._bounds.next_query(self._query)
            done, bound = self._run_pass(bounded, shows_progress=True), bounded.limits.min_bound
            if is_complete(bounded, done):
                return done
            has_risen = done.findings.query.limits.min_utility >= tuning.RISE_WORTH_PRUNING * bound
            is_last = self._threshold >= max(bound, tuning.MAX_BOUND_STEP * self._bounds.ceiling)
            if done.gave_up and (has_risen or is_last):
                return self._take_turns(done)
            done.release()
            del done

    def _take_turns(self, main: Pass) -> Pass:
        """Run the main search, and a pass whenever it has earned the work for one."""
        assert main.threshold
        self._dive(main)
        first_threshold, credit = self._threshold, 0.0
        least_turn = self._bounds.overhead + self._context.costs_of(self._context.workers).round_work
        while True:
            main.threshold.raise_to(self._threshold)
            turn = max(main.work, least_turn)
            if not self._continue(main, turn).gave_up:
                return main
            credit += turn * (
                tuning.MINOR_SHARE
                if self._threshold <= tuning.RISE_OF_POOR_START * first_threshold
                else tuning.MAJOR_SHARE
            )
            while credit >= self._bounds.max_work and (bound := self._bound_above_threshold()) > self._threshold:
                bounded = self._query.with_thresholds(0, bound)
                done = self._run_pass(bounded, shows_progress=False)
                if is_complete(bounded, done):
                    main.release()
                    return done
                credit -= done.work + self._bounds.overhead
                done.release()
                del done

    def _bound_above_threshold(self) -> int:
        """Beside the main search, a pass goes at most half the way down to the threshold."""
        halfway = math.isqrt(self._bounds.ceiling * self._threshold)
        return max(self._bounds.bound, min(halfway, self._bounds.ceiling - 1))

    def _run_pass(self, bounded: Query, *, shows_progress: bool) -> Pass:
        current = Pass(self._context, self._database, bounded, shows_progress=shows_progress)
        self._continue(current, self._bounds.max_work)
        if current.gave_up and current.share_left < tuning.SHARE_WORTH_FINISHING and not self._bounds.has_given_up:
            self._continue(current, self._bounds.max_work)
        self._bounds.record(bounded, current)
        if current.gave_up:
            self._dive(current)
        return current

    def _continue(self, current: Pass, max_work: float) -> Pass:
        """Run a pass for this much more work, and take over its threshold."""
        if self._work_left <= 0:
            raise _OutOfWork
        before = current.work
        current.run(min(max_work, self._work_left))
        if self._work_left < math.inf:
            self._work_left -= current.work - before
            rules = current.findings.best()
            if not current.gave_up or (rules.size, rules.utility.sum()) > (self.best.size, self.best.utility.sum()):
                self.best = rules
        self._query = self._query.with_thresholds(current.findings.query.limits.min_utility)
        return current

    def _dive(self, current: Pass) -> None:
        if current.broadcast and not self._has_dived:
            self._has_dived = True
            with self._context.monitor.phase("search"):
                threshold, results = warm_start.by_diving(current.broadcast)
            self._query = self._query.with_thresholds(threshold)
            self._context.add_round(results)
