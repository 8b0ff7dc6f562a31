"""`Pass`: one search of the database at one bound, under the plan that suits its size. Only top_k runs several."""

from __future__ import annotations

import math
from functools import partial

from rsc_spark import tuning
from rsc_spark.engines.protocol import Workers
from rsc_spark.ingest.values.slicing import release_memory
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.counting import CountingSearch
from rsc_spark.pipeline.database import Database
from rsc_spark.pipeline.findings import Findings
from rsc_spark.pipeline.pruning import prune
from rsc_spark.pipeline.search_task import TaskDatabase, run_task
from rsc_spark.pipeline.task_rounds import Placement, Progress, TaskRounds
from rsc_spark.search.planning import planner
from rsc_spark.search.planning.tasks import Task, items_in_task
from rsc_spark.search.planning.top_k import TopKThreshold
from rsc_spark.search.query import Query


class Pass:
    """It can be stopped and continued. Tasks get the whole pruned database if it fits them, and otherwise it counts."""

    def __init__(
        self, context: SearchContext, database: Database, query: Query, *, shows_progress: bool = True
    ) -> None:
        self.findings, self.gave_up = Findings(query), False
        self._context, self._database = context, database
        self._progress = Progress(self.findings, context.monitor if shows_progress else None)
        # Exactly one of these two is set.
        self.broadcast: TaskDatabase | None = None
        self._counting: CountingSearch | None = None
        # These are the broadcast's tasks that are left, or None before they are planned, and where they were to run.
        self._tasks: list[Task] | None = None
        self._placement: Placement | None = None
        self._lay_out(query)

    @property
    def plan(self) -> str:
        return self._counting.plan if self._counting else "broadcast"

    @property
    def work(self) -> int:
        return self.findings.work

    @property
    def threshold(self) -> TopKThreshold | None:
        return self.findings.threshold

    @property
    def share_left(self) -> float:
        return self._progress.share_left

    def run(self, max_work: float = math.inf) -> Pass:
        """Search until the end, or until about `max_work` more has been done, which sets `gave_up`."""
        context, workers = self._context, self._context.workers
        if self.broadcast and self.threshold and self.threshold.value > tuning.RISE_WORTH_PRUNING * self._pruned_at:
            self._lay_out(self.findings.query)
        costs = context.costs_of(workers)
        if self.broadcast and max_work <= costs.round_work and not context.partitions:
            workers = context.driver
        elif not workers.shares_memory:
            max_work += costs.first_budget  # A job is never given up over less work than one task may do.
        with context.monitor.phase("search"):
            self.gave_up = not (self._counting.run(max_work) if self._counting else self._run_tasks(workers, max_work))
        return self

    def release(self) -> None:
        """Free what the pass keeps on the workers, its rules included."""
        if self._counting:
            self._counting.release()
        for stored in self.findings.stored:
            stored.release()

    def _lay_out(self, query: Query) -> None:
        """Prune the database for the query. Branches name their items, so those that are left fit the new root too."""
        context, self._pruned_at = self._context, query.limits.min_bound
        context.before_pass(query)
        self.broadcast = self._placement = None
        with context.monitor.phase("prune"):
            database = prune(self._database, query, context)
            if database.source is None:
                self._counting = counting = CountingSearch(context, self.findings, database)
                if pruned := counting.prune_root():
                    database, self._counting = context.gathered(pruned, query), None
                    counting.release()
            if self._database.source is None and database.source is not None:
                self._database = database  # Pruning again at a higher threshold then needs no rounds on the cluster.
            self.events = database.events
            if database.source is not None:
                named = {item for task in self._tasks or () for item in items_in_task(task)}
                ult = database.whole()
                del database
                self.broadcast = TaskDatabase(ult, query, named)
        release_memory(self._database.events)

    def _run_tasks(self, workers: Workers, max_work: float) -> bool:
        assert self.broadcast
        limits, settings = self.findings.query.limits, self._context.plan_settings(workers, self.events)
        if self._placement is None or self._placement.workers.shares_memory != workers.shares_memory:
            shared = workers.share(self.broadcast)
            self._placement = Placement(
                workers, lambda spec, tasks: workers.spread(tasks).flat_map(partial(run_task, spec), shared)
            )
            if self._tasks and not workers.shares_memory:
                branches = [branch for task in self._tasks for branch in task]
                self._tasks = planner.pack(branches, limits, settings.partitions, settings.min_task_cost)
        runner = TaskRounds(self._context, self.findings, self._placement, self._progress)
        if self._tasks is None:
            self._tasks = planner.first_tasks(runner, self.broadcast.root.first_items(), limits, settings)
        self._tasks = planner.run_rounds(runner, self._tasks, limits, settings, max_work)
        return not self._tasks
