"""Computes the statistics for `inspect` on Spark. The driver receives them, and one block to try options on."""

from __future__ import annotations

import pickle

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.blocks import from_block
from rsc_spark.engines.spark.ingest import ingested, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.data_profile import (
    TOP_COUNT,
    DataProfile,
    item_statistics,
    merge_statistics,
    sequence_statistics,
)


def profile_frame(frame: DataFrame, options: InputOptions) -> DataProfile:
    with ingested(frame, options, "inspect the input") as data:
        rows = jobs.map_batches(data.blocks, _partition_statistics, "profile binary").collect()
        schema = (
            StructType()
            .add("item", jobs.spark_type(data.facts.item_type))
            .add("utility", "long")
            .add("support", "long")
        )
        sums = [F.sum(name).alias(name) for name in ("utility", "support")]
        items = jobs.map_batches(data.blocks, _block_item_statistics, schema).groupBy("item").agg(*sums)
        heaviest = jobs.collect(items.orderBy(F.desc("utility"), "item").limit(TOP_COUNT))
        sample = next((from_block(bytes(row[0])) for row in data.blocks.take(1)), None)
        return DataProfile(
            data.facts, merge_statistics(pickle.loads(row[0]) for row in rows), items.count(), heaviest, sample
        )


def _partition_statistics(batches: Batches) -> Batches:
    yield jobs.binary_row(profile=pickle.dumps(merge_statistics(map(sequence_statistics, read_blocks(batches)))))


def _block_item_statistics(batches: Batches) -> Batches:
    return map(item_statistics, read_blocks(batches))
