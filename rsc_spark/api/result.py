"""The rules of a run with its summary, and the way to and from an output folder."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.output import result_folder
from rsc_spark.output.file_systems import FileAccess, arrow_location, direct_access
from rsc_spark.output.manifest import RULES, Manifest, Summary

PathLike = str | os.PathLike[str]


class Result:
    """What `mine` and `load` give: `rules`, and the `summary` of the run that found them."""

    def __init__(self, rules: Any, summary: Summary, *, as_pandas: bool = False) -> None:
        """`rules` is an Arrow table or a maker of batch readers, best first, or a Spark DataFrame."""
        self.summary = summary
        self._as_pandas = as_pandas
        in_process = isinstance(rules, pa.Table) or callable(rules)
        self._source: Any = rules if in_process else None
        self._frame = None if in_process else rules  # in no order

    @cached_property
    def rules(self) -> Any:
        """The rules, best first: a Spark DataFrame from Spark, pandas from pandas, else an Arrow table."""
        if self._frame is not None:
            return _spark_store().best_first(self._frame)
        return self._table().to_pandas() if self._as_pandas else self._table()

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a folder of Parquet files with a manifest. `overwrite` replaces only an earlier result."""
        self._write(path, overwrite)

    def write_table(self, name: str, overwrite: bool = False) -> None:
        """Write the rules to a Spark catalog table. `overwrite` replaces only an earlier table of rules."""
        try:
            from rsc_spark.engines.spark import catalog
        except ImportError:
            raise InputError("A catalog table needs pyspark; without it, use write(path).") from None
        frame = catalog.on_active_session(self._table()) if self._frame is None else self._frame
        catalog.write_table(frame, name, overwrite)

    def __repr__(self) -> str:
        return f"<rsc_spark.Result: {self.summary.rules:,} rules from {self.summary.sequences:,} sequences>"

    def _repr_html_(self) -> str:
        from rsc_spark.output.report.html_page import notebook_table

        return notebook_table(self.summary, self._best(10))

    def _write(self, path: PathLike, overwrite: bool) -> Manifest:
        started = time.perf_counter()

        def timed() -> Manifest:
            seconds = replace(self.summary.seconds, write=round(time.perf_counter() - started, 3))
            self.summary = replace(self.summary, seconds=seconds)
            return self.summary.to_json()

        rows = self._batches if self._frame is None else self.rules
        return write_folder(rows, path, RULES, overwrite, timed)

    def _batches(self) -> pa.RecordBatchReader:
        """All rules, best first, without holding them all."""
        if self._frame is not None:
            return _spark_store().stream(self.rules)
        return self._source.to_reader() if isinstance(self._source, pa.Table) else self._source()

    def _table(self) -> pa.Table:
        """All rules, best first, in this process's memory."""
        if self._frame is not None:
            return _spark_store().collect(self.rules)
        if not isinstance(self._source, pa.Table):
            self._source = self._batches().read_all()
        return self._source

    def _best(self, count: int) -> pa.Table:
        if self._frame is not None:
            return _spark_store().collect(self.rules.limit(min(count, 2**31 - 1)))
        reader, batches, rows = self._batches(), [], 0
        for batch in reader:
            batches.append(batch)
            if (rows := rows + batch.num_rows) >= count:
                break
        return pa.Table.from_batches(batches, reader.schema).slice(0, min(count, rows))


def load(path: PathLike, spark: Any = None) -> Result:
    """Read a written result: into memory, or with `spark` as a DataFrame over its files."""
    result = open_result(path, spark)
    if spark is None:
        result._table()  # now, so that the result outlives its folder
    return result


def open_result(path: PathLike, spark: Any = None) -> Result:
    """As `load`, but rules are read only when they are asked for."""
    name = os.fspath(path)
    manifest, folder, uri = _site(name, spark)(result_folder.open_folder)
    if manifest["kind"] != RULES:
        raise InputError(f"{name} holds {manifest['kind']}, not mined rules; read it with any Parquet reader.")
    summary, parts = Summary.from_json(manifest, name), list(manifest["files"])
    if spark is not None:
        return Result(_spark_store().read_parts(spark, uri, parts), summary)
    return Result(partial(result_folder.read_batches, replace(arrow_location(name), path=folder), parts), summary)


def read_manifest(path: PathLike, spark: Any = None) -> Manifest:
    return _site(os.fspath(path), spark)(result_folder.open_folder)[0]


def check_output(path: PathLike, overwrite: bool, spark: Any = None, kind: str = RULES) -> None:
    """Raise now what writing to `path` would raise after the work is done."""
    _site(os.fspath(path), spark)(result_folder.check_destination, kind, overwrite)


def write_folder(rows: Any, path: PathLike, kind: str, overwrite: bool, describe: Callable[[], Manifest]) -> Manifest:
    """Write a Spark DataFrame, or a maker of batch readers. `describe` is called once the rows are out."""
    name = os.fspath(path)
    spark = None if callable(rows) else rows.sparkSession
    site = _site(name, spark)

    def fill(run: str, uri: str) -> Manifest:
        if spark is None:
            site(result_folder.write_batches, run, rows())
        else:
            _spark_store().write_parts(rows, uri)
        manifest = describe()
        if spark is not None and uri.startswith("file:"):
            site(result_folder.check_rows, run, manifest["rules" if kind == RULES else "rows"])
        return manifest

    return result_folder.write_safely(site, kind, overwrite, fill)


def _site(name: str, spark: Any) -> FileAccess:
    return direct_access(arrow_location(name)) if spark is None else _spark_store().site(spark, name)


def _spark_store() -> Any:
    from rsc_spark.engines.spark import output_files

    return output_files
