"""Refuses dates without a year, as syslog writes them, if the year may change their order, and otherwise warns."""

from __future__ import annotations

import itertools
from collections.abc import Collection

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.columns.column_format import ColumnFormat
from rsc_spark.ingest.values.format_evidence import FormatEvidence
from rsc_spark.options.definitions import InputOptions

_HALF_A_YEAR = 6
_GAP_AROUND_WINTER = 9  # From February to November.


def check_yearless_dates(name: str, evidence: FormatEvidence, options: InputOptions) -> None:
    """Check a column of text such as `Mar  1 09:00:00`."""
    if months := {month for month, _ in evidence.yearless_days}:
        is_spread = evidence.rows["yearless"] < evidence.rows["dates"] or max(months) - min(months) >= _HALF_A_YEAR
        _check(name, months, is_spread, (2, 29) in evidence.yearless_days, "%b %d %H:%M:%S", options)


def check_yearless_months(name: str, months: Collection[int], parsed_as: ColumnFormat, options: InputOptions) -> None:
    """Check the months of a moment that is spread over columns. A pattern for them says that they are of one year."""
    if not months or any(options.time_patterns()[:1]):
        return
    if parsed_as.kind == "months":
        _check(name, months, max(months) - min(months) >= _HALF_A_YEAR, False, "%b", options)
        return
    # Numbers say their own order, so it takes months that are closer together around New Year to doubt it.
    gap = max((later - earlier for earlier, later in itertools.pairwise(sorted(months))), default=0)
    if gap > _HALF_A_YEAR or options.distances():
        _check(name, months, gap >= _GAP_AROUND_WINTER, False, "%m", options)


def _check(
    name: str, months: Collection[int], is_spread: bool, has_leap_day: bool, pattern: str, options: InputOptions
) -> None:
    if is_spread:
        raise InputError(
            f"Times in column {name!r} have no year, and may belong to different years. Add the year. If all are of "
            f"one year, say so with time_format (--time-format '{pattern}')."
        )
    message = f"The times in column {name!r} have no year. They are read as times of one leap year."
    if options.distances() and min(months) <= 2 < max(months) and not has_leap_day:
        message += " In any other year, a distance across the end of February is a day shorter. Add the year."
    warn(message)
