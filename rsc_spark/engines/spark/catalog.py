"""Catalog tables as output. As with folders, only an earlier result is replaced, and only by a whole one."""

from __future__ import annotations

import re
import uuid
from collections.abc import Collection

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.errors import InputError

_PART = r"\w+|`(?:[^`]|``)+`"
_TRANSACTIONAL = ("delta", "iceberg", "hudi")


def on_active_session(table: pa.Table) -> DataFrame:
    spark = SparkSession.getActiveSession()
    if spark is None:
        raise InputError("A catalog table needs a SparkSession. Start one first, or use write(path).")
    return jobs.to_frame(spark, table)


def read_table(spark: SparkSession, name: str) -> DataFrame:
    if not _exists(spark, name):
        raise InputError(f"There is no table {name} in this session's catalog.")
    return spark.read.table(name)


def check_table(spark: SparkSession, name: str, columns: Collection[str], overwrite: bool) -> bool:
    """Refuse a name that may not be written, and say whether its table exists."""
    if not _exists(spark, name):
        database = name.removesuffix(_last_part(name)).rstrip(".")
        if database and not spark.catalog.databaseExists(database):
            raise InputError(f"Cannot write the table {name}: there is no schema {database}.")
        return False
    is_view = spark.catalog.getTable(name).tableType in ("VIEW", "TEMPORARY")
    if is_view or set(spark.read.table(name).columns) != set(columns):
        raise InputError(
            f"{name} already exists and is not a table with the columns {', '.join(columns)}. Overwriting "
            "replaces only an earlier result; choose another name."
        )
    if not overwrite:
        raise InputError(
            f"The table {name} already exists. Choose another name, or replace it with --overwrite (overwrite=True)."
        )
    return True


def write_table(frame: DataFrame, name: str, overwrite: bool) -> None:
    spark = frame.sparkSession
    exists = check_table(spark, name, frame.columns, overwrite)
    with jobs.job_description(spark, f"write the table {name}"):
        if not exists:
            frame.write.saveAsTable(name)
        elif (provider := _provider(spark, name)) in _TRANSACTIONAL:
            frame.write.format(provider).mode("overwrite").option("overwriteSchema", True).saveAsTable(name)
        else:
            _swap_in(frame, name)


def _swap_in(frame: DataFrame, name: str) -> None:
    """Spark would drop a plain table before writing its successor, so the new one is written beside it."""
    spark, last, run = frame.sparkSession, _last_part(name), uuid.uuid4().hex[:8]
    database = name.removesuffix(last)
    new, old = f"rsc_spark_new_{run}", f"rsc_spark_old_{run}"
    try:
        frame.write.saveAsTable(database + new)
        spark.sql(f"ALTER TABLE {name} RENAME TO {old}")
        try:
            spark.sql(f"ALTER TABLE {database}{new} RENAME TO {last}")
        except BaseException:
            spark.sql(f"ALTER TABLE {database}{old} RENAME TO {last}")
            raise
        spark.sql(f"DROP TABLE {database}{old}")
    finally:
        spark.sql(f"DROP TABLE IF EXISTS {database}{new}")


def _exists(spark: SparkSession, name: str) -> bool:
    _last_part(name)
    try:
        return spark.catalog.tableExists(name)
    except (AnalysisException, ParseException) as error:
        raise InputError(f"Cannot look up the table {name}: {str(error).strip().splitlines()[0]}") from None


def _last_part(name: str) -> str:
    match = re.fullmatch(rf"(?:(?:{_PART})\.)*({_PART})", name)
    if not match:
        raise InputError(f"{name!r} is not a table's name, such as rules, shop.rules or main.`my-shop`.rules.")
    return match[1]


def _provider(spark: SparkSession, name: str) -> str:
    rows = spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()
    return next((row[1].lower() for row in rows if row[0] == "Provider"), "")
