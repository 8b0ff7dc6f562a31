"""The utility-linked table (ULT, the paper's Section 4.2): a sequence database as flat arrays."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array, concat_ranges, offsets_of
from rsc_spark.jit.decorators import kernel

# The utilities of a whole input add up to less than this, so that no sum or bound can overflow.
MAX_TOTAL_UTILITY = 2**61
# A reach or a span has this value if it has not run out at the sequence's last step, so that a new step could be in it.
OPEN_ENDED = 2**31 - 1
_ABSENT = np.empty(0, np.int32)


class Ult(NamedTuple):
    """The events of all sequences, in step order within each sequence. An item is in a step at most once.

    For example, with a, b and c numbered 0, 1 and 2, the sequences <(a:1) (b:2 c:3)> and <(b:5)> have
    offsets [0, 3, 4], items [0, 1, 2, 1], steps [0, 1, 1, 0] and utilities [1, 2, 3, 5].

    Event f may follow event e in an occurrence when steps[e] < steps[f] <= reach[e]. The one array `reach` expresses
    both gap limits, and it stays correct when events between e and f are deleted. So do `earliest` and `span`.
    """

    # Sequence s owns the events offsets[s]:offsets[s + 1]. The other arrays have one entry for each event.
    offsets: Int64Array
    items: Int32Array
    # These are the input's step numbers, counted from 0 in each sequence.
    steps: Int32Array
    utilities: Int64Array
    # A reach is at least its event's step, and never falls within a sequence. Without a gap limit the array is empty.
    reach: Int32Array
    # Under min_gap, this is the first step that may follow the event. Otherwise the array is empty.
    earliest: Int32Array = _ABSENT
    # Under max_span, this is the last step of an occurrence that starts at the event. Otherwise the array is empty.
    span: Int32Array = _ABSENT

    @property
    def sequences(self) -> int:
        return len(self.offsets) - 1

    @property
    def events(self) -> int:
        return len(self.items)

    def step_starts(self) -> BoolArray:
        """Return which events are the first of their steps. No sequence may be empty."""
        starts = np.diff(self.steps, prepend=-1) != 0
        starts[self.offsets[:-1]] = True
        return starts

    def keep_events(self, keep: BoolArray) -> Ult:
        """Return only the events where `keep` is true. Sequences keep their numbers, though some may become empty."""
        kept = np.flatnonzero(keep)
        return self.of_events(kept, np.searchsorted(kept, self.offsets).astype(np.int64))

    def of_items(self, kept: BoolArray) -> Ult:
        """Return only the events of the items where `kept` is true. Sequences keep their numbers."""
        events, offsets = np.empty(self.events + 1, np.int64), np.zeros_like(self.offsets)
        _list_events_of(kept, self.items, self.offsets, events, offsets)
        return self.of_events(events[: offsets[-1]], offsets)

    def of_events(self, events: Int64Array, offsets: Int64Array) -> Ult:
        """Return the events at the given indices, divided into sequences by `offsets`."""
        return Ult(offsets, *(array.take(events) if len(array) else array for array in self[1:]))

    def slice(self, first: int, end: int) -> Ult:
        """Return the sequences first:end, without copying their events."""
        offsets = self.offsets[first : end + 1]
        return Ult(offsets - offsets[0], *(array[offsets[0] : offsets[-1]] for array in self[1:]))

    def of_sequences(self, chosen: Int64Array) -> Ult:
        lengths = np.diff(self.offsets)[chosen]
        return self.of_events(concat_ranges(self.offsets[:-1][chosen], lengths), offsets_of(lengths))

    def sample(self, step: int) -> Ult:
        """Take one sequence at random from each run of `step`. The same data always gives the same sample.

        A fixed stride would take the same few kinds of sequence again and again from data that repeats with a period.
        """
        runs = np.arange(0, self.sequences, step)
        chosen = runs + np.random.default_rng(abs(int(self.utilities.sum()))).integers(step, size=len(runs))
        return self.of_sequences(chosen[chosen < self.sequences])

    def cuts(self, pieces: int) -> list[tuple[int, int]]:
        """Return the first and the end of at most this many runs of sequences, of about equally many events."""
        inner = np.searchsorted(self.offsets, np.arange(1, pieces) * self.events // pieces).tolist()
        return list(itertools.pairwise(sorted({0, *inner, self.sequences})))

    def without_empty_sequences(self) -> Ult:
        return self._replace(offsets=self.offsets[np.diff(self.offsets, prepend=-1) > 0])

    def renumbered(self, numbers: Int32Array) -> Ult:
        """Return the ULT with item i replaced by numbers[i], or deleted where that is negative."""
        ult = self.of_items(numbers >= 0) if (numbers < 0).any() else self
        return ult._replace(items=numbers.take(ult.items))

    @staticmethod
    def concat(parts: Sequence[Ult]) -> Ult:
        if len(parts) == 1:
            return parts[0]
        columns = [[np.diff(part.offsets), *part[1:]] for part in parts]
        lengths, *rest = (
            np.concatenate([np.empty(0, wide), *(part[column] for part in columns)])
            for column, wide in enumerate(_TYPES)
        )
        return Ult(offsets_of(lengths), *rest)


_TYPES = (np.int64, np.int32, np.int32, np.int64, np.int32, np.int32, np.int32)


@kernel
def _list_events_of(
    kept: BoolArray, items: Int32Array, offsets: Int64Array, events: Int64Array, new_offsets: Int64Array
) -> None:
    count = 0
    for seq in range(len(offsets) - 1):
        for index in range(offsets[seq], offsets[seq + 1]):
            events[np.uintp(count)] = index
            count += kept[np.uintp(items[np.uintp(index)])]
        new_offsets[seq + 1] = count
