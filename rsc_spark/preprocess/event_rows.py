"""Flattens a table of either shape into columns that have one row for each event, and removes the excluded items."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.preprocess import size_limits
from rsc_spark.preprocess.column_roles import ColumnRoles
from rsc_spark.preprocess.encoded_columns import (
    Column,
    EncodedColumn,
    as_array,
    as_logical_type,
    encode,
    encode_if_useful,
    is_blank,
    is_list,
    is_text,
    null_unless,
    to_int64,
    to_mask,
)
from rsc_spark.preprocess.numbers import to_decimals, to_integer_array
from rsc_spark.preprocess.row_counts import InvalidRows
from rsc_spark.readers.dataframes import item_codes
from rsc_spark.readers.delimited import MALFORMED_COLUMN
from rsc_spark.search.ult import BoolArray, Int64Array, offsets_of

POSITION = "position"


@dataclass(frozen=True)
class EventRows:
    """The events of one batch, before their values are parsed. `keys` holds the sequence ids."""

    roles: ColumnRoles
    keys: EncodedColumn
    items: EncodedColumn  # The items as the input has them.
    item_values: pa.Array  # `items.values` cast to the item type, with null where missing or unreadable.
    orders: dict[str, EncodedColumn]
    utilities: dict[str, EncodedColumn]
    invalid: dict[str, InvalidRows]  # The table's rows that could not be flattened into events, by cause.

    def __len__(self) -> int:
        return 0 if self.keys.codes is None else len(self.keys.codes)


def to_event_rows(table: pa.Table, roles: ColumnRoles, exclude: Sequence[str | int] | None = None) -> EventRows:
    """Flatten a table into events. Rows that cannot be flattened are left out and counted in `invalid`."""
    ids = as_logical_type(table[roles.sequence] if roles.sequence else pa.array(np.arange(len(table))))
    well_formed, invalid = _well_formed_rows(table, ids, roles)
    if invalid:
        table, ids = table.select(list(roles.types)).filter(well_formed), ids.filter(well_formed)
    if roles.depth:
        owners, positions = _event_positions(table[roles.item], roles.depth)
        keys, orders = encode(ids).take(owners), {POSITION: pa.array(positions)}
    else:
        keys, orders = encode(ids), {name: table[name] for name in roles.orders}
    _check_lengths(keys)
    items = encode(_flat(table[roles.item]))
    size_limits.check_item_count(len(items.values) - items.values.null_count)
    item_values = as_items(items.values)
    utilities = {name: _flat(table[name]) for name in roles.utilities}
    if (kept := _not_excluded(items, item_values, exclude)) is not None:
        keys, items = keys.take(kept), items.take(kept)
        orders, utilities = (
            {name: as_logical_type(column).filter(kept) for name, column in part.items()}
            for part in (orders, utilities)
        )
    orders, utilities = (
        {name: encode_if_useful(column) for name, column in part.items()} for part in (orders, utilities)
    )
    return EventRows(roles, keys, items, item_values, orders, utilities, invalid)


def as_items(values: pa.Array) -> pa.Array:
    """Convert values to items, which are strings or integers. A value that cannot be an item becomes null."""
    if is_text(values.type):
        return null_unless(values, ~is_blank(values)).cast(pa.string())
    return values if pa.types.is_integer(values.type) else to_integer_array(to_decimals(values))


def event_counts(items: Column) -> Int64Array:
    """Count the events in each row of a table that has the sequences shape."""
    counts = _lengths(items)
    if is_list(items.type.value_type):
        return np.diff(offsets_of(_lengths(pc.list_flatten(items)))[offsets_of(counts)])
    return counts


def _not_excluded(items: EncodedColumn, values: pa.Array, exclude: Sequence[str | int] | None) -> BoolArray | None:
    """Return a mask of the rows whose item is not excluded, or None if no item here is excluded."""
    codes = item_codes(exclude, values) if exclude else np.empty(0, np.int32)
    if not (codes >= 0).any():
        return None
    kept = np.ones(len(values), bool)
    kept[codes[codes >= 0]] = False
    return items.per_row(kept)


def _check_lengths(keys: EncodedColumn) -> None:
    assert keys.codes is not None
    size_limits.check_table_length(len(keys.codes))
    if len(keys.codes) > size_limits.MAX_SEQUENCE_EVENTS:
        lengths = np.bincount(keys.codes, minlength=len(keys.values)) * ~is_blank(keys.values)
        longest = int(lengths.argmax())
        size_limits.check_sequence_length(int(lengths[longest]), keys.values[longest].as_py())


def _flat(column: Column) -> Column:
    while is_list(column.type):
        column = pc.list_flatten(column)
    return column


def _lengths(lists: Column) -> Int64Array:
    return to_int64(as_array(as_logical_type(pc.list_value_length(lists))))


def _event_positions(items: Column, depth: int) -> tuple[Int64Array, Int64Array]:
    """Return each event's row in the table, and the position of its step in that row, counted from 1."""
    steps = _lengths(items)
    owners = np.repeat(np.arange(len(steps)), steps)
    positions = np.arange(1, len(owners) + 1) - offsets_of(steps)[owners]
    if depth == 1:
        return owners, positions
    sizes = _lengths(pc.list_flatten(items))
    return np.repeat(owners, sizes), np.repeat(positions, sizes)


def _well_formed_rows(
    table: pa.Table, ids: pa.ChunkedArray, roles: ColumnRoles
) -> tuple[BoolArray, dict[str, InvalidRows]]:
    """Return a mask of the rows that can be flattened into events, and the count of the others by cause."""
    causes: dict[str, BoolArray] = {}
    if MALFORMED_COLUMN in roles.types:
        causes["malformed_row"] = to_mask(as_array(table[MALFORMED_COLUMN].is_valid()))
    if roles.depth:
        items = table[roles.item]
        causes["missing_item"] = to_mask(as_array(items.is_null()))
        differing = [_differ_in_shape(items, table[name], roles.depth) for name in roles.utilities]
        causes["mismatched_utility"] = np.logical_or.reduce([np.zeros(len(table), bool), *differing])
    well_formed, invalid = np.ones(len(table), bool), {}
    for cause, marked in causes.items():
        if (failing := marked & well_formed).any():
            row = int(failing.argmax())
            named = f"{roles.sequence or 'row'}={ids[row].as_py()!r}"
            example = table[MALFORMED_COLUMN][row].as_py() if cause == "malformed_row" else named
            invalid[cause] = InvalidRows(int(np.count_nonzero(failing)), example)
            well_formed &= ~failing
    return well_formed, invalid


def _differ_in_shape(items: pa.ChunkedArray, utilities: pa.ChunkedArray, depth: int) -> BoolArray:
    """Mark the rows whose lists of items and of utilities have different lengths, at either level."""
    steps = _lengths(items)
    differ: BoolArray = steps != _lengths(utilities)
    if depth == 2:
        alike = np.flatnonzero(~differ)
        if differ.any():
            items, utilities = items.take(alike), utilities.take(alike)
        odd_steps = _lengths(pc.list_flatten(items)) != _lengths(pc.list_flatten(utilities))
        differ[np.repeat(alike, steps[alike])[odd_steps]] = True
    return differ
