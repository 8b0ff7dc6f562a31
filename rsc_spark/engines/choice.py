"""The one place where an engine is chosen. The Spark engine, and pyspark with it, is imported only when chosen."""

from __future__ import annotations

import sys
from typing import Any

from rsc_spark.engines.local.engine import LocalEngine
from rsc_spark.engines.local.output_table import ArrowOutput
from rsc_spark.engines.protocol import Engine, OutputTable
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.dataframes import is_pandas, is_spark
from rsc_spark.output.file_systems import needs_hadoop


def engine_for_session(spark: Any) -> Engine:
    """The Spark engine on this SparkSession, or the in-process engine for None."""
    if spark is None:
        return LocalEngine()
    if not hasattr(spark, "createDataFrame"):
        raise InputError(f"spark must be a SparkSession or None; got {spark!r}")
    from rsc_spark.engines.spark.engine import SparkEngine

    return SparkEngine(spark)


def engine_for_table(table: Any) -> Engine:
    """A Spark DataFrame is processed on its own session, and any other table in process."""
    return engine_for_session(table.sparkSession) if is_spark(table) else LocalEngine(as_pandas=is_pandas(table))


def engine_for_file(engine: Engine, path: str) -> Engine:
    """The engine that reaches one file for `engine`. In process, HDFS is reached through an active SparkSession."""
    if engine.session is None and needs_hadoop(path) and (pyspark := sys.modules.get("pyspark.sql")):
        return engine_for_session(pyspark.SparkSession.getActiveSession())
    return engine


def as_rule_table(rules: Any, as_pandas: bool) -> OutputTable:
    """Wrap rules as an `OutputTable`. An Arrow table or a source of batches must already be best first."""
    if is_spark(rules):
        from rsc_spark.engines.spark.engine import SparkEngine
        from rsc_spark.engines.spark.output.output_table import SparkOutput

        return SparkOutput(SparkEngine(rules.sparkSession), rules, is_rules=True)
    return rules if hasattr(rules, "for_user") else ArrowOutput(LocalEngine(as_pandas), rules, is_rules=True)


def as_output_table(table: Any) -> OutputTable:
    """Wrap a Spark DataFrame or an Arrow table whose rows are in any order."""
    if is_spark(table):
        from rsc_spark.engines.spark.engine import SparkEngine
        from rsc_spark.engines.spark.output.output_table import SparkOutput

        return SparkOutput(SparkEngine(table.sparkSession), table)
    return ArrowOutput(LocalEngine(), table)


def write_catalog_table(rows: OutputTable, name: str, overwrite: bool) -> None:
    """Only Spark has a catalog, so rows that are in process go through the active SparkSession."""
    try:
        from rsc_spark.engines.spark.output import catalog
    except ImportError:
        raise InputError("A catalog table needs pyspark; without it, use write(path).") from None
    from rsc_spark.engines.spark.output.output_table import SparkOutput

    frame = rows.frame if isinstance(rows, SparkOutput) else catalog.to_active_session_frame(rows.to_arrow())
    catalog.write_table(frame, name, overwrite)
