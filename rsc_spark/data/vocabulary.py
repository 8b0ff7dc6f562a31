"""Finds the items of one vocabulary in another, at a cost that does not depend on the size of the other."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.jit.decorators import inline_kernel, kernel

# These are the offsets of texts, and their bytes.
_Texts = tuple[Int64Array, NDArray[np.uint8]]


class Vocabulary:
    """Distinct integers or texts in ascending order. An item's number is its index."""

    def __init__(self, items: pa.Array) -> None:
        self._items = items
        self._texts: _Texts | None = None

    def numbers_of(self, items: pa.Array) -> Int32Array:
        """Return the number of each of these ascending items, or -1 where it is absent."""
        items = items.cast(self._items.type)
        if len(self._items) <= 2 * len(items):  # Hashing all of the vocabulary is then cheap, and needs no compiling.
            return np.array(pc.index_in(items, value_set=self._items).fill_null(-1), np.int32)
        if pa.types.is_integer(items.type):
            known, wanted = self._items.to_numpy(), items.to_numpy()
            numbers = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
            return np.where(known[numbers] == wanted, numbers, -1).astype(np.int32)
        self._texts = self._texts or _texts_of(self._items)
        numbers = np.empty(len(items), np.int32)
        _find_texts(self._texts, _texts_of(items), numbers)
        return numbers


def _texts_of(texts: pa.Array) -> _Texts:
    """Both arrays are read-only whatever their source, because Numba would compile again for each mix."""
    texts = texts.cast(pa.large_string())
    _, offsets, data = texts.buffers()
    arrays = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset), np.frombuffer(data or b"", np.uint8)
    for array in arrays:
        array.flags.writeable = False
    return arrays


@kernel
def _find_texts(known: _Texts, wanted: _Texts, numbers: Int32Array) -> None:
    """Search on from the last text, in steps that double from the mean distance, and then bisect the last step."""
    count, low = len(known[0]) - 1, 0
    for nth in range(len(numbers)):
        step = max(count // len(numbers), 1)
        while low + step <= count and _compare(known, low + step - 1, wanted, nth) < 0:
            low, step = low + step, 2 * step
        high = min(low + step - 1, count)
        while low < high:
            middle = (low + high) >> 1
            if _compare(known, middle, wanted, nth) < 0:
                low = middle + 1
            else:
                high = middle
        numbers[nth] = low if low < count and _compare(known, low, wanted, nth) == 0 else -1


@inline_kernel
def _compare(left: _Texts, first: int, right: _Texts, second: int) -> int:
    """Return a number below, at or above 0 as the first text is before, equal to or after the second."""
    start, other_start = left[0][first], right[0][second]
    length, other_length = left[0][first + 1] - start, right[0][second + 1] - other_start
    for place in range(min(length, other_length)):
        if left[1][start + place] != right[1][other_start + place]:
            return -1 if left[1][start + place] < right[1][other_start + place] else 1
    return length - other_length
