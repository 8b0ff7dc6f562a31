"""Finds the k best rules when there is no threshold to start from.

A search that starts from zero and raises its threshold can spend hours among poor rules. So the search runs in passes.
Each pass visits only the patterns whose upper bound reaches the pass's own bound (`Limits.min_bound`). That bound falls
from pass to pass, so that each does a few times the work of the one before.

A pass also meets rules whose utility is below its bound. They cost nothing extra, and the k-th best of all rules met is
a lower limit for the final threshold. The work can rise very steeply as the bound falls, so a pass that costs too much
gives up, and the next one lowers the bound by less.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from rsc_spark.search.kernel.layout import Records
from rsc_spark.search.pattern_tree import Found, concat_trees, rule_batches
from rsc_spark.search.query import Query
from rsc_spark.search.ranking import best_first_order
from rsc_spark.search.rules import Rules
from rsc_spark.search.ult import Int64Array

# The bounds are chosen so that each pass does about this many times the work of the one before.
WORK_GROWTH = 4
# A pass gives up when it has done this many times the work of the last finished pass.
GIVE_UP_FACTOR = 6
# Each bound is the previous one times a factor in this range.
MIN_STEP, MAX_STEP = 0.25, 0.95
MIN_OVERHEAD = 2**16
# A threshold's sketch has at most this many entries.
SKETCH_POINTS = 1024
# `TopKRules` collects this many patterns beyond k before it drops the rules that are not among the best.
PATTERNS_HELD = 2**18


class TopKThreshold:
    """The k-th best utility found so far. No rule below it is among the k best. Threads may share it."""

    def __init__(self, k: int, value: int = 0) -> None:
        self.k, self.value = k, value
        # These are the best utilities in descending order, and the number of rules at each. They end at the k-th rule.
        self._utilities = self._counts = np.empty(0, np.int64)
        self._lock = threading.Lock()

    def add(self, utilities: Int64Array, counts: Int64Array) -> None:
        """Record counts[i] more rules, each with a utility of at least utilities[i]."""
        better = (utilities > self.value) & (counts > 0)
        if not better.any():
            return
        with self._lock:
            utilities = np.concatenate([self._utilities, utilities[better]])
            order = np.argsort(-utilities, kind="stable")
            counts = np.concatenate([self._counts, counts[better]])[order]
            kth = int(np.searchsorted(np.cumsum(counts), self.k))
            self._utilities, self._counts = utilities[order[: kth + 1]], counts[: kth + 1]
            if kth < len(order):
                self.value = int(self._utilities[-1])

    def sketch(self) -> tuple[Int64Array, Int64Array]:
        """Summarise the utilities as arguments for the `add` of another `TopKThreshold`.

        The summary is small however large k is. It may understate a utility, but never overstates one.
        """
        lasts = np.arange(len(self._counts))[:: -(len(self._counts) // SKETCH_POINTS + 1)][::-1]
        return self._utilities[lasts], np.diff(np.cumsum(self._counts)[lasts], prepend=0)


class TopKRules:
    """Keeps the k best rules of the patterns added, in memory that does not grow with their number."""

    def __init__(self, threshold: TopKThreshold) -> None:
        self._threshold = threshold
        self._trees: list[Records] = []
        self._filtered: list[Rules] = []
        self._rules, self._held = Rules.concat([]), 0
        self._lock = threading.RLock()

    def add(self, found: Found) -> None:
        with self._lock:
            if isinstance(found, Rules):
                self._filtered.append(found)
            elif len(found):
                self._trees.append(found)
            self._held += found.size  # That is the number of rules, or of patterns in a tree.
            if self._held > PATTERNS_HELD + self._threshold.k:
                self.rules()

    def rules(self) -> Rules:
        """Return the k best rules so far, best first."""
        with self._lock:
            parts, pending = [self._rules, *self._filtered], 0
            for rules in rule_batches(concat_trees(self._trees), self._threshold.value):
                parts.append(rules)
                if (pending := pending + rules.size) > self._threshold.k:
                    parts, pending = [self._best_of(parts)], 0
            self._trees, self._filtered, self._held, self._rules = [], [], 0, self._best_of(parts)
            return self._rules

    def _best_of(self, parts: list[Rules]) -> Rules:
        rules = Rules.concat(parts)
        return rules.take(best_first_order(rules)[: self._threshold.k])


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


def run_passes(query: Query, max_utility: int, events: int, run_pass: Callable[[Query, float], _P]) -> _P:
    """Run passes until one is complete, and return that pass. Without top_k there is only one.

    `run_pass` takes a query and the work after which to give up. No rule's utility may exceed `max_utility`.
    """
    if not query.top_k:
        return run_pass(query, math.inf)
    # Every pass costs about this much, so work below it says nothing about how fast the work grows.
    overhead = 4 * events + MIN_OVERHEAD
    last_bound, last_work, step, give_up_factor = max_utility + 1, overhead, MIN_STEP, GIVE_UP_FACTOR
    while True:
        bound = min(int(last_bound * step), last_bound - 1)
        # If the next bound would not be above the threshold, search at the threshold now: that pass is the last.
        bounded = query.with_thresholds(0, bound if bound * step > query.limits.min_utility else 0)
        done = run_pass(bounded, give_up_factor * last_work)
        if done.threshold is None or is_complete(bounded, done):
            return done
        query = query.with_thresholds(done.threshold.value)
        if done.gave_up:
            step, give_up_factor = min(math.sqrt(step), MAX_STEP), give_up_factor * (2 if step > 0.8 else 1)
        else:
            work = done.work + overhead
            # If the work follows a power law in the bound, the new step multiplies it by WORK_GROWTH.
            power = min(math.log(WORK_GROWTH) / math.log(max(work / last_work, 1.01)), 2)
            step = min(max(step**power, MIN_STEP), MAX_STEP)
            last_bound, last_work, give_up_factor = bounded.limits.min_bound, work, GIVE_UP_FACTOR
