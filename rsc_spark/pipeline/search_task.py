"""One search task on a worker: what it is given, and what it answers."""

from __future__ import annotations

import contextlib
import queue
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.kinds import KINDS
from rsc_spark.pipeline.findings import Findings
from rsc_spark.search.branches import Searcher
from rsc_spark.search.pattern_tree import Found, count_rules
from rsc_spark.search.planning.tasks import Budget, Task, TaskResult, TaskRun, items_in_task
from rsc_spark.search.planning.top_k import TopKThreshold
from rsc_spark.search.query import Query
from rsc_spark.time_checks import checked


class TaskDatabase:
    """The events that tasks search. Each process lays them out once, and its tasks reuse each other's buffers."""

    def __init__(
        self, ult: Ult, query: Query, also_items: Collection[int], only_first: Collection[int] | None = None
    ) -> None:
        """`Root` explains the last two arguments. The ULT must have every event of the rules' items."""
        self._arguments, self.ult = (ult, query, also_items, only_first), ult
        self.kind = kind = KINDS[query.kind]
        self.root = kind.root(ult, query, also_items, only_first)
        self.rule_filter = query.interest and kind.interest_filter(
            query.interest, int(ult.items.max(initial=0)) + 1, lambda measurer: measurer.measure(ult)
        )
        self._idle: queue.SimpleQueue[Searcher] = queue.SimpleQueue()

    def __reduce__(self) -> tuple[Any, ...]:
        return TaskDatabase, self._arguments

    @staticmethod
    def projected(parts: list[Ult], query: Query, task: Task) -> TaskDatabase:
        # With only the task's own first items as children, the root drops the events that only other tasks need.
        firsts = {item for branch in task for item in branch.prefix[:1] or branch.children["item"].tolist()}
        return TaskDatabase(Ult.concat(parts), query, items_in_task(task), firsts)

    @contextlib.contextmanager
    def searcher(self) -> Iterator[Searcher]:
        try:
            search = self._idle.get_nowait()
        except queue.Empty:
            search = self.kind.searcher(self.root)
        yield search
        self._idle.put(search)


class Listener(NamedTuple):
    """In the driver's own process, tasks share the threshold, and pass on their rules and progress as they go."""

    threshold: TopKThreshold | None
    # This is called with the task's number, its run, and what it has just found.
    hear: Callable[[int, TaskRun, Found], None]


class TaskSpec(NamedTuple):
    """What all tasks of a wave have in common."""

    query: Query
    # Without a budget, a task only lists the children of its prefixes.
    budget: Budget | None
    # A task puts up to this many rules in its report. The others stay on the workers.
    max_reported_rules: float = 0
    listener: Listener | None = None


class TaskReport(NamedTuple):
    task: int
    result: TaskResult
    found: list[Found]
    stored_rules: int = 0
    # Under top_k, this is the `TopKThreshold.sketch` of the task's best rules.
    sketch: tuple[Int64Array, Int64Array] | None = None


# A task gives rules that stay on the workers, and last its report.
TaskOutput = tuple[Found | None, TaskReport | None]


def run_task(spec: TaskSpec, database: TaskDatabase, numbered: tuple[int, Task]) -> Iterator[TaskOutput]:
    (number, task), own, started = numbered, Findings(spec.query), time.perf_counter()
    reported: list[Found] = []
    room, stored_rules = spec.max_reported_rules, 0
    with database.searcher() as search:
        threshold = (spec.listener or own).threshold
        running = TaskRun(search, task, spec.budget or Budget(), threshold, database.rule_filter)
        if spec.budget is None:
            running.list_children()
        elif spec.listener:
            for found in checked(running):
                spec.listener.hear(number, running, found)
        else:
            for found in _final_rules(running, own):
                if not (rules := count_rules(found)):
                    continue
                if rules <= room:
                    reported.append(found)
                    room -= rules
                else:
                    stored_rules += rules
                    yield found, None
        result = running.result._replace(seconds=time.perf_counter() - started)
    if not spec.listener:
        # The root's work counts even if it was laid out already, so that a report does not depend on where it was made.
        result = result._replace(work=result.work + database.root.work)
    yield None, TaskReport(number, result, reported, stored_rules, own.threshold.sketch() if own.threshold else None)


def _final_rules(running: TaskRun, own: Findings) -> Iterator[Found]:
    """Yield rules as they are found. Under top_k, yield only the k best, at the end."""
    if not own.threshold:
        yield from checked(running)
        return
    for found in checked(running):
        own.add(found)
    yield from own.held()
