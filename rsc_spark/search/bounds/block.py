"""`Block`: whole sequences with numbered items, which shrink as items are pruned."""

from __future__ import annotations

from typing import Any

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.search.bounds import seu
from rsc_spark.search.bounds.seu import ItemLists, ItemTotals
from rsc_spark.search.query import Query


class Block:
    """Its events are copied only when they are read, and pruning in process reads only its item lists.

    Item i of `source` has the number numbers[i] here, or is gone if that is -1. None keeps all numbers as they are.
    """

    def __init__(self, source: Ult, numbers: Int32Array | None = None) -> None:
        self._source, self._numbers = source, numbers
        self._alive: BoolArray | None = None
        # These may still have items that are no longer alive.
        self._lists: ItemLists | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.ult(),)

    def narrowed(self, alive: BoolArray) -> Block:
        """Return the block with only these of its alive items."""
        block = Block(self._source, self._numbers)
        block._alive, block._lists = alive, self._lists
        return block

    def ult(self) -> Ult:
        ult, numbers = self._source, self._numbers
        if numbers is None:
            return ult if self._alive is None else ult.of_items(self._alive).without_empty_sequences()
        if self._alive is not None:
            numbers = np.where(np.append(self._alive, False)[numbers], numbers, np.int32(-1))  # The entry is for -1.
        return ult.renumbered(numbers).without_empty_sequences()

    def totals(self, items: int, distinct_items: bool) -> ItemTotals:
        totals, self._lists = seu.totals_and_lists(self.ult(), items, distinct_items)
        return totals

    def lists(self, items: int, distinct_items: bool) -> ItemLists:
        return self._lists or seu.totals_and_lists(self.ult(), items, distinct_items)[1]

    def item_bounds(self, alive: BoolArray, query: Query) -> Int64Array:
        """Return the bounds of the block's alive items, and drop the others from its lists."""
        self._lists, bounds = seu.narrowed_bounds(self.lists(len(alive), query.distinct_items), alive, query)
        return bounds
