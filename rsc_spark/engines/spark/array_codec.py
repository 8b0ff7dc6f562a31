"""Lists of integer arrays as compact bytes. Unlike a pickle, they are safe to read back from a checkpoint."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

_CODEC = pa.Codec("zstd", 1)


def encode(arrays: Sequence[ArrayLike]) -> bytes:
    """Each array is stored flat, in the narrowest type that holds its values."""
    narrow = list(map(_narrowed, arrays))
    types = [(len(array), array.itemsize, array.dtype.kind == "i") for array in narrow]
    header = np.array([len(narrow), *(value for each in types for value in each)], np.int64)
    return header.tobytes() + _CODEC.compress(b"".join(array.data for array in narrow), asbytes=True)


def decode(data: bytes | pa.Buffer) -> list[NDArray[Any]]:
    """The arrays are read-only, and keep their narrow types."""
    count = int(np.frombuffer(data, np.int64, 1)[0])
    types = np.frombuffer(data, np.int64, 3 * count, 8).reshape(-1, 3).tolist()
    body = _CODEC.decompress(data[8 + 24 * count :], sum(length * width for length, width, _ in types))
    arrays, position = [], 0
    for length, width, is_signed in types:
        arrays.append(np.frombuffer(body, f"{'i' if is_signed else 'u'}{width}", length, position))
        position += length * width
    return arrays


def decode_wide(data: bytes | pa.Buffer) -> list[NDArray[np.int64]]:
    return [array.astype(np.int64) for array in decode(data)]


def _narrowed(values: ArrayLike) -> NDArray[Any]:
    array = np.ravel(values)
    if array.dtype == np.uint8:
        return array
    kind = np.int64 if array.min(initial=0) < 0 else np.min_scalar_type(int(array.max(initial=0)))
    return array.astype(kind)
