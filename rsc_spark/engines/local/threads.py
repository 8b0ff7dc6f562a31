"""One pass of the search, on threads that share a root."""

from __future__ import annotations

import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait

from rsc_spark.engines.run import Run
from rsc_spark.search.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.kernel.layout import Records
from rsc_spark.search.pattern_tree import Found, count_rules
from rsc_spark.search.root import Root
from rsc_spark.search.tasks import Budget, RuleFilter, Task, TaskResult, TaskRun
from rsc_spark.search.top_k import TopKRules, TopKThreshold


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadRunner:
    """The planner's `RoundRunner` in process. It keeps the patterns found, or under top_k the best rules."""

    def __init__(self, root: Root, threads: int, run: Run, rule_filter: RuleFilter | None) -> None:
        self.root, self.work, self.gave_up = root, 0, False
        self.threshold = TopKThreshold(root.query.top_k) if root.query.top_k else None
        self.best = TopKRules(self.threshold) if self.threshold else None
        self.found: list[Found] = []
        self._threads, self._run, self._rule_filter = threads, run, rule_filter
        self._idle: queue.SimpleQueue[DepthFirstSearch] = queue.SimpleQueue()
        self._stopping = threading.Event()

    def first_items(self) -> Records:
        return self.root.first_items()

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        results = self._round(tasks, lambda search, task: TaskRun(search, task, Budget()).list_children())
        return [branch for result in results for branch in result.unfinished]

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]:
        return self._round(tasks, lambda search, task: self._search(search, task, Budget(work)))

    def _search(self, search: DepthFirstSearch, task: Task, budget: Budget) -> TaskResult:
        running, nodes = TaskRun(search, task, budget, self.threshold, self._rule_filter), search.nodes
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
        return running.result

    def _round(self, tasks: list[Task], perform: Callable[[DepthFirstSearch, Task], TaskResult]) -> list[TaskResult]:
        def run_one(task: Task) -> TaskResult:
            try:
                search = self._idle.get_nowait()
            except queue.Empty:
                search = DepthFirstSearch(self.root)
            result = perform(search, task)
            self._idle.put(search)
            self._run.monitor.advance(tasks=1)
            return result

        self._run.monitor.start_round(len(tasks))
        on_threads = min(self._threads, len(tasks)) > 1
        results = self._on_threads(tasks, run_one) if on_threads else list(map(run_one, tasks))
        self._run.add_round(results)
        self.work += sum(result.work for result in results)
        return results

    def _on_threads(self, tasks: list[Task], run_one: Callable[[Task], TaskResult]) -> list[TaskResult]:
        pool = ThreadPoolExecutor(self._threads, "rsc-spark")
        try:
            futures = [pool.submit(run_one, task) for task in tasks]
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
