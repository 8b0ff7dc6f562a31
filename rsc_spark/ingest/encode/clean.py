"""Cleans one batch of complete sequences: parses its values, counts and drops invalid rows, and encodes the rest."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import BoolArray, Int32Array
from rsc_spark.data.sequence_database import PositionUnit, SequenceDatabase
from rsc_spark.ingest.columns.column_format import ColumnFormat
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import EventRows
from rsc_spark.ingest.columns.parsing_rules import ParsingRules
from rsc_spark.ingest.columns.row_counts import CAUSES, RowCounts
from rsc_spark.ingest.encode.moments import Moments, in_utc, join_moments
from rsc_spark.ingest.encode.order_values import parse_order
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
from rsc_spark.ingest.values.numbers import ExactDecimals, Integers
from rsc_spark.ingest.values.numeric_times import (
    UNIT_PLACES,
    are_all_months_and_years,
    count_epoch_units,
    year_last_pattern,
)
from rsc_spark.ingest.values.time_zones import to_local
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
    moments, tie_breaks = _read_orders(rows, parsing_rules, checks, positions or bool(parsing_rules.distances))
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
    coordinates = _coordinates(moments, kept, rows, parsing_rules, counts)
    ticks = {name: coordinates.in_ticks(distance) for name, distance in parsing_rules.distances.items()}
    on_calendar = parsing_rules.calendar_distances
    local = to_local(coordinates, str(parsing_rules.time_zone)).values if on_calendar else None
    if "session_gap" in ticks:
        clocks = local if "session_gap" in on_calendar else None
        gap = math.floor(ticks["session_gap"])
        keys, sequences = cut_into_sessions(keys, sequences, coordinates.values, clocks, gap)
    check_time()
    sorted_by = [coordinates.values, *(values[kept] for values in tie_breaks)]
    del moments, tie_breaks
    events = Events(sequences, sorted_by, items, units, coordinates.values, local)
    # "1" and "1.0" are the same order value. The smaller text represents both, so row order does not matter.
    order_values = [rank_values(_encoded(column).take(kept)) for column in rows.orders.values()] if orders else []
    max_gap, max_span = (math.floor(ticks[name]) if name in ticks else None for name in ("max_gap", "max_span"))
    min_gap = math.ceil(ticks.get("min_gap", 0))
    event_options = EventOptions(
        parsing_rules.repeats, max_gap, parsing_rules.max_step_gap, min_gap, max_span, on_calendar
    )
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
) -> tuple[Moments, list[Integers]]:
    """Return each row's moment or first order value, and the values that break ties. Append the order's `checks`."""
    parts = [part.name for part in parsing_rules.moment]
    read: dict[str, Moments] = {}
    for name, column in rows.orders.items():
        values, column_format = missing_as_null(column.values), parsing_rules.column_formats.get(name, ColumnFormat())
        is_exact = name in parts or (not read and (is_measured or bool(parsing_rules.time_zone)))
        order = parse_order(values, column_format, is_exact)
        checks += [
            ("missing_order", column, to_mask(values.is_null())),
            ("unreadable_order", column, ~order.readable),
        ]
        places = order.places + UNIT_PLACES[column_format.time_unit or "s"]
        zoned = order.zoned if isinstance(order.zoned, bool) else column.per_row(order.zoned)
        read[name] = Moments(Coordinates(column.per_row(order.values), places), zoned)
    moments = join_moments(parsing_rules.moment, read, parsing_rules.time_zone) if parts else next(iter(read.values()))
    if not np.all(moments.exists):
        checks.append(("unreadable_order", EncodedColumn(pa.nulls(len(rows)), None), ~np.asarray(moments.exists)))
    tie_breaks = [values for _, values in moments.left_over]
    tie_breaks += [each.times.values for each in list(read.values())[len(parts) or 1 :]]
    return moments, [*tie_breaks, *rows.places]


def _coordinates(
    moments: Moments, kept: Any, rows: EventRows, parsing_rules: ParsingRules, counts: RowCounts
) -> Coordinates:
    """Return where each valid row lies along its sequence, and note in `counts` what makes that doubtful."""
    times, zone = moments.times, parsing_rules.time_zone
    if zone:
        times, is_unclear = in_utc(moments, zone)
        if is_unclear[kept].any():
            counts.warnings["clock change"] = (
                f"Some times in {parsing_rules.scale.source} lie in an hour that the clocks of {zone} skipped or "
                "showed twice. They are read with the offset from before the change."
            )
    times = times._replace(values=times.values[kept])
    for part, values in moments.left_over:
        if part.period == "day" and parsing_rules.distances and values[kept].any():
            counts.warnings["two times"] = (
                f"Column {parsing_rules.moment[0].name!r} has times other than midnight in {zone or 'UTC'}. For those "
                f"rows, distances are measured on it alone, and column {part.name!r} only breaks ties. If it holds "
                f"dates, convert it to dates{'' if zone else ', or name their zone in time_zone (--time-zone)'}."
            )
    if rows.roles.orders and not parsing_rules.moment:
        _note_doubtful_numbers(times, rows, parsing_rules, counts)
    return times


def _note_doubtful_numbers(times: Coordinates, rows: EventRows, parsing_rules: ParsingRules, counts: RowCounts) -> None:
    name = rows.roles.orders[0]
    column_format, kind = parsing_rules.column_formats.get(name, ColumnFormat()), rows.roles.types[name]
    if column_format.kind != "numbers" or pa.types.is_temporal(kind):
        return
    places = times.places - UNIT_PLACES[column_format.time_unit or "s"]
    counts.epoch_units = count_epoch_units(times.values, places)
    if pa.types.is_floating(kind) and are_all_months_and_years(rows.orders[name].values.drop_null().to_numpy()):
        counts.warnings["month.year"] = (
            f"Column {name!r} is sorted as numbers, though its values look like a month and a year, as in 11.2023. "
            "If they are, pass time_format='%m.%Y' (--time-format %m.%Y)."
        )
    if not places and (pattern := year_last_pattern(times.values)):
        counts.warnings["year last"] = (
            f"Column {name!r} is sorted as numbers, though its values look like dates with the year last. "
            f"If they are, pass their pattern, such as time_format={pattern!r} (--time-format {pattern})."
        )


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
