"""Removes the items that no rule can hold, before the search. The bounds are those of `seu` and `pair_bounds`."""

from __future__ import annotations

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.search.bounds import pair_bounds, seu
from rsc_spark.search.ordered.layout import TIGHTEST
from rsc_spark.search.query import UNLIMITED, Query
from rsc_spark.time_checks import check_time

# Removing an item lowers the bounds of others, so the test repeats. The paper repeats it until nothing changes, which
# can take a round for each item. The paper's variants do so here too, because they remove no items later. The default
# one ends when a round removes less than this share of what is left.
SHARE_WORTH_REPEATING = 0.02


class ItemPruner:
    """Prunes one database for any number of queries that differ only in their thresholds and lengths."""

    def __init__(self, ult: Ult, items: int, distinct_items: bool) -> None:
        self.ult = ult
        self.totals, self._lists = seu.totals_and_lists(ult, np.ones(items, bool), distinct_items)

    @property
    def max_utility(self) -> int:
        """No rule has a higher utility than the highest SEU of any item."""
        return int(self.totals.seu.max(initial=0))

    def values(self) -> Int64Array:
        """Return, for each item, the sum over the sequences of its best event there."""
        return seu.item_values(self._lists, len(self.totals.support))

    def pruned(self, query: Query) -> Ult:
        """Return the database without unpromising items. Every event of the other items stays."""
        if not query.prunes_by_seu:
            return self.ult
        alive = self._promising(query)
        return self.ult.of_items(alive).without_empty_sequences() if self.totals.events[~alive].any() else self.ult

    def _promising(self, query: Query) -> BoolArray:
        limits, supports, alive = query.limits, self.totals.support, self.totals.promising(query)
        is_limited = limits.remaining_bound == TIGHTEST and limits.max_length < UNLIMITED
        entries, lists = int(supports[alive].sum()), self._lists
        kept = seu.empty_lists(self.ult.sequences, entries, query.distinct_items)
        removed = entries if is_limited else int(supports.sum()) - entries
        share = SHARE_WORTH_REPEATING if limits.remaining_bound == TIGHTEST else 0
        while removed > share * entries:
            check_time()
            bounds = np.zeros(len(alive), np.int64)
            seu.sweep(lists, alive, (limits.max_length - 1) * is_limited, not query.distinct_items, kept, bounds)
            alive &= bounds >= limits.min_bound
            lists, removed = kept, entries - (entries := int(supports[alive].sum()))
        if is_limited:
            pair_bounds.remove_unpromising(lists, supports, query, alive)
        return alive
