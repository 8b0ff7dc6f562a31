"""An inverted index, for matching one pattern against all sequences. `occurrences` does the reverse."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import Int32Array, Int64Array, offsets_of
from rsc_spark.data.rules import ITEM_MASK
from rsc_spark.data.ult import Ult
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.matching.matches import Matches, begin, extend, new_matches
from rsc_spark.matching.prefix_tree import NONE


class ItemIndex(NamedTuple):
    # Item i has the entries offsets[i]:offsets[i + 1], one for each sequence that holds it, in ascending order.
    offsets: Int64Array
    sequences: Int64Array
    first_events: Int64Array
    # Its `next` is filled for all sequences. Its `first` is valid only for the pattern that was looked up last.
    matches: Matches


def index_items(ult: Ult, item_count: int, max_length: int) -> ItemIndex:
    """Index a ULT for patterns of at most `max_length` items."""
    # NumPy sorts 16-bit integers in linear time.
    events = np.argsort(ult.items.astype(np.min_scalar_type(item_count)), kind="stable")
    items, sequences = ult.items[events], np.repeat(np.arange(ult.sequences), np.diff(ult.offsets))[events]
    is_first = (np.diff(items, prepend=NONE) != 0) | (np.diff(sequences, prepend=NONE) != 0)
    matches = new_matches(ult, item_count, max_length, is_weighed=False)
    matches.next[events] = np.where(np.roll(is_first, -1), NONE, np.roll(events, -1))
    offsets = offsets_of(np.bincount(items[is_first], minlength=item_count))
    return ItemIndex(offsets, sequences[is_first], events[is_first], matches)


@inline_kernel
def rarest_entries(index: ItemIndex, pattern: Int32Array) -> tuple[int, int]:
    """Return the range of entries of the pattern's rarest item. No other sequence can hold the pattern."""
    start, end = 0, len(index.sequences)
    for symbol in pattern:
        item = symbol & ITEM_MASK
        if index.offsets[item + 1] - index.offsets[item] <= end - start:
            start, end = index.offsets[item], index.offsets[item + 1]
    return start, end


@inline_kernel
def look_up(index: ItemIndex, pattern: Int32Array, seq: int) -> int:
    """Prepare to match the pattern in a sequence. Return the first event of its first item, or NONE if one lacks."""
    for symbol in pattern:
        item = symbol & ITEM_MASK
        low, high = index.offsets[item], index.offsets[item + 1]
        while low < high:
            middle = (low + high) >> 1
            if index.sequences[middle] < seq:
                low = middle + 1
            else:
                high = middle
        if low == index.offsets[item + 1] or index.sequences[low] != seq:
            return NONE
        index.matches.first[item] = index.first_events[low]
    return index.matches.first[pattern[0]]


@inline_kernel
def find(ult: Ult, index: ItemIndex, pattern: Int32Array, seq: int) -> tuple[int, int]:
    """Return the range of the pattern's matches in a sequence, one for each event at which an occurrence ends.

    Under max_span that is the occurrence which starts latest. The matches' utilities mean nothing.
    """
    start = look_up(index, pattern, seq)
    if start == NONE:
        return 0, 0
    begin(ult, start, False, index.matches)
    for length in range(2, len(pattern) + 1):
        if not extend(ult, pattern[length - 1], length, False, index.matches):
            return 0, 0
    return index.matches.ends[len(pattern) - 1], index.matches.ends[len(pattern)]
