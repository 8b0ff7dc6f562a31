"""Gives each row of a file its place in the input, since Spark keeps no order of rows. `ties="rows"` needs it.

Places rise with the rows, and have gaps: each file starts a range of its own, and each split starts at its first byte.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from rsc_spark.ingest.readers.column_names import PLACE_COLUMN

_PLACES_PER_FILE = 2**40


def first_places(file_ids: Iterable[int]) -> dict[int, int]:
    return {file_id: number * _PLACES_PER_FILE for number, file_id in enumerate(file_ids)}


def with_place_column(schema: pa.Schema, is_wanted: bool) -> pa.Schema:
    return schema.append(pa.field(PLACE_COLUMN, pa.int64())) if is_wanted else schema


def with_places(table: pa.Table, first: int) -> pa.Table:
    """Fill in the column of places, if the table has it."""
    if PLACE_COLUMN not in table.column_names:
        return table
    places = pa.array(np.arange(first, first + len(table), dtype=np.int64))
    return table.set_column(table.column_names.index(PLACE_COLUMN), PLACE_COLUMN, places)
