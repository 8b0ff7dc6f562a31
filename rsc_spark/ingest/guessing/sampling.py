"""Chooses the rows by which columns are judged.

They are runs of neighboring rows from all over the table. Runs keep the lines of an order together, and spreading them
keeps a column by which the table is sorted from looking constant. The first and the last row are among them, since
they may hold units or totals.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

RUNS = 40
_MOST_ROWS, _MOST_CELLS = 40_000, 1_000_000


def sample_size(columns: int) -> int:
    return max(min(_MOST_ROWS, _MOST_CELLS // max(columns, 1)), 5 * RUNS)


def sample_table(table: pa.Table) -> pa.Table:
    size = sample_size(table.num_columns)
    if len(table) <= size:
        return table
    run = size // RUNS
    starts = np.arange(RUNS) * (len(table) - run) // (RUNS - 1)
    return pa.concat_tables(table.slice(start, run) for start in starts)
