"""The Spark `Engine`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.protocol import OutputTable, Workers
from rsc_spark.engines.spark import failures, jobs, paths
from rsc_spark.engines.spark.input.read_frame import read_and_describe, read_lookup
from rsc_spark.engines.spark.input.sampling import sample_frame
from rsc_spark.engines.spark.output import output_files
from rsc_spark.engines.spark.output.output_table import SparkOutput, try_output
from rsc_spark.engines.spark.workers import SparkWorkers
from rsc_spark.ingest.readers.read_options import read_options
from rsc_spark.output.file_systems import FileAccess, Location


class SparkEngine:
    """Works on the DataFrames of one session, classic or Connect. `Engine` describes the methods."""

    name: Literal["local", "spark"] = "spark"
    as_pandas = False

    def __init__(self, session: SparkSession) -> None:
        failures.require_distutils()
        self.session = session

    def read(
        self,
        inputs: Sequence[str],
        format: str | None,
        *,
        header: bool | None = None,
        encoding: str | None = None,
        sheet: str | int | None = None,
        keep_keys: Sequence[str] = (),
        only_columns: Sequence[str] | None = None,
        keeps_row_order: bool = False,
    ) -> tuple[DataFrame, dict[str, Any]]:
        options = read_options(header, encoding, sheet, keep_keys)._replace(keeps_row_order=keeps_row_order)
        return read_and_describe(self.session, inputs, format, options)

    def accept(self, table: DataFrame) -> DataFrame:
        return table

    def collect(self, table: DataFrame) -> pa.Table:
        with jobs.plain_errors(self.session):
            return jobs.collect(table)

    def columns(self, table: DataFrame) -> dict[str, bool]:
        with jobs.plain_errors(self.session):
            return {name: kind.startswith("array") for name, kind in table.dtypes}

    def sample(self, table: DataFrame) -> pa.Table:
        with jobs.plain_errors(self.session):
            return sample_frame(table)

    def workers(self, threads: int | None, is_over: Callable[[], bool] = bool) -> AbstractContextManager[Workers]:
        return SparkWorkers(self, is_over)

    def resolve(self, path: str, *, to_write: bool = False) -> str:
        with jobs.plain_errors(self.session):
            return paths.resolve(self.session, path, to_write=to_write)

    def read_lookup(self, path: str) -> pa.Table:
        return read_lookup(self.session, path)

    def file_location(self, path: str) -> Location:
        with jobs.plain_errors(self.session):
            return output_files.file_location(self.session, path)

    def file_access(self, path: str) -> FileAccess:
        with jobs.plain_errors(self.session):
            return output_files.file_access(self.session, path)

    def try_output(self, path: str, kind: str, overwrite: bool) -> None:
        with jobs.plain_errors(self.session):
            try_output(self, path, kind, overwrite)

    def open_rules(self, path: str, folder: str, uri: str, files: list[str], *, is_rules: bool = True) -> OutputTable:
        with jobs.plain_errors(self.session):
            return SparkOutput(self, output_files.read_parts(self.session, uri, files), is_rules=is_rules)

    def load(self, rules: OutputTable) -> OutputTable:
        return rules
