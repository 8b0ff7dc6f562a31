"""Splits a stream of rows into chunks that are small enough for one worker to clean."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int64Array
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import event_counts
from rsc_spark.ingest.columns.size_limits import check_sequence_length
from rsc_spark.ingest.values.encoded_columns import as_array, as_logical_type, is_blank, to_int64, to_mask

CHUNK_EVENTS = 250_000


def split_into_chunks(
    tables: Iterable[pa.Table], roles: ColumnRoles, *, grouped: bool, max_events: int = CHUNK_EVENTS
) -> Iterator[pa.Table]:
    """Yield chunks of at most `max_events` events. A sequence that is longer than that gets a chunk of its own.

    The boundaries do not depend on the sizes of the incoming tables. `grouped` says that the rows of each sequence are
    adjacent, and they are then kept in one chunk.
    """
    pending: list[pa.Table] = []
    events = 0
    for table in tables:
        pending.append(table)
        events += int(events_per_row(table, roles).sum())
        while events > max_events:
            table = pa.concat_tables(pending)
            cuts = _sequence_starts(table, roles) if grouped else np.arange(1, len(table))
            if not len(cuts):
                if len(table) > 1:
                    check_sequence_length(events, roles.ids_in(table)[0].as_py())
                break
            before = np.cumsum(events_per_row(table, roles))[cuts - 1]
            last = max(int(np.searchsorted(before, max_events, "right")) - 1, 0)
            yield table.slice(0, cuts[last])
            pending, events = [table.slice(cuts[last])], events - int(before[last])
    if any(map(len, pending)):
        yield pa.concat_tables(pending)


def events_per_row(table: pa.Table, roles: ColumnRoles) -> Int64Array:
    if roles.separator:
        return to_int64(as_array(pc.count_substring(as_logical_type(table[roles.item]), roles.separator))) + 1
    return event_counts(table[roles.item]) if roles.depth else np.ones(len(table), np.int64)


def _sequence_starts(table: pa.Table, roles: ColumnRoles) -> Int64Array:
    """Return the rows, other than the first, at which a chunk may start.

    These are the first row of each sequence, and every row that has no sequence id.
    """
    keys = as_array(as_logical_type(roles.ids_in(table)))
    return np.flatnonzero(~to_mask(pc.equal(keys[1:], keys[:-1])) | is_blank(keys[1:])) + 1
