"""Looks at the rows of a table where its types do not show whether a row is a basket or a whole sequence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.compounds import join_parts
from rsc_spark.ingest.values.encoded_columns import as_logical_type, encode, is_blank, to_int64
from rsc_spark.ingest.values.list_cells import split_cells

SAMPLE_ROWS = 1000


class TableProbe(Protocol):
    """Answers the questions about a table's layout that its types leave open. Each may cost a Spark job."""

    def first_rows(self, columns: Sequence[str]) -> pa.Table:
        """The first `SAMPLE_ROWS` rows of these columns."""

    def ids_repeat(self, columns: Sequence[str]) -> bool:
        """Tell whether two rows have the same values, none of them blank, in these columns."""


class ArrowProbe:
    """The `TableProbe` of a table in memory."""

    def __init__(self, table: pa.Table) -> None:
        self._table = table

    def first_rows(self, columns: Sequence[str]) -> pa.Table:
        return pa.table({name: as_logical_type(self._table[name][:SAMPLE_ROWS]) for name in columns})

    def ids_repeat(self, columns: Sequence[str]) -> bool:
        parts = [self._table[name] for name in columns]
        ids = encode(parts[0] if len(parts) == 1 else join_parts(parts))
        present = ~is_blank(ids.values)
        return ids.count_rows(present) > int(np.count_nonzero(present))


def splits_like_items(probe: TableProbe, item: str, other: str, separator: str) -> bool:
    """Tell whether a text column has one piece for each item, in most of the first rows that have several items."""
    sample = probe.first_rows(list(dict.fromkeys([item, other])))
    items, pieces = (to_int64(pc.list_value_length(split_cells(sample[name], separator))) for name in (item, other))
    return bool(2 * np.count_nonzero((items == pieces) & (items > 1)) > np.count_nonzero(items > 1))
