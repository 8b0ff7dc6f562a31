"""Rules whose sides are lists of sets of items. Each set occurs within one step."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.data.list_arrays import list_array, list_offsets
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET, Sets
from rsc_spark.errors import InputError
from rsc_spark.kinds.total_order import LONG_SEQUENCE, TotalOrder

if TYPE_CHECKING:
    from rsc_spark.data.ult import Ult


class Itemsets(TotalOrder):
    """They share the kernels of total order, which read `symbol_shift` and JOINS_SET."""

    name, format_version = "itemsets", 2
    symbol_shift = 1
    legend = "Items in braces occur in the same step."

    def side_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.list_(pa.list_(item_type))

    def items_of(self, side: pa.ChunkedArray) -> pa.ChunkedArray:
        return pc.list_flatten(pc.list_flatten(side))

    def item_offsets(self, side: pa.ChunkedArray) -> Int64Array:
        return list_offsets(pc.list_flatten(side))[list_offsets(side)]

    def encode(self, side: pa.ChunkedArray, vocabulary: pa.Array) -> Int32Array:
        numbers = super().encode(side, vocabulary)
        numbers += JOINS_SET
        numbers[list_offsets(pc.list_flatten(side))[:-1]] -= JOINS_SET
        return numbers

    def decode(self, offsets: Int64Array, items: Int32Array, vocabulary: pa.Array) -> pa.Array:
        set_starts = np.append(np.flatnonzero(items < JOINS_SET), len(items))
        sets = list_array(set_starts, vocabulary.take(items & ITEM_MASK))
        return list_array(np.searchsorted(set_starts, offsets), sets)

    def format_side(self, steps: Sequence[Any], names: Mapping[str, str]) -> str:
        """Only a set of several items has braces, as in `{mat, tent}, stove`."""
        texts = []
        for items in steps:
            text = super().format_side(items, names)
            texts.append(text if len(items) == 1 else "{" + text + "}")
        return ", ".join(texts)

    def parse_step(self, text: str) -> list[str]:
        """Return the items of `{tent, mat}`, or one item. Inside the braces, items are quoted as in CSV."""
        if text.startswith("{") and text.endswith("}"):
            try:
                items = next(csv.reader([text[1:-1].strip()], skipinitialspace=True, strict=True))
            except csv.Error:
                items = []
            if items and all(items):
                return [item if f'{item}"' in text else item.rstrip() for item in items]
        elif not text.startswith("{"):
            return [text]
        raise InputError(
            f"Cannot read the set {text}. Write it as '{{tent, mat}}', in quotes for the shell. An item that has a "
            """comma or starts with a brace goes in double quotes, as in '{"nuts, salted", beer}'."""
        )

    def event_bytes(self, distance_arrays: int) -> int:
        """The search holds each event twice."""
        return 2 * super().event_bytes(distance_arrays)

    def heaviest_long_sequence(self, ult: Ult) -> int:
        """A pattern may take all events of a step."""
        if not ult.events:
            return -1
        steps = np.add.reduceat(ult.step_starts(), ult.offsets[:-1], dtype=np.int64)
        is_long = (np.diff(ult.offsets) >= LONG_SEQUENCE) & (steps > 1)
        return int(np.add.reduceat(ult.utilities, ult.offsets[:-1])[is_long].max(initial=-1))

    def with_item(self, pattern: Sets, place: int, item: int) -> Iterator[Sets]:
        yield from super().with_item(pattern, place, item)
        if place < len(pattern) and item not in pattern[place]:
            yield (*pattern[:place], tuple(sorted((*pattern[place], item))), *pattern[place + 1 :])
