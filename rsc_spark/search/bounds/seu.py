"""The sequence estimated utility, by which items are removed before the search (the paper's Strategy 2).

Here a sequence's utility is the sum of the best event of each of its items. The sequence estimated utility (SEU) of an
item is the total utility of the sequences that hold it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, IndexArray, Int64Array, unsigned
from rsc_spark.data.ult import Ult
from rsc_spark.jit.branchless import larger, smaller
from rsc_spark.jit.decorators import kernel
from rsc_spark.search.query import Query


class ItemTotals(NamedTuple):
    """Arrays by item. The totals of the parts of a database add up to the totals of the whole."""

    support: Int64Array
    seu: Int64Array
    events: Int64Array
    # An item's value is the sum, over the sequences, of its best event there.
    value: Int64Array

    def promising(self, query: Query) -> BoolArray:
        """Return which items may still be in a rule.

        A rule uses at most one event of an item in a sequence, so its utility is at most the SEU of any of its items.
        """
        if not query.prunes_by_seu:
            return self.support > 0
        return (self.seu >= query.limits.min_bound) & (self.support >= query.limits.min_support)


class ItemLists(NamedTuple):
    """The distinct items of each sequence. Sequence s owns the entries offsets[s]:offsets[s + 1]."""

    offsets: Int64Array
    items: IndexArray
    # This is the utility of the item's best event in the sequence.
    best_utilities: Int64Array
    # This is the most that a rule can get from the item there. It is the same array, unless items may repeat.
    usable_utilities: Int64Array


def totals_and_lists(ult: Ult, items: int, distinct_items: bool) -> tuple[ItemTotals, ItemLists]:
    totals = ItemTotals(*np.zeros((len(ItemTotals._fields), items), np.int64))
    lists = _empty_lists(ult.sequences, ult.events, distinct_items)
    _add_totals(ult, not distinct_items, np.full(items, -1, np.int64), lists, totals)
    return totals, lists


def narrowed_bounds(lists: ItemLists, alive: BoolArray, query: Query) -> tuple[ItemLists, Int64Array]:
    """Return the entries of the alive items, and each one's SEU among them, or a tighter bound if rules are short."""
    kept, bounds = (
        _empty_lists(len(lists.offsets) - 1, lists.offsets[-1], query.distinct_items),
        np.zeros(len(alive), np.int64),
    )
    others = query.limits.max_length - 1 if query.uses_length_bounds else 0
    _add_bounds(lists, alive, others, not query.distinct_items, kept, bounds)
    return kept, bounds


def _empty_lists(sequences: int, entries: int, distinct_items: bool) -> ItemLists:
    """Return unfilled lists. The system gives memory only to the entries that are written."""
    best = np.empty(entries + 1, np.int64)
    usable = best if distinct_items else np.empty_like(best)
    return ItemLists(np.zeros(sequences + 1, np.int64), np.empty(entries + 1, np.uint32), best, usable)


@kernel
def _add_totals(ult: Ult, items_repeat: bool, best: Int64Array, lists: ItemLists, totals: ItemTotals) -> None:
    """Fill `lists` and `totals`. `best` is working space, and starts at -1.

    A rule of distinct items takes at most the best event of each item. If items may repeat, a rule can take each event
    at most once, so the sum of an item's events takes the place of its best one, and SEU is still an upper bound.
    """
    count = 0
    for seq in range(len(ult.offsets) - 1):
        first, sequence_utility = count, 0
        for event in range(ult.offsets[seq], ult.offsets[seq + 1]):
            lists.items[unsigned(count)] = item = unsigned(ult.items[unsigned(event)])
            count += best[item] < 0
            best[item] = larger(best[item], ult.utilities[unsigned(event)])
            totals.events[item] += 1
        for index in range(first, count):
            lists.best_utilities[unsigned(index)] = best[lists.items[unsigned(index)]]
        if items_repeat:
            for index in range(first, count):
                best[lists.items[unsigned(index)]] = 0
            for event in range(ult.offsets[seq], ult.offsets[seq + 1]):
                best[unsigned(ult.items[unsigned(event)])] += ult.utilities[unsigned(event)]
        for index in range(first, count):
            item = lists.items[unsigned(index)]
            sequence_utility += best[item]
            lists.usable_utilities[unsigned(index)], best[item] = best[item], -1
        for index in range(first, count):
            totals.support[lists.items[unsigned(index)]] += 1
            totals.seu[lists.items[unsigned(index)]] += sequence_utility
            totals.value[lists.items[unsigned(index)]] += lists.best_utilities[unsigned(index)]
        lists.offsets[seq + 1] = count


@kernel
def _add_bounds(
    source: ItemLists, alive: BoolArray, others: int, items_repeat: bool, kept: ItemLists, bounds: Int64Array
) -> None:
    """Copy the entries of the alive items to `kept`, and add up each item's bound.

    That bound is its SEU. If `others` is not 0, a rule has at most that many items besides it, and so takes no more
    from a sequence than that many of the best events.
    """
    count = end = 0
    for seq in range(len(source.offsets) - 1):
        start, end, first, sequence_utility = end, source.offsets[seq + 1], count, 0
        for index in range(start, end):
            item, best = source.items[unsigned(index)], source.best_utilities[unsigned(index)]
            usable = source.usable_utilities[unsigned(index)]
            kept.items[unsigned(count)], kept.best_utilities[unsigned(count)] = item, best
            kept.usable_utilities[unsigned(count)] = usable
            count, sequence_utility = count + alive[item], sequence_utility + usable * alive[item]
        kept.offsets[seq + 1], rest = count, sequence_utility
        if others:
            highest = second = 0
            for index in range(first, count):
                best = kept.best_utilities[unsigned(index)]
                highest, second = larger(highest, best), larger(second, smaller(highest, best))
            each = min(highest if items_repeat else second, sequence_utility // max(others - 1, 1) + 1)
            rest = min(highest + each * (others - 1), sequence_utility)
        for index in range(first, count):
            bound = smaller(kept.best_utilities[unsigned(index)] + rest, sequence_utility)
            bounds[kept.items[unsigned(index)]] += bound
