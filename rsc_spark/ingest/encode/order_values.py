"""Parses the values of an order column into numbers that sort correctly and can be subtracted."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray
from rsc_spark.ingest.columns.column_format import ColumnFormat
from rsc_spark.ingest.values import numbers
from rsc_spark.ingest.values.dates import YEAR_IF_NONE, month_numbers
from rsc_spark.ingest.values.encoded_columns import is_text, to_int64, to_mask
from rsc_spark.ingest.values.numeric_times import UNIT_PLACES
from rsc_spark.ingest.values.second_fractions import with_padded_fractions
from rsc_spark.ingest.values.time_patterns import read_by_pattern
from rsc_spark.ingest.values.times import DAY_SECONDS, read_times

# A pattern without a date reads its times as of this day, in microseconds.
_MIDNIGHT = int(np.datetime64(str(YEAR_IF_NONE), "us").astype(np.int64))


class ParsedOrder(NamedTuple):
    values: NDArray[Any]  # In units of 10 ** -places. Times are measured in seconds.
    places: int
    readable: BoolArray
    zoned: BoolArray | bool = False  # These times are in UTC, and not as some clock showed them.


def parse_order(values: pa.Array, column_format: ColumnFormat, is_measured: bool) -> ParsedOrder:
    """Parse one order column. `is_measured` says that differences between its values must be exact."""
    kind = values.type
    if pa.types.is_temporal(kind):
        ticks = to_int64(values.view(pa.int32()) if kind.bit_width == 32 else values)
        if kind == pa.date32():
            return ParsedOrder(ticks * DAY_SECONDS, 0, to_mask(values.is_valid()))
        places = UNIT_PLACES[getattr(kind, "unit", "ms")]
        return ParsedOrder(ticks, places, to_mask(values.is_valid()), bool(getattr(kind, "tz", None)))
    pattern = column_format.pattern
    if column_format.fraction_digits:
        values = with_padded_fractions(values, pattern, column_format.fraction_digits)
    if pattern:
        microseconds, readable = read_by_pattern(values, pattern)
        return ParsedOrder(microseconds - _MIDNIGHT * (column_format.kind == "clocks"), 6, readable, "%z" in pattern)
    if column_format.kind == "months":
        months = month_numbers(values)
        return ParsedOrder(months, 0, months > 0)
    if pa.types.is_floating(kind) and not is_measured:  # Floats sort like the decimals that they print as.
        return ParsedOrder(values.to_numpy(zero_copy_only=False), 0, to_mask(pc.is_finite(values)))
    if is_text(kind) and column_format.kind != "numbers":
        times = read_times(values, column_format.date_order, dict(column_format.zones))
        readable = times.dated if column_format.kind == "dates" else times.timed & ~times.dated
        if times.nanoseconds.dtype != object and not (times.nanoseconds % 10**9).any():
            return ParsedOrder(times.nanoseconds // 10**9, 0, readable, times.zoned)  # Smaller numbers sort faster.
        return ParsedOrder(times.nanoseconds, 9, readable, times.zoned)
    exact = numbers.to_decimals(values, column_format.mark)
    return ParsedOrder(*numbers.to_common_scale(exact), exact.readable, bool(column_format.time_unit))
