"""Lets tasks decode Parquet files with Arrow, which is several times faster than taking the rows from the JVM.

Spark still fetches the files, with its own file systems and credentials. This applies only to the very DataFrame that
`parquet_files.read` returned. Any transformation gives another DataFrame, whose rows come from Spark.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import FilesById, literal_paths
from rsc_spark.errors import InputError
from rsc_spark.ingest.values.encoded_columns import as_logical_type

MAX_FILE_BYTES = 64 << 20  # A task holds entire files, both in the JVM and in Python.
_BATCH_ROWS = 65_536


class Scan(NamedTuple):
    """A DataFrame, and the function that turns its batches into tables of the wanted columns inside a task."""

    frame: DataFrame
    to_tables: Callable[[jobs.Batches], Iterator[pa.Table]]


_SOURCES: WeakKeyDictionary[DataFrame, tuple[FilesById, frozenset[str]]] = WeakKeyDictionary()


def remember_files(frame: DataFrame, files: FilesById, columns: Iterable[str]) -> DataFrame:
    """Record that the frame has exactly the rows of these files, which store these of its columns. Return the frame."""
    if files and all(file.size <= MAX_FILE_BYTES for file in files.values()):
        _SOURCES[frame] = files, frozenset(columns)
    return frame


def scan_files(frame: DataFrame, types: dict[str, pa.DataType]) -> Scan | None:
    """Return a scan of these columns of the frame's files, or None if the rows have to come from Spark."""
    files, stored = _SOURCES.get(frame, ({}, frozenset()))
    if not stored.issuperset(types) or jobs.is_persisted(frame):
        return None
    reader = frame.sparkSession.read.format("binaryFile").option("recursiveFileLookup", "true")
    contents = reader.load(literal_paths(files.values())).select("path", "content")
    return Scan(contents, functools.partial(_decode_files, types))


def _decode_files(types: dict[str, pa.DataType], batches: jobs.Batches) -> Iterator[pa.Table]:
    for batch in batches:
        for path, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
            try:
                yield from _decode(content.as_buffer(), types)
            except (pa.ArrowException, OSError) as error:
                raise InputError(f"Cannot read {path} as Parquet: {error}") from None


def _decode(content: pa.Buffer, types: dict[str, pa.DataType]) -> Iterator[pa.Table]:
    """Read one file. As when Spark merges schemas, the case of a name may differ, and an absent column is null."""
    file = pq.ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="us")
    present = file.schema_arrow.names
    by_lower_case = {name.lower(): name for name in present}
    stored = {name: name if name in present else by_lower_case.get(name.lower()) for name in types}
    for batch in file.iter_batches(_BATCH_ROWS, columns=[name for name in stored.values() if name], use_threads=False):
        columns = [batch[name] if name else pa.nulls(len(batch)) for name in stored.values()]
        typed = [
            column if column.type == kind else _cast(column, kind)
            for column, kind in zip(columns, types.values(), strict=True)
        ]
        yield pa.table(typed, list(types))


def _cast(column: pa.Array, kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    return pa.nulls(len(column), kind) if column.null_count == len(column) else as_logical_type(column).cast(kind)
