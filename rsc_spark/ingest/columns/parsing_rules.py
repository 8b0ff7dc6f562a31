"""Combines the format evidence of all batches into one set of rules by which every batch is parsed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.columns.column_format import ColumnFormat
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import EventRows
from rsc_spark.ingest.columns.external_utility import ExternalUtility
from rsc_spark.ingest.columns.missing_years import check_yearless_dates, check_yearless_months
from rsc_spark.ingest.columns.moment_parts import Part, find_moment, may_hold_parts
from rsc_spark.ingest.columns.unused_options import warn_of_unused_formats
from rsc_spark.ingest.values.distances import OrderScale, convert_distance
from rsc_spark.ingest.values.encoded_columns import is_text
from rsc_spark.ingest.values.format_evidence import (
    FormatEvidence,
    add_number_evidence,
    column_evidence,
    decide_date_order,
    decide_decimal_mark,
)
from rsc_spark.ingest.values.numeric_times import UNIT_PLACES, compact_time_pattern, epoch_unit
from rsc_spark.ingest.values.second_fractions import decide_fraction_digits
from rsc_spark.ingest.values.time_patterns import has_time_of_day, has_year
from rsc_spark.ingest.values.time_zones import abbreviations
from rsc_spark.ingest.values.times import DAY_SECONDS, is_unknown_zone
from rsc_spark.options.definitions import InputOptions
from rsc_spark.options.validators import Duration

EvidenceByColumn = dict[str, FormatEvidence]  # The keys are the names of columns.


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
    moment: tuple[Part, ...]  # The first order columns, if they are one moment together.
    time_zone: str | None  # It is None if the order does not hold dates with times.
    calendar_distances: frozenset[str]  # These distances are measured on the clocks of that zone.
    zeroed_causes: frozenset[str]  # The causes that make a row worth 0, and not invalid.

    def describe_formats(self) -> dict[str, str]:
        """Describe in words how each column that needs parsing is parsed."""
        return {name: str(each) for name, each in self.column_formats.items()}


def number_columns(roles: ColumnRoles, options: InputOptions, is_measured: bool) -> tuple[str, ...]:
    """Return the order columns of which it matters whether their numbers stand for times.

    `is_measured` says that distances or positions are needed.
    """
    if may_hold_parts(roles, options, is_measured):
        return roles.orders
    return tuple(name for name in roles.orders[:1] if is_measured and not pa.types.is_temporal(roles.types[name]))


def collect_evidence(rows: EventRows, options: InputOptions, *, is_measured: bool = False) -> EvidenceByColumn:
    """Collect the format evidence of one batch, for its `number_columns` and each order or utility column of text."""
    patterns = dict(zip(rows.roles.orders, options.time_patterns(), strict=False))
    found = {
        name: column_evidence(column, times=name in rows.orders, pattern=patterns.get(name))
        for name, column in (rows.utilities | rows.orders).items()
        if is_text(column.values.type)
    }
    names = number_columns(rows.roles, options, is_measured)
    for name in names:
        add_number_evidence(found.setdefault(name, FormatEvidence()), rows.orders[name], as_part=len(names) > 1)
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
    moment, part_formats = find_moment(roles, columns, formats, options)
    formats |= part_formats
    formats |= {name: _decide_column_format(name, texts, options) for name in texts if name not in formats}
    for name in (name for name in texts if formats[name].kind in ("dates", "clocks")):
        digits = decide_fraction_digits(name, texts[name].fractions, bool(formats[name].pattern))
        formats[name] = replace(formats[name], fraction_digits=digits)
    if moment and moment[0].unit == "month":
        name = moment[0].name
        check_yearless_months(name, columns[name].months, formats.get(name, ColumnFormat()), options)
    scale = _order_scale(roles, moment, columns, formats)
    distances = {name: convert_distance(name, distance, scale) for name, distance in options.distances().items()}
    zone = _zone_in_use(roles, moment, columns, formats, scale, options)
    in_days = [
        name
        for name, given in options.distances().items()
        if (given.in_days if isinstance(given, Duration) else scale.plain_number == DAY_SECONDS)
    ]
    choices = {"missing_utility": options.on_missing_utility, "negative_utility": options.on_negative_utility}
    return ParsingRules(
        formats,
        external,
        options.utility_decimals,
        options.repeats,
        options.max_step_gap,
        scale,
        distances,
        moment,
        zone,
        frozenset(name for name in in_days if zone and distances[name] >= DAY_SECONDS),
        frozenset(cause for cause, choice in choices.items() if choice == "zero"),
    )


def _decide_time_format(
    roles: ColumnRoles, columns: EvidenceByColumn, options: InputOptions
) -> dict[str, ColumnFormat]:
    """Return the format of the first order column, if it has a pattern or a unit of time, given or detected."""
    if not roles.orders or pa.types.is_temporal(roles.types[roles.orders[0]]):
        reason = f"column {roles.orders[0]!r} needs no parsing" if roles.orders else "no order column is in use"
        for option in ("time_format", "time_unit"):
            if getattr(options, option) and len(options.time_patterns()) < 2:
                options.warn_unused(option, reason)
        return {}
    name = roles.orders[0]
    evidence, unit = columns.get(name, FormatEvidence()), options.time_unit
    if pattern := next(iter(options.time_patterns()), None):
        return {name: ColumnFormat("dates", pattern=pattern)}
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
        if pattern := compact_time_pattern(evidence.least, evidence.most):
            return {name: ColumnFormat("dates", pattern=pattern)}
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
    zones = abbreviations(options.time_zone) if options.time_zone else {}
    if not options.time_zone and len(evidence.zones) == 1:
        # One zone for all times changes neither their order nor their distances, whatever its offset.
        zones = dict.fromkeys(filter(is_unknown_zone, evidence.zones), 0)
    if evidence.kind == "clocks":
        return ColumnFormat("clocks", zones=tuple(zones.items()))
    check_yearless_dates(name, evidence, options)
    if 0 < evidence.rows["zoned"] < evidence.rows["dates"] and not options.time_zone:
        warn(
            f"Only some times in column {name!r} have a zone. The others are read as UTC, unless you name their zone "
            "in time_zone (--time-zone)."
        )
    date_order = options.date_order or decide_date_order(name, evidence)
    return ColumnFormat("dates", date_order=date_order, zones=tuple(zones.items()))


def _zone_in_use(
    roles: ColumnRoles,
    moment: tuple[Part, ...],
    columns: EvidenceByColumn,
    formats: dict[str, ColumnFormat],
    scale: OrderScale,
    options: InputOptions,
) -> str | None:
    """Return `time_zone` if the order holds dates with times, which alone a zone can place."""
    if not options.time_zone or not scale.is_known:
        return None
    if scale.unit == "seconds":
        name, unit = moment[0][:2] if moment else (roles.orders[0], None)
        kind, parsed_as = roles.types[name], formats.get(name, ColumnFormat())
        pattern = parsed_as.pattern or "%Y"
        lacks_year = not has_year(pattern) and any(directive in pattern for directive in ("%d", "%j"))
        if unit == "month" or lacks_year or (not parsed_as.pattern and name in columns and columns[name].yearless_days):
            raise InputError(
                f"The times in {scale.source} have no year, so it is unknown when the clocks of time_zone "
                "(--time-zone) changed. Add the year, or leave the zone out."
            )
        is_dated = (parsed_as.kind == "dates" and has_year(pattern)) or parsed_as.time_unit or unit == "year"
        if is_dated or pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            return options.time_zone
    options.warn_unused("time_zone", f"the order is {scale.source}, which does not hold dates with times of day")
    return None


def _order_scale(
    roles: ColumnRoles, moment: tuple[Part, ...], columns: EvidenceByColumn, formats: dict[str, ColumnFormat]
) -> OrderScale:
    """Return what the order measures: its moment, or else its first column."""
    if not roles.orders:
        return OrderScale("the position in a list" if roles.shape == "sequences" else "that of the rows")
    if not moment:
        return _column_scale(roles.orders[0], roles, columns, formats)
    source, units = " + ".join(repr(part.name) for part in moment), [part.unit for part in moment]
    plain_number = Fraction(DAY_SECONDS) if "day" in units else None
    if units[0] == "date":
        plain_number = _column_scale(moment[0].name, roles, columns, formats).plain_number
    return OrderScale(source, "days" if units[-1] in ("quarter", "month", "day") else "seconds", plain_number)


def _column_scale(
    name: str, roles: ColumnRoles, columns: EvidenceByColumn, formats: dict[str, ColumnFormat]
) -> OrderScale:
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
