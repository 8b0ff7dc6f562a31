"""Parses dates and times from text into nanoseconds since 1970 in UTC, ignoring the machine's locale and time zone."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.ingest.values import dates
from rsc_spark.ingest.values.encoded_columns import EncodedColumn, encode, null_unless, to_int64, to_mask
from rsc_spark.ingest.values.numbers import Integers, times_power_of_ten
from rsc_spark.ingest.values.slicing import slices
from rsc_spark.ingest.values.time_dialects import rewrite_dialects

_TIME_OF_DAY = (
    r"^(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?"
    r"[\s\p{Zs}]*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{0,4}(?:[-+][\d:]{1,5})?)$"
)
_OFFSET = re.compile(r"(?:utc|gmt)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?")
_ZONE_HOURS = {
    **{"": 0, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
DAY_SECONDS = 86400


class ParsedTimes(NamedTuple):
    nanoseconds: Integers  # 0 for text that is unreadable.
    dated: BoolArray  # The text has a date, with or without a time of day.
    timed: BoolArray  # The text has a time of day, with or without a date.
    zoned: BoolArray
    ambiguous_dates: set[str]  # The dates whose meaning depends on the date order.
    is_all_iso: bool = False


class _TimesOfDay(NamedTuple):
    seconds: Int64Array  # Counted from midnight in UTC.
    nanoseconds: Int64Array
    readable: BoolArray
    zoned: BoolArray


def read_times(text: pa.Array, date_order: str | None) -> ParsedTimes:
    """Parse each text as a date, a time of day, or both.

    If `date_order` is None, each date is read in any order that makes it valid. That is enough to collect evidence.
    """
    # Each piece parses its distinct dates and times of day anew, so the pieces are longer than usual.
    pieces = (text[part] for part in slices(len(text), times_longer=4))
    parts = [_read_iso(piece) or _read_date_and_time(rewrite_dialects(piece), date_order) for piece in pieces]
    nanoseconds, dated, timed, zoned = (np.concatenate([part[field] for part in parts]) for field in range(4))
    ambiguous_dates = {day for part in parts for day in part.ambiguous_dates}
    return ParsedTimes(nanoseconds, dated, timed, zoned, ambiguous_dates, all(part.is_all_iso for part in parts))


def _read_iso(text: pa.Array) -> ParsedTimes | None:
    """Parse ISO 8601 quickly with Arrow. Return None unless Arrow reads every value as `_read_date_and_time` would."""
    first, last = pc.min_max(text).as_py().values()
    if first is None or not "1830" < first <= last < "2110":
        return None
    present, timed = to_mask(text.is_valid()), to_mask(pc.equal(pc.find_substring(text, ":"), 13))
    if (present & ~timed & (to_int64(pc.binary_length(text)) != 10)).any():
        return None
    for zone in (None, "UTC"):
        try:
            pa.array([first, last]).cast(pa.timestamp("ns", zone))  # Two values fail faster than the full array.
            stamps = text.cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
        return ParsedTimes(to_int64(stamps), present, timed, present & bool(zone), set(), is_all_iso=True)
    return None


def _read_date_and_time(text: pa.Array, date_order: str | None) -> ParsedTimes:
    """Parse the date part and the time part of each text separately, and add them."""
    halves = _split_date_and_time(text)
    assert halves.codes is not None
    day, clock = halves.codes[0::2], halves.codes[1::2]
    parts = pc.utf8_lower(halves.values)
    empty = to_mask(pc.equal(parts, ""))
    day_numbers, is_day, ambiguous_dates = _read_dates(parts, date_order)
    clocks = _read_times_of_day(parts)
    dated = is_day[day] & (clocks.readable | empty)[clock]
    timed = (is_day | empty)[day] & clocks.readable[clock]
    seconds = (day_numbers[day] * DAY_SECONDS + clocks.seconds[clock]) * (dated | timed)
    nanoseconds = times_power_of_ten(seconds, np.full(len(seconds), 9)) + clocks.nanoseconds[clock] * timed
    return ParsedTimes(nanoseconds, dated, timed, clocks.zoned[clock] & timed, ambiguous_dates)


def _split_date_and_time(text: pa.Array) -> EncodedColumn:
    """Split each text just before its hour. Rows 2i and 2i + 1 of the result are the date and the time of text i.

    Timestamps may all be different, but their dates and times of day repeat, so far fewer values need parsing.
    """
    text = pa.concat_arrays([text.cast(pa.large_string()).fill_null(""), pa.array([" "], pa.large_string())])
    _, offset_buffer, data = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(text))
    characters = np.frombuffer(data, np.uint8)
    colon = to_int64(pc.find_substring(text[:-1], ":"))
    starts = offsets[:-1]
    cuts = np.where(colon < 0, offsets[1:], starts + colon)
    for _ in range(2):
        before = characters[cuts - 1]
        cuts -= (colon > 0) & (cuts > starts) & (before >= ord("0")) & (before <= ord("9"))
    bounds = np.repeat(offsets, 2)[:-1]
    bounds[1::2] = cuts
    return encode(pa.Array.from_buffers(pa.large_string(), 2 * len(cuts), [None, pa.py_buffer(bounds), data]))


def _read_dates(parts: pa.Array, date_order: str | None) -> tuple[Int64Array, BoolArray, set[str]]:
    """Return each text's days since 1970, a mask of the valid dates, and the dates that depend on the date order."""
    numbers, readable, ambiguous_dates = np.zeros(len(parts), np.int64), np.zeros(len(parts), bool), set()
    likely = np.flatnonzero(to_mask(pc.match_substring_regex(parts, dates.LOOKS_LIKE_DATE)))
    orders = [date_order] if date_order else dates.DATE_ORDERS
    for index, day in zip(likely, map(dates.strip_date_text, parts.take(likely).to_pylist()), strict=True):
        readings = (dates.day_number(day, order) for order in orders)
        if (number := next((each for each in readings if each is not None), None)) is not None:
            numbers[index], readable[index] = number, True
            if dates.needs_date_order(day):
                ambiguous_dates.add(day)
    return numbers, readable, ambiguous_dates


def _read_times_of_day(parts: pa.Array) -> _TimesOfDay:
    matches = pc.extract_regex(parts, _TIME_OF_DAY)
    hours, minutes, seconds, fractions, halves, zones = (part.fill_null("") for part in matches.flatten())
    hour, minute, second = (to_int64(pc.ascii_lpad(part, 1, "0")) for part in (hours, minutes, seconds))
    nanoseconds = to_int64(pc.utf8_slice_codeunits(pc.ascii_rpad(fractions, 9, "0"), 0, 9))
    twelve = to_mask(pc.not_equal(halves, ""))
    possible = np.where(twelve, hour <= 12, (hour < 24) | (hour * 3600 + minute + second == DAY_SECONDS))
    hour = np.where(twelve, hour % 12 + 12 * to_mask(pc.equal(halves, "p")), hour)
    zone = encode(zones)
    offsets = pa.array([_zone_seconds(name) for name in zone.values.to_pylist()], pa.int64()).take(zone.codes)
    readable = to_mask(matches.is_valid()) & possible & to_mask(offsets.is_valid())
    total = hour * 3600 + minute * 60 + second - to_int64(null_unless(offsets, readable))
    return _TimesOfDay(total, nanoseconds, readable, to_mask(pc.not_equal(zones, "")))


def _zone_seconds(zone: str) -> int | None:
    """Return a time zone's offset from UTC in seconds, or None if the zone is unknown."""
    if match := _OFFSET.fullmatch(zone):
        return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
    return _ZONE_HOURS[zone] * 3600 if zone in _ZONE_HOURS else None
