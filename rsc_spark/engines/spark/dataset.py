"""The `Dataset` of the Spark engine. A value is a row of bytes, so Spark handles few rows however many events."""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from rsc_spark import tuning
from rsc_spark.data import codec
from rsc_spark.engines.protocol import Dataset, OutputTable, T, U, Workers
from rsc_spark.engines.spark import jobs, parcels
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.engines.spark.output.output_table import sort_columns
from rsc_spark.engines.spark.parcels import Parcel
from rsc_spark.engines.spark.partitioning import partition_routes
from rsc_spark.output.column_sets import SortOrder

# Rows go to the JVM in batches of about this size.
_BATCH_BYTES = 2**20
_SPARK_TYPES = {pa.int32(): "int", pa.int64(): "long", pa.binary(): "binary"}
_VALUES = pa.schema({"value": pa.binary()})
_PAIRS = pa.schema({"value": pa.binary(), "summary": pa.binary()})
_ROUTED = pa.schema({"route": pa.int32(), "key": pa.int64(), "value": pa.binary()})

_Step = tuple[Callable[..., Iterable[Any]], tuple[Parcel, ...]]


class FrameKeeper(Workers, Protocol):
    """What a dataset needs from `SparkWorkers`."""

    def persist(self, frame: DataFrame) -> DataFrame: ...

    def answer(self, frame: DataFrame, is_rules: bool) -> OutputTable: ...


def read_values(batches: Batches, *, trusted: bool = True) -> Iterator[Any]:
    return (codec.decode(cell.as_buffer(), trusted=trusted) for batch in batches for cell in batch["value"])


@dataclass(frozen=True)
class FrameDataset(Dataset[T]):
    """A DataFrame, a function that reads its batches, and the maps that follow. `Dataset` describes the methods."""

    workers: FrameKeeper
    frame: DataFrame
    partitions: int
    read: Callable[[Batches], Iterator[Any]] = read_values
    steps: tuple[_Step, ...] = ()
    # This is the frame that `release` frees.
    persisted: DataFrame | None = None
    # This says that the frame is the user's own.
    is_input: bool = False

    def map_partitions(self, function: Callable[..., Iterable[U]], *shared: Parcel) -> Dataset[U]:
        return replace(self, steps=(*self.steps, (function, shared)), persisted=None)  # type: ignore[return-value]

    def exchange(self, partitions: int) -> Dataset[Any]:
        routes = partition_routes(partitions)
        rows = self._rows(_ROUTED, lambda row: (routes[row[0]], row[1], codec.encode(row[2])))
        shuffled = rows.repartition(partitions, "route").sortWithinPartitions("key")
        return FrameDataset(self.workers, shuffled, partitions, _read_keyed_values)

    def union(self, others: Sequence[Dataset[T]]) -> Dataset[T]:
        parts: list[Any] = [self, *others]
        frame = jobs.union([part._values() for part in parts])
        return FrameDataset(self.workers, frame, sum(part.partitions for part in parts))

    def collect(self) -> list[T]:
        return list(read_values(iter(jobs.collect(self._values()).to_batches())))

    def cache(self) -> Dataset[T]:
        frame = self.workers.persist(self._values())
        return FrameDataset(self.workers, frame, self.partitions, persisted=frame) if self.workers.can_cache else self

    def cache_and_collect(self) -> tuple[Dataset[Any], list[Any]]:
        frame = self.workers.persist(self.pairs())
        return self.of_pairs(frame), [codec.decode(summary) for summary in summaries_of(frame)]

    def release(self) -> None:
        if self.persisted is not None:
            jobs.unpersist(self.persisted)

    def to_output(self, schema: pa.Schema, *, is_rules: bool = False, order: SortOrder = ()) -> OutputTable:
        schema = jobs.in_spark_types(schema)

        def to_batches(tables: Iterator[pa.Table]) -> Batches:
            return (batch for table in tables for batch in table.cast(schema).to_batches())

        frame = self._mapped(to_batches, from_arrow_schema(schema, prefer_timestamp_ntz=True))
        return self.workers.answer(frame.orderBy(*sort_columns(order)) if order else frame, is_rules)

    def pairs(self) -> DataFrame:
        """Return the pairs of `cache_and_collect` as two columns of bytes."""
        return self._rows(_PAIRS, lambda pair: [None if each is None else codec.encode(each) for each in pair])

    def of_pairs(self, pairs: DataFrame, read: Callable[[Batches], Iterator[Any]] = read_values) -> Dataset[Any]:
        """Return the first values of what `pairs` gave."""
        values = pairs.where("value is not null").select("value")
        return FrameDataset(self.workers, values, self.partitions, read, persisted=pairs)

    def _values(self) -> DataFrame:
        if not self.steps and self.read is read_values:
            return self.frame
        return self._rows(_VALUES, lambda value: [codec.encode(value)])

    def _rows(self, schema: pa.Schema, to_row: Callable[[Any], Sequence[Any]]) -> DataFrame:
        columns = ", ".join(f"`{field.name}` {_SPARK_TYPES[field.type]}" for field in schema)
        return self._mapped(lambda values: _to_batches(map(to_row, values), schema), columns)

    def _mapped(self, write: Callable[[Iterator[Any]], Batches], schema: Any) -> DataFrame:
        needed = list({parcel.name: parcel for _, shared in self.steps for parcel in shared}.values())
        steps = [(function, [parcel.name for parcel in shared]) for function, shared in self.steps]
        program: bytes | str = cloudpickle.dumps((self.read, steps, write))
        # Functions may close over large values too, and Spark Connect would send those in the plan.
        if len(program) > tuning.MAX_BYTES_IN_PLAN and not jobs.classic_context(self.frame.sparkSession):
            needed.append(self.workers.share(program))
            program = needed[-1].name
        return jobs.map_batches(
            parcels.attach(self.frame, needed, self.is_input), partial(_run_task, program, needed), schema
        )


def summaries_of(pairs: DataFrame) -> list[bytes]:
    return jobs.collect(pairs.where("summary is not null").select("summary")).column(0).to_pylist()


def _run_task(program: bytes | str, needed: list[Parcel], batches: Batches) -> Batches:
    """`program` is the pickled functions, or the name of the parcel that holds them."""
    if (first := next(filter(len, batches), None)) is None:
        return
    with parcels.opened(needed, itertools.chain([first], batches)) as (shared, batches):
        del first
        read, steps, write = pickle.loads(shared[program] if isinstance(program, str) else program)
        values = read(batches)
        for function, names in steps:
            values = iter(function(*(shared[name] for name in names), values))
        yield from write(values)


def _read_keyed_values(batches: Batches) -> Iterator[tuple[int, Any]]:
    for batch in batches:
        yield from zip(batch["key"].to_pylist(), read_values(iter([batch])), strict=True)


def _to_batches(rows: Iterator[Sequence[Any]], schema: pa.Schema) -> Batches:
    while True:
        pending, size = [], 0
        for row in rows:
            pending.append(row)
            size += sum(len(cell) for cell in row if isinstance(cell, bytes))
            if size >= _BATCH_BYTES:
                break
        if not pending:
            return
        yield pa.record_batch(list(map(list, zip(*pending, strict=True))), schema=schema)
