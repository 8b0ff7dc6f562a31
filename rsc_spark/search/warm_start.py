"""Quick searches that give top_k a threshold to start from.

Each misses rules, but those that it meets are real and exactly measured. So their k-th best utility is never too high.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rsc_spark.search.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.item_pruning import ItemPruner
from rsc_spark.search.query import Query
from rsc_spark.search.root import Root
from rsc_spark.search.tasks import Budget, RuleFilter, TaskResult, TaskRun
from rsc_spark.search.top_k import TopKThreshold
from rsc_spark.search.ult import BoolArray, Ult
from rsc_spark.time_checks import check_time

# The most valuable items are taken until they have this share of the events, and are at least this many.
SHARE_OF_EVENTS, MIN_ITEMS = 0.07, 16
# They are searched for this much work for each event of the whole database.
WORK_PER_EVENT = 10
SHORT_LENGTH = 3
# If twice the items raise the threshold by more than this factor, then all items will raise it much further.
MAX_RISE_OF_GOOD_START = 1.7
# A dive is for long rules. For shorter ones, the search itself reaches the leaves soon enough.
MIN_LENGTH_FOR_DIVING = 16


class WarmStart:
    """`filter_for` gives the rule filter for a part of the database that has every event of its items."""

    def __init__(self, filter_for: Callable[[Ult], RuleFilter | None]) -> None:
        self._filter_for = filter_for
        self.results: list[TaskResult] = []
        # This says that the threshold is probably near the final one.
        self.looks_good = False

    def among_valuable_items(self, pruner: ItemPruner, query: Query) -> int:
        """On real data, the best rules are mostly made of a few valuable items."""
        short, thresholds = max(SHORT_LENGTH, query.limits.min_length), []
        # A search of short rules gets past the first item, where one of any length may use up all its work.
        stages = [(0.5, short), (1, short)] + [(1, query.limits.max_length)] * (query.limits.max_length > short)
        for part, length in stages:
            ult = pruner.ult.of_items(_valuable_items(pruner, query, part))
            root = Root(ult, query.with_max_length(length))
            branch, work = Branch((), (), root.first_items()), WORK_PER_EVENT * pruner.ult.events
            query = query.with_thresholds(self._threshold_after(DepthFirstSearch(root), branch, work, ult))
            thresholds.append(query.limits.min_utility)
        self.looks_good = 0 < thresholds[1] <= MAX_RISE_OF_GOOD_START * thresholds[0]
        return query.limits.min_utility

    def by_diving(self, root: Root, ult: Ult) -> int:
        """Follow the highest bound down to a leaf. That finds a long pattern that a few sequences share."""
        children = root.first_items()
        if min(root.query.limits.max_length, root.longest) < MIN_LENGTH_FOR_DIVING or not len(children):
            return 0
        branch = Branch((), (), children[[children["bound"].argmax()]])
        return self._threshold_after(DepthFirstSearch(root, greedy=True), branch, math.inf, ult)

    def _threshold_after(self, search: DepthFirstSearch, branch: Branch, work: float, ult: Ult) -> int:
        query = search.root.query
        threshold = TopKThreshold(query.top_k or 1, query.limits.min_utility)
        running = TaskRun(search, [branch], Budget(work), threshold, self._filter_for(ult))
        for _ in running:
            check_time()
        self.results.append(running.result._replace(unfinished=[]))
        return threshold.value


def _valuable_items(pruner: ItemPruner, query: Query, part: float) -> BoolArray:
    """Mark the most valuable items of all, of the targets and of the starts. `part` scales their number."""
    by_value, is_promising = np.argsort(-pruner.values(), kind="stable"), pruner.totals.promising(query)
    chosen = np.zeros(len(by_value), bool)
    for allowed in (np.True_, query.targets, query.starts):
        if allowed is not None:
            items = by_value[(is_promising & allowed)[by_value]]
            count = np.searchsorted(np.cumsum(pruner.totals.events[items]), SHARE_OF_EVENTS * pruner.ult.events)
            chosen[items[: int(part * max(int(count), MIN_ITEMS))]] = True
    return chosen
