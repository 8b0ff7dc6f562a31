"""`SearchContext`: where the passes of one search run, and the account of their work."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from rsc_spark import tuning
from rsc_spark.engines.local.workers import ThreadWorkers
from rsc_spark.engines.protocol import Checkpoint, Workers
from rsc_spark.errors import warn
from rsc_spark.options.definitions import DEFAULT_TASK_MEMORY, MatchOptions, Options
from rsc_spark.output.manifest import TaskSummary
from rsc_spark.pipeline.database import Database
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.search.planning.planner import PlanSettings
from rsc_spark.search.planning.tasks import TaskResult
from rsc_spark.search.query import Query


def driver_of(workers: Workers) -> Workers:
    """A cluster's driver computes on one thread, so that a run which resumes a checkpoint decides everything alike."""
    return workers if workers.shares_memory else ThreadWorkers(1)


def task_memory_of(workers: Workers, options: MatchOptions) -> float:
    """Return the bytes of data that one task may hold. Threads share the data, so they have no limit."""
    if workers.shares_memory:
        return math.inf
    if (options.task_memory or 0) > workers.max_task_memory:
        warn(
            f"task_memory is lowered to {workers.max_task_memory // 2**20:.0f}m. This Spark Connect session refuses to "
            "persist data, as serverless compute does, and there a task may use only 1 GB. The result is the same."
        )
    return min(options.task_memory or DEFAULT_TASK_MEMORY, workers.max_task_memory)


@dataclass
class SearchContext:
    workers: Workers
    monitor: Monitor
    checkpoint: Checkpoint
    # One task may hold this many events.
    capacity: float = math.inf
    # This is the option `partitions`.
    partitions: int | None = None
    before_pass: Callable[[Query], None] = lambda query: None
    tasks: list[TaskSummary] = field(default_factory=list)

    @staticmethod
    def aside(driver: Workers, tasks: list[TaskSummary] | None = None) -> SearchContext:
        """Return the context of a search that is not the user's own. It shows no progress, and has no max_rules."""
        monitor = Monitor(Options(top_k=1, max_rules=None))
        return SearchContext(driver, monitor, Checkpoint(driver.cores), tasks=[] if tasks is None else tasks)

    @property
    def driver(self) -> Workers:
        return driver_of(self.workers)

    @property
    def work(self) -> int:
        return sum(task.work for task in self.tasks)

    @staticmethod
    def costs_of(workers: Workers) -> tuning.Costs:
        return tuning.ON_THREADS if workers.shares_memory else tuning.ON_CLUSTER

    def plan_settings(self, workers: Workers, events: int) -> PlanSettings:
        """Plan tasks on a database of this many events. Each should cost more than a scan of it does."""
        costs = self.costs_of(workers)
        cores = workers.cores if workers.shares_memory else self.checkpoint.cores
        is_alone = workers.shares_memory and (self.partitions or cores) == 1
        return PlanSettings(
            partitions=1 if is_alone else self.partitions or costs.tasks_per_core * cores,
            min_task_cost=0 if self.partitions else max(costs.min_task_cost, events),
            first_budget=math.inf if is_alone else max(costs.first_budget, tuning.FIRST_BUDGET_PER_EVENT * events),
            last_budget=self.checkpoint.max_budget,
            splitting_threshold=costs.splitting_threshold,
        )

    def gathered(self, database: Database, query: Query) -> Database:
        """Bring the database to the driver if it fits a task."""
        if database.source is not None or database.events > self.capacity:
            return database
        with self.workers.doing("collect the pruned database"):
            return Database.on_driver(self.driver, database.whole(), database.items, query.distinct_items)

    def add_round(self, results: Sequence[TaskResult]) -> None:
        number = self.tasks[-1].round + 1 if self.tasks else 0
        self.tasks += [TaskSummary(number, task.nodes, task.work, round(task.seconds, 6)) for task in results]
