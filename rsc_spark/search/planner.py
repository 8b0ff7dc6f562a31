"""Divides the search into tasks of even cost, round by round. Both engines use this one planner.

First, a prefix is split by its next item if it looks too costly, or if its projected database is too large for a task.
Then all branches are packed into tasks. The estimates can be far off, so a task that uses up its budget hands back its
unfinished branches, and those are packed again for the next round.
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
# When the total work is limited, one task may use this many times its even share.
UNEVENNESS = 4


class PlanSettings(NamedTuple):
    """How finely the search is divided."""

    partitions: int
    # Anything with a lower estimated cost does not get a task of its own.
    min_task_cost: float
    # This is the work that a task may do in the first round. It doubles each round, up to `last_budget`.
    first_budget: float
    last_budget: float = math.inf
    # One task may hold this many events.
    capacity: float = math.inf


class RoundRunner(Protocol):
    """What the planner needs from an engine that holds a pruned database."""

    def first_items(self) -> Records: ...

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        """Return each prefix of the tasks with all of its children."""

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]: ...


def search_all(runner: RoundRunner, limits: Limits, settings: PlanSettings, max_work: float = math.inf) -> bool:
    """Run rounds of tasks, and return whether the search finished. It gives up once they have done `max_work`."""
    branches = _split(runner, limits, settings)
    tasks = _pack(branches, _tasks_wanted(branches, limits, settings), limits, settings.capacity)
    return run_rounds(runner, tasks, limits, settings, max_work)


def run_rounds(runner: RoundRunner, tasks: list[Task], limits: Limits, settings: PlanSettings, max_work: float) -> bool:
    """Run these tasks and then what they hand back, and return whether all finished within `max_work`.

    A task reads one database, so branches of different databases never share a task.
    """
    budget = settings.first_budget
    while tasks and max_work > 0:
        outcomes = runner.search(tasks, min(budget, max_work * min(1, UNEVENNESS / len(tasks))))
        max_work -= sum(outcome.work for outcome in outcomes)
        leftovers = [outcome.unfinished for outcome in outcomes if outcome.unfinished]
        # A task's unfinished branches need no more data than the task had. They fit the capacity as long as they are
        # not mixed with those of another task.
        pieces = -(-settings.partitions // max(len(leftovers), 1))
        tasks = [task for leftover in leftovers for task in _pack(leftover, pieces, limits, math.inf)]
        budget = min(2 * budget, settings.last_budget)
    return not tasks


def estimated_costs(children: Records, limits: Limits) -> NDArray[np.float64]:
    """Estimate the cost of searching below each child.

    The cost grows with the size of the child's projected database, and with how far the child is above the thresholds.
    """
    margin = np.minimum(children["bound"] / max(limits.min_bound, 1), children["support"] / limits.min_support)
    return 1 + children["size"] * np.maximum(margin, 1) ** COST_EXPONENT


def events_needed(branch: Branch) -> Int64Array:
    """Return how many events a task must hold to search below each child.

    They are the child's projected database, plus the events that match the prefix and the child in each sequence.
    """
    sizes = branch.children["size"]
    return np.where(sizes > 0, sizes + branch.children["support"] * (len(branch.prefix) + 1), 0)


def _tasks_wanted(branches: list[Branch], limits: Limits, settings: PlanSettings) -> int:
    return min(settings.partitions, math.ceil(_total_cost(branches, limits) / max(settings.min_task_cost, 1)))


def _total_cost(branches: list[Branch], limits: Limits) -> float:
    return sum(estimated_costs(branch.children, limits).sum() for branch in branches)


def _split(runner: RoundRunner, limits: Limits, settings: PlanSettings) -> list[Branch]:
    """Split the prefixes that are too costly or too large until none is left, and return all the branches."""
    branches = [Branch((), (), runner.first_items().copy())]
    rounds = 0
    while True:
        share = max(_total_cost(branches, limits) / settings.partitions, settings.min_task_cost)
        if rounds >= ROUNDS_OF_SPLITTING_BY_COST or settings.partitions == 1:
            share = math.inf
        to_split = []
        for branch in branches:
            children = branch.children
            # Splitting does not help a projected database that has only one sequence.
            too_large = (events_needed(branch) > settings.capacity) & (children["support"] > 1)
            is_split = too_large | ((estimated_costs(children, limits) > share) & (children["size"] > 0))
            to_split += [
                Branch((*branch.prefix, item), (*branch.supports, support), children[:0])
                for item, support in children[is_split][["item", "support"]].tolist()
            ]
            # A split child stays in its branch but is not expanded there, so its own rules are produced exactly once.
            children["size"][is_split] = 0
        if not to_split:
            return branches
        to_split.sort(key=lambda branch: branch.prefix)
        each = -(-len(to_split) // settings.partitions)
        listed = runner.list_children([to_split[start : start + each] for start in range(0, len(to_split), each)])
        branches += [branch for branch in listed if len(branch.children)]
        rounds += 1


def _pack(branches: list[Branch], count: int, limits: Limits, capacity: float) -> list[Task]:
    """Pack the branches into tasks, the costliest first. There are at most `count`, unless `capacity` forces more.

    Neighbours in the search order stay together, because they share the work of reaching their prefixes.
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
    """Cut the ranges of children that stop at `ends` further, until each fits the capacity or is a single child."""
    ranges, start = [], 0
    for end in ends:
        while start < end:
            fits = int(np.searchsorted(events, int(min(events[start] + capacity, events[-1])), "right")) - 1
            ranges.append((start, start := min(max(fits, start + 1), end)))
    return ranges


def _slicer(branches: list[Branch]) -> Callable[[tuple[int, int]], Task]:
    """Return a function that makes a task from a range of children, numbered through all the branches."""
    offsets = offsets_of(np.array([len(branch.children) for branch in branches]))

    def task_of(span: tuple[int, int]) -> Task:
        start, end = span
        indices = range(np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, end))
        return [
            branches[index]._replace(
                children=branches[index].children[max(start - offsets[index], 0) : end - offsets[index]]
            )
            for index in indices
        ]

    return task_of
