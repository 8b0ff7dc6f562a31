"""Adds recommendations to the input as a column, for the `transform` method of the Spark ML model."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType

from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.spark.input.source import resolve_frame_columns
from rsc_spark.errors import InputError
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.readers.column_names import normalized_name
from rsc_spark.ingest.values.compounds import JOINT
from rsc_spark.ingest.values.spellings import POINT_ZERO
from rsc_spark.options import validators
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.cleaning import clean_input

_KEY, _SESSION, _STEP = "rsc_spark_key", "rsc_spark_session", "rsc_spark_step"


def with_predictions(
    frame: DataFrame, options: InputOptions, name: str, recommend: Callable[[DataFrame, str, str], DataFrame]
) -> DataFrame:
    """Add the column `name`, which lists the items recommended to each row's sequence, best first.

    `recommend(table, sequence_col, shape)` must return the recommendations for a table.
    """
    if name.lower() in map(str.lower, frame.columns):
        raise InputError(f"The table already has a column {name!r}; choose another predictionCol.")
    roles = _roles(frame, options)
    if roles.shape == "sequences":
        # Each row is a whole sequence and may have no id. Spark's own row numbers can change between two reads.
        # Equal rows get equal recommendations, so a hash of the row's content serves as its key.
        content = dict.fromkeys([roles.item, *roles.item_parts, *roles.orders, *roles.utilities])
        keyed = frame.withColumn(_KEY, F.sha2(F.to_json(F.struct(*map(_column, content))), 256))
        table, sequence = keyed.dropDuplicates([_KEY]), _KEY
    elif roles.sequence_parts or roles.has_sessions:
        keyed = frame.withColumn(_KEY, _hash_of_ids(roles))
        table, sequence = keyed, _KEY
    else:
        table, sequence = frame, str(roles.sequence)
        keyed = frame.withColumn(_KEY, _column(sequence))
    recommendations = recommend(table, sequence, roles.shape)
    if roles.has_sessions:
        keyed = _keyed_by_session(keyed, table, roles, options)
    ranked = F.sort_array(F.collect_list(F.struct("rank", "item")))["item"]
    lists = recommendations.groupBy(F.col("sequence").alias(_KEY)).agg(ranked.alias(name))
    empty_list = F.array().cast(ArrayType(recommendations.schema["item"].dataType))
    return keyed.join(lists, _KEY, "left").drop(_KEY).withColumn(name, F.coalesce(_column(name), empty_list))


def _changed(options: InputOptions, **changes: Any) -> InputOptions:
    """Return options that raise no warning of their own, since `recommend` gives those."""
    values = {option.name: getattr(options, option.name) for option in fields(InputOptions)}
    return InputOptions.from_keywords(values | changes, inherited=values)


def _roles(frame: DataFrame, options: InputOptions) -> ColumnRoles:
    """A table of whole sequences does not need the id columns that the rules were mined with."""
    wanted = set(map(normalized_name, validators.columns("sequence_col", options.sequence_col)))
    if not wanted <= set(map(normalized_name, frame.columns)) and options.shape != "baskets":
        items = set(map(normalized_name, validators.columns("item_col", options.item_col)))
        lists = {normalized_name(each.name) for each in frame.schema if isinstance(each.dataType, ArrayType)}
        if options.item_separator or items & lists:
            return resolve_frame_columns(frame, _changed(options, sequence_col="sequence", shape="sequences"))
    return resolve_frame_columns(frame, _changed(options))


def _hash_of_ids(roles: ColumnRoles) -> Column:
    """Return a key that Spark can compute for each row, which is null if a part of the id is blank."""
    whole_with_point = rf"^(-?\d+){POINT_ZERO}$"  # 501.0 is the id 501, as in `spellings.merge_ids`.
    parts = [F.regexp_replace(_column(name).cast("string"), whole_with_point, "$1") for name in roles.id_columns]
    present = [F.trim(part) != "" for part in parts]
    present += [~F.isnan(_column(name)) for name in roles.id_columns if pa.types.is_floating(roles.types[name])]
    return F.when(functools.reduce(operator.and_, present), F.sha2(F.to_json(F.array(*parts)), 256))


def _keyed_by_session(keyed: DataFrame, table: DataFrame, roles: ColumnRoles, options: InputOptions) -> DataFrame:
    """Replace each row's key by the id of its session. A row that is a whole sequence gets its last session."""
    settings = _changed(options, sequence_col=_KEY, shape=roles.shape, repeats="keep")
    with engine_for_table(table).workers(None) as workers, workers.doing("find the sessions"):
        data = clean_input(workers, lambda: table, settings, orders=True)
        schema = pa.schema({_SESSION: pa.string(), _STEP: data.roles.order_type})
        steps = data.blocks.map(_session_steps).to_output(schema).for_user().distinct()
    steps = steps.withColumn(_KEY, F.substring_index(_SESSION, JOINT, 1))
    if roles.shape == "sequences":
        number = F.substring_index(_SESSION, JOINT, -1).cast("long")
        joined = keyed.join(steps.groupBy(_KEY).agg(F.max_by(_SESSION, number).alias(_SESSION)), _KEY, "left")
    else:
        orders = [_column(name).alias(name) for name in roles.orders]
        step = F.struct(*orders) if orders[1:] else orders[0]
        joined = keyed.withColumn(_STEP, step).join(steps, [_KEY, _STEP], "left").drop(_STEP)
    return joined.drop(_KEY).withColumnRenamed(_SESSION, _KEY)


def _session_steps(block: SequenceDatabase) -> pa.Table:
    owners = np.repeat(np.arange(block.ult.sequences), np.diff(block.ult.offsets))
    return pa.table([block.keys.take(owners), block.orders], [_SESSION, _STEP])


def _column(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")
