"""Columns as distinct values and a code a row, so that each value is parsed once."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.search.ult import BoolArray, Int32Array, Int64Array

Column: TypeAlias = pa.Array | pa.ChunkedArray

_SAMPLE = 50_000


class Coded(NamedTuple):
    values: pa.Array  # may hold a null
    codes: Int32Array | None  # row r has values[codes[r]]; None when there is simply a value a row

    def spread(self, by_value: NDArray[Any]) -> NDArray[Any]:
        """What is known of each value, for each row."""
        return by_value if self.codes is None else by_value[self.codes]

    def rows_with(self, marked: BoolArray) -> int:
        return int(np.count_nonzero(self.spread(marked))) if marked.any() else 0

    def at(self, row: int) -> pa.Scalar:
        return self.values[int(row if self.codes is None else self.codes[row])]

    def take(self, rows: Int64Array | BoolArray) -> Coded:
        """Only these rows. A value may be left with no row."""
        codes = np.arange(len(self.values), dtype=np.int32) if self.codes is None else self.codes
        return Coded(self.values, codes[rows])


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_list(kind: pa.DataType) -> bool:
    return str(kind).startswith(("list", "large_list", "fixed_size_list"))


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type of a column's values, whatever the way they are stored."""
    if pa.types.is_dictionary(kind):
        return plain_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if is_text(kind) or pa.types.is_null(kind) or str(kind) == "string_view":
        return pa.string()
    if pa.types.is_large_binary(kind) or str(kind) == "binary_view":
        return pa.binary()
    return pa.float32() if pa.types.is_float16(kind) else kind


def plain(column: Column) -> pa.ChunkedArray:
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    kind = plain_type(column.type)
    wide = pa.large_string() if is_text(kind) else kind
    return pa.chunked_array([_plain_chunk(chunk, wide) for chunk in chunks], wide)


def _plain_chunk(chunk: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(chunk.type):
        return _plain_chunk(chunk.dictionary, kind).take(chunk.indices)
    if isinstance(chunk.type, pa.BaseExtensionType):
        return _plain_chunk(chunk.storage, kind)
    return chunk.cast(kind)


def whole(column: pa.ChunkedArray) -> pa.Array:
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.array([], column.type)


def encode(column: Column) -> Coded:
    column = plain(column)
    if not len(column):
        return Coded(whole(column), np.empty(0, np.int32))
    if pa.types.is_floating(column.type):
        column = pc.add(column, pa.scalar(0, column.type))  # so that -0.0 is 0.0
    chunks = pc.dictionary_encode(column, null_encoding="encode").chunks
    return Coded(chunks[-1].dictionary, np.concatenate([chunk.indices.to_numpy() for chunk in chunks]))


def encode_if_useful(column: Column) -> Coded:
    """Integers and times need no parsing, and values that hardly repeat are quicker parsed than hashed."""
    column = plain(column)
    if pa.types.is_integer(column.type) or pa.types.is_temporal(column.type):
        return Coded(whole(column), None)
    if len(column) > 10 * _SAMPLE:
        values = whole(column)
        sample = values.take(np.unique(np.random.default_rng(0).integers(len(values), size=_SAMPLE)))
        if len(sample.unique()) > 0.99 * len(sample):
            return Coded(values, None)
    return encode(column)


def ranked(column: Coded) -> tuple[pa.Array, Int32Array]:
    """The values that some row has, ascending, and each row's index among them."""
    assert column.codes is not None
    used = np.zeros(len(column.values), bool)
    used[column.codes] = True
    ascending = pc.sort_indices(column.values).to_numpy()
    ascending = ascending[used[ascending]]
    ranks = np.zeros(len(used), np.int32)
    ranks[ascending] = np.arange(len(ascending), dtype=np.int32)
    return column.values.take(ascending), ranks[column.codes]


def flags(answers: pa.Array) -> BoolArray:
    """Arrow's booleans as NumPy's; null is false."""
    return np.asarray(answers.fill_null(False).to_numpy(zero_copy_only=False), bool)


def integers(values: pa.Array, default: int = 0) -> Int64Array:
    return np.asarray(values.cast(pa.int64()).fill_null(default).to_numpy())


def only(values: pa.Array, marked: BoolArray) -> pa.Array:
    """The marked values, with nulls in place of the others."""
    return values if marked.all() else pc.if_else(marked, values, pa.scalar(None, values.type))


def is_blank(values: pa.Array) -> BoolArray:
    """Null, NaN, or text with nothing but spaces."""
    blank = flags(pc.is_null(values, nan_is_null=True))
    return blank | flags(pc.equal(pc.utf8_trim_whitespace(values), "")) if is_text(values.type) else blank


# What exports write for a missing value. It counts as one only where a number or a time is expected.
NULL_WORDS = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", "NaN", "nan", "NaT", "\\N", "-")


def filled_in(values: pa.Array) -> pa.Array:
    """Numbers or times, trimmed if they are text, with a null for each missing one."""
    if not is_text(values.type):
        return only(values, ~is_blank(values))
    text = pc.utf8_trim_whitespace(values)
    return only(text, ~flags(pc.is_in(text, value_set=pa.array(["", *NULL_WORDS], text.type))))
