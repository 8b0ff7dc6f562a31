"""The test of `pair_bounds` for a database that one process holds, which then needs no matrix.

Items are tested one at a time from the least valuable up, and one that fails is gone from the sums of all later ones.
Every item can thus be a partner. On groceries with max_span that leaves 0.8 million events, where a matrix leaves 1.3.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray, IndexArray, Int64Array, offsets_of, unsigned
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.search.bounds.seu import ItemLists, ItemTotals
from rsc_spark.search.query import Query
from rsc_spark.time_checks import check_time
from rsc_spark.tuning import PAIR_CELLS_BETWEEN_PAUSES

# With fewer entries than this, no sum can overflow.
MAX_ENTRIES = 2**29
_LOW = 2**32 - 1


class _Lists(NamedTuple):
    """Here an item is known by its rank, which is 0 for the most valuable."""

    # Sequence s owns entries[starts[s]:ends[s]], in the order of rank. An entry is utility << 32 | rank.
    entries: Int64Array
    starts: Int64Array
    ends: Int64Array
    # The item of rank r is in the sequences holders[offsets[r]:offsets[r + 1]].
    offsets: Int64Array
    holders: IndexArray
    # These are working space. A sum is utility << 32 | support, and between items they are all 0.
    sums: Int64Array
    highest: Int64Array


def promising(lists: ItemLists, totals: ItemTotals, alive: BoolArray, query: Query) -> BoolArray:
    """Return which of the alive items pass. `lists` may have other items too."""
    count, values, supports, by_rank = int(lists.offsets[-1]), totals.value, totals.support, np.flatnonzero(alive)
    by_rank = by_rank[np.argsort(-values[by_rank], kind="stable")]
    ranks, offsets = np.full(len(alive), -1, np.int64), offsets_of(supports[by_rank])
    ranks[by_rank] = np.arange(len(by_rank))
    # Utilities are rounded up to units in which no item's sum can overflow.
    shift = max(int(values.max()).bit_length() - 30, 0)
    entries, holders = np.empty(count, np.int64), np.empty(offsets[-1], np.uint32)
    sums, highest = np.zeros(len(by_rank), np.int64), np.empty(query.limits.max_length - 1, np.int64)
    ranked = _Lists(entries, lists.offsets[:-1], lists.offsets[:-1].copy(), offsets, holders, sums, highest)
    _sort_by_rank(lists, ranks, shift, offsets[:-1].copy(), np.empty(offsets[-1], np.uint32), ranked)
    limits, is_kept, rank = query.limits, np.ones(len(by_rank), bool), len(by_rank) - 1
    while rank >= 0:
        check_time()
        needed = limits.min_bound >> shift
        rank = _test_items(
            ranked, rank, needed, limits.min_support, not query.distinct_items, tuning.MAX_KEPT_IN_A_ROW, is_kept
        )
    passed = np.zeros(len(alive), bool)
    passed[by_rank] = is_kept
    return passed


@kernel
def _sort_by_rank(
    lists: ItemLists, ranks: Int64Array, shift: int, cursors: Int64Array, utilities: IndexArray, ranked: _Lists
) -> None:
    """Fill `ranked` by two counting sorts: first by rank, and then by sequence."""
    for seq in range(len(ranked.starts)):
        for index in range(lists.offsets[seq], lists.offsets[seq + 1]):
            rank = ranks[lists.items[unsigned(index)]]
            if rank >= 0:
                at = unsigned(cursors[unsigned(rank)])
                ranked.holders[at] = seq
                utilities[at] = (lists.best_utilities[unsigned(index)] + (1 << shift) - 1) >> shift
                cursors[unsigned(rank)] += 1
    for rank in range(len(cursors)):
        for index in range(ranked.offsets[rank], ranked.offsets[rank + 1]):
            seq = ranked.holders[unsigned(index)]
            ranked.entries[unsigned(ranked.ends[seq])] = np.int64(utilities[unsigned(index)]) << 32 | rank
            ranked.ends[seq] += 1


@kernel
def _test_items(
    lists: _Lists, rank: int, needed: int, min_support: int, items_repeat: bool, max_kept: int, is_kept: BoolArray
) -> int:
    """Test the items from this rank down to 0. Return the next rank after a while, or -1 when the test is over."""
    work = kept = 0
    while rank >= 0 and kept < max_kept:
        if work > PAIR_CELLS_BETWEEN_PAUSES and kept == 0:
            return rank
        holders, read = lists.holders[lists.offsets[rank] : lists.offsets[rank + 1]], 0
        for seq in holders:
            read += lists.ends[seq] - lists.starts[seq]
            for index in range(lists.starts[seq], lists.ends[seq]):
                entry = lists.entries[unsigned(index)]
                lists.sums[unsigned(entry & _LOW)] += entry & ~_LOW | 1
        is_kept[rank] = _take_bound(lists, rank, holders, read, min_support, items_repeat) >= needed
        if not is_kept[rank]:
            _remove(lists, rank, holders)
        work, kept, rank = work + read, (kept + 1) * is_kept[rank], rank - 1
    return -1


@inline_kernel
def _take_bound(lists: _Lists, rank: int, holders: IndexArray, read: int, min_support: int, items_repeat: bool) -> int:
    """Return the item's bound, or -1 if it has no partner, and clear the sums."""
    bound, highest = lists.sums[rank] >> 32, lists.highest
    lists.sums[rank] *= items_repeat
    for place in range(len(highest)):
        highest[place] = -1
    if len(lists.sums) <= read:
        for other in range(len(lists.sums)):
            _take_sum(lists, other, min_support)
    else:
        for seq in holders:
            for index in range(lists.starts[seq], lists.ends[seq]):
                _take_sum(lists, lists.entries[unsigned(index)] & _LOW, min_support)
    for place in range(len(highest)):
        bound += max(highest[0 if items_repeat else place], 0)
    return bound if highest[0] >= 0 else -1


@inline_kernel
def _take_sum(lists: _Lists, rank: int, min_support: int) -> None:
    both, highest = lists.sums[unsigned(rank)], lists.highest
    value, lists.sums[unsigned(rank)] = both >> 32, 0
    if (value > highest[len(highest) - 1]) & (both & _LOW >= min_support):
        for place in range(len(highest)):
            highest[place], value = max(highest[place], value), min(highest[place], value)


@inline_kernel
def _remove(lists: _Lists, rank: int, holders: IndexArray) -> None:
    """Take the item out of its sequences. Only the items that have passed come after it there."""
    for seq in holders:
        lists.ends[seq] = index = lists.ends[seq] - 1
        moving = lists.entries[unsigned(index)]
        while moving & _LOW != rank:
            index -= 1
            moving, lists.entries[unsigned(index)] = lists.entries[unsigned(index)], moving
