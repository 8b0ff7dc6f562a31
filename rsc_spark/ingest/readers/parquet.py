"""Reads Parquet files in process. On Spark they are read by `engines/spark/input/parquet_files.py`."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.column_names import unique_names
from rsc_spark.time_checks import checked

_ROWS_PER_READ = 2**20


def looks_like_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1")


def read(path: str, content: bytes | None, needs_values: Callable[[str], bool]) -> pa.Table:
    """Read the file at `path`, or `content` if the file is a pipe that has been read already.

    A column whose values are not needed is not read. It has the null type, which takes no memory.
    """
    import pyarrow.parquet as pq  # Imported on first use, to keep start-up fast.

    try:
        source = pa.OSFile(os.fsencode(path)) if content is None else pa.BufferReader(content)
        # INT96 times are read in microseconds, as Spark does. In nanoseconds, 9999-12-31 would overflow.
        with source, pq.ParquetFile(source, coerce_int96_timestamp_unit="us") as parquet:
            names = parquet.schema_arrow.names
            needed = list(filter(needs_values, names))
            if len(set(names)) < len(names):
                return _read_columns(parquet, None).rename_columns(unique_names(names))
            if len(needed) == len(names):
                return _read_columns(parquet, None)
            table, unread = _read_columns(parquet, needed), pa.nulls(parquet.metadata.num_rows)
            columns = [table[name] if name in needed else unread for name in names]
            return pa.table(columns, names, metadata=table.schema.metadata)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {path} as Parquet: {error}") from None


def _read_columns(parquet: Any, columns: list[str] | None) -> pa.Table:
    """Read a few row groups at a time, which bounds the reader's buffers."""
    groups = range(parquet.num_row_groups)
    step = max(_ROWS_PER_READ * len(groups) // max(parquet.metadata.num_rows, 1), 1)
    if step >= len(groups):
        return parquet.read(columns)
    return pa.concat_tables(
        [parquet.read_row_groups(groups[at : at + step], columns) for at in checked(groups[::step])]
    )
