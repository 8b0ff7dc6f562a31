"""Cleans one batch of complete sequences: parses its values, counts and drops invalid rows, and encodes the rest."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import BoolArray, Int32Array
from rsc_spark.data.sequence_database import PositionUnit, SequenceDatabase
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import EventRows
from rsc_spark.ingest.columns.parsing_rules import ColumnFormat, ParsingRules
from rsc_spark.ingest.columns.row_counts import CAUSES, RowCounts
from rsc_spark.ingest.encode.order_values import ParsedOrder, add_times_of_day, parse_order
from rsc_spark.ingest.encode.sessions import cut_into_sessions
from rsc_spark.ingest.encode.ult_builder import EventOptions, Events, build_ult
from rsc_spark.ingest.values import numbers, odd_rows, suspect_values
from rsc_spark.ingest.values.distances import Coordinates, relative_positions
from rsc_spark.ingest.values.encoded_columns import (
    EncodedColumn,
    encode,
    is_blank,
    is_text,
    missing_as_null,
    rank_values,
    to_mask,
)
from rsc_spark.ingest.values.numbers import ExactDecimals
from rsc_spark.ingest.values.numeric_times import (
    UNIT_PLACES,
    are_all_months_and_years,
    count_epoch_units,
    year_last_pattern,
)
from rsc_spark.ingest.values.utility_products import multiply_factors
from rsc_spark.time_checks import check_time

_LONGEST_EXAMPLE = 60

_RowCheck = tuple[str, EncodedColumn, BoolArray]  # A cause, a column, and a mask of its invalid values.


class ValidEvents(NamedTuple):
    """The valid rows of a batch, parsed but not yet sorted. They hold on to none of the input's text."""

    roles: ColumnRoles
    events: Events
    options: EventOptions
    vocabulary: pa.Array
    keys: pa.Array
    orders: list[tuple[pa.Array, Int32Array]]  # If asked for, each order column's values and each row's index in them.
    positions: tuple[int, PositionUnit] | None  # If asked for, the coordinates' decimal places and the unit wanted.
    scale: int


def parse_rows(
    rows: EventRows, parsing_rules: ParsingRules, *, orders: bool = False, positions: bool = False
) -> tuple[ValidEvents | None, RowCounts]:
    """Return the valid rows, with the counts of valid and invalid rows.

    With `orders`, each event keeps its original order value, and with `positions` its distance from the start of its
    sequence. There are no rows if the utilities overflow, which `check_row_counts` then reports.
    """
    checks: list[_RowCheck] = [
        ("missing_sequence", rows.keys, is_blank(rows.keys.values)),
        ("missing_item", rows.items, is_blank(rows.items.values)),
        ("unreadable_item", rows.items, to_mask(rows.item_values.is_null())),
    ]
    read_orders = _read_orders(rows, parsing_rules, checks, positions or bool(parsing_rules.distances))
    factors = _read_factors(rows, parsing_rules, checks)
    counts = replace(rows.counts, invalid=dict(rows.counts.invalid), warnings={}, hints=set(rows.counts.hints))
    valid = _find_valid_rows(rows, [check for check in checks if check[0] not in parsing_rules.zeroed_causes], counts)
    counts.zeroed = _count_zeroed_rows([check for check in checks if check[0] in parsing_rules.zeroed_causes], valid)
    kept: Any = slice(None) if valid.all() else valid
    units, counts.scale, counts.total, counts.rounded_to_zero = multiply_factors(
        factors, valid, parsing_rules.utility_decimals
    )
    if units is None:
        return None, counts

    keys, sequences = rank_values(rows.keys.take(kept))
    vocabulary, items = rank_values(EncodedColumn(rows.item_values, rows.items.codes).take(kept))
    counts.null_ids = suspect_values.count_placeholder_ids(
        EncodedColumn(keys, sequences), bool(rows.roles.sequence_parts)
    )
    counts.note_spellings(keys, vocabulary)
    if not rows.roles.depth and (warning := suspect_values.unsplit_lists_warning(vocabulary, rows.roles.item)):
        counts.warnings["unsplit lists"] = warning
    check_time()
    row_orders = [Coordinates(column.per_row(order.values)[kept], order.places) for column, order in read_orders]
    coordinates = _coordinates(row_orders, rows, parsing_rules, counts)
    ticks = {name: coordinates.in_ticks(distance) for name, distance in parsing_rules.distances.items()}
    if "session_gap" in ticks:
        keys, sequences = cut_into_sessions(keys, sequences, coordinates.values, math.floor(ticks["session_gap"]))
    check_time()
    sorted_by = [coordinates.values, *(order.values for order in row_orders[1:])]
    events = Events(sequences, sorted_by, items, units, coordinates.values)
    # "1" and "1.0" are the same order value. The smaller text represents both, so row order does not matter.
    order_values = [rank_values(_encoded(column).take(kept)) for column in rows.orders.values()] if orders else []
    max_gap, max_span = (math.floor(ticks[name]) if name in ticks else None for name in ("max_gap", "max_span"))
    min_gap = math.ceil(ticks.get("min_gap", 0))
    event_options = EventOptions(parsing_rules.repeats, max_gap, parsing_rules.max_step_gap, min_gap, max_span)
    along = (coordinates.places, parsing_rules.scale.unit) if positions else None
    return ValidEvents(rows.roles, events, event_options, vocabulary, keys, order_values, along, counts.scale), counts


def build_database(valid: ValidEvents) -> SequenceDatabase:
    labels = [ranks for _, ranks in valid.orders] + ([valid.events.coordinates] if valid.positions else [])
    ult, labels = build_ult(valid.events, valid.options, labels)
    along = None
    if valid.positions:
        places, unit = valid.positions
        along = relative_positions(Coordinates(labels.pop(), places), ult.offsets, unit)
    original = _original_orders([values for values, _ in valid.orders], labels, valid.roles) if valid.orders else None
    return SequenceDatabase(ult, valid.vocabulary, valid.keys.cast(valid.roles.key_type), original, along, valid.scale)


def _read_orders(
    rows: EventRows, parsing_rules: ParsingRules, checks: list[_RowCheck], is_measured: bool
) -> list[tuple[EncodedColumn, ParsedOrder]]:
    """Parse each order column, and append its checks for missing and unreadable values to `checks`."""
    read: list[tuple[EncodedColumn, ParsedOrder]] = []
    for name, column in rows.orders.items():
        values, column_format = missing_as_null(column.values), parsing_rules.column_formats.get(name, ColumnFormat())
        order = parse_order(values, column_format, not read and (is_measured or parsing_rules.joins_date_and_time))
        checks += [
            ("missing_order", column, to_mask(values.is_null())),
            ("unreadable_order", column, ~order.readable),
        ]
        read.append((column, order))
    return read


def _coordinates(
    row_orders: list[Coordinates], rows: EventRows, parsing_rules: ParsingRules, counts: RowCounts
) -> Coordinates:
    """Return where each valid row lies along its sequence, and note in `counts` what makes that doubtful."""
    first = row_orders[0]
    if not rows.roles.orders:
        return first
    name = rows.roles.orders[0]
    column_format, kind = parsing_rules.column_formats.get(name, ColumnFormat()), rows.roles.types[name]
    if column_format.kind == "numbers" and not pa.types.is_temporal(kind):
        counts.epoch_units = count_epoch_units(*first)
        if pa.types.is_floating(kind) and are_all_months_and_years(rows.orders[name].values.drop_null().to_numpy()):
            counts.warnings["month.year"] = (
                f"Column {name!r} is sorted as numbers, though its values look like a month and a year, as in 11.2023. "
                "If they are, pass time_format='%m.%Y' (--time-format %m.%Y)."
            )
        if not first.places and (pattern := year_last_pattern(first.values)):
            counts.warnings["year last"] = (
                f"Column {name!r} is sorted as numbers, though its values look like dates with the year last. "
                f"If they are, pass their pattern, such as time_format={pattern!r} (--time-format {pattern})."
            )
        first = first._replace(places=first.places + UNIT_PLACES[column_format.time_unit or "s"])
    if parsing_rules.joins_date_and_time:
        first, has_own_times = add_times_of_day(first, row_orders[1])
        if has_own_times and parsing_rules.distances:
            counts.warnings["two times"] = (
                f"Column {name!r} has times other than midnight in UTC. For those rows, distances are measured on it "
                f"alone, and column {rows.roles.orders[1]!r} only breaks ties. If it holds dates, convert it to dates."
            )
    return first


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
            ("unreadable_utility", column, ~factor.readable & to_mask(values.is_valid())),
        ]
        factors.append((column, factor))
    if parsing_rules.external is not None:
        factor = parsing_rules.external.for_items(rows.item_values)
        checks.append(("no_external_utility", rows.items, ~factor.readable))
        factors.append((rows.items, factor))
    # Each factor is checked separately, because a return at a price of 0 is still a return.
    checks += [("negative_utility", column, factor.digits < 0) for column, factor in factors]
    if "negative_utility" in parsing_rules.zeroed_causes:
        return [(column, factor._replace(digits=np.maximum(factor.digits, 0))) for column, factor in factors]
    return factors


def _count_zeroed_rows(checks: list[_RowCheck], valid: BoolArray) -> dict[str, int]:
    """Count the valid rows that are worth 0 because they fail one of these checks, each under its first cause."""
    zeroed: dict[str, int] = {}
    for cause, column, marked in checks:
        if marked.any() and (failing := column.per_row(marked) & valid).any():
            zeroed[cause] = zeroed.get(cause, 0) + int(np.count_nonzero(failing))
            valid = valid & ~failing
    return zeroed


def _find_valid_rows(rows: EventRows, checks: list[_RowCheck], counts: RowCounts) -> BoolArray:
    """Count each invalid row under its first cause, and return a mask of the valid rows."""
    valid = np.ones(len(rows), bool)
    for cause, column, marked in sorted(checks, key=lambda check: list(CAUSES).index(check[0])):
        if marked.any() and (failing := column.per_row(marked) & valid).any():
            counts.count(cause, int(np.count_nonzero(failing)), _example(rows, int(failing.argmax())))
            counts.hints.update(filter(None, (_hint(rows, row) for row in np.flatnonzero(failing)[[0, -1]])))
            valid &= ~failing
    counts.valid = int(np.count_nonzero(valid))
    return valid


def _example(rows: EventRows, row: int) -> str:
    """Describe one row for an error message."""
    roles = rows.roles
    key = rows.counts.name_of(roles.sequence or "row", roles.sequence_parts, is_blank=not rows.keys.at(row).is_valid)
    item = rows.counts.name_of(roles.item, roles.item_parts, is_blank=not rows.items.at(row).is_valid)
    columns = {key: rows.keys, **rows.orders, item: rows.items, **rows.utilities}
    return ", ".join(f"{name}={_format_cell(column.at(row))}" for name, column in columns.items())


def _hint(rows: EventRows, row: int) -> str | None:
    groups = ([rows.keys, rows.items], rows.orders.values() if rows.roles.orders else (), rows.utilities.values())
    cells = (
        [_format_cell(cell).strip("'") for column in group if (cell := column.at(row)).is_valid] for group in groups
    )
    return odd_rows.hint_for_row(*cells)


def _format_cell(cell: pa.Scalar) -> str:
    if not cell.is_valid:
        return "null"
    if pa.types.is_timestamp(cell.type):
        return f"{np.datetime64(cell.value, cell.type.unit)}{'Z' if cell.type.tz else ''}"
    text = repr(cell.as_py()) if is_text(cell.type) else str(cell)
    return text if len(text) <= _LONGEST_EXAMPLE else text[:_LONGEST_EXAMPLE] + "..."


def _encoded(column: EncodedColumn) -> EncodedColumn:
    return encode(column.values) if column.codes is None else column


def _original_orders(order_values: list[pa.Array], labels: list[Int32Array], roles: ColumnRoles) -> pa.Array:
    """Return each event's order value as the input had it. Several order columns give a struct."""
    parts = [values.take(label) for values, label in zip(order_values, labels, strict=True)]
    original = parts[0] if len(parts) == 1 else pa.StructArray.from_arrays(parts, names=list(roles.orders))
    return original.cast(roles.order_type)
