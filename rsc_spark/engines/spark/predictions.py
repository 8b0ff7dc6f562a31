"""Recommendations as a column of the input, which is what a Spark ML model's `transform` gives."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType

from rsc_spark.errors import InputError
from rsc_spark.options.definitions import InputOptions
from rsc_spark.readers.column_names import match_column

_KEY = "rsc_spark_key"


def with_predictions(
    frame: DataFrame, options: InputOptions, name: str, advise: Callable[[DataFrame, str], DataFrame]
) -> DataFrame:
    """Add the column `name`. `advise(events, sequence_col)` gives the recommendations for a table."""
    if name.lower() in map(str.lower, frame.columns):
        raise InputError(f"The table already has a column {name!r}; choose another predictionCol.")
    item = match_column(options.item_col, frame.columns, "itemCol")
    if isinstance(frame.schema[item].dataType, ArrayType):
        # Rows need no ids here, and Spark's own row numbers may change between two reads. Equal rows get equal
        # advice, so a row's content can be its key.
        content = F.struct(*(_column(each) for each in [item, *_utility_columns(frame, options)]))
        keyed = frame.withColumn(_KEY, F.sha2(F.to_json(content), 256))
        advice = advise(keyed.dropDuplicates([_KEY]), _KEY)
    else:
        sequence = match_column(options.sequence_col, frame.columns, "sequenceCol")
        keyed, advice = frame.withColumn(_KEY, _column(sequence)), advise(frame, sequence)
    ranked = F.sort_array(F.collect_list(F.struct("rank", "item")))["item"]
    lists = advice.groupBy(F.col("sequence").alias(_KEY)).agg(ranked.alias(name))
    nothing = F.array().cast(ArrayType(advice.schema["item"].dataType))
    return keyed.join(lists, _KEY, "left").drop(_KEY).withColumn(name, F.coalesce(_column(name), nothing))


def _utility_columns(frame: DataFrame, options: InputOptions) -> list[str]:
    found = []
    for name in options.utility_col or ():
        with contextlib.suppress(InputError):
            found.append(match_column(name, frame.columns, "utilityCol"))
    return found


def _column(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")
