"""Measures patterns that the driver holds on sequences that stay on the executors."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.ingest import IngestedInput, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.encoded_rules import renumbered
from rsc_spark.matching.measuring import PatternMeasurer


def totals_on_blocks(
    blocks: DataFrame, read: Callable[[Batches], Iterable[Ult]], measurer: PatternMeasurer
) -> Int64Array:
    """Return the measurer's totals. `read` decodes the blocks' rows, with items numbered as the patterns' are."""
    return sum_rows(blocks, lambda batches: map(measurer.measure, read(batches)), measurer.empty_totals().shape)


def totals_on_input(data: IngestedInput, vocabulary: pa.Array, measurer: PatternMeasurer) -> Int64Array:
    """Return the measurer's totals on the cleaned input. `vocabulary` numbers the items of its patterns."""
    return totals_on_blocks(
        data.blocks, lambda batches: (renumbered(part, vocabulary) for part in read_blocks(batches)), measurer
    )


def sum_rows(
    frame: DataFrame, compute: Callable[[Batches], Iterable[Int64Array]], shape: tuple[int, ...]
) -> Int64Array:
    """Add up the matrices that `compute` gives for each partition. Only their rows that are not all 0 travel."""
    names = [f"c{column}" for column in range(shape[1])]

    def work(batches: Batches) -> Batches:
        totals = sum(compute(batches), np.zeros(shape, np.int64))
        rows = np.flatnonzero(totals.any(axis=1))
        yield pa.record_batch([rows, *np.ascontiguousarray(totals[rows].T)], names=["row", *names])

    parts = jobs.map_batches(frame, work, ", ".join(f"`{name}` long" for name in ("row", *names)))
    rows, *sums = jobs.collect(parts.groupBy("row").agg(*map(F.sum, names))).columns
    totals = np.zeros(shape, np.int64)
    totals[np.asarray(rows)] = np.column_stack([np.asarray(column) for column in sums])
    return totals
