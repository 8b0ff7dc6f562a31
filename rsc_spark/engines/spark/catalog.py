"""Reads and writes Spark catalog tables.

As with folders, only an earlier result is ever replaced, and only by a complete new one.
"""

from __future__ import annotations

import re
import uuid
from collections.abc import Collection

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.errors import InputError

_IDENTIFIER = r"\w+|`(?:[^`]|``)+`"
_TRANSACTIONAL = ("delta", "iceberg", "hudi")


def to_active_session_frame(table: pa.Table) -> DataFrame:
    """Convert an Arrow table to a DataFrame on the active SparkSession."""
    spark = SparkSession.getActiveSession()
    if spark is None:
        raise InputError("A catalog table needs a SparkSession. Start one first, or use write(path).")
    return jobs.to_frame(spark, table)


def read_table(spark: SparkSession, name: str) -> DataFrame:
    if not _exists(spark, name):
        raise InputError(f"There is no table {name} in this session's catalog.")
    return spark.read.table(name)


def check_table(spark: SparkSession, name: str, columns: Collection[str], overwrite: bool) -> bool:
    """Check that a table with this name may be written, and return whether it already exists."""
    if not _exists(spark, name):
        database = name.removesuffix(_unqualified_name(name)).rstrip(".")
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
            _replace_by_renaming(frame, name)


def _replace_by_renaming(frame: DataFrame, name: str) -> None:
    """Write the new table under a temporary name, then swap it with the old one.

    Spark's own overwrite drops a non-transactional table before it writes the new one, so a failure would lose
    both.
    """
    spark, table_name, run_id = frame.sparkSession, _unqualified_name(name), uuid.uuid4().hex[:8]
    database = name.removesuffix(table_name)
    new, old = f"rsc_spark_new_{run_id}", f"rsc_spark_old_{run_id}"
    try:
        frame.write.saveAsTable(database + new)
        spark.sql(f"ALTER TABLE {name} RENAME TO {old}")
        try:
            spark.sql(f"ALTER TABLE {database}{new} RENAME TO {table_name}")
        except BaseException:
            spark.sql(f"ALTER TABLE {database}{old} RENAME TO {table_name}")
            raise
        spark.sql(f"DROP TABLE {database}{old}")
    finally:
        spark.sql(f"DROP TABLE IF EXISTS {database}{new}")


def _exists(spark: SparkSession, name: str) -> bool:
    _unqualified_name(name)
    try:
        return spark.catalog.tableExists(name)
    except (AnalysisException, ParseException) as error:
        raise InputError(f"Cannot look up the table {name}: {str(error).strip().splitlines()[0]}") from None


def _unqualified_name(name: str) -> str:
    """Check the syntax of a table name, and return it without its catalog and schema."""
    match = re.fullmatch(rf"(?:(?:{_IDENTIFIER})\.)*({_IDENTIFIER})", name)
    if not match:
        raise InputError(f"{name!r} is not a table's name, such as rules, shop.rules or main.`my-shop`.rules.")
    return match[1]


def _provider(spark: SparkSession, name: str) -> str:
    """Return the table's format in lower case, such as `delta` or `parquet`."""
    rows = spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()
    return next((row[1].lower() for row in rows if row[0] == "Provider"), "")
