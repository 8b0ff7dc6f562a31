"""How a large value reaches the tasks of many jobs, and stays in a Python worker from one task to the next."""

from __future__ import annotations

import contextlib
import itertools
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from rsc_spark import tuning
from rsc_spark.data import codec
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.jobs import Batches

# `monotonically_increasing_id` counts the rows of a partition in this many of its low bits.
_ROW_BITS = 33
_MORE_THAN_ANY_PARTITIONS = 2**30
_PIECE_COLUMNS = ["parcel", "place", "piece"]


class Parcel:
    """A value as bytes, which travel with the function of each job that uses it. Classic Spark broadcasts them.

    Spark Connect would put them in the plan of every job. So there a large value is uploaded once, as rows, and
    `attach` joins those to the first row of each partition.
    """

    def __init__(self, spark: SparkSession, value: Any, short_plan: Callable[[DataFrame], DataFrame]) -> None:
        self.name, self.data = uuid.uuid4().hex, codec.encode(value)
        self.uploaded: DataFrame | None = None
        self.pieces = 0
        if len(self.data) > tuning.MAX_BYTES_IN_PLAN and not jobs.classic_context(spark):
            size = tuning.BYTES_PER_UPLOADED_ROW
            pieces = [self.data[start : start + size] for start in range(0, len(self.data), size)]
            rows = pa.table([[self.name] * len(pieces), range(len(pieces)), pieces], _PIECE_COLUMNS)
            self.uploaded, self.pieces, self.data = short_plan(jobs.small_frame(spark, rows)), len(pieces), b""

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"uploaded": None}


def attach(frame: DataFrame, parcels: Sequence[Parcel], may_be_local: bool) -> DataFrame:
    """Repeat the first row of each partition once for each uploaded piece. Spark broadcasts the pieces."""
    if not (uploaded := [parcel.uploaded for parcel in parcels if parcel.uploaded is not None]):
        return frame
    if may_be_local:
        # Spark would number the rows of local data while it plans, before they have partitions. This step prevents it.
        frame = frame.coalesce(_MORE_THAN_ANY_PARTITIONS)
    marked = frame.withColumn("is_first", F.monotonically_increasing_id() % 2**_ROW_BITS == 0)
    return marked.join(F.broadcast(jobs.union(uploaded)), F.col("is_first"), "left").drop("is_first")


class _WorkerCache:
    """The values of the last task's parcels. Spark reuses its workers for other jobs, so they expire."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.expiry = threading.Timer(0, self.values.clear)

    def keep(self, values: dict[str, Any]) -> None:
        self.values, self.expiry = values, threading.Timer(tuning.SECONDS_IN_WORKER_CACHE, values.clear)
        self.expiry.daemon = True
        self.expiry.start()

    def take(self, names: list[str]) -> dict[str, Any]:
        self.expiry.cancel()
        values, self.values = dict(self.values), {}
        return {name: values[name] for name in names if name in values}


_CACHE = _WorkerCache()


@contextlib.contextmanager
def opened(parcels: Sequence[Parcel], batches: Batches) -> Iterator[tuple[dict[str, Any], Batches]]:
    """In a task that has rows, yield each parcel's value by its name, and the rows as they were before `attach`."""
    if not parcels:
        yield {}, batches
        return
    values, pieces = _CACHE.take([parcel.name for parcel in parcels]), dict[tuple[str, int], pa.Buffer]()
    missing = sum(parcel.pieces for parcel in parcels)
    while missing:
        batch = next(batches)
        taken = min(missing, len(batch))
        for name, place, piece in zip(*batch.slice(0, taken).select(_PIECE_COLUMNS).columns, strict=True):
            pieces[name.as_py(), place.as_py()] = piece.as_buffer()
        if not (missing := missing - taken):
            own = [name for name in batch.schema.names if name not in _PIECE_COLUMNS]
            batches = (each.select(own) for each in itertools.chain([batch.slice(taken - 1)], batches))
    for parcel in parcels:
        if parcel.name not in values:
            own_pieces = (pieces[parcel.name, place] for place in range(parcel.pieces))
            values[parcel.name] = codec.decode(parcel.data or b"".join(own_pieces))
    pieces.clear()
    yield values, batches
    _CACHE.keep(dict(values))
