"""Keeps the k best rules that a search has met, and the threshold that follows from them."""

from __future__ import annotations

import threading

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array, Records
from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import Rules
from rsc_spark.search.pattern_tree import Found, concat_trees, rule_batches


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
                self.value = max(self.value, int(self._utilities[-1]))

    def raise_to(self, value: int) -> None:
        """Take over a threshold that another search of the same data has reached."""
        self.value = max(self.value, value)

    def extrapolated(self, bound: int) -> float:
        """Estimate the k-th best utility, given that all rules of at least `bound` are known and are fewer than k.

        It assumes a power law, with Hill's estimate of its exponent. With too few rules to tell, it returns 0.
        """
        is_known = self._utilities >= max(bound, 1)
        utilities, counts = self._utilities[is_known], self._counts[is_known]
        if (rules := int(counts.sum())) < tuning.MIN_RULES_TO_EXTRAPOLATE:
            return 0
        return float(bound * (rules / self.k) ** np.average(np.log(utilities / max(bound, 1)), weights=counts))

    def sketch(self) -> tuple[Int64Array, Int64Array]:
        """Summarise the utilities as arguments for the `add` of another `TopKThreshold`.

        The summary is small however large k is. It may understate a utility, but never overstates one.
        """
        lasts = np.arange(len(self._counts))[:: -(len(self._counts) // tuning.SKETCH_POINTS + 1)][::-1]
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
            if self._held > tuning.PATTERNS_HELD + self._threshold.k:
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
