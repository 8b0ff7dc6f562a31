"""Rules as flat arrays of item numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.search.ult import Int32Array, Int64Array, concat_ranges, offsets_of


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

    @property
    def size(self) -> int:
        return len(self.utility)

    def take(self, chosen: Int64Array) -> Rules:
        """Return the rules at the given indices, in that order."""

        def item_lists(offsets: Int64Array, items: Int32Array) -> tuple[Int64Array, Int32Array]:
            lengths = np.diff(offsets)[chosen]
            return offsets_of(lengths), items[concat_ranges(offsets[chosen], lengths)]

        return Rules(*item_lists(*self[:2]), *item_lists(*self[2:4]), *(column[chosen] for column in self[4:]))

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

        return Rules(
            *item_lists(0), *item_lists(2), *(joined([part[column] for part in parts]) for column in (4, 5, 6))
        )
