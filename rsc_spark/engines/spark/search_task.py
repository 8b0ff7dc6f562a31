"""A search task on an executor: its orders, and the rows in which it answers."""

from __future__ import annotations

import base64
import json
import time
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.output.rule_table import ENCODED, to_encoded
from rsc_spark.search import pattern_tree
from rsc_spark.search.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.kernel.layout import CHILD
from rsc_spark.search.query import Query
from rsc_spark.search.root import Root
from rsc_spark.search.rules import Rules
from rsc_spark.search.tasks import Budget, Task, TaskResult, TaskRun, items_in_task
from rsc_spark.search.top_k import TopKRules, TopKThreshold
from rsc_spark.search.ult import Int64Array, Ult

# A task gives a row for each rule, with no report, and last one row that is only its report.
ANSWER = f"{ENCODED}, report binary"
_ROWS_PER_BATCH = 2**16


class TaskSpec(NamedTuple):
    query: Query
    items: int
    tasks: list[Task]
    budget: Budget | None  # None: only list the children of the tasks' prefixes


class TaskReport(NamedTuple):
    task: int
    result: TaskResult
    sketch: tuple[Int64Array, Int64Array]  # of its best rules, under top_k

    def to_bytes(self) -> bytes:
        """As JSON, since a checkpoint stores it and must not be able to run code."""
        branches = [
            (branch.prefix, branch.supports, base64.b64encode(branch.children.tobytes()).decode())
            for branch in self.result.unfinished
        ]
        return json.dumps([self.task, self.result[:-1], branches, [a.tolist() for a in self.sketch]]).encode()

    @staticmethod
    def from_bytes(data: bytes) -> TaskReport:
        task, (nodes, work, seconds, rules), branches, (utilities, counts) = json.loads(data)
        unfinished = [
            Branch(tuple(prefix), tuple(supports), np.frombuffer(base64.b64decode(children), CHILD).copy())
            for prefix, supports, children in branches
        ]
        sketch = np.array(utilities, np.int64), np.array(counts, np.int64)
        return TaskReport(task, TaskResult(nodes, work, seconds, rules, unfinished), sketch)


def perform(orders: TaskSpec, number: int, ult: Ult) -> Batches:
    """Run one task on a database that holds at least its projections."""
    started, task, query = time.perf_counter(), orders.tasks[number], orders.query
    root = Root(ult, query, items_in_task(task))
    del ult
    threshold = TopKThreshold(query.top_k or 1, query.limits.min_utility)
    running = TaskRun(DepthFirstSearch(root), task, orders.budget or Budget(), threshold if query.top_k else None)
    if orders.budget is None:
        running.list_children()
    elif query.top_k:
        best = TopKRules(threshold)
        for tree in running:
            best.add(tree)
        yield from _rule_rows(best.rules())
    else:
        for tree in running:
            for rules in pattern_tree.rule_batches(tree):
                yield from _rule_rows(rules)
    outcome = running.result
    outcome = outcome._replace(work=outcome.work + root.work, seconds=time.perf_counter() - started)
    columns = to_encoded(Rules.concat([])).schema
    report = pa.array([TaskReport(number, outcome, threshold.sketch()).to_bytes()])
    yield pa.record_batch([*(pa.nulls(1, kind) for kind in columns.types), report], [*columns.names, "report"])


def perform_on_whole(orders: TaskSpec, database: bytes, batches: Batches) -> Batches:
    """Run the tasks whose numbers these rows hold."""
    for batch in batches:
        for number in batch.column(0).to_pylist():
            yield from perform(orders, number, Ult.from_bytes(database))


def _rule_rows(rules: Rules) -> Batches:
    for piece in rules.batches(_ROWS_PER_BATCH):
        batch = to_encoded(piece)
        yield pa.record_batch([*batch.columns, pa.nulls(piece.size, pa.binary())], [*batch.schema.names, "report"])
