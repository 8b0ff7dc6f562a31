"""What cleaning gives both engines: whole sequences, encoded."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from rsc_spark.search.ult import Ult


@dataclass(frozen=True)
class SequenceDatabase:
    """Sequences after `exclude`, dropped rows, merged rows and `repeats`. None is empty."""

    ult: Ult  # its items index `vocabulary`
    vocabulary: pa.Array  # the distinct items, ascending, in the type they came in
    keys: pa.Array  # each sequence's id
    orders: pa.Array | None = None  # each event's order value, only when asked for


@dataclass(frozen=True)
class InputFacts:
    """What is true of a whole input, however it is partitioned."""

    item_type: pa.DataType
    scale: int  # a utility is an integer in units of 10 ** -scale
    dropped_rows: dict[str, int]  # by cause
    text_columns: dict[str, str]  # how each was read, in words
