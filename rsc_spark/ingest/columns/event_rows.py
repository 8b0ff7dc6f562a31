"""Flattens a table of any shape into columns that have one row for each event, and removes the excluded items."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import BoolArray, Int64Array, offsets_of
from rsc_spark.errors import InputError
from rsc_spark.ingest.columns import size_limits
from rsc_spark.ingest.columns.column_roles import ColumnRoles, nesting
from rsc_spark.ingest.columns.row_counts import InvalidRows, RowCounts
from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN, PLACE_COLUMN
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.ingest.values import compounds, odd_rows, spellings
from rsc_spark.ingest.values.encoded_columns import (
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
from rsc_spark.ingest.values.list_cells import split_cells
from rsc_spark.ingest.values.numbers import to_decimals, to_integer_array
from rsc_spark.ingest.values.slicing import count_codes, sequence_groups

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
    counts: RowCounts  # What flattening found, such as the rows that could not be flattened.
    places: tuple[Int64Array, ...] = ()  # With ties="rows", the place of each event's row, and then that in its list.

    def __len__(self) -> int:
        return 0 if self.keys.codes is None else len(self.keys.codes)


def to_event_rows(table: pa.Table, roles: ColumnRoles, exclude: Sequence[str | int] | None = None) -> EventRows:
    """Flatten a table into events. Rows that cannot be flattened are left out and counted."""
    ids = as_logical_type(roles.ids_in(table) if roles.sequence else pa.array(np.arange(len(table))))
    if roles.sequence_parts:
        compounds.refuse_lookalikes(
            compounds.doubtful_joins([table[name] for name in roles.sequence_parts]), "sequence_col"
        )
    table = table.select(list(roles.types))
    for name in roles.split:
        table = table.set_column(table.column_names.index(name), name, split_cells(table[name], str(roles.separator)))
    well_formed, invalid = _well_formed_rows(table, ids, roles)
    counts = RowCounts(invalid)
    if "malformed_row" in invalid:
        notes = table[MALFORMED_COLUMN].drop_null()
        counts.hints = {hint for at in (0, -1) if (hint := odd_rows.hint_for_malformed_row(notes[at].as_py()))}
    if invalid:
        table, ids = table.filter(well_formed), pc.filter(ids, well_formed)
    (row_keys, counts.merged_ids), layout = spellings.merge_ids(encode(ids)), _Layout(table[roles.item], roles)
    if row_keys.values.null_count:
        counts.blank_parts |= compounds.blank_parts({name: table[name] for name in roles.sequence_parts})
    if roles.shape == "sequences":
        present = ~is_blank(row_keys.values)
        counts.overlaid = row_keys.count_rows(present) - int(np.count_nonzero(present))
    if roles.separator:
        counts.has_split_cells = bool(_lengths(table[roles.item]).max(initial=0) > 1)
    keys = row_keys.take(layout.owners) if roles.depth else row_keys
    _check_lengths(keys)
    if roles.orders:
        orders = {name: layout.spread(table[name]) for name in roles.orders}
    elif roles.shape == "sequences":
        orders = {POSITION: pa.array(layout.positions())}
    else:
        orders = {POSITION: layout.spread(pa.array(_row_positions(row_keys)))}
    items = _encode_items([layout.spread(table[name]) for name in roles.item_parts or [roles.item]], roles, counts)
    item_values = as_items(items.values)
    utilities = {name: layout.spread(table[name]) for name in roles.utilities}
    places = _places(table, layout, roles) if roles.ties_in_row_order else ()
    if exclude and (found := item_codes(exclude, item_values) >= 0).any():
        counts.excluded = {item for item, is_found in zip(exclude, found, strict=True) if is_found}
        kept = items.per_row(item_codes(item_values, pa.array([str(item) for item in exclude])) < 0)
        keys, items, places = keys.take(kept), items.take(kept), tuple(each[kept] for each in places)
        orders, utilities = (
            {name: pc.filter(as_logical_type(column), kept) for name, column in part.items()}
            for part in (orders, utilities)
        )
    orders, utilities = (
        {name: encode_if_useful(column) for name, column in part.items()} for part in (orders, utilities)
    )
    return EventRows(roles, keys, items, item_values, orders, utilities, counts, places)


class _Layout:
    """Where each event lies in the table: `owners` has its row, and `steps` its list entry, counted over all rows."""

    def __init__(self, items: Column, roles: ColumnRoles) -> None:
        self._depth = roles.depth
        self._lengths = _lengths(items) if roles.depth else np.empty(0, np.int64)
        if roles.shape == "baskets" and roles.depth == 2 and self._lengths.max(initial=0) > 1:
            raise InputError(
                f"The rows are read as baskets, each of them one step, but column {roles.item!r} has a row of several "
                "steps. Give each sequence one row, or each step one row."
            )
        self.owners = np.repeat(np.arange(len(self._lengths)), self._lengths)
        self.steps = np.arange(len(self.owners))
        if roles.depth == 2:
            self.steps = np.repeat(self.steps, _lengths(pc.list_flatten(items)))
            self.owners = self.owners[self.steps]

    def positions(self) -> Int64Array:
        """Return the position of each event's step in its row, counted from 1."""
        return self.steps - offsets_of(self._lengths)[self.owners] + 1

    def spread(self, column: Column) -> Column:
        """Return each event's value, from a column that has one for each row, each step or each event."""
        depth = nesting(column.type)[0]
        if not depth:
            return as_logical_type(column).take(self.owners) if self._depth else column
        if depth < self._depth:
            return as_logical_type(_flat(column)).take(self.steps)
        if column.null_count:
            present = to_mask(as_array(column.is_valid()))[self.owners]
            return as_logical_type(_flat(column)).take(pa.array(np.cumsum(present) - 1, mask=~present))
        return _flat(column)


def _places(table: pa.Table, layout: _Layout, roles: ColumnRoles) -> tuple[Int64Array, ...]:
    rows = to_int64(as_array(table[PLACE_COLUMN])) if PLACE_COLUMN in roles.types else np.arange(len(table))
    if not roles.depth:
        return (rows,)
    return (rows[layout.owners], layout.steps) if roles.shape == "sequences" else (rows[layout.owners],)


def _row_positions(keys: EncodedColumn) -> Int64Array:
    """Number the rows of each sequence from 1."""
    assert keys.codes is not None
    positions = np.empty(len(keys.codes), np.int64)
    for first, rows in sequence_groups(keys.codes):
        codes = keys.codes[rows] - first
        by_key, in_group = np.argsort(codes, kind="stable"), np.empty(len(codes), np.int64)
        in_group[by_key] = np.arange(1, len(codes) + 1) - offsets_of(np.bincount(codes))[codes[by_key]]
        positions[rows] = in_group
    return positions


def _encode_items(parts: Sequence[Column], roles: ColumnRoles, counts: RowCounts) -> EncodedColumn:
    if roles.item_parts:
        counts.doubtful_items = compounds.doubtful_joins(parts)
    items = spellings.respell(encode(compounds.join_parts(parts) if roles.item_parts else parts[0]), roles.respellings)
    size_limits.check_item_count(len(items.values) - items.values.null_count)
    counts.decomposed_items = spellings.decomposed_items(items.values)
    counts.number_forms = spellings.number_forms(items.values)
    if items.values.null_count and roles.item_parts:
        counts.blank_parts |= compounds.blank_parts(dict(zip(roles.item_parts, parts, strict=True)))
    return items


def as_items(values: pa.Array) -> pa.Array:
    """Convert values to items, which are strings or integers. A value that cannot be an item becomes null."""
    if is_text(values.type):
        return null_unless(values, ~is_blank(values)).cast(pa.string())
    return values if pa.types.is_integer(values.type) else to_integer_array(to_decimals(values))


def event_counts(items: Column) -> Int64Array:
    """Count the events in each row of a column of lists."""
    counts = _lengths(items)
    if is_list(items.type.value_type):
        return np.diff(offsets_of(_lengths(pc.list_flatten(items)))[offsets_of(counts)])
    return counts


def _check_lengths(keys: EncodedColumn) -> None:
    assert keys.codes is not None
    size_limits.check_table_length(len(keys.codes))
    if len(keys.codes) > size_limits.MAX_SEQUENCE_EVENTS:
        lengths = count_codes(keys.codes, len(keys.values)) * ~is_blank(keys.values)
        longest = int(lengths.argmax())
        size_limits.check_sequence_length(int(lengths[longest]), keys.values[longest].as_py())


def _flat(column: Column) -> Column:
    while is_list(column.type):
        column = pc.list_flatten(column)
    return column


def _lengths(lists: Column) -> Int64Array:
    return to_int64(as_array(as_logical_type(pc.list_value_length(lists))))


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
        aligned = {"utility": roles.utilities, "order": roles.orders, "item": roles.item_parts}
        for role, names in aligned.items():
            differing = causes[f"mismatched_{role}"] = np.zeros(len(table), bool)
            for column in (table[name] for name in names if is_list(table[name].type)):
                differ = _differ_in_shape(items, column, nesting(column.type)[0])
                if role == "utility" and roles.allows_blank_utilities:
                    differ &= to_mask(as_array(column.is_valid()))
                differing |= differ
    well_formed, invalid = np.ones(len(table), bool), {}
    for cause, marked in causes.items():
        if (failing := marked & well_formed).any():
            row = int(failing.argmax())
            named = f"{roles.sequence or 'row'}={ids[row].as_py()!r}"
            example = table[MALFORMED_COLUMN][row].as_py() if cause == "malformed_row" else named
            invalid[cause] = InvalidRows(int(np.count_nonzero(failing)), example)
            well_formed &= ~failing
    return well_formed, invalid


def _differ_in_shape(items: pa.ChunkedArray, values: pa.ChunkedArray, depth: int) -> BoolArray:
    """Mark the rows whose lists of items and of other values have different lengths, at either level."""
    steps = _lengths(items)
    differ: BoolArray = steps != _lengths(values)
    if depth == 2:
        alike = np.flatnonzero(~differ)
        if differ.any():
            items, values = items.take(alike), values.take(alike)
        odd_steps = _lengths(pc.list_flatten(items)) != _lengths(pc.list_flatten(values))
        differ[np.repeat(alike, steps[alike])[odd_steps]] = True
    return differ
