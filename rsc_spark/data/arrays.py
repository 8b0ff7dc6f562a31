"""Names for NumPy arrays, and helpers for ranges that lie one after another in a flat array."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Only the names give the integer widths, because NumPy's annotations lose them in every operation.
Int32Array = NDArray[Any]
Int64Array = NDArray[Any]
BoolArray = NDArray[np.bool_]


def offsets_of(lengths: NDArray[np.integer]) -> Int64Array:
    """Return where each of these consecutive ranges starts, followed by where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def concat_ranges(starts: NDArray[np.integer], lengths: NDArray[np.integer]) -> Int64Array:
    """Return the indices of the ranges starts[i]:starts[i] + lengths[i], one range after another."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)
