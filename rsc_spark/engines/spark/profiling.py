"""Computes the statistics for `inspect` on Spark. The driver receives them, a sample of rows, and one block."""

from __future__ import annotations

import math
import pickle

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StructType

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.blocks import from_block
from rsc_spark.engines.spark.ingest import ingested, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.errors import InputError
from rsc_spark.ingest.guessing.sampling import RUNS, sample_size
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.data_profile import (
    TOP_COUNT,
    DataProfile,
    item_statistics,
    merge_statistics,
    sequence_statistics,
)


def sample_frame(frame: DataFrame) -> pa.Table:
    """Return runs of rows from all over the DataFrame. Columns that can have no role come back as empty records."""
    if frame.isStreaming:
        raise InputError("A streaming DataFrame cannot be inspected, since it never ends. Use spark.read instead.")
    size, fields = sample_size(len(frame.columns)), frame.schema.fields
    numbered = frame.toDF(*(f"c{position}" for position in range(len(fields))))
    plain = [f"c{position}" for position, field in enumerate(fields) if _is_plain(field.dataType)]
    with jobs.job_description(frame.sparkSession, "sample the input"):
        chosen = numbered.select(*plain)
        if (every := math.ceil(chosen.count() / size)) > 1:
            chosen = chosen.withColumn("run", F.expr(f"monotonically_increasing_id() div {size // RUNS}"))
            # The first run is always taken, so the sample is never empty unless the first partition is.
            chosen = chosen.where(f"run = 0 or pmod(hash(run), {every}) = 0").drop("run")
        rows = jobs.collect(chosen.limit(2 * size))
    unusable = pa.nulls(len(rows), pa.struct([]))
    return pa.table([rows[name] if name in plain else unusable for name in numbered.columns], frame.columns)


def _is_plain(kind: DataType) -> bool:
    if isinstance(kind, ArrayType):
        return _is_plain(kind.elementType)
    return not any(word in kind.typeName() for word in ("struct", "map", "variant", "interval", "udt", "geo"))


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
