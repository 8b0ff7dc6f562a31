"""Lays out a ULT as the events of the root, and translates its limits on distance into the kernel's step numbers."""

from __future__ import annotations

import numpy as np

from rsc_spark.data.arrays import IndexArray, Int32Array, Int64Array, Records
from rsc_spark.data.ult import Ult
from rsc_spark.jit.decorators import kernel
from rsc_spark.search.ordered.layout import NONE


@kernel
def lay_out_events(ult: Ult, numbers: Int32Array, symbol_shift: int, seen: Int64Array, events: Records) -> bool:
    """Fill in the events, twice each with itemsets (see `Extensions`), and return whether the ULT is plain."""
    is_plain = True
    for seq in range(len(ult.offsets) - 1):
        step = ult.offsets[seq]
        for index in range(ult.offsets[seq], ult.offsets[seq + 1]):
            step = index if ult.steps[index] != ult.steps[step] else step
            item = numbers[ult.items[index]]
            is_plain &= (step == index) & (seen[item] != seq)
            seen[item] = seq
            for joins in range(1 << symbol_shift):
                origin = (index << symbol_shift) + joins
                event = events[origin]
                event.item, event.seq, event.origin = (item << symbol_shift) + joins, seq, origin
                event.step = index << 1 if symbol_shift else step
                # No pattern starts by joining a set.
                event.utility, event.base = ult.utilities[index], NONE * joins
    return is_plain


def last_steps_within(ult: Ult, limits: Int32Array, symbol_shift: int) -> IndexArray:
    """For each of the root's events, return the index of its sequence's last one whose ULT step is within its limit.

    That index is at least the kernel's number of that step, and below the number of the next.
    """
    last = np.empty(ult.events << symbol_shift, np.uint32)
    _fill_last_steps(ult, limits, symbol_shift, last)
    return last


@kernel
def _fill_last_steps(ult: Ult, limits: Int32Array, symbol_shift: int, last: IndexArray) -> None:
    for seq in range(len(ult.offsets) - 1):
        farthest, end = ult.offsets[seq], ult.offsets[seq + 1]
        for index in range(ult.offsets[seq], end):
            while farthest + 1 < end and ult.steps[farthest + 1] <= limits[index]:
                farthest += 1
            last[index << symbol_shift] = last[(index << symbol_shift) + symbol_shift] = (
                farthest << symbol_shift
            ) + symbol_shift
