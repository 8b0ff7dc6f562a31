"""The `Workers` and the `Dataset` of the in-process engine. Values are passed by reference, and never copied."""

from __future__ import annotations

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import pyarrow as pa

from rsc_spark.engines.local.output_table import ArrowOutput
from rsc_spark.engines.protocol import (
    EXACT_UTILITY,
    BatchSource,
    Checkpoint,
    Dataset,
    Engine,
    OutputTable,
    Source,
    T,
    U,
)
from rsc_spark.errors import warn
from rsc_spark.ingest.columns.column_roles import resolve_columns
from rsc_spark.ingest.columns.table_probe import ArrowProbe
from rsc_spark.ingest.readers.dataframes import usable_type
from rsc_spark.ingest.readers.read_table import item_names
from rsc_spark.ingest.values.encoded_columns import as_array, needs_no_parsing
from rsc_spark.options.definitions import InputOptions, Options
from rsc_spark.output.column_sets import SortOrder
from rsc_spark.output.rule_table import best_first
from rsc_spark.time_checks import checking_time, current_check


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadWorkers:
    """`Workers` describes the methods. Without an `engine` they can only compute, as a Spark driver's own do."""

    shares_memory = can_cache = True
    max_task_memory = math.inf

    def __init__(self, threads: int | None, engine: Engine | None = None) -> None:
        self.cores, self._engine = threads or usable_cores(), engine

    def source(self, load: Callable[[], pa.Table], options: InputOptions) -> Source:
        table = load()
        roles = resolve_columns(table.column_names, partial(usable_type, table), options, ArrowProbe(table))
        names, rows, table = item_names(table), len(table), table.select(list(roles.types))
        for at, name in enumerate(table.column_names):
            # These columns are needed in one piece. Joining them here lets their chunks be freed first.
            if name in (*roles.orders, *roles.utilities) and needs_no_parsing(table[name].type):
                table = table.set_column(at, name, as_array(table[name]))
        return Source(roles, self.spread([table]), lambda: rows, options.external_utility, names)

    def spread(self, values: Sequence[T], partitions: int | None = None) -> Dataset[T]:
        count = min(partitions or len(values), len(values))
        cuts = [len(values) * number // count for number in range(count)]
        return self.dataset([list(values[first:end]) for first, end in itertools.pairwise([*cuts, len(values)])])

    def dataset(self, lists: list[list[T]]) -> Dataset[T]:
        return ListDataset(self, lists)

    def share(self, value: Any) -> Any:
        return value

    def output(self, rows: pa.Table | BatchSource, *, is_rules: bool = False) -> OutputTable:
        assert self._engine
        return ArrowOutput(self._engine, partial(_without_exact_utility, rows) if is_rules else rows, is_rules=is_rules)

    def checkpoint(self, options: Options, fingerprint: Callable[[], str]) -> Checkpoint:
        warn("checkpoint_dir is for Spark runs; a run in process saves nothing there.")
        return Checkpoint(self.cores)

    def doing(self, description: str) -> AbstractContextManager[None]:
        return nullcontext()

    def progress(self) -> None:
        return None

    def run(self, function: Callable[[T], U], parts: Sequence[T]) -> list[U]:
        """Call the function on threads. An error or Ctrl-C stops the other calls at their next `check_time`."""
        if min(self.cores, len(parts)) <= 1:
            return list(map(function, parts))
        stopping, check_limits = threading.Event(), current_check()

        def check() -> None:
            if stopping.is_set():
                raise CancelledError
            check_limits()

        def call(part: T) -> U:
            with checking_time(check):
                return function(part)

        pool = ThreadPoolExecutor(self.cores, "rsc-spark")
        try:
            futures = [pool.submit(call, part) for part in parts]
            pending = set(futures)
            while pending:
                # The timeout lets Ctrl-C through on every platform.
                done, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in done:
                    future.result()
            return [future.result() for future in futures]
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class ListDataset(Dataset[T]):
    """Each partition is a list, to which `compute` is applied. `Dataset` describes the methods."""

    workers: ThreadWorkers
    lists: list[list[Any]]
    compute: Callable[[list[Any]], Iterator[T]] = iter

    @property
    def partitions(self) -> int:  # type: ignore[override]
        return len(self.lists)

    def map_partitions(self, function: Callable[..., Iterable[U]], *shared: Any) -> Dataset[U]:
        earlier = self.compute
        return replace(self, compute=lambda values: iter(function(*shared, earlier(values))))  # type: ignore[arg-type,return-value]

    def exchange(self: ListDataset[tuple[int, int, U]], partitions: int) -> Dataset[tuple[int, U]]:
        lists: list[list[tuple[int, U]]] = [[] for _ in range(partitions)]
        for partition, key, value in sorted(self.collect(), key=itemgetter(1)):
            lists[partition].append((key, value))
        return self.workers.dataset(lists)

    def union(self, others: Sequence[Dataset[T]]) -> Dataset[T]:
        parts: list[Any] = [self, *others]
        return self.workers.dataset([values for part in parts for values in part.computed()])

    def collect(self) -> list[T]:
        return [value for values in self.computed() for value in values]

    def cache(self) -> Dataset[T]:
        return self.workers.dataset(self.computed())

    def cache_and_collect(self: ListDataset[tuple[U | None, Any]]) -> tuple[Dataset[U], list[Any]]:
        lists = self.computed()
        cached = self.workers.dataset([[value for value, _ in pairs if value is not None] for pairs in lists])
        return cached, [summary for pairs in lists for _, summary in pairs if summary is not None]

    def release(self) -> None:
        for values in self.lists:
            values.clear()

    def to_output(self, schema: pa.Schema, *, is_rules: bool = False, order: SortOrder = ()) -> OutputTable:
        table = pa.concat_tables(self.collect() or [schema.empty_table()])
        table = table.sort_by(list(order)) if order else best_first(table) if is_rules else table
        return self.workers.output(table, is_rules=is_rules)

    def drained(self) -> Dataset[T]:
        return replace(self, compute=lambda values: (values.pop(0) for _ in range(len(values))))

    def computed(self) -> list[list[T]]:
        return self.workers.run(lambda values: list(self.compute(values)), self.lists)


def _without_exact_utility(rules: pa.Table | BatchSource) -> pa.RecordBatchReader:
    reader = rules.to_reader() if isinstance(rules, pa.Table) else rules()
    schema = pa.schema([field for field in reader.schema if field.name != EXACT_UTILITY])
    return pa.RecordBatchReader.from_batches(schema, (batch.select(schema.names) for batch in reader))
