"""Quick searches that give top_k a threshold to start from.

Each misses rules, but those that it meets are real and exactly measured. So their k-th best utility is never too high.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.pipeline.search_task import TaskDatabase
from rsc_spark.search.bounds.seu import ItemTotals
from rsc_spark.search.branches import Branch
from rsc_spark.search.planning.tasks import Budget, Task, TaskResult, TaskRun
from rsc_spark.search.planning.top_k import TopKThreshold
from rsc_spark.search.query import Query
from rsc_spark.time_checks import check_time


class FirstThreshold(NamedTuple):
    # The k-th best utility is at least this.
    value: int
    # This says that it is probably not far above it.
    looks_good: bool


def among_valuable_items(whole: Ult, totals: ItemTotals, query: Query) -> tuple[FirstThreshold, list[TaskResult]]:
    """On real data, the best rules are mostly made of a few valuable items."""
    results, work = [], tuning.WARM_WORK_PER_EVENT * whole.events

    def search(ult: Ult, query: Query) -> int:
        database = TaskDatabase(ult, query, ())
        task = [Branch((), (), database.root.first_items())]
        threshold, result = _threshold_after(database, task, work)
        results.append(result)
        return threshold

    by_value = np.argsort(-totals.value, kind="stable")
    ult = whole.of_items(_valuable_items(by_value, totals, query, 1))
    short = query.with_max_length(max(tuning.WARM_LENGTH, query.limits.min_length))
    with_half = search(ult.of_items(_valuable_items(by_value, totals, query, 0.5)), short)
    threshold = search(ult, short.with_thresholds(with_half))
    looks_good = 0 < threshold <= tuning.MAX_RISE_OF_GOOD_START * with_half
    if looks_good and query.limits.max_length > short.limits.max_length:
        threshold = search(ult, query.with_thresholds(threshold))
    return FirstThreshold(threshold, looks_good), results


def by_diving(database: TaskDatabase) -> tuple[int, list[TaskResult]]:
    """Follow the highest bound down to a leaf. That finds a long pattern that a few sequences share.

    The dives start at the first item with the highest bound, and at those with the highest for each sequence.
    """
    root = database.root
    children = root.first_items()
    if min(root.query.limits.max_length, root.longest) < tuning.MIN_LENGTH_FOR_DIVING or not len(children):
        return 0, []
    densest = np.argsort(-children["bound"] / children["support"], kind="stable")[: tuning.DIVES].tolist()
    starts = sorted({int(children["bound"].argmax()), *densest}, key=lambda start: -children["bound"][start])
    task = [Branch((), (), children[[start]]) for start in starts]
    threshold, result = _threshold_after(database, task, math.inf, greedy=True)
    return threshold, [result]


def _threshold_after(
    database: TaskDatabase, task: Task, work: float, *, greedy: bool = False
) -> tuple[int, TaskResult]:
    query, search = database.root.query, database.kind.searcher(database.root, greedy=greedy)
    threshold = TopKThreshold(query.top_k or 1, query.limits.min_utility)
    running = TaskRun(search, task, Budget(work), threshold, database.rule_filter)
    for _ in running:
        check_time()
    return threshold.value, running.result._replace(unfinished=[])


def _valuable_items(by_value: Int64Array, totals: ItemTotals, query: Query, part: float) -> BoolArray:
    """Mark the most valuable items of all, of the targets and of the starts. `part` scales their number."""
    is_promising, chosen = totals.promising(query), np.zeros(len(by_value), bool)
    for allowed in (np.True_, query.targets, query.starts):
        if allowed is not None:
            items = by_value[(is_promising & allowed)[by_value]]
            shares = np.cumsum(totals.events[items]) / max(totals.events.sum(), 1)
            least, most = np.searchsorted(shares, tuning.WARM_SHARES_OF_EVENTS).tolist()
            chosen[items[: math.ceil(part * max(least, min(tuning.WARM_MIN_ITEMS, most + 1)))]] = True
    return chosen
