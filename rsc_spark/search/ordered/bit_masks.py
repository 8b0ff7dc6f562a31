"""Turns a mask of chosen entries into a list of their indices, without a jump."""

from __future__ import annotations

import numpy as np

from rsc_spark.data.arrays import IndexArray, unsigned
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.jit.vectors import store_offsets
from rsc_spark.search.ordered.layout import STRIDE

# For each mask of STRIDE bits, these are the number of its set bits, and STRIDE bytes that start with their places.
_BITS = np.arange(2**STRIDE)[:, None] >> np.arange(STRIDE) & 1
_BIT_COUNTS = _BITS.sum(axis=1).astype(np.uint8)
_BIT_PLACES = np.argsort(-_BITS, kind="stable").astype(np.uint8).ravel()


@inline_kernel
def append_chosen(mask: int, first: int, indices: IndexArray, count: int) -> int:
    """Append `first + k` to `indices[:count]` for each bit k of a mask of STRIDE bits, and return the new count.

    It may overwrite STRIDE entries.
    """
    store_offsets(first, _BIT_PLACES, mask * STRIDE, indices, count)
    return count + int(_BIT_COUNTS[unsigned(mask)])
