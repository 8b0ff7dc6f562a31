"""Parses the values of an order column into numbers that sort correctly and can be subtracted."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray
from rsc_spark.ingest.columns.parsing_rules import ColumnFormat
from rsc_spark.ingest.values import numbers
from rsc_spark.ingest.values.distances import Coordinates
from rsc_spark.ingest.values.encoded_columns import is_text, to_int64, to_mask
from rsc_spark.ingest.values.numeric_times import UNIT_PLACES
from rsc_spark.ingest.values.time_patterns import read_by_pattern
from rsc_spark.ingest.values.times import DAY_SECONDS, read_times


class ParsedOrder(NamedTuple):
    values: NDArray[Any]  # In units of 10 ** -places. Times are measured in seconds.
    places: int
    readable: BoolArray


def parse_order(values: pa.Array, column_format: ColumnFormat, is_measured: bool) -> ParsedOrder:
    """Parse one order column. `is_measured` says that differences between its values must be exact."""
    kind = values.type
    if pa.types.is_temporal(kind):
        ticks = to_int64(values.view(pa.int32()) if kind.bit_width == 32 else values)
        if kind == pa.date32():
            return ParsedOrder(ticks * DAY_SECONDS, 0, to_mask(values.is_valid()))
        return ParsedOrder(ticks, UNIT_PLACES[getattr(kind, "unit", "ms")], to_mask(values.is_valid()))
    if column_format.pattern:
        microseconds, readable = read_by_pattern(values, column_format.pattern)
        return ParsedOrder(microseconds, 6, readable)
    if pa.types.is_floating(kind) and not is_measured:  # Floats sort like the decimals that they print as.
        return ParsedOrder(values.to_numpy(zero_copy_only=False), 0, to_mask(pc.is_finite(values)))
    if is_text(kind) and column_format.kind != "numbers":
        times = read_times(values, column_format.date_order)
        readable = times.dated if column_format.kind == "dates" else times.timed & ~times.dated
        if times.nanoseconds.dtype != object and not (times.nanoseconds % 10**9).any():
            return ParsedOrder(times.nanoseconds // 10**9, 0, readable)  # Smaller numbers sort faster.
        return ParsedOrder(times.nanoseconds, 9, readable)
    exact = numbers.to_decimals(values, column_format.mark)
    return ParsedOrder(*numbers.to_common_scale(exact), exact.readable)


def add_times_of_day(dates: Coordinates, clocks: Coordinates) -> tuple[Coordinates, bool]:
    """Add each row's time of day to its date, unless the date has a time of its own. Also tell whether any has.

    pandas and spreadsheets hold a date as its midnight, so the values show what is a date, and the type does not.
    """
    places = max(dates.places, clocks.places)
    days, times = (
        numbers.times_power_of_ten(each.values, np.full(len(each.values), places - each.places))
        for each in (dates, clocks)
    )
    is_date = days % (DAY_SECONDS * 10**places) == 0
    return Coordinates(days + times * is_date, places), not is_date.all()
