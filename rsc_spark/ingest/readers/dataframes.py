"""Converts the tables that users pass to Arrow, without importing pandas, Polars or PySpark."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int32Array
from rsc_spark.errors import InputError
from rsc_spark.surrogates import escaped, surrogate_problem

_PROBLEM_KEY = b"rsc_spark.problem"  # In a field's metadata, why its column must not be used.


def _is_instance(value: Any, package: str, name: str) -> bool:
    """Work like `isinstance`, but identify the class by name so that its package need not be imported."""
    return any(
        kind.__name__ == name and f"{kind.__module__}.".startswith(f"{package}.") for kind in type(value).__mro__
    )


def is_spark(table: Any) -> bool:
    return _is_instance(table, "pyspark.sql", "DataFrame")


def is_pandas(table: Any) -> bool:
    return _is_instance(table, "pandas", "DataFrame")


def to_arrow(table: Any) -> pa.Table:
    """Convert a pandas, Polars or Arrow table to an Arrow table."""
    if isinstance(table, pa.Table):
        return table
    if isinstance(table, pa.RecordBatch):
        return pa.Table.from_batches([table])
    if isinstance(table, pa.RecordBatchReader):
        return table.read_all()
    if is_pandas(table):
        return _from_pandas(table)
    if _is_instance(table, "polars", "LazyFrame"):
        return _from_polars(table.collect())
    if _is_instance(table, "polars", "DataFrame"):
        return _from_polars(table)
    if _is_instance(table, "pyspark.pandas", "DataFrame"):
        raise InputError("This is a pandas-on-Spark table; pass table.to_spark() instead.")
    if isinstance(table, str | os.PathLike):
        raise InputError(f"Expected a table but got a path; pass rsc.read({os.fspath(table)!r}) instead.")
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns"):
        return pa.table(table)
    raise InputError(f"Expected a Spark, pandas, Polars or Arrow table; got {type(table).__name__}.")


def _from_polars(frame: Any) -> pa.Table:
    """Arrow has no 128-bit integers. They become 64-bit ones if all of a column's fit, and otherwise text."""
    for name, kind in frame.schema.items():
        if "Int128" in str(kind):
            import polars

            try:
                column = frame[name].cast(_with_wide_integers_as(polars.Int64, kind))
            except polars.exceptions.PolarsError:
                column = frame[name].cast(_with_wide_integers_as(polars.String, kind))
            frame = frame.with_columns(column)
    return frame.to_arrow()


def _with_wide_integers_as(new: Any, kind: Any) -> Any:
    import polars

    if isinstance(kind, polars.Struct):
        return polars.Struct({field.name: _with_wide_integers_as(new, field.dtype) for field in kind.fields})
    if isinstance(kind, polars.List | polars.Array):
        return polars.List(_with_wide_integers_as(new, kind.inner))
    return new if str(kind) in ("Int128", "UInt128") else kind


def _from_pandas(frame: Any) -> pa.Table:
    """Convert every column, and every named level of the index."""
    named = [(str(name), values) for name, values in frame.items()]
    named += [
        (str(name), frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    fields, columns = [], []
    for name, values in named:
        try:
            column, metadata = _from_series(values), None
        except UnicodeEncodeError as error:
            # This is an error only if the column is used, which `usable_type` finds out.
            column = _from_series(values.astype(object).map(_escaped_cell, na_action="ignore"))
            fix = "Read the data with its own encoding, or replace the character."
            metadata = {_PROBLEM_KEY: surrogate_problem(f"Column {name!r}", error.object, fix)}
        fields.append(pa.field(escaped(name), column.type, metadata=metadata))
        columns.append(column)
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def usable_type(table: pa.Table, name: str | int) -> pa.DataType:
    """Return the type of a column that is about to be used. Refuse a column that could not be converted faithfully."""
    field = table.field(name)
    if problem := (field.metadata or {}).get(_PROBLEM_KEY):
        raise InputError(problem.decode())
    return field.type


def _escaped_cell(cell: Any) -> Any:
    if isinstance(cell, set | frozenset):
        return frozenset(escaped(str(each)) for each in cell)
    if isinstance(cell, list | tuple | np.ndarray):
        return list(map(_escaped_cell, cell))
    return escaped(str(cell))


def _from_series(values: Any) -> pa.Array | pa.ChunkedArray:
    if str(values.dtype).startswith("period"):
        values = values.dt.to_timestamp()
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    if values.dtype == object:
        values = _with_sets_as_steps(values)
    if values.dtype != object or not _has_mixed_time_types(values):
        try:
            return pa.array(values, from_pandas=True)
        except UnicodeEncodeError:
            raise  # As text, a list would hide the surrogate behind its escape sequence.
        except (pa.ArrowException, TypeError, ValueError, OverflowError):
            pass
    # Values of mixed types, such as a spreadsheet's product codes, become the text that a CSV would hold.
    if all(isinstance(cell, list | np.ndarray) for cell in values.dropna()):
        with suppress(pa.ArrowException):  # The lists may differ in depth.
            return pa.array(list(map(_with_text_entries, values)))
    texts = np.array([str(cell) for cell in values.astype(object)], object)
    return pa.array(texts, pa.string(), mask=values.isna().to_numpy())


def _with_text_entries(cell: Any) -> Any:
    """Turn the values in a list into text, and keep the lists and the missing values."""
    if isinstance(cell, list | np.ndarray):
        return list(map(_with_text_entries, cell))
    is_missing = cell is None or _is_instance(cell, "pandas", "NAType") or (isinstance(cell, float) and np.isnan(cell))
    return None if is_missing else str(cell)


def _with_sets_as_steps(values: Any) -> Any:
    """Rewrite a column that holds sets as lists of steps. A set has no order, so its items are all in one step."""
    sets, collections = (set, frozenset), (set, frozenset, list, tuple, np.ndarray)
    first = next((cell for cell in values if isinstance(cell, (str, *collections))), None)
    if not isinstance(first, collections):
        return values
    lists = (cell for cell in values if isinstance(cell, list | tuple) and cell)
    if not any(isinstance(cell, sets) for cell in values) and not any(isinstance(cell[0], sets) for cell in lists):
        return values

    def as_step(entry: Any) -> list[Any]:
        if isinstance(entry, sets):
            return sorted(entry, key=str)
        return list(entry) if isinstance(entry, collections) else [entry]

    def as_steps(cell: Any) -> Any:
        if isinstance(cell, sets):
            return [as_step(cell)]
        return list(map(as_step, cell)) if isinstance(cell, collections) else cell

    return values.map(as_steps)


def _has_mixed_time_types(values: Any) -> bool:
    """Tell whether a column starts with a date or time and also holds values of other types.

    Arrow would truncate datetimes to days if a date came first, and would read numbers as epoch times.
    """
    present = values.dropna()
    return len(present) > 0 and hasattr(present.iloc[0], "isoformat") and present.map(type).nunique() > 1


def item_codes(items: Iterable[Any], vocabulary: pa.Array) -> Int32Array:
    """Return each item's index in the vocabulary, or -1 if it is absent.

    Items of different types are compared as text, so "6" and 6 match each other, but "06" matches neither. An item
    that is absent as it is spelled matches one that differs only in whether its accents are composed.
    """
    wanted: Any = items
    if not isinstance(items, pa.Array | pa.ChunkedArray):
        wanted = pa.array([str(item) for item in items], pa.string())
    if wanted.type != vocabulary.type:
        wanted, vocabulary = wanted.cast(pa.string()), vocabulary.cast(pa.string())
    codes = np.array(pc.index_in(wanted, value_set=vocabulary).fill_null(-1), np.int32)
    if not (pa.types.is_string(wanted.type) or pa.types.is_large_string(wanted.type)):
        return codes
    absent = np.flatnonzero(codes < 0)
    if accented := _composed_forms(wanted.take(absent)):
        known = {form: code for code, form in reversed(_composed_forms(vocabulary).items())}
        codes[absent[list(accented)]] = [known.get(form, -1) for form in accented.values()]
    return codes


def _composed_forms(texts: pa.Array) -> dict[int, str]:
    """Map the index of each text that is not ASCII to its composed form."""
    indexes = np.flatnonzero(~np.asarray(pc.string_is_ascii(texts).fill_null(True)))
    forms = (unicodedata.normalize("NFC", text) for text in texts.take(indexes).to_pylist())
    return dict(zip(indexes.tolist(), forms, strict=True))
