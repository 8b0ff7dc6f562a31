"""Measures patterns that the driver holds on sequences that stay on the executors."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.measuring import PatternMeasurer
from rsc_spark.search.ult import Int64Array, Ult


def totals_on_blocks(
    blocks: DataFrame, read: Callable[[Batches], Iterable[Ult]], measurer: PatternMeasurer
) -> Int64Array:
    """Return the measurer's totals. `read` decodes the blocks' rows, with items numbered as the patterns' are."""

    def work(batches: Batches) -> Batches:
        totals = sum(map(measurer.measure, read(batches)), measurer.empty_totals())
        nodes = np.flatnonzero(totals[:, 1])
        yield pa.record_batch([nodes, totals[nodes, 0], totals[nodes, 1]], names=["node", "utility", "support"])

    parts = jobs.map_batches(blocks, work, "node long, utility long, support long")
    nodes, *sums = jobs.collect(parts.groupBy("node").agg(F.sum("utility"), F.sum("support"))).columns
    totals = measurer.empty_totals()
    totals[np.asarray(nodes)] = np.column_stack([np.asarray(column) for column in sums])
    return totals
