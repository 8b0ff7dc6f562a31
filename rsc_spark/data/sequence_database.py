"""The result of preprocessing, on both engines: an encoded sequence database, and facts about the entire input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rsc_spark.data.ult import Ult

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
