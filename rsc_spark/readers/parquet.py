"""Reads Parquet files in process. On Spark they are read by `engines/spark/input/parquet_files.py`."""

from __future__ import annotations

import pyarrow as pa

from rsc_spark.errors import InputError


def looks_like_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1")


def read(path: str, content: bytes | None) -> pa.Table:
    """Read the file at `path`, or `content` if the file is a pipe that has been read already."""
    import pyarrow.parquet as pq  # Imported on first use, to keep start-up fast.

    try:
        source = pa.OSFile(path) if content is None else pa.BufferReader(content)
        # INT96 times are read in microseconds, as Spark does. In nanoseconds, 9999-12-31 would overflow.
        with source, pq.ParquetFile(source, coerce_int96_timestamp_unit="us") as parquet:
            return parquet.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {path} as Parquet: {error}") from None
