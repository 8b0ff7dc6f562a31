"""`external_utility`: a value for each item."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError
from rsc_spark.preprocess import numbers
from rsc_spark.preprocess.encoded_columns import Coded, filled_in, flags, is_text
from rsc_spark.preprocess.format_evidence import decide_mark, evidence_of
from rsc_spark.preprocess.lookups import pairs_of
from rsc_spark.preprocess.numbers import Exact
from rsc_spark.readers.dataframes import item_codes

_OPTION = "external_utility (--external-utility)"


class External(NamedTuple):
    items: pa.Array
    values: Exact  # one more than there are items: the last, unreadable, is for any other item

    def of(self, items: pa.Array) -> Exact:
        return self.values.take(item_codes(items, self.items))


def load_external(lookup: Any, decimal_mark: str | None) -> External | None:
    if lookup is None:
        return None
    if isinstance(lookup, Mapping) and not any(isinstance(value, str) for value in lookup.values()):
        decimal_mark = "."
    items, cells = pairs_of(lookup, _OPTION, "value")
    cells = filled_in(cells)
    listed = flags(items.is_valid()) & flags(cells.is_valid())
    items, cells = pc.filter(items, listed), pc.filter(cells, listed)
    if is_text(cells.type) and not decimal_mark:
        decimal_mark = decide_mark("external_utility", evidence_of(Coded(cells, None), times=False))
    values = numbers.exact(pa.concat_arrays([cells, pa.nulls(1, cells.type)]), decimal_mark or ".")
    _check(items, cells, values)
    return External(items, values)


def _check(items: pa.Array, cells: pa.Array, values: Exact) -> None:
    if len(unreadable := np.flatnonzero(~values.readable[:-1])):
        item, cell = items[int(unreadable[0])], cells[int(unreadable[0])]
        raise InputError(f"{_OPTION} gives item {item.as_py()!r} the value {cell.as_py()!r}, which is no number.")
    units, firsts = numbers.aligned(values)[0][:-1], item_codes(items, items)
    if len(differing := np.flatnonzero(units != units[firsts])):
        row = int(differing[0])
        raise InputError(
            f"{_OPTION} gives item {items[row].as_py()!r} two values, {cells[int(firsts[row])]} and "
            f"{cells[row]}. List each item once."
        )
