"""Runs one task, which is a list of branches."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import Int64Array, Records
from rsc_spark.data.rules import Rules
from rsc_spark.search.branches import Branch, Searcher
from rsc_spark.search.pattern_tree import Found, rule_batches, rule_counts
from rsc_spark.search.planning.top_k import TopKThreshold

Task = list[Branch]
# Returns those of the rules that pass tests which the search cannot make, with their measures filled in.
RuleFilter = Callable[[Rules], Rules]


class Budget(NamedTuple):
    """A task that reaches either limit hands back its unfinished branches.

    Neither limit is a time, so a task that is retried hands back the same branches.
    """

    work: float = math.inf
    rules: float = math.inf


class TaskResult(NamedTuple):
    nodes: int
    work: int
    seconds: float
    rules: int
    unfinished: list[Branch]


class TaskRun:
    """One run of a task. Iterate over it to search; `result` then tells what was done and what is left."""

    def __init__(
        self,
        search: Searcher,
        task: Task,
        budget: Budget,
        threshold: TopKThreshold | None = None,
        rule_filter: RuleFilter | None = None,
    ) -> None:
        self._search, self._task, self._budget, self._threshold = search, task, budget, threshold
        self._rule_filter = rule_filter
        self._nodes, self._work, self._started = search.nodes, search.work, time.perf_counter()
        self._rules, self._index, self._nodes_taken = 0, 0, search.nodes
        self._unfinished: list[Branch] = []
        search.forget_path()
        self._follow_threshold()

    def __iter__(self) -> Iterator[Found]:
        search, stop_at = self._search, self._work + self._budget.work
        for index, branch in enumerate(self._task):
            self._index = index
            self._follow_threshold()
            search.open(branch)
            if index == 0:
                # Reaching a very long prefix can use up the budget, and the task would then hand back all that it got.
                stop_at = max(stop_at, search.work + (search.work - self._work))
            for tree in search.run(branch, stop_at):
                yield from self._counted(tree)
                self._follow_threshold()
                if search.work >= stop_at or self._rules >= self._budget.rules:
                    self._unfinished = self.remaining()
                    return

    def remaining(self) -> list[Branch]:
        """Return the branches that are still to be searched. It may be called whenever something has been yielded."""
        return self._search.unfinished(self._task[self._index].database) + self._task[self._index + 1 :]

    def take_new_nodes(self) -> int:
        """Return the number of nodes visited since the last call."""
        before, self._nodes_taken = self._nodes_taken, self._search.nodes
        return self._nodes_taken - before

    def list_children(self) -> TaskResult:
        """Instead of searching, hand back each prefix with all its children."""
        self._unfinished = [
            branch._replace(children=self._search.children_of(branch.prefix, branch.supports)) for branch in self._task
        ]
        return self.result

    @property
    def result(self) -> TaskResult:
        nodes, work = self._search.nodes - self._nodes, self._search.work - self._work
        return TaskResult(nodes, work, time.perf_counter() - self._started, self._rules, self._unfinished)

    def _counted(self, tree: Records) -> Iterator[Found]:
        """Yield the tree, or its rules that pass the filter. Only what is yielded counts, for top_k too."""
        if self._rule_filter is None or not len(tree):
            self._count(tree["utility"], rule_counts(tree))
            yield tree
            return
        for rules in map(self._rule_filter, rule_batches(tree, self._threshold.value if self._threshold else 0)):
            self._count(rules.utility, np.ones(rules.size, np.int64))
            yield rules

    def _count(self, utilities: Int64Array, counts: Int64Array) -> None:
        self._rules += int(counts.sum())
        if self._threshold:
            self._threshold.add(utilities, counts)

    def _follow_threshold(self) -> None:
        """Under top_k, raise the search's limits to the k-th best utility found so far."""
        if self._threshold:
            self._search.limits = self._search.root.query.with_thresholds(self._threshold.value).limits


def items_in_task(task: Task) -> set[int]:
    children = np.concatenate([branch.children["item"] for branch in task])
    return {item for branch in task for item in branch.prefix} | set(children.tolist())
