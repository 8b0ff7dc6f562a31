"""The in-process `Engine`. It imports the search and the matcher on first use, so that `show` starts quickly."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from rsc_spark.engines.local.output_table import ArrowOutput, try_output
from rsc_spark.engines.protocol import Evaluation, OutputTable
from rsc_spark.ingest.guessing.sampling import sample_table
from rsc_spark.ingest.readers import dataframes, read_table
from rsc_spark.ingest.readers.read_options import read_options
from rsc_spark.ingest.values.encoded_columns import is_list
from rsc_spark.matching.requests import EvaluateSettings, Pattern, RecommendSettings
from rsc_spark.options.definitions import DiscoverOptions, InputOptions, MatchOptions, Options
from rsc_spark.output import result_folder
from rsc_spark.output.file_systems import FileAccess, arrow_location, direct_access
from rsc_spark.output.manifest import Summary
from rsc_spark.pipeline.monitor import Monitor

if TYPE_CHECKING:
    from rsc_spark.pipeline.data_profile import DataProfile


class LocalEngine:
    """Works on Arrow tables, with threads. `Engine` describes the methods."""

    name: Literal["local", "spark"] = "local"
    session = None

    def __init__(self, as_pandas: bool = False) -> None:
        """With `as_pandas`, users get their answers as pandas DataFrames."""
        self.as_pandas = as_pandas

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
    ) -> tuple[pa.Table, dict[str, Any]]:
        options = read_options(header, encoding, sheet, keep_keys)
        return read_table.read_and_describe(inputs, format, options._replace(only_columns=only_columns))

    def accept(self, table: Any) -> pa.Table:
        return dataframes.to_arrow(table)

    def collect(self, table: pa.Table) -> pa.Table:
        return table

    def columns(self, table: pa.Table) -> dict[str, bool]:
        return {column.name: is_list(column.type) for column in table.schema}

    def sample(self, table: pa.Table) -> pa.Table:
        return sample_table(table)

    def profile(self, table: pa.Table, options: InputOptions) -> DataProfile:
        from rsc_spark.ingest.encode.prepare import prepare
        from rsc_spark.pipeline.data_profile import profile_database

        return profile_database(*prepare(table, options))

    def mine(self, load: Callable[[], pa.Table], options: Options, monitor: Monitor) -> tuple[OutputTable, Summary]:
        from rsc_spark.engines.local import mining

        names: dict[str, str] = {}
        rules, summary = mining.mine(_noting_names(load, names), options, monitor)
        return ArrowOutput(self, rules, is_rules=True), replace(summary, item_names=names)

    def discover(
        self, load: Callable[[], pa.Table], options: DiscoverOptions, monitor: Monitor
    ) -> tuple[OutputTable, Summary]:
        from rsc_spark.engines.local import discovery

        names: dict[str, str] = {}
        rules, _, summary = discovery.discover(_noting_names(load, names), options, monitor)
        return ArrowOutput(self, rules, is_rules=True), replace(summary, item_names=names)

    def evaluate(
        self, rules: OutputTable, table: pa.Table, options: MatchOptions, settings: EvaluateSettings
    ) -> Evaluation:
        from rsc_spark.engines.local import matching

        measured, facts, sequences = matching.evaluate(rules.to_arrow(), table, options, settings)
        return Evaluation(ArrowOutput(self, measured), facts, sequences)

    def recommend(
        self, rules: OutputTable, table: pa.Table, options: MatchOptions, settings: RecommendSettings
    ) -> OutputTable:
        from rsc_spark.engines.local import matching

        return ArrowOutput(self, matching.recommend(rules.to_arrow(), table, options, settings))

    def explain(self, pattern: Pattern, table: pa.Table, options: MatchOptions) -> OutputTable:
        from rsc_spark.engines.local import matching

        return ArrowOutput(self, matching.explain(pattern, table, options))

    def file_access(self, path: str) -> FileAccess:
        return direct_access(arrow_location(path))

    def try_output(self, path: str, kind: str, overwrite: bool) -> None:
        try_output(self, path, kind, overwrite)

    def open_rules(self, path: str, folder: str, uri: str, files: list[str], *, is_rules: bool = True) -> OutputTable:
        location = replace(arrow_location(path), path=folder)
        return ArrowOutput(self, functools.partial(result_folder.read_batches, location, files), is_rules=is_rules)

    def load(self, rules: OutputTable) -> OutputTable:
        return ArrowOutput(self, rules.to_arrow(), is_rules=True)


def _noting_names(load: Callable[[], pa.Table], names: dict[str, str]) -> Callable[[], pa.Table]:
    """Return a `load` that also copies the table's item names, so that the caller need not keep the table."""

    def load_and_note() -> pa.Table:
        table = load()
        names.update(read_table.item_names(table))
        return table

    return load_and_note
