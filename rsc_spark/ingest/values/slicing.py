"""Divides long arrays into pieces, so that working arrays stay small and time limits are checked often."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import Int32Array, Int64Array, concat_ranges, offsets_of
from rsc_spark.time_checks import checked

SLICE_ROWS = 2**18


def slices(length: int, times_longer: int = 1) -> Iterator[slice]:
    """Yield consecutive slices that cover an array. There is always at least one."""
    step = SLICE_ROWS * times_longer
    return checked(slice(start, min(start + step, length)) for start in range(0, max(length, 1), step))


def release_memory(rows: int) -> None:
    """After work on this many rows, return freed memory to the system, if that is worth the time.

    Arrow and NumPy have an allocator each, and neither can use what the other has freed but still holds.
    """
    if rows > 4 * SLICE_ROWS:
        pa.default_memory_pool().release_unused()
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)


def count_codes(codes: Int32Array, size: int) -> Int64Array:
    """Count how often each code below `size` occurs. `np.bincount` alone would copy all codes to int64."""
    counts = np.zeros(size, np.int64)
    for part in slices(len(codes), size // SLICE_ROWS + 1):
        counts += np.bincount(codes[part], minlength=size)
    return counts


def sequence_groups(sequences: Int32Array) -> Iterator[tuple[int, Int64Array | slice]]:
    """Divide rows into groups of consecutive, whole sequences. Yield each group's first sequence and its rows.

    The rows may be in any order, and keep it within a group. Every sequence number up to the highest must have a row.
    """
    if len(sequences) <= SLICE_ROWS:
        yield 0, slice(None)
        return
    offsets = offsets_of(count_codes(sequences, int(sequences.max()) + 1))
    firsts = np.flatnonzero(np.diff(offsets[:-1] // SLICE_ROWS, prepend=-1))
    bounds = np.append(offsets[firsts], len(sequences))
    rows = None
    if not (sequences[1:] >= sequences[:-1]).all():
        numbers = np.arange(len(firsts), dtype=np.min_scalar_type(len(firsts)))
        rows = _rows_by_group(sequences, np.repeat(numbers, np.diff(firsts, append=len(offsets) - 1)), bounds[:-1])
    for first, start, end in checked(zip(firsts.tolist(), bounds[:-1].tolist(), bounds[1:].tolist(), strict=True)):
        yield first, slice(start, end) if rows is None else rows[start:end].astype(np.int64)


def _rows_by_group(sequences: Int32Array, group_of: Int32Array, starts: Int64Array) -> Int32Array:
    """Sort the row numbers by group, with a counting sort. `starts` says where each group begins in the result."""
    rows, next_free = np.empty(len(sequences), np.int32), starts.copy()
    for part in slices(len(sequences)):
        groups = group_of.take(sequences[part])
        counts = np.bincount(groups, minlength=len(starts))
        rows[concat_ranges(next_free, counts)] = np.argsort(groups, kind="stable") + part.start
        next_free += counts
    return rows
