"""A stream of rows, cut into pieces that one worker can clean at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.preprocess.column_roles import ColumnRoles
from rsc_spark.preprocess.encoded_columns import flags, is_blank, plain, whole
from rsc_spark.preprocess.event_rows import event_counts
from rsc_spark.preprocess.size_limits import check_sequence_length
from rsc_spark.search.ult import Int64Array

PIECE_EVENTS = 250_000


def pieces(
    tables: Iterable[pa.Table], layout: ColumnRoles, *, grouped: bool, most: int = PIECE_EVENTS
) -> Iterator[pa.Table]:
    """Pieces of at most `most` events, or of one sequence. The cuts do not depend on how the rows arrive.

    When `grouped`, the rows of a sequence are adjacent, and stay together.
    """
    pending: list[pa.Table] = []
    events = 0
    for table in tables:
        pending.append(table)
        events += int(_events(table, layout).sum())
        while events > most:
            table = pa.concat_tables(pending)
            cuts = _sequence_starts(table, layout) if grouped else np.arange(1, len(table))
            if not len(cuts):
                if len(table) > 1:
                    check_sequence_length(events, table[layout.sequence][0].as_py())
                break
            before = np.cumsum(_events(table, layout))[cuts - 1]
            last = max(int(np.searchsorted(before, most, "right")) - 1, 0)
            yield table.slice(0, cuts[last])
            pending, events = [table.slice(cuts[last])], events - int(before[last])
    if any(map(len, pending)):
        yield pa.concat_tables(pending)


def _events(table: pa.Table, layout: ColumnRoles) -> Int64Array:
    return event_counts(table[layout.item]) if layout.depth else np.ones(len(table), np.int64)


def _sequence_starts(table: pa.Table, layout: ColumnRoles) -> Int64Array:
    """The rows after the first that start a sequence. Rows with no id, however many, can be cut anywhere."""
    keys = whole(plain(table[layout.sequence]))
    return np.flatnonzero(~flags(pc.equal(keys[1:], keys[:-1])) | is_blank(keys[1:])) + 1
