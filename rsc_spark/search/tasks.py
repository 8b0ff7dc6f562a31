"""Runs one task, which is a list of branches. Both engines run their tasks through this module."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsc_spark.search.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.kernel.layout import Records
from rsc_spark.search.pattern_tree import rule_counts
from rsc_spark.search.top_k import TopKThreshold

Task = list[Branch]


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
        self, search: DepthFirstSearch, task: Task, budget: Budget, threshold: TopKThreshold | None = None
    ) -> None:
        self._search, self._task, self._budget, self._threshold = search, task, budget, threshold
        self._nodes, self._work, self._started = search.nodes, search.work, time.perf_counter()
        self._rules = 0
        self._unfinished: list[Branch] = []
        search.forget_path()

    def __iter__(self) -> Iterator[Records]:
        search, stop_at = self._search, self._work + self._budget.work
        for index, branch in enumerate(self._task):
            self._follow_threshold()
            for found in search.run(branch, stop_at):
                counts = rule_counts(found)
                self._rules += int(counts.sum())
                if self._threshold:
                    self._threshold.add(found["utility"], counts)
                yield found
                self._follow_threshold()
                if search.work >= stop_at or self._rules >= self._budget.rules:
                    self._unfinished = search.unfinished(branch.database) + self._task[index + 1 :]
                    return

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

    def _follow_threshold(self) -> None:
        """Under top_k, raise the search's limits to the k-th best utility found so far."""
        if self._threshold:
            self._search.limits = self._search.root.query.with_thresholds(self._threshold.value).limits


def items_in_task(task: Task) -> set[int]:
    children = np.concatenate([branch.children["item"] for branch in task])
    return {item for branch in task for item in branch.prefix} | set(children.tolist())
