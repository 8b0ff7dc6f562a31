"""Removes items by what they occur with, when rules are short.

A rule of at most L items that has item j occurs only in sequences that have j. So its utility is at most the sum of j's
best events, plus the L - 1 highest such sums that other items have in those sequences. Those items must also share
`min_support` sequences with j. This is far tighter than SEU on real purchases, where a few staples make every rule.

The sums are a matrix with a row for each item, and the matrices of several blocks add up. Only the most valuable items,
the *partners*, get a column. Any other item can add no more than its own value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array, unsigned
from rsc_spark.jit.decorators import kernel
from rsc_spark.search.bounds.seu import ItemLists, ItemTotals
from rsc_spark.search.query import Query
from rsc_spark.time_checks import check_time
from rsc_spark.tuning import PAIR_CELLS_BETWEEN_PAUSES

# A cell of the matrix is `utility << 32 | support`, and each of the two must stay below this.
_HALF_CELL = 2**30
_SUPPORT_MASK = 2**32 - 1
# Adding this many neighbouring cells takes about as long as adding one by its index.
_CELLS_PER_VECTOR = 8


class PairMatrix(NamedTuple):
    """The layout of the matrix. Its rows are the alive items, the most valuable first, and so are its columns."""

    # This is each item's row, or -1.
    rows: Int32Array
    shape: tuple[int, int]
    # Utilities are rounded up to units of 2 ** shift.
    shift: int
    # This says that more items are worth a column than the matrix has room for.
    is_cut: bool

    def sums(self, lists: ItemLists) -> Int64Array:
        """Return one block's matrix."""
        cells, (columns, amounts) = np.zeros(self.shape, np.int64), np.zeros((2, self.shape[1] + 1), np.int64)
        seq = 0
        while seq < len(lists.offsets) - 1:
            check_time()
            seq = _add_pairs(lists, seq, self.rows, self.shift, columns, amounts, cells)
        return cells


def pair_matrix(totals: ItemTotals, alive: BoolArray, query: Query) -> PairMatrix | None:
    """Return the layout for one or more alive items, or None if the bound is unlikely to remove any."""
    limits, items = query.limits, np.flatnonzero(alive)
    if totals.support.max() >= _HALF_CELL:
        return None
    items = items[np.argsort(-totals.value[items], kind="stable")]
    values = totals.value[items]
    wanted = int((values >= tuning.SHARE_OF_PARTNER * limits.min_bound / limits.max_length).sum())
    columns = min(wanted, tuning.MAX_PAIR_CELLS // len(items))
    if not columns or (columns < len(items) and int(values[columns]) * (limits.max_length - 1) >= limits.min_bound):
        return None
    rows = np.full(len(alive), -1, np.int32)
    rows[items] = np.arange(len(items))
    shift = max(int(values[0]).bit_length() - _HALF_CELL.bit_length() + 1, 0)
    return PairMatrix(rows, (len(items), columns), shift, columns < wanted)


def promising(matrix: PairMatrix, sums: Int64Array, totals: ItemTotals, query: Query) -> BoolArray:
    """Return which items pass. One that fails is no longer a partner of the others, so the test repeats."""
    items, limits = np.flatnonzero(matrix.rows >= 0), query.limits
    items = items[np.argsort(matrix.rows[items])]
    values = -(-totals.value[items] >> matrix.shift)
    is_alive, highest = np.ones(len(items), bool), np.empty(limits.max_length - 1, np.int64)
    needed, items_repeat = limits.min_bound >> matrix.shift, not query.distinct_items
    while _test_items(sums, values, needed, limits.min_support, items_repeat, highest, is_alive):
        check_time()
    passed = np.zeros(len(matrix.rows), bool)
    passed[items[is_alive]] = True
    return passed


@kernel
def _add_pairs(
    lists: ItemLists, seq: int, rows: Int32Array, shift: int, columns: Int64Array, amounts: Int64Array, sums: Int64Array
) -> int:
    """Add sequences from this one on until it is time to pause, and return the next.

    `columns` lists a sequence's partners, and `amounts` is what the sequence adds to a row. Both are working space.
    """
    work, width = 0, sums.shape[1]
    while seq < len(lists.offsets) - 1 and work < PAIR_CELLS_BETWEEN_PAUSES:
        start, end, partners = lists.offsets[seq], lists.offsets[seq + 1], 0
        for index in range(start, end):
            # The last entry of `amounts` takes the items that have no column.
            column = rows[lists.items[unsigned(index)]]
            columns[unsigned(partners)] = column = column if 0 <= column < width else width
            amounts[unsigned(column)] = (lists.best_utilities[unsigned(index)] + (1 << shift) - 1) >> shift << 32 | 1
            partners += column < width
        for index in range(start, end):
            if rows[lists.items[unsigned(index)]] < 0:
                continue
            row = sums[unsigned(rows[lists.items[unsigned(index)]])]
            if partners * _CELLS_PER_VECTOR > width:
                for column in range(width):
                    row[unsigned(column)] += amounts[unsigned(column)]
            else:
                for nth in range(partners):
                    row[unsigned(columns[unsigned(nth)])] += amounts[unsigned(columns[unsigned(nth)])]
        for nth in range(partners):
            amounts[unsigned(columns[unsigned(nth)])] = 0
        seq, work = seq + 1, work + (end - start) * partners + 1
    return seq


@kernel
def _test_items(
    sums: Int64Array,
    values: Int64Array,
    needed: int,
    min_support: int,
    items_repeat: bool,
    highest: Int64Array,
    is_alive: BoolArray,
) -> bool:
    """Test the rows from the least valuable up, and return whether that could have lowered the bound of another."""
    width, has_lost_partner = sums.shape[1], False
    first_other = width
    while first_other < len(values) and not is_alive[first_other]:
        first_other += 1
    for row in range(len(values) - 1, -1, -1):
        if not is_alive[row]:
            continue
        for place in range(len(highest)):
            highest[place] = values[first_other] if first_other < len(values) else -1
        for column in range(width):
            value, support = sums[row, column] >> 32, sums[row, column] & _SUPPORT_MASK
            is_partner = is_alive[column] & (support >= min_support) & ((column != row) | items_repeat)
            if is_partner & (value > highest[len(highest) - 1]):
                for place in range(len(highest)):
                    highest[place], value = max(highest[place], value), min(highest[place], value)
        bound = values[row]
        for place in range(len(highest)):
            bound += max(highest[0 if items_repeat else place], 0)
        if highest[0] < 0 or bound < needed:
            is_alive[row], has_lost_partner = False, has_lost_partner or row <= first_other
    return has_lost_partner
