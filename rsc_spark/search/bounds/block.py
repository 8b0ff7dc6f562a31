"""`Block`: whole sequences with numbered items, which shrink as items are pruned."""

from __future__ import annotations

from typing import Any

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int32Array
from rsc_spark.data.ult import Ult
from rsc_spark.search.bounds import seu
from rsc_spark.search.bounds.seu import ItemLists, ItemTotals


class Block:
    """Its events are copied only when they are read, and pruning in process reads only its item lists.

    Item i of `source` has the number numbers[i] here, or is gone if that is -1. None keeps all numbers as they are.
    """

    def __init__(self, source: Ult, numbers: Int32Array | None = None) -> None:
        self._source, self._numbers = source, numbers
        self._lists: ItemLists | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.ult(),)

    def ult(self, only: BoolArray | None = None) -> Ult:
        """Return the block's events, or those of some items."""
        numbers = self._numbers if only is None else self._numbers_of(only)
        return self._source if numbers is None else self._source.renumbered(numbers).without_empty_sequences()

    def narrowed(self, alive: BoolArray) -> Block:
        block = Block(self._source, self._numbers_of(alive))
        block._lists = self._lists and seu.narrowed(self._lists, alive)
        return block

    def totals(self, items: int, distinct_items: bool) -> ItemTotals:
        totals, self._lists = seu.totals_and_lists(self.ult(), items, distinct_items)
        return totals

    def lists(self, items: int, distinct_items: bool) -> ItemLists:
        return self._lists or seu.totals_and_lists(self.ult(), items, distinct_items)[1]

    def _numbers_of(self, kept: BoolArray) -> Int32Array:
        numbers = np.arange(len(kept), dtype=np.int32) if self._numbers is None else self._numbers
        # The added entry is for the number -1.
        return np.where(np.append(kept, False)[numbers], numbers, np.int32(-1))
