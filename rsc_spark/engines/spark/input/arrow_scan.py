"""Lets tasks decode Parquet files with Arrow, which is several times faster than taking the rows from the JVM.

Tasks open local and mounted files themselves, a few row groups at a time. Spark fetches other files for them, with its
own file systems and credentials, if each is small. This applies only to the very DataFrame that `parquet_files.read`
returned. Any transformation gives another DataFrame, whose rows come from Spark.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import FilesById, literal_paths
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.file_listing import File
from rsc_spark.ingest.values.encoded_columns import as_logical_type

MAX_FILE_BYTES = 64 << 20  # Spark fetches a file whole, so a task holds it both in the JVM and in Python.
_SPLIT_BYTES = 4 << 20
_SPLITS_PER_TASK = 8
_BATCH_ROWS = 65_536


class Scan(NamedTuple):
    """A DataFrame, and the function that turns its batches into tables of the wanted columns inside a task."""

    frame: DataFrame
    to_tables: Callable[[jobs.Batches], Iterator[pa.Table]]
    # This is the number of rows, if it is known without a job.
    rows: int | None = None


class _Split(NamedTuple):
    """The `nth` of this many equal runs of a file's row groups."""

    path: str
    nth: int = 0
    runs: int = 1


_SOURCES: WeakKeyDictionary[DataFrame, tuple[list[File], frozenset[str], int | None]] = WeakKeyDictionary()


def remember_files(frame: DataFrame, files: FilesById, columns: Iterable[str], rows: int | None = None) -> DataFrame:
    """Record that the frame has exactly the rows of these files, which store these of its columns. Return the frame."""
    _SOURCES[frame] = list(files.values()), frozenset(columns), rows
    return frame


def scan_files(frame: DataFrame, types: dict[str, pa.DataType]) -> Scan | None:
    """Return a scan of these columns of the frame's files, or None if the rows have to come from Spark."""
    spark, (files, stored, rows) = frame.sparkSession, _SOURCES.get(frame, ([], frozenset(), None))
    if not files or not stored.issuperset(types) or jobs.is_persisted(frame):
        return None
    if jobs.classic_context(spark) and all(file.path.startswith("file:") for file in files):
        runs = {file.path: math.ceil(file.size / _SPLIT_BYTES) for file in files}
        splits = [_Split(path, nth, count) for path, count in runs.items() for nth in range(count)]
        cores, size = jobs.cores(spark), sum(file.size for file in files)
        tasks = min(len(splits), cores * math.ceil(size / (_SPLIT_BYTES * _SPLITS_PER_TASK * cores)))
        return Scan(spark.range(0, len(splits), 1, tasks), functools.partial(_open_splits, types, splits), rows)
    if max(file.size for file in files) > MAX_FILE_BYTES:
        return None
    reader = spark.read.format("binaryFile").option("recursiveFileLookup", "true")
    return Scan(
        reader.load(literal_paths(files)).select("path", "content"), functools.partial(_decode_files, types), rows
    )


@contextlib.contextmanager
def naming_file(path: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {path} as Parquet: {error}") from None


def _open_splits(types: dict[str, pa.DataType], splits: list[_Split], batches: jobs.Batches) -> Iterator[pa.Table]:
    for split in (splits[number] for batch in batches for number in batch["id"].to_pylist()):
        with naming_file(split.path), pa.OSFile(split.path.removeprefix("file:")) as source:
            yield from _decode(source, split, types)


def _decode_files(types: dict[str, pa.DataType], batches: jobs.Batches) -> Iterator[pa.Table]:
    for batch in batches:
        for path, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
            with naming_file(path):
                yield from _decode(pa.BufferReader(content.as_buffer()), _Split(path), types)


def _decode(source: pa.NativeFile, split: _Split, types: dict[str, pa.DataType]) -> Iterator[pa.Table]:
    """Read one split. As when Spark merges schemas, the case of a name may differ, and an absent column is null."""
    file = pq.ParquetFile(source, coerce_int96_timestamp_unit="us", buffer_size=_SPLIT_BYTES, pre_buffer=False)
    groups = range(*(-(-file.num_row_groups * nth // split.runs) for nth in (split.nth, split.nth + 1)))
    present = file.schema_arrow.names
    by_lower_case = {name.lower(): name for name in present}
    stored = {name: name if name in present else by_lower_case.get(name.lower()) for name in types}
    wanted = [name for name in stored.values() if name]
    for batch in file.iter_batches(_BATCH_ROWS, list(groups), wanted, use_threads=False) if groups else ():
        columns = [batch[name] if name else pa.nulls(len(batch)) for name in stored.values()]
        typed = [
            column if column.type == kind else _cast(column, kind)
            for column, kind in zip(columns, types.values(), strict=True)
        ]
        yield pa.table(typed, list(types))


def _cast(column: pa.Array, kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    return pa.nulls(len(column), kind) if column.null_count == len(column) else as_logical_type(column).cast(kind)
