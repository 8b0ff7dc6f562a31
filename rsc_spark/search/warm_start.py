"""Quick searches that give top_k a threshold to start from.

Each misses rules, but those that it meets are real and exactly measured. So their k-th best utility is never too high.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.search.bounds.item_pruning import ItemPruner
from rsc_spark.search.ordered.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.planning.tasks import Budget, RuleFilter, Task, TaskResult, TaskRun
from rsc_spark.search.planning.top_k import TopKThreshold
from rsc_spark.search.query import Query
from rsc_spark.time_checks import check_time

# The most valuable items are taken until they have this share of the events, and then until they are this many or have
# this greater share.
SHARE_OF_EVENTS, MIN_ITEMS, MAX_SHARE_OF_EVENTS = 0.07, 16, 0.15
# They are searched for this much work for each event of the whole database.
WORK_PER_EVENT = 10
SHORT_LENGTH = 3
# If twice the items raise the threshold by more than this factor, then all items will raise it much further.
MAX_RISE_OF_GOOD_START = 1.7
# A dive is for long rules. For shorter ones, the search itself reaches the leaves soon enough.
MIN_LENGTH_FOR_DIVING = 16
DIVES = 8


class WarmStart:
    """`filter_for` gives the rule filter for a part of the database that has every event of its items."""

    def __init__(self, filter_for: Callable[[Ult], RuleFilter | None]) -> None:
        self._filter_for = filter_for
        self._results: list[TaskResult] = []
        # This says that the threshold is probably near the final one.
        self.looks_good = False

    def take_results(self) -> list[TaskResult]:
        """Return the results of the searches since the last call."""
        results, self._results = self._results, []
        return results

    def among_valuable_items(self, pruner: ItemPruner, query: Query) -> int:
        """On real data, the best rules are mostly made of a few valuable items."""
        by_value, work = np.argsort(-pruner.values(), kind="stable"), WORK_PER_EVENT * pruner.ult.events
        ult = pruner.ult.of_items(_valuable_items(by_value, pruner, query, 1))
        # A search of short rules gets past the first item, where one of any length may use up all its work.
        short = query.with_max_length(max(SHORT_LENGTH, query.limits.min_length))
        with_half = self._search(ult.of_items(_valuable_items(by_value, pruner, query, 0.5)), short, work)
        threshold = self._search(ult, short.with_thresholds(with_half), work)
        self.looks_good = 0 < threshold <= MAX_RISE_OF_GOOD_START * with_half
        if self.looks_good and query.limits.max_length > short.limits.max_length:
            return self._search(ult, query.with_thresholds(threshold), work)
        return threshold

    def by_diving(self, root: Root, ult: Ult) -> int:
        """Follow the highest bound down to a leaf. That finds a long pattern that a few sequences share.

        The dives start at the first item with the highest bound, and at those with the highest for each sequence.
        """
        children = root.first_items()
        if min(root.query.limits.max_length, root.longest) < MIN_LENGTH_FOR_DIVING or not len(children):
            return 0
        densest = np.argsort(-children["bound"] / children["support"], kind="stable")[:DIVES].tolist()
        starts = sorted({int(children["bound"].argmax()), *densest}, key=lambda start: -children["bound"][start])
        task = [Branch((), (), children[[start]]) for start in starts]
        return self._threshold_after(DepthFirstSearch(root, greedy=True), task, math.inf, ult)

    def _search(self, ult: Ult, query: Query, work: float) -> int:
        root = Root(ult, query)
        return self._threshold_after(DepthFirstSearch(root), [Branch((), (), root.first_items())], work, ult)

    def _threshold_after(self, search: DepthFirstSearch, task: Task, work: float, ult: Ult) -> int:
        query = search.root.query
        threshold = TopKThreshold(query.top_k or 1, query.limits.min_utility)
        running = TaskRun(search, task, Budget(work), threshold, self._filter_for(ult))
        for _ in running:
            check_time()
        self._results.append(running.result._replace(unfinished=[]))
        return threshold.value


def _valuable_items(by_value: Int64Array, pruner: ItemPruner, query: Query, part: float) -> BoolArray:
    """Mark the most valuable items of all, of the targets and of the starts. `part` scales their number."""
    is_promising, chosen = pruner.totals.promising(query), np.zeros(len(by_value), bool)
    for allowed in (np.True_, query.targets, query.starts):
        if allowed is not None:
            items = by_value[(is_promising & allowed)[by_value]]
            shares = np.cumsum(pruner.totals.events[items]) / max(pruner.ult.events, 1)
            least, most = np.searchsorted(shares, [SHARE_OF_EVENTS, MAX_SHARE_OF_EVENTS]).tolist()
            chosen[items[: math.ceil(part * max(least, min(MIN_ITEMS, most + 1)))]] = True
    return chosen
