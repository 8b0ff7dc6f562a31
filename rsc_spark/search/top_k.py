"""The k best rules, without a threshold to start from.

A search that starts from zero and raises its threshold can spend hours among poor rules. So the search
is run in passes with falling bounds, each a few times the work of the last. The rules that a pass meets
below its bound cost nothing, and they put a floor under the final threshold. Work can rise like a cliff
as the bound falls, so a pass that costs too much gives up, and the next tries a smaller step.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from rsc_spark.search.kernel.layout import Records
from rsc_spark.search.pattern_tree import concat_trees, rule_batches
from rsc_spark.search.query import Query
from rsc_spark.search.ranking import best_first_order
from rsc_spark.search.rules import Rules
from rsc_spark.search.ult import Int64Array

WORK_GROWTH = 4
# A pass gives up at this many times the work of the last.
PATIENCE = 6
# Factors from one bound to the next.
LEAST_STEP, MOST_STEP = 0.25, 0.95
LEAST_OVERHEAD = 2**16
SKETCH_POINTS = 1024
PATTERNS_HELD = 2**18


class TopKThreshold:
    """The k-th best utility so far: no rule below it is among the k best. Threads may share it."""

    def __init__(self, k: int, value: int = 0) -> None:
        self.k, self.value = k, value
        self._utilities = self._counts = np.empty(0, np.int64)
        self._lock = threading.Lock()

    def add(self, utilities: Int64Array, counts: Int64Array) -> None:
        """Take note of counts[i] more rules, each worth at least utilities[i]."""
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
        """Arguments for another floor's `add`, few however large k is. They may understate, never overstate."""
        lasts = np.arange(len(self._counts))[:: -(len(self._counts) // SKETCH_POINTS + 1)][::-1]
        return self._utilities[lasts], np.diff(np.cumsum(self._counts)[lasts], prepend=0)


class TopKRules:
    """Keeps the k best rules of the patterns added, in memory that does not grow with their number."""

    def __init__(self, threshold: TopKThreshold) -> None:
        self._threshold = threshold
        self._trees: list[Records] = []
        self._rules = Rules.concat([])
        self._lock = threading.RLock()

    def add(self, found: Records) -> None:
        with self._lock:
            if len(found):
                self._trees.append(found)
                if sum(map(len, self._trees)) > PATTERNS_HELD + self._threshold.k:
                    self.rules()

    def rules(self) -> Rules:
        """Best first."""
        with self._lock:
            parts, pending = [self._rules], 0
            for rules in rule_batches(concat_trees(self._trees), self._threshold.value):
                parts.append(rules)
                if (pending := pending + rules.size) > self._threshold.k:
                    parts, pending = [self._best_of(parts)], 0
            self._trees, self._rules = [], self._best_of(parts)
            return self._rules

    def _best_of(self, parts: list[Rules]) -> Rules:
        rules = Rules.concat(parts)
        return rules.take(best_first_order(rules)[: self._threshold.k])


class Pass(Protocol):
    @property
    def work(self) -> int: ...

    @property
    def threshold(self) -> TopKThreshold | None: ...

    @property
    def gave_up(self) -> bool: ...


_P = TypeVar("_P", bound=Pass)


def is_complete(query: Query, done: Pass) -> bool:
    """Whether a pass visited every pattern that could hold one of the k best rules."""
    threshold = done.threshold.value if done.threshold else 0
    return not done.gave_up and query.limits.min_bound <= max(threshold, query.limits.min_utility)


def run_passes(query: Query, ceiling: int, events: int, run_pass: Callable[[Query, float], _P]) -> _P:
    """Run passes, each with the work after which it gives up, until one is complete. No rule exceeds `ceiling`."""
    if not query.top_k:
        return run_pass(query, math.inf)
    # What any pass costs. Work below this says nothing about how fast work grows.
    overhead = 4 * events + LEAST_OVERHEAD
    last_bound, last_work, step, patience = ceiling + 1, overhead, LEAST_STEP, PATIENCE
    while True:
        bound = min(int(last_bound * step), last_bound - 1)
        # So near the floor, a pass that is sure to be the last is the better buy.
        bounded = query.at_least(0, bound if bound * step > query.limits.min_utility else 0)
        done = run_pass(bounded, patience * last_work)
        if done.threshold is None or is_complete(bounded, done):
            return done
        query = query.at_least(done.threshold.value)
        if done.gave_up:
            step, patience = min(math.sqrt(step), MOST_STEP), patience * (2 if step > 0.8 else 1)
        else:
            work = done.work + overhead
            # As a power law has it, this step multiplies the work by WORK_GROWTH.
            power = min(math.log(WORK_GROWTH) / math.log(max(work / last_work, 1.01)), 2)
            step = min(max(step**power, LEAST_STEP), MOST_STEP)
            last_bound, last_work, patience = bounded.limits.min_bound, work, PATIENCE
