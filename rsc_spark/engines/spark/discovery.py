"""Discovering rules on Spark. The driver holds a capped sample of each half, and the executors measure the rest."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.discovery import splitting
from rsc_spark.discovery.splitting import Sample
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.block_measuring import sum_rows, totals_on_input
from rsc_spark.engines.spark.blocks import to_block
from rsc_spark.engines.spark.ingest import IngestedInput, ingested, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.engines.spark.matching import evaluate_table, warn_if_ids_are_missing
from rsc_spark.engines.spark.output.output_table import EXACT_UTILITY
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.matching.measuring import PatternMeasurer
from rsc_spark.matching.requests import EvaluateSettings
from rsc_spark.options.definitions import DiscoverOptions, Item
from rsc_spark.output.manifest import Summary
from rsc_spark.pipeline import discover as procedure
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.time_checks import checked


def discover(frame: DataFrame, options: DiscoverOptions, monitor: Monitor) -> tuple[DataFrame, Summary]:
    with contextlib.ExitStack() as stack:
        with monitor.phase("read"):
            data = stack.enter_context(ingested(frame, options, "discover rules", positions=True))
        if options.task_memory:
            options.warn_unused("task_memory", "discover takes the same samples on every cluster")
        warn_if_ids_are_missing(data)
        found = procedure.discover(_OnExecutors(data), options, monitor, "spark")
    rules = found.rules.append_column(EXACT_UTILITY, pa.array(found.utilities, pa.int64()))
    return jobs.to_frame(frame.sparkSession, rules).coalesce(1), found.summary


class _OnExecutors:
    """A `WholeInput`, which describes the methods."""

    def __init__(self, data: IngestedInput) -> None:
        self._data, self.facts, self.sizes = data, data.facts, data.sizes

    def map_samples(self, function: Callable[[Sample], Int64Array], chunks: Iterable[Sample]) -> Iterable[Int64Array]:
        return checked(map(function, chunks))

    def count_items(self, named: list[Item]) -> tuple[int, pa.Array]:
        schema = StructType().add("item", jobs.spark_type(self.facts.item_type)).add("is_named", "boolean")
        items = jobs.map_batches(self._data.blocks, functools.partial(_list_items, named), schema)
        totals = items.agg(F.count_distinct("item"), F.collect_set(F.when(F.col("is_named"), F.col("item"))))
        count, found = totals.collect()[0]
        return count, pa.array(found, self.facts.item_type)

    def bin_sizes(self, seed: int) -> Int64Array:
        def add_up(batches: Batches) -> Iterator[Int64Array]:
            return (splitting.bin_sizes(part, seed) for part in read_blocks(batches))

        return sum_rows(self._data.blocks, add_up, (splitting.BINS, 2))

    def in_bins(self, chosen: BoolArray, seed: int) -> list[SequenceDatabase]:
        def select(batches: Batches) -> Batches:
            parts = (splitting.in_bins(part, chosen, seed) for part in read_blocks(batches))
            return (jobs.binary_row(block=to_block(part)) for part in parts if part.ult.sequences)

        blocks = jobs.collect(jobs.map_batches(self._data.blocks, select, "block binary"))
        return list(read_blocks(iter(blocks.to_batches())))

    def totals(self, vocabulary: pa.Array, measurer: PatternMeasurer) -> Int64Array:
        return totals_on_input(self._data, vocabulary, measurer)

    def delays(self, rules: pa.Table) -> pa.Table:
        return evaluate_table(rules, self._data, EvaluateSettings(timing=True))


def _list_items(named: list[Item], batches: Batches) -> Batches:
    for part in read_blocks(batches):
        is_named = np.isin(np.arange(len(part.vocabulary)), item_codes(named, part.vocabulary))
        yield pa.record_batch([part.vocabulary, pa.array(is_named)], ["item", "is_named"])
