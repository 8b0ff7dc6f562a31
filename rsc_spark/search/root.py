"""The root of the search: a ULT in the kernel's layout, pruned and indexed by first item (Algorithm 1)."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import DTypeLike

from rsc_spark.search.jit import kernel
from rsc_spark.search.kernel.lanes import LANES
from rsc_spark.search.kernel.layout import (
    CHILD,
    EVENT,
    FOUND,
    ITEM_SUMS,
    OCCURRENCE,
    SRT_ROW,
    STATE,
    STRIDE,
    Arena,
    Data,
    IndexArray,
    Records,
    Scratch,
)
from rsc_spark.search.kernel.srt_growth import srt_growth
from rsc_spark.search.query import Query
from rsc_spark.search.ult import BoolArray, Int32Array, Int64Array, Ult

# An arena's table has this many cells. A node that finds no room there uses item lists instead.
TABLE_CELLS = 2**22
# Once the path holds more events than this, a last child overwrites its parent. That is slower, but it keeps a long
# chain of only children from filling the memory.
OVERWRITE_PARENT_ABOVE = 2**18


class Root:
    """The expanded empty prefix. It is read-only once built, so threads share it.

    To keep tables small, it numbers the items that occur from 0. `items[n]` is the ULT's number of the root's item n.
    """

    def __init__(self, ult: Ult, query: Query, also_items: Collection[int] = (), *, expand: bool = True) -> None:
        """`also_items` are the items named by the branches to be searched, which a part of the data may lack.

        Without `expand`, the events are only laid out: nothing is pruned, and there are no `children`.
        """
        self.query = query
        ult = ult.without_empty_sequences()
        self.events = ult.events
        is_present = np.zeros(max([ult.items.max(initial=0), *also_items]) + 1, bool)
        is_present[ult.items] = is_present[list(also_items)] = True
        self.items = np.flatnonzero(is_present).astype(np.int32)
        self.longest = int(np.diff(ult.offsets).max(initial=0))

        arena = new_arena(ult.events + STRIDE + 1)
        has_gaps = len(ult.reach) and (ult.reach[ult.offsets[:-1]] < ult.steps[ult.offsets[1:] - 1]).any()
        reach = np.empty(ult.events if has_gaps else 0, np.uint32)
        numbers = np.cumsum(is_present, dtype=np.int32) - 1
        is_plain = _lay_out(ult, numbers, np.full(len(self.items), -1, np.int64), arena.events, reach)
        count_bits = ult.sequences.bit_length()
        bound_bits = (int(ult.utilities.sum()) + ult.sequences).bit_length() + 1
        self.data = Data(
            arena,
            reach,
            self._mask_of(query.targets),
            self._mask_of(query.starts),
            query.targets is not None,
            is_plain,
            count_bits,
            max(0, bound_bits + count_bits - 63),
            OVERWRITE_PARENT_ABOVE,
        )
        if expand:
            self.children = self._expand(ult)

    def first_items(self) -> Records:
        return self.exported(self.children)

    def exported(self, children: Records) -> Records:
        """Return a copy of the children with the ULT's item numbers."""
        children = children.copy()
        children["item"] = self.items[children["item"]]
        return children

    def new_scratch(self, events: int) -> Scratch:
        items = len(self.items)
        return Scratch(
            positions=np.empty(events, np.uint32),
            gains=np.empty(events, np.int64),
            items=np.arange(items + 1, dtype=np.uint32),
            roles=np.zeros(items, np.uint8),
            votes=np.zeros(items, np.int64),
            column_votes=aligned(items + LANES, np.int64),
            item_sums=aligned(items, ITEM_SUMS),
            window=np.empty(2 * self.longest, np.int64),
        )

    def _mask_of(self, mask: BoolArray | None) -> BoolArray:
        """Return a mask by the root's item numbers. None selects every item."""
        return np.ones(len(self.items), bool) if mask is None else mask[self.items]

    def _expand(self, ult: Ult) -> Records:
        """Have the kernel expand the root alone, and return its children. A zero `pause_at` stops it there."""
        scratch = self.new_scratch(ult.events)
        srt, children = np.zeros(1, SRT_ROW), np.empty(len(self.items), CHILD)
        srt["end"], srt["end_occurrence"], srt["bound"] = ult.events, ult.sequences, self.query.limits.min_bound
        state, found = np.zeros(1, STATE), np.empty(0, FOUND)
        srt_growth(self.data, self.query.limits, scratch, self.data.root, children, srt, state, found)
        self.work, self.columns = int(state["work"][0]), int(srt["columns"][0])
        return children[: srt["end_child"][0]]


def new_arena(events: int) -> Arena:
    items, suffix_items = np.zeros((2, events), np.uint32)
    table, best_utilities = np.empty(TABLE_CELLS, np.uint32), np.empty(TABLE_CELLS, np.int64)
    return Arena(aligned(events, EVENT), items, suffix_items, aligned(events, OCCURRENCE), table, best_utilities)


def enlarged_arena(arena: Arena, events: int) -> Arena:
    """Return a copy of the arena with room for at least this many events."""
    by_event = ("events", "items", "suffix_items", "occurrences")
    return arena._replace(**{name: enlarged(getattr(arena, name), events) for name in by_event})


def enlarged(array: Records, length: int) -> Records:
    larger = aligned(2 * length, array.dtype)
    larger[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return larger


def aligned(length: int, dtype: DTypeLike) -> Records:
    """Return zeros that start on a cache line, so that loading a record or vector touches as few as possible."""
    size = length * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype)


@kernel
def _lay_out(ult: Ult, numbers: Int32Array, seen: Int64Array, events: Records, reach: IndexArray) -> bool:
    """Fill in the events and their reach, and return whether the data is plain."""
    is_plain = True
    for seq in range(len(ult.offsets) - 1):
        start, end = ult.offsets[seq], ult.offsets[seq + 1]
        step = farthest = start
        for index in range(start, end):
            step = index if ult.steps[index] != ult.steps[step] else step
            event = events[index]
            item = numbers[ult.items[index]]
            event.item, event.seq, event.step, event.utility, event.base = item, seq, step, ult.utilities[index], 0
            is_plain &= (step == index) & (seen[item] != seq)
            seen[item] = seq
            if len(reach):
                while farthest + 1 < end and ult.steps[farthest + 1] <= ult.reach[index]:
                    farthest += 1
                reach[index] = farthest
    return is_plain
