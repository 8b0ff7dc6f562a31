"""Allocates and enlarges the kernel's buffers. Most are left unfilled, so that only the part in use takes memory."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from rsc_spark import tuning
from rsc_spark.data.arrays import Records
from rsc_spark.search.ordered.layout import EVENT, OCCURRENCE, PADDING, Arena


def size_class(events: int) -> int:
    """Return by how much to multiply the sizes of the table and the matrix for a database of this many events."""
    return events // tuning.EVENTS_PER_SIZE_CLASS + 1


def new_arena(events: int) -> Arena:
    items, suffix_items, reach_ends = np.zeros((3, events + PADDING), np.uint32)
    table = aligned(tuning.TABLE_CELLS * size_class(events), np.uint32)
    return Arena(aligned(events, EVENT), items, suffix_items, reach_ends, aligned(events, OCCURRENCE), table)


def enlarged_arena(arena: Arena, events: int, used: int) -> Arena:
    """Return an arena with room for at least `events`, and a copy of the first `used`."""
    lengths = dict.fromkeys(("events", "occurrences"), events)
    lengths |= dict.fromkeys(("items", "suffix_items", "reach_ends"), events + PADDING)
    return arena._replace(**{name: enlarged(getattr(arena, name)[:used], length) for name, length in lengths.items()})


def enlarged(array: Records, length: int) -> Records:
    larger = aligned(2 * length, array.dtype, np.zeros)
    larger[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return larger


def aligned(length: int, dtype: DTypeLike, allocate: Callable[..., Records] = np.empty) -> Records:
    """Return an array that starts on a cache line, so that loading a record or vector touches as few as possible."""
    size = length * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype)
