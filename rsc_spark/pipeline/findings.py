"""`Findings`: the rules that one pass has found so far, wherever they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.rules import Rules
from rsc_spark.engines.protocol import Dataset, Workers
from rsc_spark.search import pattern_tree
from rsc_spark.search.pattern_tree import Found
from rsc_spark.search.planning.tasks import RuleFilter
from rsc_spark.search.planning.top_k import TopKRules, TopKThreshold
from rsc_spark.search.query import Query


class Findings:
    """Threads may share it."""

    def __init__(self, query: Query) -> None:
        self._query, self.work = query, 0
        self.threshold = TopKThreshold(query.top_k, query.limits.min_utility) if query.top_k else None
        self._best = TopKRules(self.threshold) if self.threshold else None
        self._held: list[Found] = []
        # These hold this many more rules, which were too many for the driver.
        self.stored: list[Dataset[Found]] = []
        self.stored_rules = 0

    @property
    def query(self) -> Query:
        """The query, with its thresholds raised by the rules found so far under top_k."""
        return self._query.with_thresholds(self.threshold.value) if self.threshold else self._query

    def add(self, found: Found) -> int:
        """Keep these rules, and return how many of them are sure to stay. The threshold must know of them already."""
        if self._best:
            self._best.add(found)
            return 0
        if rules := pattern_tree.count_rules(found):
            self._held.append(found)
        return rules

    def add_filtered(self, parts: Sequence[Found], rule_filter: RuleFilter) -> int:
        """Keep the rules that pass. The best go first, so that under top_k the others may need no measuring."""
        rules, kept = Rules.concat([rules for found in parts for rules in pattern_tree.as_rules(found)]), 0
        for batch in rules.take(np.argsort(-rules.utility, kind="stable")).batches(tuning.RULES_MEASURED_AT_ONCE):
            passed = rule_filter(batch.take(np.flatnonzero(batch.utility >= self.query.limits.min_utility)))
            if self.threshold:
                self.threshold.add(passed.utility, np.ones(passed.size, np.int64))
            kept += self.add(passed)
        return kept

    def move_if_many(self, workers: Workers) -> None:
        """Hand the driver's rules to the workers, if they are many and the workers can keep them."""
        if workers.can_cache and (rules := sum(map(pattern_tree.count_rules, self._held))) > tuning.MAX_RULES_ON_DRIVER:
            stored, _ = workers.spread(self._held, workers.cores).map(lambda part: (part, None)).cache_and_collect()
            self.stored.append(stored)
            self.stored_rules, self._held = self.stored_rules + rules, []

    def best(self) -> Rules:
        """Under top_k, return the k best of the driver's rules, best first."""
        assert self._best
        return self._best.rules()

    def held(self) -> list[Found]:
        """Return what the driver holds."""
        return [self.best()] if self._best else self._held
