"""Reads and writes Spark catalog tables.

As with folders, only an earlier result is ever replaced, and only by a complete new one. Only the rows are
replaced: the table keeps its kind, location, format, partitioning and properties.
"""

from __future__ import annotations

import contextlib
import itertools
import re
import uuid
from collections.abc import Collection, Iterator

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import failures, jobs
from rsc_spark.errors import InputError, RscError
from rsc_spark.output.storage_errors import first_line

_IDENTIFIER = r"\w+|`(?:[^`]|``)+`"
_TRANSACTIONAL = ("delta", "iceberg")
_PLAIN_FILES = ("parquet", "orc", "avro", "json", "hive")
# The formats to try for a temporary copy. Unity Catalog lets no managed table be Parquet, and stock Spark has no Delta.
_COPY_FORMATS = ("parquet", "delta")
_OVERWRITE_MODE = "spark.sql.sources.partitionOverwriteMode"


def to_active_session_frame(table: pa.Table) -> DataFrame:
    """Convert an Arrow table to a DataFrame on the active SparkSession."""
    spark = SparkSession.getActiveSession()
    if spark is None:
        raise InputError("A catalog table needs a SparkSession. Start one first, or use write(path).")
    failures.require_distutils()
    with jobs.plain_errors(spark):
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
    if obstacle := _obstacle_to_overwriting(spark, name):
        raise InputError(
            f"Cannot replace the rows of {name} and keep the table as it is, because {obstacle}. Choose another "
            "name, or drop the table first."
        )
    return True


def write_table(frame: DataFrame, name: str, overwrite: bool) -> None:
    spark = frame.sparkSession
    with jobs.job_description(spark, f"write the table {name}"):
        if not check_table(spark, name, frame.columns, overwrite):
            frame.write.saveAsTable(name)
        elif _provider(spark, name) in _TRANSACTIONAL:
            _replace_in_transaction(frame, name)
        else:
            _replace_through_copies(frame, name)


def _obstacle_to_overwriting(spark: SparkSession, name: str) -> str | None:
    provider = _provider(spark, name)
    if provider in _TRANSACTIONAL:
        return None
    if provider not in _PLAIN_FILES:
        return f"its format is {provider or 'unknown'}, and not one of {', '.join(_TRANSACTIONAL + _PLAIN_FILES)}"
    is_dynamic = "partitionoverwritemode=dynamic" in _detail(spark, name, "Storage Properties").lower()
    if (provider == "hive" or is_dynamic) and _partition_columns(spark, name):
        return "an overwrite of this table leaves the old rows in the partitions that get no new ones"
    return None


def _replace_in_transaction(frame: DataFrame, name: str) -> None:
    spark = frame.sparkSession
    if not (changed := _changed_types(frame, name)):
        _overwrite_rows(frame, name)
    elif _provider(spark, name) == "delta":
        writer = frame.write.format("delta").mode("overwrite").partitionBy(*_partition_columns(spark, name))
        writer.options(overwriteSchema=True, partitionOverwriteMode="static").saveAsTable(name)
    else:
        column, kind = next(iter(changed.items()))
        raise InputError(
            f"The new rows have {column} as {kind}, and the table {name} has another type, which Iceberg cannot "
            "change. Choose another name, or drop the table first."
        )


def _replace_through_copies(frame: DataFrame, name: str) -> None:
    """Copy the new rows and the old ones to temporary tables, and only then overwrite the table.

    Spark deletes the files of a non-transactional table before it writes the new ones, so a failure would lose both.
    """
    spark, changed = frame.sparkSession, _changed_types(frame, name)
    # Spark cannot alter the type of a column of such a table, so for that the table is defined again.
    old_definition = _definition(spark, name) if changed else None
    new_definition = old_definition and _with_types(old_definition, changed, name)
    prefix, run_id = name.removesuffix(_unqualified_name(name)), uuid.uuid4().hex[:8]
    new, old = f"{prefix}rsc_spark_new_{run_id}", f"{prefix}rsc_spark_old_{run_id}"
    with contextlib.ExitStack() as copies:
        _refresh(spark, name)
        for rows, copy in ((frame, new), (spark.read.table(name), old)):
            copies.callback(spark.sql, f"DROP TABLE IF EXISTS {copy}")
            if _create_copy(rows, copy, name) != "parquet" and changed:
                # Such a catalog may let a user drop an external table, and then not let them create it again.
                raise InputError(
                    f"The new rows need other types for {', '.join(changed)} than the table {name} has, and this "
                    "catalog may refuse to define it again. Choose another name, or drop the table first."
                )
            rows.write.insertInto(copy)
            _check_row_count(rows, copy)
        try:
            _fill(spark.read.table(new), name, new_definition)
        except BaseException:
            kept = copies.pop_all()
            try:
                _fill(spark.read.table(old), name, old_definition)
            except Exception as error:
                # Spark 3.5 says in the first line only that a task failed.
                causes = [first_line(error), *re.findall(r"Caused by: .*", str(error))[-1:]]
                cause = failures.explain(spark, error) or " ".join(causes)
                defined = f" The table was defined by: {old_definition}" if old_definition else ""
                raise failures.SparkFailure(
                    f"Writing the table {name} failed, and so did restoring it: {cause} The new rows are in the "
                    f"table {new}, and the earlier ones in {old}.{defined}"
                ) from error
            kept.close()
            raise


def _create_copy(rows: DataFrame, copy: str, name: str) -> str:
    """Create an empty managed table with the columns of `rows`, in a format that the catalog takes, and return that."""
    refusals = []
    for kind in _COPY_FORMATS:
        try:
            rows.limit(0).write.format(kind).saveAsTable(copy)
        except Exception as error:  # Each catalog refuses in its own way.
            if failures.explain(rows.sparkSession, error, error.__context__):
                raise
            refusals.append(f"As {kind}: {first_line(error)}")
        else:
            return kind
    raise InputError(
        f"The table {name} is unchanged, because replacing its rows safely needs temporary tables in its schema, and "
        f"none can be created. Get the right to create tables there, or write a folder. {' '.join(refusals)}"
    )


def _refresh(spark: SparkSession, name: str) -> None:
    """Make Spark list the table's files again. Serverless compute refuses, as it does all commands for caches."""
    try:
        spark.catalog.refreshTable(name)
    except Exception as error:
        if "NOT_SUPPORTED_WITH_SERVERLESS" not in failures.text_of(error):
            raise


def _fill(rows: DataFrame, name: str, definition: str | None) -> None:
    if definition:
        rows.sparkSession.sql(f"DROP TABLE IF EXISTS {name}")
        rows.sparkSession.sql(definition)
    try:
        _overwrite_rows(rows, name)
    finally:
        _refresh(rows.sparkSession, name)  # After a failure Spark still lists the files that it deleted.
    _check_row_count(rows, name)


def _overwrite_rows(rows: DataFrame, name: str) -> None:
    spark = rows.sparkSession
    with _overwriting_all_partitions(spark):
        # `insertInto` matches columns by position.
        rows.select(*spark.read.table(name).columns).write.insertInto(name, overwrite=True)


@contextlib.contextmanager
def _overwriting_all_partitions(spark: SparkSession) -> Iterator[None]:
    """In dynamic mode an overwrite keeps the partitions that get no new rows. `insertInto` has no option for it."""
    try:
        mode = str(spark.conf.get(_OVERWRITE_MODE))
    except AnalysisException:  # Serverless compute hides the settings that cannot be changed.
        mode = "static"
    with contextlib.ExitStack() as restore:
        if mode.lower() != "static":
            spark.conf.set(_OVERWRITE_MODE, "static")
            restore.callback(spark.conf.set, _OVERWRITE_MODE, mode)
        yield


def _check_row_count(rows: DataFrame, name: str) -> None:
    written, found = rows.count(), rows.sparkSession.read.table(name).count()
    if written != found:
        raise RscError(
            f"{written:,} rows were written to the table {name}, but it has {found:,}. Check that every machine "
            "shares the folder of its schema, and that nothing else writes to it."
        )


def _changed_types(frame: DataFrame, name: str) -> dict[str, str]:
    """Return the frame's type for each column that has another in the table, as when items change from text to ids."""
    stored = dict(frame.sparkSession.read.table(name).dtypes)
    return {column: kind for column, kind in frame.dtypes if stored[column] != kind}


def _definition(spark: SparkSession, name: str) -> str:
    serde = " AS SERDE" if _provider(spark, name) == "hive" else ""
    return str(spark.sql(f"SHOW CREATE TABLE {name}{serde}").collect()[0][0])


def _with_types(definition: str, types: dict[str, str], name: str) -> str:
    """Change the types of columns in a CREATE TABLE statement, in which each column has a line of its own."""
    is_complete = "(redacted)" not in definition
    for column, kind in types.items():
        declaration = rf"(?m)^(  `?{column}`? )\w+(?:<[^>\n]*>|\([\d, ]+\))?(?: COLLATE \w+)?"
        definition, found = re.subn(declaration, rf"\g<1>{kind}", definition, count=1)
        is_complete &= bool(found)
    if not is_complete:
        raise InputError(
            f"The new rows need other types for {', '.join(types)} than the table {name} has, and Spark does not show "
            "all of its definition. Choose another name, or drop the table first."
        )
    return definition


def _exists(spark: SparkSession, name: str) -> bool:
    _unqualified_name(name)
    try:
        return spark.catalog.tableExists(name)
    except (AnalysisException, ParseException) as error:
        raise InputError(f"Cannot look up the table {name}: {first_line(error)}") from None


def _unqualified_name(name: str) -> str:
    """Check the syntax of a table name, and return it without its catalog and schema."""
    match = re.fullmatch(rf"(?:(?:{_IDENTIFIER})\.)*({_IDENTIFIER})", name)
    if not match:
        raise InputError(f"{name!r} is not a table's name, such as rules, shop.rules or main.`my-shop`.rules.")
    return match[1]


def _provider(spark: SparkSession, name: str) -> str:
    """Return the table's format in lower case, such as `delta` or `parquet`."""
    return _detail(spark, name, "Provider").lower()


def _detail(spark: SparkSession, name: str, label: str) -> str:
    rows = spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()
    return next((row[1] for row in rows if row[0] == label), "")


def _partition_columns(spark: SparkSession, name: str) -> list[str]:
    """Return the partition columns, in the order of their folders."""
    labels = [row[0] for row in spark.sql(f"DESCRIBE TABLE {name}").collect()]
    section = labels[labels.index("# Partition Information") + 2 :] if "# Partition Information" in labels else []
    return list(itertools.takewhile(lambda label: label and not label.startswith("#"), section))
