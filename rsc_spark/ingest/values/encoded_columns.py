"""Dictionary-encoded columns, which let each distinct value be parsed once, and small helpers for Arrow arrays."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array
from rsc_spark.ingest.values.slicing import release_memory, slices
from rsc_spark.time_checks import check_time

Column: TypeAlias = pa.Array | pa.ChunkedArray

_SAMPLE = 50_000


class EncodedColumn(NamedTuple):
    """A column held as its distinct values and one code for each row."""

    values: pa.Array  # It may include a null.
    codes: Int32Array | None  # Row r has values[codes[r]]. If this is None, row r has values[r].

    def per_row(self, by_value: NDArray[Any]) -> NDArray[Any]:
        """Expand an array that has one entry for each value into one that has an entry for each row."""
        return by_value if self.codes is None else by_value[self.codes]

    def count_rows(self, marked: BoolArray) -> int:
        """Count the rows whose value is marked in this mask over `values`."""
        return int(np.count_nonzero(self.per_row(marked))) if marked.any() else 0

    def at(self, row: int) -> pa.Scalar:
        return self.values[int(row if self.codes is None else self.codes[row])]

    def take(self, rows: Int64Array | BoolArray) -> EncodedColumn:
        """Keep only these rows. `values` is unchanged, so some values may no longer be used."""
        codes = np.arange(len(self.values), dtype=np.int32) if self.codes is None else self.codes
        return EncodedColumn(self.values, codes[rows])


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_list(kind: pa.DataType) -> bool:
    return str(kind).startswith(("list", "large_list", "fixed_size_list"))


def needs_no_parsing(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_temporal(kind))


def logical_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of a column's values, ignoring how they are stored (as a dictionary, a view or an extension)."""
    if pa.types.is_dictionary(kind):
        return logical_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return logical_type(kind.storage_type)
    if is_text(kind) or pa.types.is_null(kind) or str(kind) == "string_view":
        return pa.string()
    if pa.types.is_large_binary(kind) or str(kind) == "binary_view":
        return pa.binary()
    if pa.types.is_decimal(kind) and kind.bit_width < 128:  # Few of Arrow's functions take the narrow decimals.
        return pa.decimal128(kind.precision, kind.scale)
    return pa.float32() if pa.types.is_float16(kind) else kind


def as_logical_type(column: Column) -> pa.ChunkedArray:
    """Cast a column to its logical type. Text becomes `large_string`, so that any amount fits one array."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    kind = logical_type(column.type)
    wide = pa.large_string() if is_text(kind) else kind
    return pa.chunked_array([_cast_chunk(chunk, wide) for chunk in chunks], wide)


def _cast_chunk(chunk: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(chunk.type):
        return _cast_chunk(chunk.dictionary, kind).take(chunk.indices)
    if isinstance(chunk.type, pa.BaseExtensionType):
        return _cast_chunk(chunk.storage, kind)
    return chunk.cast(kind)


def as_array(column: pa.ChunkedArray) -> pa.Array:
    """Return a chunked array as one array, without copying if it has a single chunk."""
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.array([], column.type)


def encode(column: Column) -> EncodedColumn:
    """Dictionary-encode a column. Null gets a code like any other value."""
    parts = list(slices(len(column), times_longer=8))
    if len(parts) == 1:
        return _encode_at_once(column)
    # At first the codes point into the values of all pieces together, where a value may occur again.
    codes = np.empty(len(column), np.int32)
    found: list[pa.Array] = []
    for part in parts:
        piece = _encode_at_once(column[part])
        if not found and 2 * len(piece.values) > part.stop:
            return _encode_at_once(column)  # Merging the pieces would hash most values a second time.
        np.add(np.asarray(piece.codes), sum(map(len, found)), out=codes[part])
        found.append(piece.values)
        del piece
    values, merged = _encode_at_once(pa.chunked_array(found))
    for part in slices(len(codes)):
        codes[part] = np.take(np.asarray(merged), codes[part])
    release_memory(len(codes))
    return EncodedColumn(values, codes)


def _encode_at_once(column: Column) -> EncodedColumn:
    check_time()
    column = as_logical_type(column)
    if not len(column):
        return EncodedColumn(as_array(column), np.empty(0, np.int32))
    if pa.types.is_floating(column.type):
        column = pc.add(column, pa.scalar(0, column.type))  # This turns -0.0 into 0.0.
    chunks = pc.dictionary_encode(column, null_encoding="encode").chunks
    indices = as_array(pa.chunked_array([chunk.indices for chunk in chunks]))
    return EncodedColumn(chunks[-1].dictionary, indices.to_numpy())


def encode_if_useful(column: Column) -> EncodedColumn:
    """Dictionary-encode a column only if that saves time.

    Integers and times need no parsing, and values that rarely repeat are faster to parse than to hash.
    """
    column = as_logical_type(column)
    if needs_no_parsing(column.type):
        return EncodedColumn(as_array(column), None)
    if len(column) > 10 * _SAMPLE:
        values = as_array(column)
        sample = values.take(np.unique(np.random.default_rng(0).integers(len(values), size=_SAMPLE)))
        if len(sample.unique()) > 0.99 * len(sample):
            return EncodedColumn(values, None)
    return encode(column)


def rank_values(column: EncodedColumn) -> tuple[pa.Array, Int32Array]:
    """Return the values that are in use, in ascending order, and each row's index among them."""
    assert column.codes is not None
    used = np.zeros(len(column.values), bool)
    for part in slices(len(column.codes)):
        used[column.codes[part]] = True
    ascending = pc.sort_indices(column.values).to_numpy()
    ascending = ascending[used[ascending]]
    ranks = np.zeros(len(used), np.int32)
    ranks[ascending] = np.arange(len(ascending), dtype=np.int32)
    return column.values.take(ascending), ranks[column.codes]


def has_true(mask: Column) -> bool:
    """An array's own `true_count` can crash PyArrow 14."""
    return bool(pc.any(mask).as_py())


def to_mask(answers: pa.Array) -> BoolArray:
    """Convert Arrow booleans to a NumPy mask, in which null is false."""
    return np.asarray(answers.fill_null(False).to_numpy(zero_copy_only=False), bool)


def to_int64(values: pa.Array, default: int = 0) -> Int64Array:
    """Convert an Arrow array to NumPy integers, with `default` in place of null."""
    integers = values.cast(pa.int64())
    return np.asarray((integers.fill_null(default) if integers.null_count else integers).to_numpy())


def null_unless(values: pa.Array, marked: BoolArray) -> pa.Array:
    """Keep the marked values, and replace the others by null."""
    return values if marked.all() else pc.if_else(marked, values, pa.scalar(None, values.type))


def is_blank(values: pa.Array) -> BoolArray:
    """Mark the values that are null, NaN, or text that holds only whitespace."""
    blank = to_mask(pc.is_null(values, nan_is_null=True))
    return blank | to_mask(pc.equal(pc.utf8_trim_whitespace(values), "")) if is_text(values.type) else blank


# Exports write these words for a missing value. They count as missing only where a number or a time is expected.
NULL_WORDS = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", "NaN", "nan", "NaT", "\\N", "-")


def missing_as_null(values: pa.Array) -> pa.Array:
    """Replace each missing value in a column of numbers or times by null. Text is also trimmed."""
    if not is_text(values.type):
        return null_unless(values, ~is_blank(values))
    text = pc.utf8_trim_whitespace(values)
    if (pc.min(pc.binary_length(text)).as_py() or 0) > max(map(len, NULL_WORDS)):  # This is so for most times.
        return text
    return null_unless(text, ~to_mask(pc.is_in(text, value_set=pa.array(["", *NULL_WORDS], text.type))))
