"""SEU pruning (the paper's Strategy 2): items that no rule can hold leave the database before the search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.search.jit import kernel
from rsc_spark.search.kernel.branchless import larger
from rsc_spark.search.kernel.layout import IndexArray, at
from rsc_spark.search.query import Query
from rsc_spark.search.ult import BoolArray, Int64Array, Ult


class ItemTotals(NamedTuple):
    """By item. Each adds up over parts of a database."""

    support: Int64Array
    seu: Int64Array  # over the sequences that hold it, the sum of every item's best event
    events: Int64Array

    def promising(self, query: Query) -> BoolArray:
        """A rule takes one event of an item at most, so it is worth no more than the SEU of any of its items."""
        if not query.prunes_by_seu:
            return self.support > 0
        return (self.seu >= query.limits.min_bound) & (self.support >= query.limits.min_support)


class _Holdings(NamedTuple):
    """Each sequence's distinct items, each with its best utility there. All that SEU depends on."""

    seqs: IndexArray
    items: IndexArray
    bests: Int64Array
    worths: Int64Array  # by sequence, the sum of its bests


def item_totals(ult: Ult, alive: BoolArray) -> ItemTotals:
    """The totals as they would be with only the `alive` items."""
    return _totals_and_holdings(ult, alive)[0]


def max_seu(ult: Ult, items: int) -> int:
    """No rule is worth more."""
    return int(item_totals(ult, np.ones(items, bool)).seu.max(initial=0))


def prune(ult: Ult, items: int, query: Query) -> Ult:
    """Removing an item lowers the SEU of others, so repeat until none goes."""
    if not query.prunes_by_seu:
        return ult
    totals, holdings = _totals_and_holdings(ult, np.ones(items, bool))
    alive = totals.promising(query)
    _drop_to_fixed_point(query.limits.min_bound, holdings, totals.seu, alive)
    del holdings
    return ult.keep_events(alive[ult.items]).without_empty_sequences() if totals.events[~alive].any() else ult


def _totals_and_holdings(ult: Ult, alive: BoolArray) -> tuple[ItemTotals, _Holdings]:
    totals, (seqs, items) = ItemTotals(*np.zeros((3, len(alive)), np.int64)), np.empty((2, ult.events + 1), np.uint32)
    holdings = _Holdings(seqs, items, np.empty(ult.events, np.int64), np.empty(ult.sequences, np.int64))
    count = _add_totals(ult, alive, np.full(len(alive), -1, np.int64), holdings, totals)
    return totals, _Holdings(seqs[:count], items[:count], holdings.bests[:count], holdings.worths)


@kernel
def _add_totals(ult: Ult, alive: BoolArray, best: Int64Array, holdings: _Holdings, totals: ItemTotals) -> int:
    count = 0
    for seq in range(len(ult.offsets) - 1):
        first, worth = count, 0
        for event in range(ult.offsets[seq], ult.offsets[seq + 1]):
            holdings.items[at(count)] = item = at(ult.items[at(event)])
            had = best[item]
            best[item] = now = larger(had, ult.utilities[at(event)])
            count += (had < 0) & alive[item]
            worth += (now - larger(had, 0)) * alive[item]
            totals.events[item] += alive[item]
        holdings.worths[seq] = worth
        for index in range(first, count):
            item = at(holdings.items[at(index)])
            holdings.seqs[at(index)], holdings.bests[at(index)], best[item] = seq, best[item], -1
            totals.support[item] += 1
            totals.seu[item] += worth
    return count


@kernel
def _drop_to_fixed_point(least: int, holdings: _Holdings, seu: Int64Array, alive: BoolArray) -> None:
    seqs, items, bests, worths = holdings
    count = len(items)
    while True:
        before, count = count, 0
        for index in range(before):
            seq, item, best = seqs[index], items[index], bests[index]
            seqs[at(count)], items[at(count)], bests[at(count)] = seq, item, best
            count += alive[item]
            if not alive[item]:
                worths[seq] -= best
        if count == before:
            return
        for item in range(len(seu)):
            seu[item] = 0
        for index in range(count):
            seu[items[index]] += worths[seqs[index]]
        for item in range(len(seu)):
            alive[item] &= seu[item] >= least
