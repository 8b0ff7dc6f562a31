"""Rules as flat arrays of item numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int32Array, Int64Array, concat_ranges, offsets_of

# With itemsets, this is added to the number of an item that is in the same set as the item before it. The number of an
# item is below it, so rules that are compared number by number are in the order of their nested lists.
JOINS_SET = 2**25
ITEM_MASK = JOINS_SET - 1

# One pattern, as ascending sets of item numbers. Without itemsets, each set has one item.
Sets = tuple[tuple[int, ...], ...]


class Rules(NamedTuple):
    """Rule r's antecedent is antecedent_items[antecedent_offsets[r]:antecedent_offsets[r + 1]].

    Consequents are stored in the same way. Item numbers sort in the same order as the items themselves, and utilities
    are exact integers.
    """

    antecedent_offsets: Int64Array
    antecedent_items: Int32Array
    consequent_offsets: Int64Array
    consequent_items: Int32Array
    utility: Int64Array
    support: Int64Array
    antecedent_support: Int64Array
    # These two are empty unless the run asks for `measures`.
    consequent_support: Int64Array = np.empty(0, np.int64)
    improvement: NDArray[np.float64] = np.empty(0, np.float64)

    @property
    def size(self) -> int:
        return len(self.utility)

    def take(self, chosen: Int64Array) -> Rules:
        """Return the rules at the given indices, in that order."""

        def item_lists(offsets: Int64Array, items: Int32Array) -> tuple[Int64Array, Int32Array]:
            lengths = np.diff(offsets)[chosen]
            return offsets_of(lengths), items[concat_ranges(offsets[chosen], lengths)]

        measures = (column[chosen] if len(column) else column for column in self[4:])
        return Rules(*item_lists(*self[:2]), *item_lists(*self[2:4]), *measures)

    def batches(self, max_rules: int) -> Iterator[Rules]:
        """Yield the rules in order, at most `max_rules` at a time, so that their items fit an Arrow list's offsets."""
        for start in range(0, self.size, max_rules):
            yield self if self.size <= max_rules else self.take(np.arange(start, min(start + max_rules, self.size)))

    @staticmethod
    def concat(parts: Sequence[Rules]) -> Rules:
        def joined(arrays: list[NDArray], dtype: type = np.int64) -> NDArray:
            return np.concatenate([np.empty(0, dtype), *arrays])

        def item_lists(first: int) -> tuple[Int64Array, Int32Array]:
            lengths = joined([np.diff(part[first]) for part in parts])
            return offsets_of(lengths), joined([part[first + 1] for part in parts], np.int32)

        integers = (joined([part[column] for part in parts]) for column in (4, 5, 6, 7))
        improvement = joined([part.improvement for part in parts], np.float64)
        return Rules._make([*item_lists(0), *item_lists(2), *integers, improvement])
