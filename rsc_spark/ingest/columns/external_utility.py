"""Loads the `external_utility` option, which gives each item a value, such as its price, to multiply utilities by."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError
from rsc_spark.ingest.columns.lookups import read_lookup
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.ingest.values import numbers
from rsc_spark.ingest.values.encoded_columns import EncodedColumn, is_text, missing_as_null, to_mask
from rsc_spark.ingest.values.format_evidence import column_evidence, decide_decimal_mark
from rsc_spark.ingest.values.numbers import ExactDecimals

_OPTION = "external_utility (--external-utility)"


class ExternalUtility(NamedTuple):
    items: pa.Array
    values: ExactDecimals  # One value for each item, then an unreadable one for the items that are not listed.

    def for_items(self, items: pa.Array) -> ExactDecimals:
        """Look up each item's value. An unlisted item has index -1, and so gets the last, unreadable value."""
        return self.values.take(item_codes(items, self.items))


def load_external_utility(lookup: Any, decimal_mark: str | None) -> ExternalUtility | None:
    """Read and check the lookup. Entries that lack an item or a value are ignored."""
    if lookup is None:
        return None
    if isinstance(lookup, Mapping) and not any(isinstance(value, str) for value in lookup.values()):
        decimal_mark = "."
    items, cells = read_lookup(lookup, _OPTION, "value")
    cells = missing_as_null(cells)
    present = to_mask(items.is_valid()) & to_mask(cells.is_valid())
    items, cells = pc.filter(items, present), pc.filter(cells, present)
    if is_text(cells.type) and not decimal_mark:
        decimal_mark = decide_decimal_mark("external_utility", column_evidence(EncodedColumn(cells, None), times=False))
    values = numbers.to_decimals(pa.concat_arrays([cells, pa.nulls(1, cells.type)]), decimal_mark or ".")
    _check(items, cells, values)
    return ExternalUtility(items, values)


def _check(items: pa.Array, cells: pa.Array, values: ExactDecimals) -> None:
    """Refuse a value that is not a number, and an item that is listed with two different values."""
    if len(unreadable := np.flatnonzero(~values.readable[:-1])):
        item, cell = items[int(unreadable[0])], cells[int(unreadable[0])]
        raise InputError(f"{_OPTION} gives item {item.as_py()!r} the value {cell.as_py()!r}, which is not a number.")
    units, firsts = numbers.to_common_scale(values)[0][:-1], item_codes(items, items)
    if len(differing := np.flatnonzero(units != units[firsts])):
        row = int(differing[0])
        raise InputError(
            f"{_OPTION} gives item {items[row].as_py()!r} two values, {cells[int(firsts[row])]} and "
            f"{cells[row]}. List each item once."
        )
