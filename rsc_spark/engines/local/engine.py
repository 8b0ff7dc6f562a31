"""The in-process `Engine`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Literal

import pyarrow as pa

from rsc_spark.engines.local.output_table import ArrowOutput, try_output
from rsc_spark.engines.local.workers import ThreadWorkers
from rsc_spark.engines.protocol import OutputTable, Workers
from rsc_spark.ingest.guessing.sampling import sample_table
from rsc_spark.ingest.readers import dataframes, read_table
from rsc_spark.ingest.readers.read_options import read_options
from rsc_spark.ingest.values.encoded_columns import is_list
from rsc_spark.output import result_folder
from rsc_spark.output.file_systems import FileAccess, Location, arrow_location, direct_access


class LocalEngine:
    """Works on Arrow tables, with threads. `Engine` describes the methods."""

    name: Literal["local", "spark"] = "local"
    session = None

    def __init__(self, as_pandas: bool = False) -> None:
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
        keeps_row_order: bool = False,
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

    def workers(self, threads: int | None, is_over: Callable[[], bool] = bool) -> AbstractContextManager[Workers]:
        return nullcontext(ThreadWorkers(threads, self))

    def resolve(self, path: str, *, to_write: bool = False) -> str:
        return path

    def read_lookup(self, path: str) -> pa.Table:
        return read_table.read_lookup(path)

    def file_location(self, path: str) -> Location:
        return arrow_location(path)

    def file_access(self, path: str) -> FileAccess:
        return direct_access(arrow_location(path))

    def try_output(self, path: str, kind: str, overwrite: bool) -> None:
        try_output(self, path, kind, overwrite)

    def open_rules(self, path: str, folder: str, uri: str, files: list[str], *, is_rules: bool = True) -> OutputTable:
        location = replace(arrow_location(path), path=folder)
        return ArrowOutput(self, functools.partial(result_folder.read_batches, location, files), is_rules=is_rules)

    def load(self, rules: OutputTable) -> OutputTable:
        return ArrowOutput(self, rules.to_arrow(), is_rules=True)
