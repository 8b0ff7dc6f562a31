"""The utility-linked table (ULT): a sequence database as flat arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The names tell the widths; NumPy's own annotations lose them at every step.
Int32Array = NDArray[Any]
Int64Array = NDArray[Any]
BoolArray = NDArray[np.bool_]

# The utilities of a whole input add up to less than this, so that no sum or bound can overflow.
MAX_TOTAL_UTILITY = 2**61


class Ult(NamedTuple):
    """Events in step order within each sequence. An item is in a step at most once.

    <(a:1) (b:2 c:3)> and <(b:5)>, with a, b, c numbered 0, 1, 2, are
    offsets [0, 3, 4], items [0, 1, 2, 1], steps [0, 1, 1, 0], utilities [1, 2, 3, 5].

    Event f may follow event e in an occurrence when steps[e] < steps[f] <= reach[e]. That one array
    stands for both gap limits, and stays true whatever is deleted between e and f.
    """

    offsets: Int64Array  # sequence s owns events offsets[s]:offsets[s + 1]
    items: Int32Array
    steps: Int32Array  # the input's step numbers, from 0 in each sequence
    utilities: Int64Array
    reach: Int32Array  # >= steps, never falling within a sequence; empty when there is no gap limit

    @property
    def sequences(self) -> int:
        return len(self.offsets) - 1

    @property
    def events(self) -> int:
        return len(self.items)

    def step_starts(self) -> BoolArray:
        """Which events are the first of their steps. No sequence may be empty."""
        starts = np.diff(self.steps, prepend=-1) != 0
        starts[self.offsets[:-1]] = True
        return starts

    def keep_events(self, keep: BoolArray) -> Ult:
        """Only the marked events. Sequences keep their places, though some may become empty."""
        kept = np.flatnonzero(keep)
        return self.of_events(kept, np.searchsorted(kept, self.offsets).astype(np.int64))

    def of_events(self, events: Int64Array, offsets: Int64Array) -> Ult:
        reach = self.reach[events] if len(self.reach) else self.reach
        return Ult(offsets, self.items[events], self.steps[events], self.utilities[events], reach)

    def without_empty_sequences(self) -> Ult:
        return self._replace(offsets=self.offsets[np.diff(self.offsets, prepend=-1) > 0])

    def renumbered(self, numbers: Int32Array) -> Ult:
        """With item i called numbers[i], and deleted where that is negative."""
        ult = self._replace(items=numbers[self.items])
        return ult.keep_events(ult.items >= 0) if (numbers < 0).any() else ult

    def to_bytes(self) -> bytes:
        """A compact form for shipping: each array in the narrowest type that holds it."""
        arrays = [np.diff(self.offsets), *self[1:]]
        narrow = [array.astype(np.min_scalar_type(array.max(initial=0))) for array in arrays]
        header = np.array([(len(array), array.itemsize) for array in narrow], np.int64)
        return b"".join(array.tobytes() for array in (header, *narrow))

    @staticmethod
    def from_bytes(data: bytes | memoryview) -> Ult:
        header = np.frombuffer(data, np.int64, 2 * len(_TYPES)).reshape(-1, 2)
        arrays, position = [], header.nbytes
        for (length, width), wide in zip(header.tolist(), _TYPES, strict=True):
            arrays.append(np.frombuffer(data, f"u{width}", length, position).astype(wide))
            position += length * width
        return Ult(offsets_of(arrays[0]), *arrays[1:])

    @staticmethod
    def concat(parts: Sequence[Ult]) -> Ult:
        columns = [[np.diff(part.offsets), *part[1:]] for part in parts]
        lengths, *rest = (
            np.concatenate([np.empty(0, wide), *(part[column] for part in columns)])
            for column, wide in enumerate(_TYPES)
        )
        return Ult(offsets_of(lengths), *rest)


_TYPES = (np.int64, np.int32, np.int32, np.int64, np.int32)


def offsets_of(lengths: NDArray[np.integer]) -> Int64Array:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def concat_ranges(starts: NDArray[np.integer], lengths: NDArray[np.integer]) -> Int64Array:
    """The ranges starts[i]:starts[i] + lengths[i], one after another."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)


def bytes_per_event(has_gaps: bool) -> int:
    """What an event counts for against `task_memory`."""
    return 20 if has_gaps else 16
