"""One search of a database, on threads that share a root. It can be stopped and continued."""

from __future__ import annotations

import math
import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait

from rsc_spark.ingest.values.slicing import release_memory
from rsc_spark.matching.interest import filter_on
from rsc_spark.pipeline.run import Run
from rsc_spark.search.bounds.item_pruning import ItemPruner
from rsc_spark.search.ordered.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.ordered.layout import Records
from rsc_spark.search.ordered.pattern_tree import Found, count_rules
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.planning.planner import PlanSettings, first_tasks, run_rounds, total_cost
from rsc_spark.search.planning.tasks import Budget, Task, TaskResult, TaskRun, items_in_task
from rsc_spark.search.planning.top_k import TopKRules, TopKThreshold
from rsc_spark.search.query import Query

TASKS_PER_THREAD = 16
MIN_TASK_COST = 2**20
FIRST_BUDGET = 2**26
# A round costs little in process, so prefixes are split sooner than on Spark.
SPLITTING_THRESHOLD = 8
# Under top_k, the database is pruned again when the threshold has risen by this factor.
RISE_WORTH_PRUNING = 1.2
SECONDS_BETWEEN_ESTIMATES = 0.5


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadRunner:
    """The planner's `RoundRunner` in process. It keeps the patterns found, or under top_k the best rules."""

    def __init__(self, pruner: ItemPruner, query: Query, run: Run, *, shows_progress: bool = True) -> None:
        self.work, self.gave_up = 0, False
        self.threshold = TopKThreshold(query.top_k, query.limits.min_utility) if query.top_k else None
        self.best = TopKRules(self.threshold) if self.threshold else None
        self.found: list[Found] = []
        self._pruner, self._run, self._threads = pruner, run, run.options.threads or usable_cores()
        self._stopping, self._shows_progress = threading.Event(), shows_progress
        if shows_progress:
            run.monitor.share_done = 0.0
        # These are the tasks that are left, or None before the search has begun.
        self._tasks: list[Task] | None = None
        # These are the estimated costs of the whole search, and of what each task of the round has left.
        self._whole_cost, self._costs_left = 0.0, list[float]()
        self._lay_out(query)

    @property
    def query(self) -> Query:
        """This is the query with the threshold that has been reached."""
        return self.root.query.with_thresholds(self.threshold.value) if self.threshold else self.root.query

    @property
    def share_left(self) -> float:
        """This is an estimate."""
        return sum(self._costs_left) / self._whole_cost if self._whole_cost else 1.0

    def run(self, max_work: float = math.inf) -> ThreadRunner:
        """Search until the end, or until `max_work` more has been done, which sets `gave_up`."""
        if self.threshold and self.threshold.value > RISE_WORTH_PRUNING * self.root.query.limits.min_bound:
            self._lay_out(self.query)
        partitions = self._run.options.partitions or (self._threads * TASKS_PER_THREAD if self._threads > 1 else 1)
        min_task_cost = 0 if self._run.options.partitions else MIN_TASK_COST
        first_budget = FIRST_BUDGET if partitions > 1 else math.inf
        settings = PlanSettings(partitions, min_task_cost, first_budget, splitting_threshold=SPLITTING_THRESHOLD)
        with self._run.monitor.phase("search"):
            limits = self.query.limits
            tasks = first_tasks(self, limits, settings) if self._tasks is None else self._tasks
            self._tasks = run_rounds(self, tasks, limits, settings, max_work)
        self.gave_up = bool(self._tasks)
        return self

    def first_items(self) -> Records:
        return self.root.first_items()

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        results = self._round(tasks, lambda search, task: TaskRun(search, tasks[task], Budget()).list_children())
        return [branch for result in results for branch in result.unfinished]

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]:
        self._costs_left = [total_cost(task, self.root.query.limits) for task in tasks]
        self._whole_cost = max(self._whole_cost, sum(self._costs_left))
        return self._round(tasks, lambda search, task: self._search(search, task, tasks[task], Budget(work)))

    def _lay_out(self, query: Query) -> None:
        """Prune the database for the query. Branches name their items, so those that are left fit the new root too."""
        self._run.before_pass(query)
        self._idle: queue.SimpleQueue[DepthFirstSearch] = queue.SimpleQueue()
        with self._run.monitor.phase("prune"):
            self.ult = self._pruner.pruned(query)
            self.root = Root(self.ult, query, {item for task in self._tasks or () for item in items_in_task(task)})
        release_memory(self._pruner.ult.events)
        self._rule_filter = filter_on(self.ult, self._run.items, query.interest)

    def _search(self, search: DepthFirstSearch, number: int, task: Task, budget: Budget) -> TaskResult:
        running, nodes = TaskRun(search, task, budget, self.threshold, self._rule_filter), search.nodes
        estimated_at = time.monotonic()
        for found in running:
            rules = 0
            if self.best:
                self.best.add(found)
            elif rules := count_rules(found):
                self.found.append(found)
            self._run.monitor.advance(nodes=search.nodes - nodes, rules=rules)
            nodes = search.nodes
            if self._stopping.is_set():
                raise CancelledError
            if time.monotonic() > estimated_at + SECONDS_BETWEEN_ESTIMATES:
                self._estimate_progress(number, running.remaining())
                estimated_at = time.monotonic()
        self._estimate_progress(number, running.result.unfinished)
        return running.result

    def _estimate_progress(self, task: int, remaining: list[Branch]) -> None:
        self._costs_left[task] = min(self._costs_left[task], total_cost(remaining, self.root.query.limits))
        if self._shows_progress:
            self._run.monitor.share_done = max(1 - self.share_left, self._run.monitor.share_done)

    def _round(self, tasks: list[Task], perform: Callable[[DepthFirstSearch, int], TaskResult]) -> list[TaskResult]:
        def run_one(task: int) -> TaskResult:
            try:
                search = self._idle.get_nowait()
            except queue.Empty:
                search = DepthFirstSearch(self.root)
            result = perform(search, task)
            self._idle.put(search)
            return result

        on_threads = min(self._threads, len(tasks)) > 1
        results = self._on_threads(len(tasks), run_one) if on_threads else list(map(run_one, range(len(tasks))))
        self._run.add_round(results)
        self.work += sum(result.work for result in results)
        return results

    def _on_threads(self, tasks: int, run_one: Callable[[int], TaskResult]) -> list[TaskResult]:
        pool = ThreadPoolExecutor(self._threads, "rsc-spark")
        try:
            futures = [pool.submit(run_one, task) for task in range(tasks)]
            pending = set(futures)
            while pending:
                # The timeout lets Ctrl-C through on every platform.
                done, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in done:
                    future.result()
            return [future.result() for future in futures]
        except BaseException:
            self._stopping.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
