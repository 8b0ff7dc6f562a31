"""Names for NumPy arrays, helpers for ranges that lie one after another in a flat array, and a hash."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Only the names give the integer widths, because NumPy's annotations lose them in every operation.
Int32Array = NDArray[Any]
Int64Array = NDArray[Any]
BoolArray = NDArray[np.bool_]
IndexArray = NDArray[np.uint32]
Hashes = NDArray[np.uint64]
Records = NDArray[Any]
Record = Any

# Indexing with `unsigned(i)` saves Numba's test for a negative index.
unsigned = np.uintp


def record_type(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def offsets_of(lengths: NDArray[np.integer]) -> Int64Array:
    """Return where each of these consecutive ranges starts, followed by where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def concat_ranges(starts: NDArray[np.integer], lengths: NDArray[np.integer]) -> Int64Array:
    """Return the indices of the ranges starts[i]:starts[i] + lengths[i], one range after another."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)


def mix(values: Hashes) -> Hashes:
    """The output function of SplitMix64."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def runs_within(sizes: Int64Array, limit: float) -> Iterator[tuple[int, int]]:
    """Cut the sizes into runs first:end that each add up to at most the limit, or have only one entry."""
    offsets, first = offsets_of(sizes), 0
    while first < len(sizes):
        end = max(int(np.searchsorted(offsets, offsets[first] + limit, "right")) - 1, first + 1)
        yield first, end
        first = end
