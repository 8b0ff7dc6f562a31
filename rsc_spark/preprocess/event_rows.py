"""Either shape of table as flat columns with a row an event, less the excluded items."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.preprocess import size_limits
from rsc_spark.preprocess.column_roles import ColumnRoles
from rsc_spark.preprocess.encoded_columns import (
    Coded,
    Column,
    encode,
    encode_if_useful,
    flags,
    integers,
    is_blank,
    is_list,
    is_text,
    only,
    plain,
    whole,
)
from rsc_spark.preprocess.numbers import exact, whole_numbers
from rsc_spark.preprocess.row_counts import Invalid
from rsc_spark.readers.dataframes import item_codes
from rsc_spark.readers.delimited import MALFORMED
from rsc_spark.search.ult import BoolArray, Int64Array, offsets_of

POSITION = "position"


@dataclass(frozen=True)
class Rows:
    layout: ColumnRoles
    keys: Coded
    items: Coded  # as they came
    item_values: pa.Array  # items.values in the layout's item type; null where missing or unreadable
    orders: dict[str, Coded]
    utilities: dict[str, Coded]
    broken: dict[str, Invalid]  # the table's rows that could not be made into events, by cause

    def __len__(self) -> int:
        return 0 if self.keys.codes is None else len(self.keys.codes)


def rows_of(table: pa.Table, layout: ColumnRoles, exclude: Sequence[str | int] | None = None) -> Rows:
    ids = plain(table[layout.sequence] if layout.sequence else pa.array(np.arange(len(table))))
    sound, broken = _sound_rows(table, ids, layout)
    if broken:
        table, ids = table.select(list(layout.types)).filter(sound), ids.filter(sound)
    if layout.depth:
        owners, positions = _places(table[layout.item], layout.depth)
        keys, orders = encode(ids).take(owners), {POSITION: pa.array(positions)}
    else:
        keys, orders = encode(ids), {name: table[name] for name in layout.orders}
    _check_lengths(keys)
    items = encode(_flat(table[layout.item]))
    size_limits.check_item_count(len(items.values) - items.values.null_count)
    item_values = as_items(items.values)
    utilities = {name: _flat(table[name]) for name in layout.utilities}
    if (kept := _not_excluded(items, item_values, exclude)) is not None:
        keys, items = keys.take(kept), items.take(kept)
        orders, utilities = (
            {name: plain(column).filter(kept) for name, column in part.items()} for part in (orders, utilities)
        )
    orders, utilities = (
        {name: encode_if_useful(column) for name, column in part.items()} for part in (orders, utilities)
    )
    return Rows(layout, keys, items, item_values, orders, utilities, broken)


def as_items(values: pa.Array) -> pa.Array:
    """Strings or integers, with a null for each value that is no item."""
    if is_text(values.type):
        return only(values, ~is_blank(values)).cast(pa.string())
    return values if pa.types.is_integer(values.type) else whole_numbers(exact(values))


def event_counts(items: Column) -> Int64Array:
    """How many events each row of the sequences shape has."""
    counts = _lengths(items)
    if is_list(items.type.value_type):
        return np.diff(offsets_of(_lengths(pc.list_flatten(items)))[offsets_of(counts)])
    return counts


def _not_excluded(items: Coded, values: pa.Array, exclude: Sequence[str | int] | None) -> BoolArray | None:
    codes = item_codes(exclude, values) if exclude else np.empty(0, np.int32)
    if not (codes >= 0).any():
        return None
    kept = np.ones(len(values), bool)
    kept[codes[codes >= 0]] = False
    return items.spread(kept)


def _check_lengths(keys: Coded) -> None:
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
    return integers(whole(plain(pc.list_value_length(lists))))


def _places(items: Column, depth: int) -> tuple[Int64Array, Int64Array]:
    """Each event's row, and its step's position there, from 1."""
    steps = _lengths(items)
    owners = np.repeat(np.arange(len(steps)), steps)
    positions = np.arange(1, len(owners) + 1) - offsets_of(steps)[owners]
    if depth == 1:
        return owners, positions
    sizes = _lengths(pc.list_flatten(items))
    return np.repeat(owners, sizes), np.repeat(positions, sizes)


def _sound_rows(table: pa.Table, ids: pa.ChunkedArray, layout: ColumnRoles) -> tuple[BoolArray, dict[str, Invalid]]:
    causes: dict[str, BoolArray] = {}
    if MALFORMED in layout.types:
        causes["malformed_row"] = flags(whole(table[MALFORMED].is_valid()))
    if layout.depth:
        items = table[layout.item]
        causes["missing_item"] = flags(whole(items.is_null()))
        differing = [_differ_in_shape(items, table[name], layout.depth) for name in layout.utilities]
        causes["mismatched_utility"] = np.logical_or.reduce([np.zeros(len(table), bool), *differing])
    sound, broken = np.ones(len(table), bool), {}
    for cause, marked in causes.items():
        if (failing := marked & sound).any():
            row = int(failing.argmax())
            named = f"{layout.sequence or 'row'}={ids[row].as_py()!r}"
            example = table[MALFORMED][row].as_py() if cause == "malformed_row" else named
            broken[cause] = Invalid(int(np.count_nonzero(failing)), example)
            sound &= ~failing
    return sound, broken


def _differ_in_shape(items: pa.ChunkedArray, utilities: pa.ChunkedArray, depth: int) -> BoolArray:
    steps = _lengths(items)
    differ: BoolArray = steps != _lengths(utilities)
    if depth == 2:
        alike = np.flatnonzero(~differ)
        if differ.any():
            items, utilities = items.take(alike), utilities.take(alike)
        odd_steps = _lengths(pc.list_flatten(items)) != _lengths(pc.list_flatten(utilities))
        differ[np.repeat(alike, steps[alike])[odd_steps]] = True
    return differ
