"""Splits a stream of rows into chunks that are small enough for one worker to clean."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int64Array, offsets_of
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import event_counts
from rsc_spark.ingest.values.encoded_columns import as_array, as_logical_type, to_int64


def split_into_chunks(tables: Iterable[pa.Table], roles: ColumnRoles, max_events: int) -> Iterator[pa.Table]:
    """Yield chunks of at most `max_events` events, or of one row. They do not depend on the sizes of the tables."""
    pending: list[pa.Table] = []
    room = max_events
    for table in tables:
        offsets, first = offsets_of(events_per_row(table, roles)), 0
        while first < len(table):
            end = max(int(np.searchsorted(offsets, offsets[first] + room, "right")) - 1, first + (not pending))
            if end > first:
                pending.append(table.slice(first, end - first))
                room, first = room - int(offsets[end] - offsets[first]), end
            if first < len(table):
                yield pa.concat_tables(pending).combine_chunks()
                pending, room = [], max_events
    if pending:
        yield pa.concat_tables(pending).combine_chunks()


def events_per_row(table: pa.Table, roles: ColumnRoles) -> Int64Array:
    if roles.separator:
        return to_int64(as_array(pc.count_substring(as_logical_type(table[roles.item]), roles.separator))) + 1
    return event_counts(table[roles.item]) if roles.depth else np.ones(len(table), np.int64)
