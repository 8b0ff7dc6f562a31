"""The result of cleaning: an encoded sequence database, and facts about the entire input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.ult import Ult
from rsc_spark.data.vocabulary import Vocabulary

PositionUnit = Literal["days", "seconds"] | None


@dataclass(frozen=True)
class SequenceDatabase:
    """Complete sequences, none of them empty.

    Excluded items and invalid rows are gone, rows of the same item in one step are merged, and `repeats` is applied.
    """

    ult: Ult  # Its items are indexes into `vocabulary`.
    vocabulary: pa.Array  # The distinct items in ascending order, in the type that the input has.
    keys: pa.Array  # The id of each sequence.
    orders: pa.Array | None = None  # The order value of each event, if it was asked for.
    # Each event's distance from the first of its sequence, in `InputMetadata.position_unit`, if it was asked for.
    positions: NDArray[np.float64] | None = None
    scale: int = 0  # Each utility is an integer in units of 10 ** -scale.

    def at_scale(self, scale: int) -> SequenceDatabase:
        """Return the same sequences with their utilities in a finer unit."""
        if scale == self.scale:
            return self
        return replace(
            self, ult=self.ult._replace(utilities=self.ult.utilities * 10 ** (scale - self.scale)), scale=scale
        )

    def slice(self, first: int, end: int) -> SequenceDatabase:
        """Return the sequences first:end, without copying their events."""
        events = slice(self.ult.offsets[first], self.ult.offsets[end])
        orders, positions = (None if array is None else array[events] for array in (self.orders, self.positions))
        return replace(
            self, ult=self.ult.slice(first, end), keys=self.keys[first:end], orders=orders, positions=positions
        )

    def sample(self, step: int) -> SequenceDatabase:
        """Return one sequence in every `step`, with only their items and without their ids."""
        if step == 1:
            return self
        ult = self.ult.sample(step)
        is_used = np.bincount(ult.items, minlength=len(self.vocabulary)) > 0
        ult = ult._replace(items=(np.cumsum(is_used, dtype=np.int32) - np.int32(1))[ult.items])
        return SequenceDatabase(ult, self.vocabulary.filter(pa.array(is_used)), self.keys[:0], scale=self.scale)


def merged(parts: Sequence[SequenceDatabase], item_type: pa.DataType) -> SequenceDatabase:
    """Join the events of databases of one scale under one vocabulary. The result may lack their ids."""
    if len(parts) == 1:
        return parts[0]
    vocabulary = pc.unique(pa.chunked_array([part.vocabulary.cast(item_type) for part in parts], item_type)).sort()
    lookup = Vocabulary(vocabulary)
    ults = [part.ult.renumbered(lookup.numbers_of(part.vocabulary)) for part in parts]
    return SequenceDatabase(Ult.concat(ults), vocabulary, pa.nulls(0))


@dataclass(frozen=True)
class InputMetadata:
    """The facts that hold for an entire input, however it is partitioned."""

    item_type: pa.DataType
    scale: int  # Each utility is an integer in units of 10 ** -scale.
    dropped_rows: dict[str, int]  # The number of rows dropped for each cause.
    text_columns: dict[str, str]  # A description of how each text column was parsed.
    shape: str = "events"
    zeroed_rows: dict[str, int] = field(default_factory=dict)  # The number of rows kept at utility 0 for each cause.
    position_unit: PositionUnit = None  # None means the order column's own numbers.
    valid_rows: int = 0
