"""Divides the search into tasks of even cost, round by round.

First, a prefix is split by its next item if it looks too costly. Then all branches are packed into tasks. The estimates
can be far off, so a task that does far more than its share hands back its unfinished branches, and those are
packed again for the next round. A *share* is a total cost divided by the number of partitions.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rsc_spark import tuning
from rsc_spark.data.arrays import Records, offsets_of
from rsc_spark.search.branches import Branch
from rsc_spark.search.planning.tasks import Task, TaskResult
from rsc_spark.search.query import Limits


class PlanSettings(NamedTuple):
    """How finely the search is divided."""

    partitions: int
    # Anything with a lower estimated cost does not get a task of its own.
    min_task_cost: float
    # This is the most work that a task may do in the first round. It doubles each round, up to `last_budget`.
    first_budget: float
    last_budget: float = math.inf
    # A round of splitting is worth its delay only if some child costs more than this many times `min_task_cost`.
    splitting_threshold: float = 64


class RoundRunner(Protocol):
    """What the planner needs in order to run tasks."""

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        """Return each prefix of the tasks with all of its children."""

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]: ...


def first_tasks(runner: RoundRunner, first_items: Records, limits: Limits, settings: PlanSettings) -> list[Task]:
    if settings.partitions == 1:
        return [[Branch((), (), first_items)]] if len(first_items) else []
    return pack(_split(runner, first_items, limits, settings), limits, settings.partitions, settings.min_task_cost)


def run_rounds(
    runner: RoundRunner, tasks: list[Task], limits: Limits, settings: PlanSettings, max_work: float
) -> list[Task]:
    """Run these tasks and then what they hand back, and return the tasks that are left after `max_work`.

    A task reads one database, so branches of different databases never share a task.
    """
    partitions, ceiling = settings.partitions, settings.first_budget
    floor = max(tuning.MIN_BUDGET, tuning.MIN_TASK_COSTS_PER_BUDGET * settings.min_task_cost)
    budget = _budget([branch for task in tasks for branch in task], limits, partitions, floor, ceiling)
    work, growth = 0, 0.5
    while tasks and work < max_work:
        results = runner.search(tasks, min(budget, (max_work - work) * min(1, tuning.UNEVENNESS / len(tasks))))
        work += sum(result.work for result in results)
        leftovers = [branch for result in results for branch in result.unfinished]
        # The work done so far corrects an estimate that is too low. Doubling keeps the rounds few, whatever is left.
        ceiling = min(2 * ceiling, settings.last_budget)
        least = min(max(floor, growth * max(floor, work / partitions)), ceiling)
        budget, growth = _budget(leftovers, limits, partitions, least, ceiling), 2 * growth
        mean_leftover = total_cost(leftovers, limits) / max(sum(bool(result.unfinished) for result in results), 1)
        tasks = pack(leftovers, limits, partitions, min(least, mean_leftover) / tuning.TASKS_PER_LEFTOVER)
    return tasks


def estimated_costs(children: Records, limits: Limits) -> NDArray[np.float64]:
    """Estimate the work of searching below each child.

    It is the size of the child's projected database times a number of scans. That number grows with how far the child
    is above the thresholds and with the length of its suffixes, but stays near 1 at a threshold however long they are.
    The constants are fitted to text, sign language, purchases and generated data.
    """
    margin = np.minimum(children["bound"] / max(limits.min_bound, 1), children["support"] / limits.min_support)
    margin = np.maximum(margin, 1)
    suffix_length = children["size"] / np.maximum(children["support"], 1)
    scans = np.minimum(1 + margin**2 * (suffix_length / 64) ** 1.5, margin**2.5)
    costs: NDArray[np.float64] = 1 + children["size"] * scans
    return costs


def total_cost(branches: list[Branch], limits: Limits) -> float:
    return sum(estimated_costs(branch.children, limits).sum() for branch in branches)


def _budget(branches: list[Branch], limits: Limits, partitions: int, floor: float, ceiling: float) -> float:
    """Return the work that each task may do in a round that searches these branches."""
    if partitions == 1:
        return ceiling
    return min(max(tuning.SHARES_PER_BUDGET * total_cost(branches, limits) / partitions, floor), ceiling)


def _tasks_per_core(tasks: int) -> float:
    return min(max(tasks / tuning.CORES_WITH_ONE_TASK, 1), tuning.MAX_TASKS_PER_CORE)


def _split(runner: RoundRunner, first_items: Records, limits: Limits, settings: PlanSettings) -> list[Branch]:
    """Split the prefixes that are too costly, and return all the branches."""
    branches = [Branch((), (), first_items.copy())]
    tasks_per_core = _tasks_per_core(settings.partitions)
    for _ in range(tuning.MAX_SPLITTING_ROUNDS):
        costs = [estimated_costs(branch.children, limits) for branch in branches]
        share = max(sum(map(np.sum, costs)) / settings.partitions, settings.min_task_cost, 1)
        # All cores wait for a round of splitting, so it pays only if some child is more than one core's work.
        tolerated = max(tasks_per_core * share, settings.splitting_threshold * settings.min_task_cost)
        if max(own.max(initial=0) for own in costs) <= tolerated:
            break
        to_split = []
        for branch, own in zip(branches, costs, strict=True):
            children, is_split = branch.children, own > min(tuning.SHARES_TO_SPLIT, tasks_per_core) * share
            to_split += [
                Branch((*branch.prefix, item), (*branch.supports, support), children[:0], branch.database)
                for item, support in children[is_split][["item", "support"]].tolist()
            ]
            # A split child stays in its branch but is not expanded there, so its own rules are produced exactly once.
            children["size"][is_split] = 0
        to_split.sort(key=lambda branch: branch.prefix)
        # Listing children takes little longer than starting a task does, so a core gets only one such task.
        count = min(len(to_split), math.ceil(settings.partitions / tasks_per_core))
        tasks = [to_split[len(to_split) * n // count : len(to_split) * (n + 1) // count] for n in range(count)]
        branches += [branch for branch in runner.list_children(tasks) if len(branch.children)]
    return branches


def pack(branches: list[Branch], limits: Limits, partitions: int, min_task_cost: float) -> list[Task]:
    """Pack the branches into tasks, the costliest first. There are at most `partitions`, plus one for each database."""
    by_database = defaultdict(list)
    for branch in branches:
        if len(branch.children):
            by_database[branch.database].append(branch)
    totals = {database: total_cost(own, limits) for database, own in by_database.items()}
    total, tasks = sum(totals.values()), []
    for database, cost in sorted(totals.items()):
        count = math.ceil(min(partitions * (cost / total), cost / max(min_task_cost, 1)))
        tasks += _divide(by_database[database], limits, max(count, 1))
    return [task for _, task in sorted(tasks, key=lambda pair: -pair[0])]


def _divide(branches: list[Branch], limits: Limits, count: int) -> list[tuple[float, Task]]:
    """Line up the children of one database, and cut the line into at most `count` tasks. Each comes with its cost.

    Neighbours in the search order stay together, because they share the work of reaching their prefixes. The first
    items come last, where the tasks are smallest, because they have no prefix to reach.
    """
    branches = sorted(branches, key=lambda branch: branch.prefix, reverse=True)
    by_branch = [_costs_with_prefix(branch, limits) for branch in branches]
    orders = [np.argsort(-own, kind="stable") for own in by_branch]
    costs = np.concatenate([own[order] for own, order in zip(by_branch, orders, strict=True)])
    # Where a core runs several tasks, they shrink steadily, so that the last ones fill the gaps that the first leave.
    taper = 1 - 1 / _tasks_per_core(count)
    cuts = np.cumsum(np.linspace(1 + taper, 1 - taper, count)) * costs.sum() / count
    ends = np.searchsorted(np.cumsum(costs) - costs / 2, cuts[:-1])
    offsets, tasks = offsets_of(np.array(list(map(len, orders)))), []
    for start, end in itertools.pairwise(sorted({0, *ends.tolist(), len(costs)})):
        task = []
        for index in reversed(range(np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, end))):
            chosen = orders[index][max(start - offsets[index], 0) : end - offsets[index]]
            task.append(branches[index]._replace(children=branches[index].children.take(np.sort(chosen))))
        tasks.append((costs[start:end].sum(), task))
    return tasks


def _costs_with_prefix(branch: Branch, limits: Limits) -> NDArray[np.float64]:
    """Estimate each child's cost, with its part of the work of expanding the branch's prefix again."""
    # The prefix's projected database is at least as large as any child's.
    expanding = tuning.SCANS_TO_EXPAND * int(branch.children["size"].max()) if branch.prefix else 0
    return estimated_costs(branch.children, limits) + expanding / len(branch.children)
