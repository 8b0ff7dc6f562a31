"""Converts between Arrow's lists and offsets."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int64Array, offsets_of


def list_array(offsets: Int64Array, values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)


def list_offsets(lists: pa.Array | pa.ChunkedArray) -> Int64Array:
    return offsets_of(np.asarray(pc.list_value_length(lists), np.int64))
