"""Finds the roles of a DataFrame's columns, by `preprocess/column_roles.py`."""

from __future__ import annotations

from collections.abc import Sequence
from inspect import signature
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type

from rsc_spark.engines.spark import jobs
from rsc_spark.errors import InputError
from rsc_spark.ingest.columns.column_roles import ColumnRoles, resolve_columns
from rsc_spark.ingest.columns.table_probe import SAMPLE_ROWS
from rsc_spark.options.definitions import InputOptions

# Newer releases of pyspark require the time zone that older ones assume.
_IN_UTC: dict[str, Any] = {"timezone": "UTC"} if "timezone" in signature(to_arrow_type).parameters else {}


def resolve_frame_columns(frame: DataFrame, options: InputOptions) -> ColumnRoles:
    if frame.isStreaming:
        raise InputError("A streaming DataFrame cannot be mined, since it never ends. Use spark.read instead.")
    schema = frame.schema

    def type_of(name: str) -> pa.DataType:
        try:
            return to_arrow_type(schema[name].dataType, **_IN_UTC)
        except TypeError:
            raise InputError(
                f"Column {name!r} is {schema[name].dataType.simpleString()}, which Arrow cannot hold. Cast it."
            ) from None

    roles = resolve_columns(schema.names, type_of, options, _FrameProbe(frame))
    if not roles.orders and roles.shape != "sequences":
        raise InputError(
            "order_col=None (--no-order) takes the order of the rows, and the rows of a Spark DataFrame have none. "
            "Name a column with order_col (--order-col), or run in process (--engine local)."
        )
    return roles


def select_by_position(frame: DataFrame, names: Sequence[str]) -> DataFrame:
    """Select columns as c0, c1 and so on. By name, Spark would confuse those that differ only in case."""
    present = frame.columns
    numbered = frame.toDF(*(f"p{position}" for position in range(len(present))))
    return numbered.selectExpr(*(f"p{present.index(name)} as c{index}" for index, name in enumerate(names)))


class _FrameProbe:
    """The `TableProbe` of a DataFrame."""

    def __init__(self, frame: DataFrame) -> None:
        self._frame = frame

    def first_rows(self, columns: Sequence[str]) -> pa.Table:
        return jobs.collect(select_by_position(self._frame, columns).limit(SAMPLE_ROWS)).rename_columns(list(columns))

    def ids_repeat(self, columns: Sequence[str]) -> bool:
        ids = select_by_position(self._frame, columns).dropna()
        present = ids.where(" and ".join(f"trim(cast({name} as string)) != ''" for name in ids.columns))
        return bool(present.groupBy(*ids.columns).agg(F.expr("count(1) as n")).where("n > 1").take(1))
