"""Samples the rows of a DataFrame, by which `inspect` judges its columns."""

from __future__ import annotations

import math

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType

from rsc_spark.engines.spark import jobs
from rsc_spark.errors import InputError
from rsc_spark.ingest.guessing.sampling import RUNS, sample_size


def sample_frame(frame: DataFrame) -> pa.Table:
    """Return runs of rows from all over the DataFrame. Columns that can have no role come back as empty records."""
    if frame.isStreaming:
        raise InputError("A streaming DataFrame cannot be inspected, since it never ends. Use spark.read instead.")
    size, fields = sample_size(len(frame.columns)), frame.schema.fields
    numbered = frame.toDF(*(f"c{position}" for position in range(len(fields))))
    plain = [f"c{position}" for position, field in enumerate(fields) if _is_plain(field.dataType)]
    with jobs.job_description(frame.sparkSession, "sample the input"):
        chosen = numbered.select(*plain).withColumn("run", F.expr(f"monotonically_increasing_id() div {size // RUNS}"))
        ((count, first, last),) = chosen.selectExpr("count(1)", "min(run)", "max(run)").collect()
        if (every := math.ceil(count / size)) > 1:
            chosen = chosen.where(f"run in ({first}, {last}) or pmod(hash(run), {every}) = 0")
        rows = jobs.collect(chosen.drop("run").limit(2 * size))
    unusable = pa.nulls(len(rows), pa.struct([]))
    return pa.table([rows[name] if name in plain else unusable for name in numbered.columns], frame.columns)


def _is_plain(kind: DataType) -> bool:
    if isinstance(kind, ArrayType):
        return _is_plain(kind.elementType)
    return not any(word in kind.typeName() for word in ("struct", "map", "variant", "interval", "udt", "geo"))
