"""Parses calendar dates from text. An input has few distinct dates, so plain Python is fast enough."""

from __future__ import annotations

import re
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int64Array

# This quick filter keeps most text that is not a date away from `day_number`. It is valid in both Arrow and Python.
LOOKS_LIKE_DATE = (
    r"^\[?(\d{1,4}([-/.]|年|년) ?\d{1,2}([-/.]|月|월) ?\d{1,4}(\.|日|일)?|\d{8}[-_t ]|.*[a-z]{3}.*\d\d.*)"
    r"[-_t,@\s]*$|^\d{4}-\d\d[t,\s]*$"
)

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})(?:-(\d\d)|(\d\d)(\d\d)|[年년] ?(\d\d?)[月월] ?(\d\d?)[日일])", re.ASCII)
_WEEKDAY = re.compile(r"^\[?((mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?")
_ENDING = re.compile(r"(?<=\d)[-_t]$|\.?,?( at| -| ?@)?[,\s]*$")
_MONTH, _DAY, _YEAR = r"(?P<m>[a-z]{3,9})\.?", r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<y>\d\d|\d{4})"
_NAMED = [
    re.compile("(?:[-/ ]|, | of )?".join(parts[:2]) + joint + parts[2], re.ASCII)
    for parts, joint in (
        ((_DAY, _MONTH, _YEAR), "(?:[-/ ]|, )?"),
        ((_MONTH, _DAY, _YEAR), "(?:[-/ ]|, ?)"),
        ((r"(?P<y>\d{4})", _MONTH, _DAY), "[-/ ]?"),
    )
]
_EPOCH = date(1970, 1, 1).toordinal()

PIVOT = 69  # Two-digit years are 1969 to 2068, as in POSIX.
YEAR_IF_NONE = 2000  # It has a 29 February.
DATE_ORDERS = ("dmy", "mdy", "ymd")


def month_number(name: str) -> int:
    """Return the number of a month from its name in lower case, or 0 if it is no month."""
    return _MONTH_NUMBERS.get(name, 0)


def month_numbers(text: pa.Array) -> Int64Array:
    """Return the number of the month that each text names, or 0."""
    names = pa.array(list(_MONTH_NUMBERS), text.type)
    found = pc.index_in(pc.ascii_lower(pc.ascii_rtrim(text, ".")), value_set=names).fill_null(len(names))
    return np.array([*_MONTH_NUMBERS.values(), 0], np.int64)[found.to_numpy()]


def strip_date_text(text: str) -> str:
    """Remove a leading weekday from lower-case text, and whatever joined the date to a time, such as "t" or "at"."""
    return _ENDING.sub("", _WEEKDAY.sub("", " ".join(text.split())), count=1)


def needs_date_order(day: str) -> bool:
    """Tell whether the date is numeric and does not start with a four-digit year, as in 03/04/2024."""
    match = _NUMERIC.fullmatch(day)
    return match is not None and len(match[1]) <= 2


def day_number(day: str, order: str) -> int | None:
    """Return the days since 1970 for text from `strip_date_text`, or None if it is not a date.

    `order` is one of `DATE_ORDERS`, and matters only if the text does not show the order itself.
    """
    if match := _NUMERIC.fullmatch(day):
        fields = dict(zip(order if len(match[1]) <= 2 else "ymd", match.group(1, 3, 4), strict=True))
        return _days_since_epoch(fields["y"], int(fields["m"]), fields["d"])
    if match := _YEAR_FIRST.fullmatch(day):
        year, month, day_of_month, *_ = *filter(None, match.groups()), "1"
        return _days_since_epoch(year, int(month), day_of_month)
    for pattern in _NAMED:
        if match := pattern.fullmatch(day):
            return _days_since_epoch(match["y"], month_number(match["m"]), match["d"])
    return None


def _days_since_epoch(year: str, month: int, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= PIVOT else 2000
    try:
        return date(century + int(year), month, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
