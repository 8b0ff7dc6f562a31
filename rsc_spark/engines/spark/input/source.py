"""Finds the roles of a DataFrame's columns, and the quickest way for tasks to read them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type

from rsc_spark.engines.protocol import Dataset, Source
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.arrow_scan import Scan, scan_files
from rsc_spark.engines.spark.input.read_frame import read_lookup
from rsc_spark.errors import InputError
from rsc_spark.ingest.columns.column_roles import ColumnRoles, resolve_columns
from rsc_spark.ingest.columns.table_probe import SAMPLE_ROWS
from rsc_spark.ingest.readers.dataframes import is_spark
from rsc_spark.ingest.readers.read_table import item_names
from rsc_spark.options.definitions import InputOptions

# Newer releases of pyspark require the time zone that older ones assume.
_IN_UTC: dict[str, Any] = {"timezone": "UTC"} if "timezone" in signature(to_arrow_type).parameters else {}
_ROW_ID = "row id"


def source_of(frame: DataFrame, options: InputOptions, to_dataset: Callable[[Scan], Dataset[pa.Table]]) -> Source:
    roles = resolve_frame_columns(frame, options)
    selected, has_ids = select_by_position(frame, list(roles.types)), roles.sequence is not None
    if not has_ids:
        selected = selected.withColumn("id", F.monotonically_increasing_id())
        roles = replace(roles, sequence=_ROW_ID, types={**roles.types, _ROW_ID: pa.int64()})
    scan = None if roles.depth else scan_files(frame, roles.types)
    scan = scan or Scan(selected, partial(_with_names, list(roles.types)))
    lookup = options.external_utility
    if isinstance(lookup, str):
        lookup = read_lookup(frame.sparkSession, lookup)
    lookup = jobs.collect(lookup) if is_spark(lookup) else lookup
    return Source(roles, to_dataset(scan), lambda: scan.rows or selected.count(), lookup, item_names(frame), has_ids)


def _with_names(names: list[str], batches: jobs.Batches) -> Iterator[pa.Table]:
    return (pa.Table.from_batches([batch]).rename_columns(names) for batch in batches)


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
    """Select columns as c0, c1 and so on. By name, Spark would confuse those that differ in case or have dots."""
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
