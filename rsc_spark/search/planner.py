"""Dividing the search into even tasks, round by round. Both engines use this one planner.

First, prefixes that look too costly, or whose projections are too large for a task, are split by their
next item. Then all is packed into tasks. Estimates can be far off, so a task that uses up its budget hands
back the rest, which is packed anew.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rsc_spark.search.depth_first import Branch
from rsc_spark.search.kernel.layout import Limits, Records
from rsc_spark.search.tasks import Task, TaskResult
from rsc_spark.search.ult import Int64Array, offsets_of

COST_EXPONENT = 2.5
ROUNDS_OF_SPLITTING_BY_COST = 6
# Where work is limited, a task may use this many times its even share.
UNEVENNESS = 4


class PlanSettings(NamedTuple):
    """How finely to divide."""

    partitions: int
    least_cost: float  # what is cheaper than this is not worth a task of its own
    first_budget: float  # of work; it doubles each round
    last_budget: float = math.inf
    capacity: float = math.inf  # events that one task may hold


class RoundRunner(Protocol):
    """An engine, holding a pruned database."""

    def first_items(self) -> Records: ...

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        """Each of the tasks' prefixes with all its children."""

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]: ...


def search_all(stage: RoundRunner, limits: Limits, division: PlanSettings, most_work: float = math.inf) -> bool:
    """Return whether it is all done. It gives up once the tasks have done `most_work`."""
    branches = _split(stage, limits, division)
    tasks = _pack(branches, _tasks_wanted(branches, limits, division), limits, division.capacity)
    budget = division.first_budget
    while tasks and most_work > 0:
        outcomes = stage.search(tasks, min(budget, most_work * min(1, UNEVENNESS / len(tasks))))
        most_work -= sum(outcome.work for outcome in outcomes)
        leftovers = [outcome.unfinished for outcome in outcomes if outcome.unfinished]
        # One task's leftovers need no more data than it had, so they fit as long as they are kept apart.
        pieces = -(-division.partitions // max(len(leftovers), 1))
        tasks = [task for leftover in leftovers for task in _pack(leftover, pieces, limits, math.inf)]
        budget = min(2 * budget, division.last_budget)
    return not tasks


def estimated_costs(children: Records, limits: Limits) -> NDArray[np.float64]:
    """A subtree costs its projection's size, and more the farther its root is above the thresholds."""
    margin = np.minimum(children["bound"] / max(limits.min_bound, 1), children["support"] / limits.min_support)
    return 1 + children["size"] * np.maximum(margin, 1) ** COST_EXPONENT


def events_needed(branch: Branch) -> Int64Array:
    """By child: its projection, and in each of its sequences the events that match it and the prefix."""
    sizes = branch.children["size"]
    return np.where(sizes > 0, sizes + branch.children["support"] * (len(branch.prefix) + 1), 0)


def _tasks_wanted(branches: list[Branch], limits: Limits, division: PlanSettings) -> int:
    return min(division.partitions, math.ceil(_total_cost(branches, limits) / max(division.least_cost, 1)))


def _total_cost(branches: list[Branch], limits: Limits) -> float:
    return sum(estimated_costs(branch.children, limits).sum() for branch in branches)


def _split(stage: RoundRunner, limits: Limits, division: PlanSettings) -> list[Branch]:
    branches = [Branch((), (), stage.first_items().copy())]
    rounds = 0
    while True:
        share = max(_total_cost(branches, limits) / division.partitions, division.least_cost)
        if rounds >= ROUNDS_OF_SPLITTING_BY_COST or division.partitions == 1:
            share = math.inf
        stems = []
        for branch in branches:
            children = branch.children
            # A projection of one sequence stays as large however it is split.
            too_large = (events_needed(branch) > division.capacity) & (children["support"] > 1)
            heavy = too_large | ((estimated_costs(children, limits) > share) & (children["size"] > 0))
            stems += [
                Branch((*branch.prefix, item), (*branch.supports, support), children[:0])
                for item, support in children[heavy][["item", "support"]].tolist()
            ]
            # It stays in its branch, unexpanded, so that its own rules are produced once.
            children["size"][heavy] = 0
        if not stems:
            return branches
        stems.sort(key=lambda stem: stem.prefix)
        each = -(-len(stems) // division.partitions)
        listed = stage.list_children([stems[start : start + each] for start in range(0, len(stems), each)])
        branches += [branch for branch in listed if len(branch.children)]
        rounds += 1


def _pack(branches: list[Branch], count: int, limits: Limits, capacity: float) -> list[Task]:
    """At most `count` tasks, unless `capacity` forces more, the costliest first.

    Neighbours in the search order stay together, as they share the work of reaching their prefixes.
    """
    branches = sorted((branch for branch in branches if len(branch.children)), key=lambda branch: branch.prefix)
    if not branches:
        return []
    costs = np.concatenate([estimated_costs(branch.children, limits) for branch in branches])
    owners = (np.cumsum(costs) - costs / 2) * count // costs.sum()
    ends = [*(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(costs)]
    ranges = _within_capacity(ends, offsets_of(np.concatenate(list(map(events_needed, branches)))), capacity)
    ranges.sort(key=lambda span: -costs[span[0] : span[1]].sum())
    return list(map(_slicer(branches), ranges))


def _within_capacity(ends: list[int], events: Int64Array, capacity: float) -> list[tuple[int, int]]:
    ranges, start = [], 0
    for end in ends:
        while start < end:
            fits = int(np.searchsorted(events, int(min(events[start] + capacity, events[-1])), "right")) - 1
            ranges.append((start, start := min(max(fits, start + 1), end)))
    return ranges


def _slicer(branches: list[Branch]) -> Callable[[tuple[int, int]], Task]:
    """Takes a range of all the branches' children, counted through."""
    offsets = offsets_of(np.array([len(branch.children) for branch in branches]))

    def task_of(span: tuple[int, int]) -> Task:
        start, end = span
        places = range(np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, end))
        return [
            branches[at]._replace(children=branches[at].children[max(start - offsets[at], 0) : end - offsets[at]])
            for at in places
        ]

    return task_of
