"""The Spark `Engine`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.protocol import Evaluation, OutputTable
from rsc_spark.engines.spark import discovery, jobs, matching, mining
from rsc_spark.engines.spark.input.read_frame import read_and_describe
from rsc_spark.engines.spark.output import output_files
from rsc_spark.engines.spark.output.output_table import SparkOutput, try_output
from rsc_spark.engines.spark.profiling import profile_frame, sample_frame
from rsc_spark.ingest.readers.read_options import read_options
from rsc_spark.ingest.readers.read_table import item_names
from rsc_spark.matching.requests import EvaluateSettings, Pattern, RecommendSettings
from rsc_spark.options.definitions import DiscoverOptions, InputOptions, MatchOptions, Options
from rsc_spark.output.file_systems import FileAccess
from rsc_spark.output.manifest import Summary
from rsc_spark.pipeline.data_profile import DataProfile
from rsc_spark.pipeline.monitor import Monitor


class SparkEngine:
    """Works on the DataFrames of one session, classic or Connect. `Engine` describes the methods."""

    name: Literal["local", "spark"] = "spark"

    def __init__(self, session: SparkSession) -> None:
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
    ) -> tuple[DataFrame, dict[str, Any]]:
        return read_and_describe(self.session, inputs, format, read_options(header, encoding, sheet, keep_keys))

    def accept(self, table: DataFrame) -> DataFrame:
        return table

    def collect(self, table: DataFrame) -> pa.Table:
        return jobs.collect(table)

    def columns(self, table: DataFrame) -> dict[str, bool]:
        return {name: kind.startswith("array") for name, kind in table.dtypes}

    def sample(self, table: DataFrame) -> pa.Table:
        return sample_frame(table)

    def profile(self, table: DataFrame, options: InputOptions) -> DataProfile:
        return profile_frame(table, options)

    def mine(self, load: Callable[[], DataFrame], options: Options, monitor: Monitor) -> tuple[OutputTable, Summary]:
        with mining.cancellable(self.session, monitor):
            with monitor.phase("read"):
                frame = load()
            rules, summary = mining.mine(frame, options, monitor)
        return SparkOutput(self, rules, is_rules=True), replace(summary, item_names=item_names(frame))

    def discover(
        self, load: Callable[[], DataFrame], options: DiscoverOptions, monitor: Monitor
    ) -> tuple[OutputTable, Summary]:
        with mining.cancellable(self.session, monitor):
            with monitor.phase("read"):
                frame = load()
            rules, summary = discovery.discover(frame, options, monitor)
        return SparkOutput(self, rules, is_rules=True), replace(summary, item_names=item_names(frame))

    def evaluate(
        self, rules: OutputTable, table: DataFrame, options: MatchOptions, settings: EvaluateSettings
    ) -> Evaluation:
        measured, facts, sequences = matching.evaluate(_table_or_frame(rules), table, options, settings)
        return Evaluation(SparkOutput(self, measured), facts, sequences)

    def recommend(
        self, rules: OutputTable, table: DataFrame, options: MatchOptions, settings: RecommendSettings
    ) -> OutputTable:
        return SparkOutput(self, matching.recommend(_table_or_frame(rules), table, options, settings))

    def explain(self, pattern: Pattern, table: DataFrame, options: MatchOptions) -> OutputTable:
        return SparkOutput(self, matching.explain(pattern, table, options))

    def file_access(self, path: str) -> FileAccess:
        return output_files.file_access(self.session, path)

    def try_output(self, path: str, kind: str, overwrite: bool) -> None:
        try_output(self, path, kind, overwrite)

    def open_rules(self, path: str, folder: str, uri: str, files: list[str], *, is_rules: bool = True) -> OutputTable:
        return SparkOutput(self, output_files.read_parts(self.session, uri, files), is_rules=is_rules)

    def load(self, rules: OutputTable) -> OutputTable:
        return rules


def _table_or_frame(rules: OutputTable) -> matching.AnyRules:
    """Rules may come from either engine."""
    return rules.frame if isinstance(rules, SparkOutput) else rules.to_arrow()
