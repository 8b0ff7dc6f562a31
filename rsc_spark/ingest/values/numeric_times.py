"""Recognizes times that are written as numbers: since 1970 in some unit, as 20240131, or as 11.2023."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray
from rsc_spark.ingest.values.numbers import min_max

UNIT_PLACES = {"s": 0, "ms": 3, "us": 6, "ns": 9}
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
OTHER = "other"
FIRST_COMPACT_DATE, LAST_COMPACT_DATE = 19000101, 21001231
MONTH_DOT_YEAR = r"^(0?[1-9]|1[0-2])\.(19|20)\d\d$"
# In seconds since 1970, these are the years 1979, 2001 and 2103.
_EARLY, _RECENT, _LATE = 3e8, 1e9, 4.2e9


def epoch_unit(least: float, most: float) -> str | None:
    """Return the unit in which all numbers of this range are times of this century, if there is one."""
    fits = (unit for unit, places in UNIT_PLACES.items() if _RECENT <= least / 10**places <= most / 10**places < _LATE)
    return next(fits, None)


def compact_time_pattern(least: float, most: float) -> str | None:
    """Return the pattern by which all numbers of this range could be a date and a time, such as 202401310900."""
    for pattern, digits in (("%Y%m%d%H%M", 4), ("%Y%m%d%H%M%S", 6)):
        if FIRST_COMPACT_DATE <= least / 10**digits <= most / 10**digits < LAST_COMPACT_DATE + 1:
            return pattern
    return None


def count_epoch_units(values: NDArray[Any], places: int) -> Counter[str]:
    """Count numbers, given in units of 10 ** -places, by the unit in which they are a plausible time, or as `OTHER`."""
    counts: Counter[str] = Counter()
    least, most = min_max(values)
    for unit, unit_places in UNIT_PLACES.items() if places <= 18 else ():
        start, end = (bound * 10 ** (places + unit_places) for bound in (_EARLY, _LATE))
        if start <= least and most < end:
            counts[unit] = len(values)
        elif least < end and start <= most:
            counts[unit] = int(np.count_nonzero((values >= start) & (values < end)))
    counts[OTHER] = len(values) - counts.total()
    return +counts


def mixed_epoch_units(counts: Counter[str]) -> list[str]:
    """Return the units, if there are several and nearly every number is a time in one of them."""
    units = [unit for unit in UNIT_PLACES if counts[unit]]
    return units if len(units) > 1 and 10 * counts[OTHER] < counts.total() else []


def are_compact_dates(numbers: NDArray[np.float64]) -> BoolArray:
    """Mark the numbers that look like 20240131."""
    marked: BoolArray = (numbers >= FIRST_COMPACT_DATE) & (numbers <= LAST_COMPACT_DATE)
    month, day = np.divmod(numbers[marked] % 10_000, 100)
    marked[marked.copy()] = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (day % 1 == 0)
    return marked


def are_all_months_and_years(numbers: NDArray[np.float64]) -> bool:
    """Tell whether floats all look like 11.2023."""
    least, most = min_max(numbers)
    if not 1 < least < most < 13:
        return False
    years = numbers % 1 * 10_000
    return bool(((years > 1899.5) & (years < 2099.5) & (np.abs(years - years.round()) < 0.01)).all())


def year_last_pattern(numbers: NDArray[Any]) -> str | None:
    """Return the pattern of whole numbers that all look like dates with the year last, such as 31122023 or 112023."""
    least, most = min_max(numbers)
    if not 11970 <= least < most <= 31122069 or least // 10_000 == most // 10_000:
        return None
    rest, years = np.divmod(numbers.astype(np.int64), 10_000)
    if years.min() < 1970 or years.max() > 2069:
        return None
    if rest.max() <= 12:
        return "%m%Y"
    first, second = np.divmod(rest, 100)
    for pattern, days, months in (("%d%m%Y", first, second), ("%m%d%Y", second, first)):
        if days.min() >= 1 and days.max() <= 31 and months.min() >= 1 and months.max() <= 12:
            return pattern
    return None
