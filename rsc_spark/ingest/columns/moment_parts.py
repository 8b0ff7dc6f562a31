"""Finds the order columns that together are one moment, such as year, month and day, or a date and 0801.

A column's unit comes from `time_format`, its type, its text or its name, and its values must bear that unit out.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.columns.column_format import ColumnFormat
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.unit_names import (
    named_unit,
    names_a_counter,
    names_a_date,
    names_a_length,
    names_day_of_year,
)
from rsc_spark.ingest.values.dates import PIVOT
from rsc_spark.ingest.values.format_evidence import FormatEvidence
from rsc_spark.ingest.values.number_forms import DOTTED_CLOCK, WHOLE
from rsc_spark.ingest.values.time_patterns import has_time_of_day
from rsc_spark.ingest.values.times import DAY_SECONDS
from rsc_spark.options.definitions import InputOptions
from rsc_spark.options.keywords import with_flag
from rsc_spark.options.validators import Duration

_SECOND = 10**9
_LEAST_EPOCH = 240_000_000  # No time of day is written as so large a number, even with its milliseconds.
NANOSECONDS = {"day": DAY_SECONDS * _SECOND, "hour": 3600 * _SECOND, "clock": _SECOND, "minute": 60 * _SECOND}
NANOSECONDS |= {"second": _SECOND, "millisecond": 10**6, "microsecond": 10**3, "nanosecond": 1}
_LARGEST_FIRST = ("year", "quarter", "month", "week", "date", *NANOSECONDS)
_DIRECTIVES = {"%Y": "year", "%y": "year", "%m": "month", "%b": "month", "%B": "month", "%d": "day", "%j": "day"}
_DIRECTIVES |= {"%H": "hour", "%M": "minute", "%S": "second"}
# The period that a unit usually counts within.
_PERIODS = {"hour": "day", "clock": "day", "minute": "hour", "second": "minute"}
_PERIODS |= dict.fromkeys(("millisecond", "microsecond", "nanosecond"), "second")


class Part(NamedTuple):
    """One column of a moment. A "date" may have a time too, and a "clock" is a time of day."""

    name: str
    unit: str
    period: str | None = None  # What the unit counts within. The first part has none.


class _Column(NamedTuple):
    name: str
    unit: str | None
    evidence: FormatEvidence
    column_format: ColumnFormat | None = None  # How a part is parsed, if that differs from the column alone.
    pattern: str | None = None  # What `time_format` says of it.
    lacks_clock: bool = False  # It holds dates without times of day.

    def lies_in(self, least: float, most: float) -> bool:
        return least <= self.evidence.least <= self.evidence.most <= most

    def counts(self, least: float, most: float) -> bool:
        return self.lies_in(least, most) and WHOLE not in self.evidence.forms.contradicted


def may_hold_parts(roles: ColumnRoles, options: InputOptions, is_measured: bool) -> bool:
    """Tell whether the numbers of the order columns must be looked at, since they may be parts of a moment."""
    if len(roles.orders) < 2 or all(pa.types.is_temporal(roles.types[name]) for name in roles.orders):
        return False
    if names_a_counter(roles.orders[1]) and len(options.time_patterns()) < 2:
        return False
    return is_measured or bool(options.time_format) or any(map(named_unit, roles.orders))


def find_moment(
    roles: ColumnRoles,
    evidence: Mapping[str, FormatEvidence],
    formats: Mapping[str, ColumnFormat],
    options: InputOptions,
) -> tuple[tuple[Part, ...], dict[str, ColumnFormat]]:
    """Return the parts that the first order columns are, largest first, and the formats that this gives them.

    There are no parts if the first column stands alone. `formats` has what is decided about that column already.
    """
    patterns = dict(zip(roles.orders, options.time_patterns(), strict=False))
    has_short_distance = _short_distance(options) is not None
    columns = [
        _column(name, roles.types[name], evidence.get(name, FormatEvidence()), formats.get(name), patterns.get(name))
        for name in roles.orders
    ]
    columns = _with_evident_units(columns, has_short_distance)
    known = list(itertools.takewhile(lambda column: column.unit, columns))
    parts = next(filter(None, (_as_parts(known[:count]) for count in range(len(known), 1, -1))), ())
    if len(parts) < len(patterns) > 1:
        raise InputError(
            f"By time_format (--time-format), {_listed(columns[: len(patterns)])} should be one moment, but a unit is "
            "missing between them, or their values do not fit their units."
        )
    if parts and parts[0][:2] == (roles.orders[0], columns[0].unit) and _counts_own_units(columns[0], options):
        warn(
            f"A distance without a unit is measured on {parts[0].name!r} alone. To measure it on "
            f"{_listed(columns[: len(parts)])}, give it a unit, as in '90s'."
        )
        return (), {}
    _check_other_columns(columns, parts, options)
    return parts, {each.name: each.column_format for each in columns[: len(parts)] if each.column_format}


def _counts_own_units(first: _Column, options: InputOptions) -> bool:
    """Tell whether the distances are plain numbers of the hours, minutes or seconds that the first column counts."""
    distances = options.distances().values()
    is_plain = any(distances) and not any(isinstance(each, Duration) for each in distances)
    return is_plain and first.unit in ("hour", "minute", "second") and not options.time_format


def _column(
    name: str, kind: pa.DataType, evidence: FormatEvidence, decided: ColumnFormat | None, pattern: str | None
) -> _Column:
    lacks_clock = pa.types.is_date(kind) or evidence.has_only_midnights
    column, unit = _Column(name, None, evidence, None, pattern, lacks_clock), named_unit(name)
    if pa.types.is_duration(kind):
        return column._replace(unit=None if names_a_length(name) else "clock")
    if pa.types.is_temporal(kind):
        return column._replace(unit="clock" if pa.types.is_time(kind) else "date")
    if evidence.rows["months"] > evidence.rows[evidence.kind]:
        return column._replace(unit="month", column_format=ColumnFormat("months"))
    if pattern in _DIRECTIVES and evidence.rows["numbers"]:
        return column._replace(unit=_DIRECTIVES[str(pattern)], column_format=ColumnFormat())
    if pattern and not re.search("%[YyGmbBdjcx]", pattern):
        return column._replace(unit="clock", column_format=ColumnFormat("clocks", pattern=pattern))
    if pattern or decided or evidence.numbers_look_like("compact"):
        dates = decided or ColumnFormat("dates", pattern=pattern or "%Y%m%d")
        lacks_clock = dates.pattern is not None and not has_time_of_day(dates.pattern)
        return column._replace(unit="date", column_format=dates, lacks_clock=lacks_clock)
    is_clock_name = unit in ("hour", "clock")
    if evidence.forms.all_fit(DOTTED_CLOCK) and (is_clock_name or DOTTED_CLOCK in evidence.forms.shown):
        return column._replace(unit="clock", column_format=ColumnFormat("clocks", pattern=DOTTED_CLOCK))
    if evidence.kind != "numbers":
        return column._replace(unit="date" if evidence.kind == "dates" else "clock")
    if is_clock_name and (found := evidence.forms.clock_pattern(evidence.most)):
        return column._replace(unit="clock", column_format=ColumnFormat("clocks", pattern=found))
    return column._replace(unit=None if unit == "clock" else unit)


def _with_evident_units(columns: list[_Column], has_short_distance: bool) -> list[_Column]:
    """Give a unit to the columns whose names have none, where their neighbours and their values leave no doubt."""
    columns = list(columns)
    calendar = (("year", 1900, 2100), ("month", 1, 12), ("day", 1, 31))
    if len(columns) > 2 and all(
        column.unit == unit or (not column.unit and not names_a_counter(column.name) and column.counts(least, most))
        for column, (unit, least, most) in zip(columns, calendar, strict=False)
    ):
        columns[:3] = [column._replace(unit=unit) for column, (unit, *_) in zip(columns, calendar, strict=False)]
    has_month = any(column.unit == "month" for column in columns)
    for at, column in enumerate(columns):
        if column.unit or names_a_counter(column.name):
            continue
        if has_month and names_a_date(column.name) and column.counts(1, 31):
            columns[at] = column._replace(unit="day")
        # A distance of hours or minutes says that some column is the time of day.
        elif has_short_distance and at and columns[at - 1].unit in ("date", "day"):
            pattern = column.evidence.forms.clock_pattern(column.evidence.most)
            if pattern:
                columns[at] = column._replace(unit="clock", column_format=ColumnFormat("clocks", pattern=pattern))
    return columns


def _as_parts(columns: list[_Column]) -> tuple[Part, ...]:
    """Return the columns as parts, or nothing if some unit is missing, repeated or contradicted by the values."""
    first, *others = columns = sorted(columns, key=lambda column: _LARGEST_FIRST.index(str(column.unit)))
    periods = [_period(earlier, later) for earlier, later in itertools.pairwise(columns)]
    if not all(periods) or not _can_lead(first):
        return ()
    later_parts = (Part(each.name, str(each.unit), period) for each, period in zip(others, periods, strict=True))
    return (Part(first.name, str(first.unit)), *later_parts)


def _can_lead(column: _Column) -> bool:
    if column.unit == "year":
        least, most = column.evidence.least, column.evidence.most
        return column.counts(1000, 9999) or (column.counts(0, 99) and not most - 50 < least < PIVOT <= most)
    if column.unit == "month":
        return _is_month(column)
    return column.unit in ("date", "clock") or column.counts(0, 10**5) or column.unit == "second"


def _is_month(column: _Column) -> bool:
    return column.column_format == ColumnFormat("months") or column.counts(1, 12)


def _period(earlier: _Column, later: _Column) -> str | None:
    """Return what `later` counts within, if it can follow `earlier`."""
    if earlier.unit == "year":
        is_day_of_year = later.pattern == "%j" or names_day_of_year(later.name) or later.evidence.most > 31
        fits = {
            "quarter": later.counts(1, 4),
            "month": _is_month(later),
            "day": is_day_of_year and later.counts(1, 366),
        }
        return "year" if fits.get(str(later.unit)) else None
    if later.unit == "day":
        is_month = earlier.unit == "month" or (earlier.pattern and not re.search("%[djcx]", earlier.pattern))
        return "month" if is_month and later.counts(1, 31) else None
    if later.unit not in _PERIODS or later.unit == earlier.unit:
        return None
    unit, usual, follows_day = str(later.unit), _PERIODS[str(later.unit)], earlier.unit in ("date", "day")
    if unit == "clock":
        return "day" if follows_day else None
    is_exact = later.lies_in if usual in ("minute", "second") else later.counts
    has_clock = earlier.unit == "clock" or (earlier.unit == "date" and not earlier.lacks_clock)
    if is_exact(0, NANOSECONDS[usual] // NANOSECONDS[unit]):
        return usual if (follows_day if unit == "hour" else earlier.unit == usual or has_clock) else None
    # These are the minutes or seconds since midnight, since they are too many for anything else.
    is_since_midnight = later.evidence.most * NANOSECONDS[unit] > NANOSECONDS["hour"]
    return "day" if follows_day and is_since_midnight and is_exact(0, NANOSECONDS["day"] // NANOSECONDS[unit]) else None


def _short_distance(options: InputOptions) -> str | None:
    """Return the name of a distance that is not a whole number of days."""
    lengths = {name: each.nanoseconds for name, each in options.distances().items() if isinstance(each, Duration)}
    return next((name for name, length in lengths.items() if length % NANOSECONDS["day"]), None)


def _check_other_columns(columns: list[_Column], parts: tuple[Part, ...], options: InputOptions) -> None:
    """Refuse or warn if a column that only breaks ties seems to be a part of the moment that could not be read."""
    used, others = columns[: len(parts) or 1], columns[len(parts) or 1 :]
    for column in others if parts else columns:
        if column.column_format == ColumnFormat("months") and not column.pattern:
            raise InputError(
                f"Column {column.name!r} holds names of months. Give it in order_col (--order-col) together with the "
                "column of the year or of the day of the month, whose name must say so, such as 'year' or 'day'."
            )
    if not others or names_a_counter(others[0].name):
        return
    following = others[0]
    last = next(each for each in used if each.name == parts[-1].name) if parts else used[0]
    unit, next_unit = last.unit or named_unit(last.name), following.unit or named_unit(following.name)
    if (
        unit
        and next_unit
        and unit != "date" != next_unit
        and _LARGEST_FIRST.index(next_unit) < _LARGEST_FIRST.index(unit)
    ):
        warn(f"The rows are sorted by column {last.name!r} before {following.name!r}, which seems the larger unit.")
    is_dates = unit == "day" or (unit == "date" and last.lacks_clock)
    is_coarse = (
        is_dates or unit in ("year", "quarter", "month", "week", "hour") or (not unit and last.counts(1900, 2100))
    )
    is_part = next_unit is not None and next_unit != "date"
    if not options.distances() or not (is_coarse or (not unit and is_part and names_a_date(last.name))):
        return
    short = _short_distance(options) if unit in ("date", "day") else None
    is_whole_time = following.unit == "date" or following.lies_in(_LEAST_EPOCH, math.inf)
    if is_dates and is_whole_time and not short:
        return  # The dates say how many days lie between two timestamps.
    setting = with_flag(short or next(iter(options.distances())))
    problem = f"{setting} would be measured on {_listed(used)} alone, and {following.name!r} would only break ties."
    if following.unit == "date":
        fix = f"To measure on {following.name!r}, give it first in order_col (--order-col)."
    else:
        fix = (
            "Its name and its values do not show how it continues the time. If it does, join the columns into one, or "
            "give each a pattern in time_format, as in --time-format 'auto + %H%M' or '%Y + %j + %H'. If it does not, "
            "give it a name such as 'line'."
        )
    if short or is_part:
        raise InputError(f"{problem} {fix}")
    warn(f"{problem.replace('would be', 'is').replace('would only break', 'only breaks')} {fix}")


def _listed(columns: list[_Column]) -> str:
    return " + ".join(repr(column.name) for column in columns)
