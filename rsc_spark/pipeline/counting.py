"""Searches a database that does not fit a task, by running the rounds that `search/counting` decides on."""

from __future__ import annotations

import itertools
import json
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.engines.protocol import Dataset, Workers
from rsc_spark.errors import RscError, warn
from rsc_spark.kinds import KINDS
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.database import Database
from rsc_spark.pipeline.findings import Findings
from rsc_spark.pipeline.search_task import TaskDatabase, TaskOutput, TaskSpec, run_task
from rsc_spark.pipeline.task_rounds import Placement, Progress, TaskRounds
from rsc_spark.search.bounds.block import Block
from rsc_spark.search.counting import partial_sums, shipping
from rsc_spark.search.counting.frontier import Round, build_round
from rsc_spark.search.counting.frontier_scan import Frontier
from rsc_spark.search.counting.partial_sums import Chunk, Measured, Voted
from rsc_spark.search.counting.rounds import CountDistribution
from rsc_spark.search.planning.planner import run_rounds
from rsc_spark.search.planning.tasks import Task, TaskResult
from rsc_spark.search.query import Query


class CountingSearch:
    """The plans `count` and `shuffle`. The search can be stopped and continued."""

    def __init__(self, context: SearchContext, findings: Findings, database: Database) -> None:
        self.plan, self._context, self._findings = "count", context, findings
        if not context.workers.can_cache:
            warn(
                "This Spark session cannot persist data, and the input does not fit task_memory, so each round of the "
                "search reads and cleans the input again. Use compute that can persist, or raise min_support "
                "(--min-support)."
            )
        block_events = int(min(tuning.BLOCK_EVENTS, context.capacity))
        self.database = database = database.cached(block_events)
        # The number of blocks shapes the rounds, so a run that resumes takes that of the first run.
        blocks = max(database.blocks.partitions, math.ceil(database.events / block_events))
        blocks = context.checkpoint.remember([b"blocks", database.alive.tobytes()], lambda: blocks)
        self._spread = shipping.Spread(blocks, database.events, int(context.capacity))
        self._rounds = CountDistribution(findings.query, np.flatnonzero(database.alive), self._spread)
        self._settings = context.plan_settings(context.workers, 0)
        self._cached: list[Dataset[Any]] = [database.blocks]
        # These tasks were left when the work ran out.
        self._unfinished: list[tuple[TaskRounds, list[Task]]] = []

    def prune_root(self) -> Database | None:
        """Run the rounds of the root. If the items that any rule can use then fit a task, return their database."""
        while self._rounds.is_at_root:
            (root,) = self._rounds.run_round(self._findings.query, self._count)
            alive = np.isin(np.arange(self.database.items), root.items >> self._findings.query.symbol_shift)
            if (pruned := self.database.narrowed(alive)).events <= self._context.capacity:
                return pruned
        return None

    def run(self, max_work: float) -> bool:
        """Search for about this much more work, and return whether the search is finished."""
        rounds, findings, stop_at = self._rounds, self._findings, self._findings.work + max_work
        while findings.work < stop_at:
            if self._unfinished:
                runner, tasks = self._unfinished.pop()
                if tasks := run_rounds(runner, tasks, findings.query.limits, self._settings, stop_at - findings.work):
                    self._unfinished.append((runner, tasks))
            elif rounds.finished and findings.threshold:
                self._queue_tasks([], rounds.take_finished())  # Their rules raise the threshold for the next round.
            elif rounds.pending and rounds.waiting < tuning.MAX_WAITING:
                rounds.run_round(findings.query, self._count)
            elif rounds.waiting:
                self._queue_tasks(rounds.take_shipped(), rounds.take_finished())
            else:
                return True
        return False

    def release(self) -> None:
        for dataset in self._cached:
            dataset.release()

    def _count(self, frontier: Frontier, current: Round) -> tuple[Measured, Voted]:
        context, query, chunks = self._context, self._findings.query, partial_sums.chunks_of(current)

        def add_up() -> list[Any]:
            sums = self.database.blocks.flat_map(
                partial(_scan, query, chunks), context.workers.share((frontier, current))
            )
            size = self._spread.blocks * (
                64 * current.measured.starts[-1] + current.vote_sums * current.voted.starts[-1]
            )
            reduced = sums.reduce_by_key(partial(_reduce, current, chunks), len(chunks) + 1, size)
            if [events for events, _ in reduced] != [self._spread.events] * (len(chunks) + 1):
                raise RscError(
                    "A round of the search did not hear from every block of the input exactly once. That happens if "
                    "the input changes while Spark has to read it again. Mine a table that does not change meanwhile."
                )
            return [value for _, value in reduced]

        context.monitor.start_round(self._spread.blocks)
        columns = [frontier.nodes[name] for name in frontier.nodes.dtype.names or ()]
        request = (np.ascontiguousarray(array).tobytes() for array in (*columns, *frontier[1:], *current.measured))
        with context.workers.doing(f"count below {len(frontier.nodes):,} prefixes"):
            *reduced, (work, seconds) = context.checkpoint.remember(
                itertools.chain([json.dumps(query.limits).encode()], request), add_up
            )
        context.add_round([TaskResult(0, work, seconds, 0, [])])
        self._findings.work += work
        context.monitor.advance(tasks=self._spread.blocks)
        return partial_sums.join_chunks(reduced, current)

    def _queue_tasks(self, shipped: list[shipping.MeasuredNode], finished: Task) -> None:
        """Finished branches need no data, so the driver produces their rules unless they are many."""
        context, query = self._context, self._findings.query
        databases, tasks = shipping.pack(shipped, query.limits, self._spread.capacity, self._settings)
        workers, parts = context.workers, None
        if databases:
            self.plan = "shuffle"
            selection = build_round([node for nodes in databases for node in nodes], query.limits, self._spread.blocks)
            select = partial(_select_parts, query, np.array(list(map(len, databases)), np.int64))
            # Later waves and rounds then get their data without scanning the blocks again.
            parts = self.database.blocks.flat_map(select, workers.share(selection)).cache()
            self._cached.append(parts)
        elif sum(len(branch.children) for branch in finished) <= tuning.MAX_SMALL_RESULT:
            workers = context.driver
        if finished:
            tasks.append(sorted(finished, key=lambda branch: branch.prefix))
        output_of = partial(self._on_projected, workers, parts)
        placement = Placement(workers, output_of, self.plan, self.database.rule_filter(query))
        runner = TaskRounds(context, self._findings, placement, Progress(self._findings))
        self._unfinished.append((runner, tasks))

    def _on_projected(
        self, workers: Workers, parts: Dataset[tuple[int, Ult]] | None, spec: TaskSpec, tasks: list[tuple[int, Task]]
    ) -> Dataset[TaskOutput]:
        """Send each task the blocks' parts of its projected database."""
        # That database is complete only for patterns that can reach the bound. The figures of others may be too low, so
        # no rule below the bound is taken, though top_k would otherwise use such rules to raise its threshold.
        spec = spec._replace(query=spec.query.with_thresholds(spec.query.limits.min_bound))
        wanted = math.ceil(len(tasks) * self._spread.capacity / tuning.SHIPPED_EVENTS_PER_PARTITION)
        partitions = min(len(tasks), max(self._settings.partitions, wanted))
        routed: Dataset[Any] = workers.spread([(number % partitions, number, task) for number, task in tasks], 1)
        if parts is not None:
            readers = defaultdict(list)
            for number, task in tasks:
                readers[task[0].database].append(number)
            copies = parts.flat_map(lambda part: [(task % partitions, task, part[1]) for task in readers[part[0]]])
            routed = routed.union([copies])
        return routed.exchange(partitions).map_partitions(partial(_run_on_projected, spec))


def _scan(
    query: Query, chunks: Sequence[Chunk], shared: tuple[Frontier, Round], block: Block
) -> Iterator[tuple[int, Any]]:
    """Yield the block's sums for each chunk, and last its work. Each comes with the block's size, as a check."""
    started, ult = time.perf_counter(), block.ult()
    scan = KINDS[query.kind].block_scan(ult, query, *shared)
    for number, arrays in enumerate(partial_sums.split_into_chunks(scan.sums(), chunks)):
        yield number, (ult.events, arrays)
    yield len(chunks), (ult.events, (scan.work, time.perf_counter() - started))


def _reduce(current: Round, chunks: Sequence[Chunk], number: int, parts: Iterator[tuple[int, Any]]) -> tuple[int, Any]:
    sizes: list[int] = []

    def values() -> Iterator[Any]:
        for events, value in parts:
            sizes.append(events)
            yield value

    if number < len(chunks):
        reduced: Any = partial_sums.reduce_chunk(chunks[number], values(), current)
    else:
        reduced = tuple(map(sum, zip(*values(), strict=True)))
    return sum(sizes), reduced


def _select_parts(
    query: Query, nodes_of_each: Int64Array, selection: tuple[Frontier, Round], block: Block
) -> Iterator[tuple[int, Ult]]:
    parts = KINDS[query.kind].block_scan(block.ult(), query, *selection).projected_databases(nodes_of_each)
    return ((database, part) for database, part in enumerate(parts) if part.events)


def _run_on_projected(spec: TaskSpec, rows: Iterator[tuple[int, Task | Ult]]) -> Iterator[TaskOutput]:
    for number, group in itertools.groupby(rows, itemgetter(0)):
        values = [value for _, value in group]
        (task,) = (value for value in values if isinstance(value, list))
        database = TaskDatabase.projected([value for value in values if isinstance(value, Ult)], spec.query, task)
        del values
        yield from run_task(spec, database, (number, task))
        del database
