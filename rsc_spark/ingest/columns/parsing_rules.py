"""Combines the format evidence of all batches into one set of rules by which every batch is parsed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import pyarrow as pa

from rsc_spark.errors import warn
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import EventRows
from rsc_spark.ingest.columns.external_utility import ExternalUtility
from rsc_spark.ingest.columns.unused_options import warn_of_unused_formats
from rsc_spark.ingest.values.distances import OrderScale, convert_distance
from rsc_spark.ingest.values.encoded_columns import is_text
from rsc_spark.ingest.values.format_evidence import (
    FormatEvidence,
    add_number_evidence,
    check_yearless_dates,
    column_evidence,
    decide_date_order,
    decide_decimal_mark,
)
from rsc_spark.ingest.values.numeric_times import UNIT_NAMES, UNIT_PLACES, epoch_unit
from rsc_spark.ingest.values.time_patterns import has_time_of_day
from rsc_spark.ingest.values.times import DAY_SECONDS
from rsc_spark.options.definitions import InputOptions
from rsc_spark.options.validators import Duration

EvidenceByColumn = dict[str, FormatEvidence]  # The keys are the names of columns.


@dataclass(frozen=True)
class ColumnFormat:
    """How the values of one column are parsed."""

    kind: str = "numbers"  # One of "numbers", "dates" and "clocks" (times of day without a date).
    mark: str = "."
    date_order: str = "ymd"
    pattern: str | None = None  # For dates, a strptime pattern that replaces detection.
    time_unit: str | None = None  # For numbers that are times, their unit.

    def __str__(self) -> str:
        if self.kind == "numbers":
            return (
                f"times in {UNIT_NAMES[self.time_unit]}" if self.time_unit else f"numbers, decimal mark {self.mark!r}"
            )
        return f"dates, {self.pattern or self.date_order}" if self.kind == "dates" else "times of day"


@dataclass(frozen=True)
class ParsingRules:
    """Everything that `clean` needs besides the rows. It is decided once for the entire input."""

    column_formats: dict[str, ColumnFormat]
    external: ExternalUtility | None
    utility_decimals: int
    repeats: str
    max_step_gap: int | None
    scale: OrderScale
    distances: dict[str, Fraction]  # Each distance option that was given, such as max_gap, in the scale's coordinates.
    joins_date_and_time: bool  # The first two order columns are one moment.
    zeroed_causes: frozenset[str]  # The causes that make a row worth 0, and not invalid.

    def describe_formats(self) -> dict[str, str]:
        """Describe in words how each column that needs parsing is parsed."""
        return {name: str(each) for name, each in self.column_formats.items()}


def collect_evidence(rows: EventRows, *, is_measured: bool = False) -> EvidenceByColumn:
    """Collect the format evidence of one batch, for each order or utility column that holds text.

    `is_measured` says that distances or positions are needed. It then matters whether numbers stand for times.
    """
    found = {
        name: column_evidence(column, times=name in rows.orders)
        for name, column in (rows.utilities | rows.orders).items()
        if is_text(column.values.type)
    }
    for name in rows.roles.orders[:1] if is_measured else ():
        if not pa.types.is_temporal(rows.roles.types[name]):
            add_number_evidence(found.setdefault(name, FormatEvidence()), rows.orders[name])
    return found


def merge_evidence(batch_evidence: Iterable[EvidenceByColumn]) -> EvidenceByColumn:
    columns: EvidenceByColumn = {}
    for each in batch_evidence:
        for name, evidence in each.items():
            columns.setdefault(name, FormatEvidence()).add(evidence)
    return columns


def decide_parsing_rules(
    batch_evidence: Iterable[EvidenceByColumn],
    roles: ColumnRoles,
    options: InputOptions,
    external: ExternalUtility | None,
) -> ParsingRules:
    """Decide the rules from the evidence of all batches. An explicit option overrides the evidence."""
    columns = merge_evidence(batch_evidence)
    texts = {name: evidence for name, evidence in columns.items() if is_text(roles.types[name])}
    warn_of_unused_formats(options, roles, texts)
    formats = _decide_time_format(roles, columns, options)
    formats |= {name: _decide_column_format(name, texts, options) for name in texts if name not in formats}
    scale = _order_scale(roles, columns, formats)
    joins = scale.unit is not None and len(roles.orders) > 1 and _holds_clocks(roles.orders[1], roles, formats)
    joins = joins and not _holds_clocks(roles.orders[0], roles, formats)
    scale = scale._replace(unit="seconds") if joins else scale
    choices = {"missing_utility": options.on_missing_utility, "negative_utility": options.on_negative_utility}
    return ParsingRules(
        formats,
        external,
        options.utility_decimals,
        options.repeats,
        options.max_step_gap,
        scale,
        {name: convert_distance(name, distance, scale) for name, distance in options.distances().items()},
        joins,
        frozenset(cause for cause, choice in choices.items() if choice == "zero"),
    )


def _decide_time_format(
    roles: ColumnRoles, columns: EvidenceByColumn, options: InputOptions
) -> dict[str, ColumnFormat]:
    """Return the format of the first order column, if it has a pattern or a unit of time, given or detected."""
    if not roles.orders or pa.types.is_temporal(roles.types[roles.orders[0]]):
        reason = f"column {roles.orders[0]!r} needs no parsing" if roles.orders else "no order column is in use"
        for option in ("time_format", "time_unit"):
            if getattr(options, option):
                options.warn_unused(option, reason)
        return {}
    name = roles.orders[0]
    evidence, unit = columns.get(name, FormatEvidence()), options.time_unit
    if options.time_format:
        return {name: ColumnFormat("dates", pattern=options.time_format)}
    if evidence.kind != "numbers":
        if unit:
            options.warn_unused("time_unit", f"column {name!r} does not hold numbers")
        return {}
    if not unit and evidence.numbers_look_like("compact"):
        return {name: ColumnFormat("dates", pattern="%Y%m%d")}
    if not unit and not options.decimal_mark and evidence.numbers_look_like("month.year"):
        warn(
            f"Values such as {evidence.decisive_numbers['.']!r} in column {name!r} are read as a month and a year. "
            "If they are numbers, pass decimal_mark='.' (--decimal-mark .)."
        )
        return {name: ColumnFormat("dates", pattern="%m.%Y")}
    # A length of time says that the numbers are times, and their size then shows the unit.
    if not unit and any(isinstance(distance, Duration) for distance in options.distances().values()):
        unit = epoch_unit(evidence.least, evidence.most)
    if not unit:
        return {}
    return {name: ColumnFormat(mark=options.decimal_mark or decide_decimal_mark(name, evidence), time_unit=unit)}


def _decide_column_format(name: str, columns: EvidenceByColumn, options: InputOptions) -> ColumnFormat:
    evidence = columns[name]
    if evidence.kind == "numbers":
        if len(evidence.currencies) > 1:
            signs = " ".join(sorted(evidence.currencies))
            warn(f"Column {name!r} mixes currencies ({signs}). Its amounts are added as if they were one.")
        numeric = [other for other in columns.values() if other.kind == "numbers"]
        return ColumnFormat(mark=options.decimal_mark or decide_decimal_mark(name, evidence, numeric))
    if evidence.kind == "clocks":
        return ColumnFormat("clocks")
    check_yearless_dates(name, evidence)
    if 0 < evidence.rows["zoned"] < evidence.rows["dates"]:
        warn(f"Only some times in column {name!r} have a zone. The others are read as UTC.")
    return ColumnFormat("dates", date_order=options.date_order or decide_date_order(name, evidence))


def _holds_clocks(name: str, roles: ColumnRoles, formats: dict[str, ColumnFormat]) -> bool:
    return pa.types.is_time(roles.types[name]) or formats.get(name, ColumnFormat()).kind == "clocks"


def _order_scale(roles: ColumnRoles, columns: EvidenceByColumn, formats: dict[str, ColumnFormat]) -> OrderScale:
    """Return what the first order column measures."""
    if not roles.orders:
        return OrderScale("the position in a list" if roles.shape == "sequences" else "that of the rows")
    name = roles.orders[0]
    source, kind = f"column {name!r}", roles.types[name]
    evidence, column_format = columns.get(name, FormatEvidence()), formats.get(name, ColumnFormat())
    if column_format.time_unit:
        return OrderScale(source, "seconds", Fraction(1, 10 ** UNIT_PLACES[column_format.time_unit]))
    if column_format.kind == "numbers" and not pa.types.is_temporal(kind):
        likely_unit = epoch_unit(evidence.most, evidence.most) or "s"
        return OrderScale(
            source, likely_time_unit=likely_unit, is_known=not is_text(kind) or evidence.rows["numbers"] > 0
        )
    is_timed = has_time_of_day(column_format.pattern) if column_format.pattern else evidence.rows["timed"]
    if pa.types.is_date(kind) or (column_format.kind == "dates" and not is_timed):
        return OrderScale(source, "days", Fraction(DAY_SECONDS))
    return OrderScale(source, "seconds", None)
