"""A search task on an executor: what it is told, and the rows in which it answers."""

from __future__ import annotations

import itertools
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import Int64Array, offsets_of
from rsc_spark.data.rules import Rules
from rsc_spark.data.ult import Ult
from rsc_spark.engines.spark import array_codec
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.engines.spark.worker_cache import WorkerCache
from rsc_spark.engines.spark.workspace import detach
from rsc_spark.matching.interest import filter_on
from rsc_spark.output.rule_table import ENCODED, to_encoded
from rsc_spark.search.ordered import pattern_tree
from rsc_spark.search.ordered.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.ordered.layout import CHILD
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.planning.tasks import Budget, RuleFilter, Task, TaskResult, TaskRun, items_in_task
from rsc_spark.search.planning.top_k import TopKRules, TopKThreshold
from rsc_spark.search.query import Query

# A task gives a row for each rule, with no report, and last one row that holds only its report.
TASK_OUTPUT = f"{ENCODED}, report binary"
_ROWS_PER_BATCH = 2**16
_CHILD_FIELDS = ("item", "support", "utility", "bound", "size")
# Under plan broadcast, every task of a pass expands the same root.
_ROOTS: WorkerCache[tuple[Root, RuleFilter | None]] = WorkerCache()


class TaskSpec(NamedTuple):
    """What all tasks of a round have in common. Each task's own branches reach it as a row."""

    query: Query
    # Without a budget, a task only lists the children of its prefixes.
    budget: Budget | None


class TaskReport(NamedTuple):
    task: int
    # The task gave this many rows of rules.
    rows: int
    result: TaskResult
    # Under top_k, this is the `TopKThreshold.sketch` of its best rules.
    sketch: tuple[Int64Array, Int64Array]

    def to_bytes(self) -> bytes:
        nodes, work, seconds, rules, unfinished = self.result
        figures = [self.task, self.rows, nodes, work, round(seconds * 1e6), rules]
        return array_codec.encode([figures, *self.sketch, *_branch_arrays(unfinished)])

    @staticmethod
    def from_bytes(data: bytes) -> TaskReport:
        figures, utilities, counts, *branches = array_codec.decode_wide(data)
        task, rows, nodes, work, microseconds, rules = figures.tolist()
        result = TaskResult(nodes, work, microseconds / 1e6, rules, _branches_from(branches))
        return TaskReport(task, rows, result, (utilities, counts))


def encode_task(task: Task) -> bytes:
    return array_codec.encode(_branch_arrays(task))


def run_on_attached(database_id: str, spec: TaskSpec, batches: Batches) -> Batches:
    """Run the tasks in these rows, on the database that is attached to them."""
    started, (database, batches) = time.perf_counter(), detach(batches)

    def build_root() -> tuple[Root, RuleFilter | None]:
        ult = Ult.from_bytes(database)
        return Root(ult, spec.query), filter_on(ult, int(ult.items.max(initial=0)) + 1, spec.query.interest)

    for batch in batches:
        for number, task in zip(batch.column("task").to_pylist(), batch.column("branches"), strict=True):
            with _ROOTS.use((database_id, spec.query.limits), build_root) as (root, rule_filter):
                branches = _branches_from(array_codec.decode_wide(task.as_py()))
                yield from _run(spec, number, branches, root, started, rule_filter)
            started = time.perf_counter()


def run_on_projected(spec: TaskSpec, batches: Batches) -> Batches:
    """Run the tasks in these rows. Each has one row of branches, and one for each block's part of its database."""
    tasks, parts = {}, defaultdict(list)
    for batch in batches:
        for row in batch.to_pylist():
            if row["branches"] is None:
                parts[row["task"]].append(row["part"])
            else:
                tasks[row["task"]] = _branches_from(array_codec.decode_wide(row["branches"]))
    for number, task in sorted(tasks.items()):
        started = time.perf_counter()
        yield from _run(spec, number, task, _projected_root(spec.query, task, parts.pop(number, [])), started)


def _projected_root(query: Query, task: Task, parts: list[bytes]) -> Root:
    # With only the task's own first items as children, the root drops the events that only other tasks need.
    firsts = {item for branch in task for item in branch.prefix[:1] or branch.children["item"].tolist()}
    return Root(Ult.concat(list(map(Ult.from_bytes, parts))), query, items_in_task(task), only_first=firsts)


def _run(
    spec: TaskSpec, number: int, task: Task, root: Root, started: float, rule_filter: RuleFilter | None = None
) -> Batches:
    query = spec.query
    threshold = TopKThreshold(query.top_k or 1, query.limits.min_utility)
    running = TaskRun(
        DepthFirstSearch(root), task, spec.budget or Budget(), threshold if query.top_k else None, rule_filter
    )
    rows = 0
    if spec.budget is None:
        running.list_children()
    else:
        for rules in _best_rules(running, threshold) if query.top_k else _all_rules(running):
            for batch in map(to_encoded, rules.batches(_ROWS_PER_BATCH)):
                rows += len(batch)
                yield pa.record_batch(
                    [*batch.columns, pa.nulls(len(batch), pa.binary())], [*batch.schema.names, "report"]
                )
    # The root's work counts even if it was cached, so that a report does not depend on where its task ran.
    result = running.result._replace(work=running.result.work + root.work, seconds=time.perf_counter() - started)
    columns, report = to_encoded(Rules.concat([])).schema, TaskReport(number, rows, result, threshold.sketch())
    yield pa.record_batch(
        [*(pa.nulls(1, kind) for kind in columns.types), pa.array([report.to_bytes()])], [*columns.names, "report"]
    )


def _all_rules(running: TaskRun) -> Iterable[Rules]:
    return itertools.chain.from_iterable(map(pattern_tree.as_rules, running))


def _best_rules(running: TaskRun, threshold: TopKThreshold) -> Iterable[Rules]:
    best = TopKRules(threshold)
    for found in running:
        best.add(found)
    return [best.rules()]


def _branch_arrays(branches: Sequence[Branch]) -> list[Any]:
    children = np.concatenate([np.empty(0, CHILD), *(branch.children for branch in branches)])
    return [
        [(len(branch.prefix), len(branch.children), branch.database) for branch in branches],
        [item for branch in branches for item in branch.prefix],
        [support for branch in branches for support in branch.supports],
        *(children[name] for name in _CHILD_FIELDS),
    ]


def _branches_from(arrays: Sequence[Int64Array]) -> list[Branch]:
    lengths, counts, databases = arrays[0].reshape(-1, 3).T
    items, supports, children = arrays[1].tolist(), arrays[2].tolist(), np.zeros(counts.sum(), CHILD)
    for name, values in zip(_CHILD_FIELDS, arrays[3:], strict=True):
        children[name] = values
    prefixes, owned = (itertools.starmap(slice, itertools.pairwise(offsets_of(each))) for each in (lengths, counts))
    return [
        Branch(tuple(items[prefix]), tuple(supports[prefix]), children[own], database)
        for prefix, own, database in zip(prefixes, owned, databases.tolist(), strict=True)
    ]
