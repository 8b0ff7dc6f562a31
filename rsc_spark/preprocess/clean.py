"""Cleans one batch of complete sequences: parses its values, counts and drops invalid rows, and encodes the rest."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.preprocess import numbers
from rsc_spark.preprocess.encoded_columns import (
    NULL_WORDS,
    EncodedColumn,
    encode,
    is_blank,
    is_text,
    missing_as_null,
    rank_values,
    to_int64,
    to_mask,
)
from rsc_spark.preprocess.event_rows import EventRows
from rsc_spark.preprocess.numbers import ExactDecimals
from rsc_spark.preprocess.parsing_rules import ColumnFormat, ParsingRules
from rsc_spark.preprocess.row_counts import CAUSES, RowCounts
from rsc_spark.preprocess.sequence_database import SequenceDatabase
from rsc_spark.preprocess.times import DAY_SECONDS, read_times
from rsc_spark.preprocess.ult_builder import EventOptions, Events, build_ult
from rsc_spark.preprocess.utility_products import multiply_factors
from rsc_spark.search.ult import BoolArray, Int32Array

_DECIMAL_PLACES = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_LONGEST_EXAMPLE = 60

_RowCheck = tuple[str, EncodedColumn, BoolArray]  # A cause, a column, and a mask of its invalid values.


class _ParsedOrder(NamedTuple):
    """The values of one order column, as numbers that sort correctly."""

    values: NDArray[Any]  # In units of 10 ** -places. Times are measured in seconds.
    places: int
    readable: BoolArray


def clean(
    rows: EventRows, parsing_rules: ParsingRules, *, orders: bool = False
) -> tuple[SequenceDatabase | None, RowCounts]:
    """Return the valid rows as a sequence database, with the counts of valid and invalid rows.

    With `orders`, the database also keeps each event's original order value. The database is None if the utilities
    overflow, which `check_row_counts` then reports.
    """
    checks: list[_RowCheck] = [
        ("missing_sequence", rows.keys, is_blank(rows.keys.values)),
        ("missing_item", rows.items, is_blank(rows.items.values)),
        ("unreadable_item", rows.items, to_mask(rows.item_values.is_null())),
    ]
    read_orders = _read_orders(rows, parsing_rules, checks)
    factors = _read_factors(rows, parsing_rules, checks)
    counts = RowCounts(dict(rows.invalid))
    valid = _find_valid_rows(rows, checks, counts)
    kept: Any = slice(None) if valid.all() else valid
    by_row = [ExactDecimals(*(column.per_row(part)[kept] for part in factor)) for column, factor in factors]
    units, counts.scale, counts.total, counts.rounded_to_zero = multiply_factors(
        by_row, counts.valid, parsing_rules.utility_decimals
    )
    del by_row
    if units is None:
        return None, counts

    keys, sequences = rank_values(rows.keys.take(kept))
    vocabulary, items = rank_values(EncodedColumn(rows.item_values, rows.items.codes).take(kept))
    _count_null_ids(EncodedColumn(keys, sequences), counts)
    gap = None if parsing_rules.max_gap is None else math.floor(parsing_rules.max_gap * 10 ** read_orders[0][1].places)
    events = Events(sequences, [column.per_row(order.values)[kept] for column, order in read_orders], items, units)
    # "1" and "1.0" are the same order value. The smaller text represents both, so row order does not matter.
    order_values = [rank_values(_encoded(column).take(kept)) for column in rows.orders.values()] if orders else []
    event_options = EventOptions(parsing_rules.repeats, gap, parsing_rules.max_step_gap)
    ult, labels = build_ult(events, event_options, [ranks for _, ranks in order_values])
    original = _original_orders([values for values, _ in order_values], labels, rows) if orders else None
    return SequenceDatabase(ult, vocabulary, keys.cast(rows.roles.key_type), original), counts


def _read_orders(
    rows: EventRows, parsing_rules: ParsingRules, checks: list[_RowCheck]
) -> list[tuple[EncodedColumn, _ParsedOrder]]:
    """Parse each order column, and append its checks for missing and unreadable values to `checks`."""
    read: list[tuple[EncodedColumn, _ParsedOrder]] = []
    for name, column in rows.orders.items():
        values = missing_as_null(column.values)
        measures_gap = parsing_rules.max_gap is not None and not read
        order = _parse_order(values, parsing_rules.column_formats.get(name, ColumnFormat()), measures_gap)
        checks += [
            ("missing_order", column, to_mask(values.is_null())),
            ("unreadable_order", column, ~order.readable),
        ]
        read.append((column, order))
    return read


def _parse_order(values: pa.Array, column_format: ColumnFormat, measures_gap: bool) -> _ParsedOrder:
    """Parse one order column. `measures_gap` says that `max_gap` applies to it, so differences must be exact."""
    kind = values.type
    if pa.types.is_temporal(kind):
        ticks = to_int64(values.view(pa.int32()) if kind.bit_width == 32 else values)
        if kind == pa.date32():
            return _ParsedOrder(ticks * DAY_SECONDS, 0, to_mask(values.is_valid()))
        return _ParsedOrder(ticks, _DECIMAL_PLACES[getattr(kind, "unit", "ms")], to_mask(values.is_valid()))
    if pa.types.is_floating(kind) and not measures_gap:  # Floats sort like the decimals that they print as.
        return _ParsedOrder(values.to_numpy(zero_copy_only=False), 0, to_mask(pc.is_finite(values)))
    if is_text(kind) and column_format.kind != "numbers":
        times = read_times(values, column_format.date_order)
        readable = times.dated if column_format.kind == "dates" else times.timed & ~times.dated
        if times.nanoseconds.dtype != object and not (times.nanoseconds % 10**9).any():
            return _ParsedOrder(times.nanoseconds // 10**9, 0, readable)  # Smaller numbers sort in fewer passes.
        return _ParsedOrder(times.nanoseconds, 9, readable)
    exact = numbers.to_decimals(values, column_format.mark)
    return _ParsedOrder(*numbers.to_common_scale(exact), exact.readable)


def _read_factors(
    rows: EventRows, parsing_rules: ParsingRules, checks: list[_RowCheck]
) -> list[tuple[EncodedColumn, ExactDecimals]]:
    """Parse the columns whose product is the utility, including the external utility, and append their `checks`."""
    factors = []
    for name in rows.roles.utilities:
        column = rows.utilities[name]
        values = missing_as_null(column.values)
        factor = numbers.to_decimals(values, parsing_rules.column_formats.get(name, ColumnFormat()).mark)
        checks += [
            ("missing_utility", column, to_mask(values.is_null())),
            ("unreadable_utility", column, ~factor.readable),
        ]
        factors.append((column, factor))
    if parsing_rules.external is not None:
        factor = parsing_rules.external.for_items(rows.item_values)
        checks.append(("no_external_utility", rows.items, ~factor.readable))
        factors.append((rows.items, factor))
    # Each factor is checked separately, because a return at a price of 0 is still a return.
    checks += [("negative_utility", column, factor.digits < 0) for column, factor in factors]
    return factors


def _find_valid_rows(rows: EventRows, checks: list[_RowCheck], counts: RowCounts) -> BoolArray:
    """Count each invalid row under its first cause, and return a mask of the valid rows."""
    valid = np.ones(len(rows), bool)
    for cause, column, marked in sorted(checks, key=lambda check: list(CAUSES).index(check[0])):
        if marked.any() and (failing := column.per_row(marked) & valid).any():
            counts.count(cause, int(np.count_nonzero(failing)), _example(rows, int(failing.argmax())))
            valid &= ~failing
    counts.valid = int(np.count_nonzero(valid))
    return valid


def _example(rows: EventRows, row: int) -> str:
    """Describe one row for an error message."""
    roles = rows.roles
    columns = {roles.sequence or "row": rows.keys, **rows.orders, roles.item: rows.items, **rows.utilities}
    return ", ".join(f"{name}={_format_cell(column.at(row))}" for name, column in columns.items())


def _format_cell(cell: pa.Scalar) -> str:
    if not cell.is_valid:
        return "null"
    if pa.types.is_timestamp(cell.type):
        return f"{np.datetime64(cell.value, cell.type.unit)}{'Z' if cell.type.tz else ''}"
    text = repr(cell.as_py()) if is_text(cell.type) else str(cell)
    return text if len(text) <= _LONGEST_EXAMPLE else text[:_LONGEST_EXAMPLE] + "..."


def _count_null_ids(keys: EncodedColumn, counts: RowCounts) -> None:
    """Count the rows whose sequence id is a word such as NULL, so that the user can be warned."""
    if is_text(keys.values.type):
        is_null_word = to_mask(pc.is_in(keys.values, value_set=pa.array(NULL_WORDS, keys.values.type)))
        for key in np.flatnonzero(is_null_word).tolist():
            counts.null_ids[keys.values[key].as_py()] = int(np.count_nonzero(keys.codes == key))


def _encoded(column: EncodedColumn) -> EncodedColumn:
    return encode(column.values) if column.codes is None else column


def _original_orders(order_values: list[pa.Array], labels: list[Int32Array], rows: EventRows) -> pa.Array:
    """Return each event's order value as the input had it. Several order columns give a struct."""
    parts = [values.take(label) for values, label in zip(order_values, labels, strict=True)]
    original = parts[0] if len(parts) == 1 else pa.StructArray.from_arrays(parts, names=list(rows.orders))
    return original.cast(rows.roles.order_type)
