"""The `Workers` of the Spark engine."""

from __future__ import annotations

import contextlib
import math
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from rsc_spark import tuning
from rsc_spark.data import codec
from rsc_spark.engines.protocol import BatchSource, Checkpoint, Dataset, Engine, OutputTable, Source, T
from rsc_spark.engines.spark import failures, jobs
from rsc_spark.engines.spark.checkpoint import FolderCheckpoint
from rsc_spark.engines.spark.dataset import FrameDataset
from rsc_spark.engines.spark.input.source import source_of
from rsc_spark.engines.spark.output.output_table import SparkOutput
from rsc_spark.engines.spark.parcels import Parcel
from rsc_spark.errors import warn
from rsc_spark.options.definitions import InputOptions, Options


class SparkWorkers(contextlib.ExitStack):
    """`Workers` describes the methods. Leaving the `with` statement frees what the call kept on the cluster."""

    shares_memory = False

    def __init__(self, engine: Engine, is_over: Callable[[], bool]) -> None:
        super().__init__()
        self._engine, self._spark = engine, engine.session
        with jobs.plain_errors(self._spark):
            self.cores, self.can_cache = jobs.cores(self._spark), True
        self.enter_context(jobs.plain_errors(self._spark))
        self._cancelling = threading.Lock()
        if not jobs.classic_context(self._spark):
            self.persist(self._spark.range(0))
        # Serverless compute is known by refusing that.
        self.max_task_memory = math.inf if self.can_cache else tuning.SERVERLESS_TASK_MEMORY
        self.enter_context(jobs.cancelled_when(self._spark, is_over, self._cancelling))

    def source(self, load: Callable[[], DataFrame], options: InputOptions) -> Source:
        return source_of(load(), options, lambda scan: FrameDataset(self, scan.frame, 1, scan.to_tables, is_input=True))

    def spread(self, values: Sequence[T], partitions: int | None = None) -> Dataset[T]:
        count = max(min(partitions or len(values), len(values)), 1)
        numbers: Dataset[int] = FrameDataset(self, self._spark.range(0, len(values), 1, count), count, _read_numbers)
        # Each value is encoded alone, so that a task decodes only its own.
        parcel = self.share([codec.encode(value) for value in values])
        return numbers.map(lambda encoded, number: codec.decode(encoded[number]), parcel)

    def share(self, value: Any) -> Parcel:
        return Parcel(self._spark, value, self._short_plan)

    def output(self, rows: pa.Table | BatchSource, *, is_rules: bool = False) -> OutputTable:
        table = rows if isinstance(rows, pa.Table) else rows().read_all()
        frame = jobs.to_frame(self._spark, table.cast(jobs.in_spark_types(table.schema)))
        # A single partition is sorted without a shuffle.
        is_small = len(table) <= tuning.MAX_SMALL_RESULT
        frame = frame.coalesce(1) if is_small else self._short_plan(frame, lasts=True)
        return SparkOutput(self._engine, frame, is_rules=is_rules)

    def checkpoint(self, options: Options, fingerprint: Callable[[], str]) -> Checkpoint:
        return FolderCheckpoint(self._spark, options, fingerprint())

    def doing(self, description: str) -> contextlib.AbstractContextManager[None]:
        with self._cancelling:  # A cancel that was meant for an earlier attempt must not reach these jobs.
            return jobs.job_description(self._spark, description)

    def progress(self) -> tuple[int, int] | None:
        return jobs.stage_progress(self._spark)

    def persist(self, frame: DataFrame) -> DataFrame:
        """Persist the frame until the call ends, if the platform allows it."""
        frame = jobs.persist(self._short_plan(frame))
        self.can_cache = self.can_cache and jobs.is_persisted(frame)
        self.callback(jobs.unpersist, frame)
        return frame

    def answer(self, frame: DataFrame, is_rules: bool) -> OutputTable:
        """Compute an answer now and persist it, so that it comes from the very rows that were checked."""
        frame = jobs.persist(self._short_plan(frame, lasts=True))
        if jobs.is_persisted(frame):
            try:
                frame.count()
            except BaseException:
                jobs.unpersist(frame)
                raise
        elif not is_rules:  # The search says itself what is repeated.
            warn(
                "This Spark session cannot persist data. The answer is therefore computed again whenever the "
                "DataFrame is read. To use it more than once, write it and read it back."
            )
        return SparkOutput(self._engine, frame, is_rules=is_rules)

    def _short_plan(self, frame: DataFrame, *, lasts: bool = False) -> DataFrame:
        """Return the same rows under a short plan, which is valid until the call ends unless it `lasts`.

        A Spark Connect client sends a frame's entire plan with every request, with the functions and the local data
        of every frame that it was made from. A temporary view leaves all that on the server.
        """
        if jobs.classic_context(self._spark):
            return frame
        view = f"rsc_spark_{uuid.uuid4().hex}"
        frame.createTempView(view)
        if not lasts:
            self.callback(self._drop_view, view)
        return self._spark.table(view)

    def _drop_view(self, view: str) -> None:
        if not failures.is_server_lost():
            with contextlib.suppress(Exception):  # The view ends with its session anyway.
                self._spark.catalog.dropTempView(view)


def _read_numbers(batches: jobs.Batches) -> Iterator[int]:
    return (number for batch in batches for number in batch["id"].to_pylist())
