"""The rounds of count distribution as Spark jobs. This is its `BlockRunner` on Spark."""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.engines.spark import array_codec, jobs
from rsc_spark.engines.spark.database import Blocks, collect_ult, read_ults
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.engines.spark.task_rounds import SparkPass, TaskRounds, projected_job, request_key
from rsc_spark.engines.spark.workspace import Workspace
from rsc_spark.errors import RscError
from rsc_spark.search.counting import partial_sums
from rsc_spark.search.counting.block_scan import BlockScan
from rsc_spark.search.counting.frontier import Round
from rsc_spark.search.counting.partial_sums import Arrays, Survivors
from rsc_spark.search.planning.planner import PlanSettings, run_rounds
from rsc_spark.search.planning.tasks import Task, TaskResult
from rsc_spark.search.query import Query

# A block gives a row for each chunk of cells. `events` is the block's size, by which the reducer checks that it has
# heard from every block exactly once.
_SUMS = "chunk long, events long, arrays binary"
# The chunk with this number holds a block's work and time, and no sums.
_EFFORT = -1


class BlockRounds:
    def __init__(self, current: SparkPass, blocks: Blocks, settings: PlanSettings, workspace: Workspace) -> None:
        self._pass, self._blocks, self._settings, self._workspace = current, blocks, settings, workspace

    @property
    def query(self) -> Query:
        return self._pass.query

    @property
    def work(self) -> int:
        return self._pass.work

    def count(self, current: Round) -> Survivors:
        key = request_key(self.query, [array.tobytes() for part in current[:3] for array in part])
        self._pass.run.monitor.start_round(self._blocks.spread.blocks)
        with jobs.job_description(self._pass.spark, f"count below {len(current.frontier.nodes):,} prefixes"):
            table = jobs.from_ipc(self._pass.store.small_result(key, lambda: jobs.to_ipc(self._count(current))))
        efforts, *chunks = (array_codec.decode_wide(arrays) for arrays in table["arrays"].to_pylist())
        self._pass.add_round(
            [TaskResult(0, work, micros / 1e6, 0, []) for work, micros in map(np.ndarray.tolist, efforts)]
        )
        self._pass.run.monitor.advance(tasks=len(efforts))
        return partial_sums.join_chunks(chunks, current)

    def search_projected(self, selection: Round, nodes_of_each: Int64Array, tasks: list[Task], max_work: float) -> bool:
        parts = None
        if len(nodes_of_each):
            self._pass.plan = "shuffle"
            select = functools.partial(_select_parts, self.query, selection, nodes_of_each)
            # Once they are persisted, later waves and rounds get their data without scanning the blocks again.
            parts = self._workspace.persist(jobs.map_batches(self._blocks.frame, select, "database long, part binary"))
        job = functools.partial(
            projected_job, self._pass.spark, parts, self._blocks.spread.capacity, self._settings.partitions
        )
        return not run_rounds(TaskRounds(self._pass, job), tasks, self.query.limits, self._settings, max_work)

    def collect(self, alive: BoolArray) -> Ult:
        """Bring the events of the alive items to the driver."""
        with jobs.job_description(self._pass.spark, "collect the pruned database"):
            return collect_ult(
                jobs.map_batches(self._blocks.frame, functools.partial(_keep_alive, alive), "block binary")
            )

    def _count(self, current: Round) -> pa.Table:
        """Return a row for each chunk in order, after the one for the blocks' efforts."""
        query, chunks = self.query, partial_sums.chunk_count(current)
        sums = jobs.map_batches(self._blocks.frame, functools.partial(_scan_blocks, query, current), _SUMS)
        # The frontier itself is the largest part of a round, and the reducers do not need it.
        reduce = functools.partial(_reduce, current._replace(frontier=None), query.limits.min_bound)  # type: ignore[arg-type]
        grouped = sums.repartition(max(min(chunks, self._pass.store.cores), 1), "chunk").sortWithinPartitions("chunk")
        table = jobs.collect(jobs.map_batches(grouped, reduce, _SUMS)).sort_by("chunk")
        expected = [(chunk, self._blocks.spread.events) for chunk in range(_EFFORT, chunks)]
        if list(zip(table["chunk"].to_pylist(), table["events"].to_pylist(), strict=True)) != expected:
            raise RscError(
                "A round of the search did not hear from every block of the input exactly once. That happens if the "
                "input changes while Spark has to read it again. Mine a table that does not change during the run."
            )
        return table


def _scan_blocks(query: Query, current: Round, batches: Batches) -> Batches:
    for block in read_ults(batches):
        started, scan = time.perf_counter(), BlockScan(block, query, current)
        for chunk, arrays in enumerate(partial_sums.split_into_chunks(scan.sums(), current)):
            yield _sums_row(chunk, block.events, arrays)
        yield _sums_row(_EFFORT, block.events, [np.array([scan.work, (time.perf_counter() - started) * 1e6], np.int64)])
        del scan


def _reduce(current: Round, min_bound: int, batches: Batches) -> Batches:
    rows = (
        (chunk, events, arrays)
        for batch in batches
        for chunk, events, arrays in zip(batch[0].to_pylist(), batch[1].to_pylist(), batch[2], strict=True)
    )
    for chunk, group in itertools.groupby(rows, key=lambda row: row[0]):
        sizes: list[int] = []
        parts = _decode_parts(group, sizes)
        reduced = (
            [part[0] for part in parts]
            if chunk == _EFFORT
            else partial_sums.reduce_chunk(chunk, parts, current, min_bound)
        )
        yield _sums_row(chunk, sum(sizes), reduced)


def _decode_parts(rows: Iterator[tuple[int, int, pa.Scalar]], sizes: list[int]) -> Iterator[Arrays]:
    """Decode one block's sums at a time, and append each block's size to `sizes`."""
    for _, events, arrays in rows:
        sizes.append(events)
        yield array_codec.decode(arrays.as_buffer())


def _sums_row(chunk: int, events: int, arrays: Arrays) -> pa.RecordBatch:
    return pa.record_batch([[chunk], [events], [array_codec.encode(arrays)]], ["chunk", "events", "arrays"])


def _select_parts(query: Query, selection: Round, nodes_of_each: Int64Array, batches: Batches) -> Batches:
    for block in read_ults(batches):
        for database, part in enumerate(BlockScan(block, query, selection).projected_databases(nodes_of_each)):
            if part.events:
                yield pa.record_batch([[database], [part.to_bytes()]], ["database", "part"])


def _keep_alive(alive: BoolArray, batches: Batches) -> Batches:
    for block in read_ults(batches):
        yield jobs.binary_row(block=block.keep_events(alive[block.items]).without_empty_sequences().to_bytes())
