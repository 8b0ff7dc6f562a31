"""Removes the items that no rule can hold, before the search (the paper's Strategy 2).

Here a sequence's utility is the sum of the best event of each of its items. The sequence estimated utility (SEU) of an
item is the total utility of the sequences that hold it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.search.jit import kernel
from rsc_spark.search.kernel.branchless import larger
from rsc_spark.search.kernel.layout import IndexArray, unsigned
from rsc_spark.search.query import Query
from rsc_spark.search.ult import BoolArray, Int64Array, Ult


class ItemTotals(NamedTuple):
    """Arrays by item. The totals of the parts of a database add up to the totals of the whole."""

    support: Int64Array
    seu: Int64Array
    events: Int64Array

    def promising(self, query: Query) -> BoolArray:
        """Return which items may still be in a rule.

        A rule uses at most one event of an item in a sequence, so its utility is at most the SEU of any of its items.
        """
        if not query.prunes_by_seu:
            return self.support > 0
        return (self.seu >= query.limits.min_bound) & (self.support >= query.limits.min_support)


class _DistinctItems(NamedTuple):
    """One entry for each distinct item of each sequence, with its best utility there. SEU depends on nothing else."""

    seqs: IndexArray
    items: IndexArray
    best_utilities: Int64Array
    # This array is by sequence. It holds the sum of the sequence's entries in `best_utilities`.
    sequence_utilities: Int64Array


def item_totals(ult: Ult, alive: BoolArray, distinct_items: bool = True) -> ItemTotals:
    """Return the totals that the database would have with only the `alive` items."""
    return _totals_and_distinct_items(ult, alive, distinct_items)[0]


def item_supports(ult: Ult, items: int) -> Int64Array:
    return item_totals(ult, np.ones(items, bool)).support


def max_seu(ult: Ult, items: int, distinct_items: bool) -> int:
    """Return the highest SEU of any item, which is an upper bound on the utility of every rule."""
    return int(item_totals(ult, np.ones(items, bool), distinct_items).seu.max(initial=0))


def prune(ult: Ult, items: int, query: Query) -> Ult:
    """Return the database without unpromising items.

    Removing an item lowers the SEU of others, so this repeats until no more items are removed.
    """
    if not query.prunes_by_seu:
        return ult
    totals, distinct = _totals_and_distinct_items(ult, np.ones(items, bool), query.distinct_items)
    alive = totals.promising(query)
    _drop_to_fixed_point(query.limits.min_bound, distinct, totals.seu, alive)
    del distinct
    return ult.keep_events(alive[ult.items]).without_empty_sequences() if totals.events[~alive].any() else ult


def _totals_and_distinct_items(ult: Ult, alive: BoolArray, distinct_items: bool) -> tuple[ItemTotals, _DistinctItems]:
    totals, (seqs, items) = ItemTotals(*np.zeros((3, len(alive)), np.int64)), np.empty((2, ult.events + 1), np.uint32)
    distinct = _DistinctItems(seqs, items, np.empty(ult.events, np.int64), np.empty(ult.sequences, np.int64))
    count = _add_totals(ult, alive, not distinct_items, np.full(len(alive), -1, np.int64), distinct, totals)
    return totals, _DistinctItems(
        seqs[:count], items[:count], distinct.best_utilities[:count], distinct.sequence_utilities
    )


@kernel
def _add_totals(
    ult: Ult, alive: BoolArray, items_repeat: bool, best: Int64Array, distinct: _DistinctItems, totals: ItemTotals
) -> int:
    """Fill `distinct` and `totals`, and return the number of entries. `best` is working space, and starts at -1.

    A rule of distinct items takes at most the best event of each item. If items may repeat, a rule can take each event
    at most once, so the sum of an item's events takes the place of its best one, and SEU is still an upper bound.
    """
    count = 0
    for seq in range(len(ult.offsets) - 1):
        first, sequence_utility = count, 0
        for event in range(ult.offsets[seq], ult.offsets[seq + 1]):
            distinct.items[unsigned(count)] = item = unsigned(ult.items[unsigned(event)])
            previous = best[item]
            best[item] = now = larger(previous, ult.utilities[unsigned(event)] + larger(previous, 0) * items_repeat)
            count += (previous < 0) & alive[item]
            sequence_utility += (now - larger(previous, 0)) * alive[item]
            totals.events[item] += alive[item]
        distinct.sequence_utilities[seq] = sequence_utility
        for index in range(first, count):
            item = unsigned(distinct.items[unsigned(index)])
            distinct.seqs[unsigned(index)], distinct.best_utilities[unsigned(index)], best[item] = seq, best[item], -1
            totals.support[item] += 1
            totals.seu[item] += sequence_utility
    return count


@kernel
def _drop_to_fixed_point(min_bound: int, distinct: _DistinctItems, seu: Int64Array, alive: BoolArray) -> None:
    """Drop the entries of removed items, recompute the SEU and update `alive`, until nothing changes."""
    seqs, items, best_utilities, sequence_utilities = distinct
    count = len(items)
    while True:
        before, count = count, 0
        for index in range(before):
            seq, item, best = seqs[index], items[index], best_utilities[index]
            seqs[unsigned(count)], items[unsigned(count)], best_utilities[unsigned(count)] = seq, item, best
            count += alive[item]
            if not alive[item]:
                sequence_utilities[seq] -= best
        if count == before:
            return
        for item in range(len(seu)):
            seu[item] = 0
        for index in range(count):
            seu[items[index]] += sequence_utilities[seqs[index]]
        for item in range(len(seu)):
            alive[item] &= seu[item] >= min_bound
