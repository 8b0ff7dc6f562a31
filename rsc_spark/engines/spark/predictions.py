"""Adds recommendations to the input as a column, for the `transform` method of the Spark ML model."""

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
    frame: DataFrame, options: InputOptions, name: str, recommend: Callable[[DataFrame, str], DataFrame]
) -> DataFrame:
    """Add the column `name`, which lists the items recommended to each row's sequence, best first.

    `recommend(events, sequence_col)` must return the recommendations for a table of events.
    """
    if name.lower() in map(str.lower, frame.columns):
        raise InputError(f"The table already has a column {name!r}; choose another predictionCol.")
    item = match_column(options.item_col, frame.columns, "itemCol")
    if isinstance(frame.schema[item].dataType, ArrayType):
        # Each row is a whole sequence and may have no id. Spark's own row numbers can change between two reads.
        # Equal rows get equal recommendations, so a hash of the row's content serves as its key.
        content = F.struct(*(_column(each) for each in [item, *_utility_columns(frame, options)]))
        keyed = frame.withColumn(_KEY, F.sha2(F.to_json(content), 256))
        recommendations = recommend(keyed.dropDuplicates([_KEY]), _KEY)
    else:
        sequence = match_column(options.sequence_col, frame.columns, "sequenceCol")
        keyed, recommendations = frame.withColumn(_KEY, _column(sequence)), recommend(frame, sequence)
    ranked = F.sort_array(F.collect_list(F.struct("rank", "item")))["item"]
    lists = recommendations.groupBy(F.col("sequence").alias(_KEY)).agg(ranked.alias(name))
    empty_list = F.array().cast(ArrayType(recommendations.schema["item"].dataType))
    return keyed.join(lists, _KEY, "left").drop(_KEY).withColumn(name, F.coalesce(_column(name), empty_list))


def _utility_columns(frame: DataFrame, options: InputOptions) -> list[str]:
    """Return those of the utility columns that the table has."""
    found = []
    for name in options.utility_col or ():
        with contextlib.suppress(InputError):
            found.append(match_column(name, frame.columns, "utilityCol"))
    return found


def _column(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")
