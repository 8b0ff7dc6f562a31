"""The kinds of table that users pass. None of their libraries is imported here."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError
from rsc_spark.search.ult import Int32Array


def _is_a(value: Any, package: str, name: str) -> bool:
    return any(
        kind.__name__ == name and f"{kind.__module__}.".startswith(f"{package}.") for kind in type(value).__mro__
    )


def is_spark(table: Any) -> bool:
    return _is_a(table, "pyspark.sql", "DataFrame")


def is_pandas(table: Any) -> bool:
    return _is_a(table, "pandas", "DataFrame")


def to_arrow(table: Any) -> pa.Table:
    """A pandas, Polars or Arrow table as an Arrow table."""
    if isinstance(table, pa.Table):
        return table
    if isinstance(table, pa.RecordBatch):
        return pa.Table.from_batches([table])
    if isinstance(table, pa.RecordBatchReader):
        return table.read_all()
    if is_pandas(table):
        return _from_pandas(table)
    if _is_a(table, "polars", "LazyFrame"):
        return table.collect().to_arrow()
    if _is_a(table, "polars", "DataFrame"):
        return table.to_arrow()
    if _is_a(table, "pyspark.pandas", "DataFrame"):
        raise InputError("This is a pandas-on-Spark table; pass table.to_spark() instead.")
    if isinstance(table, str | os.PathLike):
        raise InputError(f"Expected a table but got a path; pass rsc.read({os.fspath(table)!r}) instead.")
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns"):
        return pa.table(table)
    raise InputError(f"Expected a Spark, pandas, Polars or Arrow table; got {type(table).__name__}.")


def _from_pandas(frame: Any) -> pa.Table:
    """Every column, and every named level of the index."""
    named = [(str(name), values) for name, values in frame.items()]
    named += [
        (str(name), frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    return pa.table([_from_series(values) for _, values in named], names=[name for name, _ in named])


def _from_series(values: Any) -> pa.Array | pa.ChunkedArray:
    if str(values.dtype).startswith("period"):
        values = values.dt.to_timestamp()
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    if values.dtype != object or not _mixes_kinds_of_time(values):
        with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
            return pa.array(values, from_pandas=True)
    # Mixed objects, as a spreadsheet's product codes are, become the text that a CSV would hold.
    texts = values.astype(object).map(str).to_numpy(object)
    return pa.array(texts, pa.string(), mask=values.isna().to_numpy())


def _mixes_kinds_of_time(values: Any) -> bool:
    """Arrow would cut datetimes down to days when a date comes first, and take numbers for epochs."""
    present = values.dropna()
    return len(present) > 0 and hasattr(present.iloc[0], "isoformat") and present.map(type).nunique() > 1


def item_codes(items: Iterable[Any], vocabulary: pa.Array) -> Int32Array:
    """Each item's index in the vocabulary, or -1. "6" finds 6 and 6 finds "6", but "06" finds neither."""
    wanted: Any = items
    if not isinstance(items, pa.Array | pa.ChunkedArray):
        wanted = pa.array([str(item) for item in items], pa.string())
    if wanted.type != vocabulary.type:
        wanted, vocabulary = wanted.cast(pa.string()), vocabulary.cast(pa.string())
    return np.array(pc.index_in(wanted, value_set=vocabulary).fill_null(-1), np.int32)
