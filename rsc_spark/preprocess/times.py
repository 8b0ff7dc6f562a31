"""Dates and times in text, as nanoseconds since 1970 in UTC. Neither locale nor local zone is consulted."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.preprocess import dates
from rsc_spark.preprocess.encoded_columns import Coded, encode, flags, integers, only
from rsc_spark.preprocess.numbers import Integers, shifted
from rsc_spark.search.ult import BoolArray, Int64Array

_CLOCK = (
    r"^(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?"
    r"[\s\p{Zs}]*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{0,4}(?:[-+][\d:]{1,5})?)$"
)
_OFFSET = re.compile(r"(?:utc|gmt)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?")
_ZONE_HOURS = {
    **{"": 0, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
DAY_SECONDS = 86400


class Times(NamedTuple):
    nanoseconds: Integers  # 0 where there is no time
    dated: BoolArray  # a date, with or without a time of day
    timed: BoolArray  # a time of day, with or without a date
    zoned: BoolArray
    open_days: set[str]  # the dates that depend on the date order


class _Clocks(NamedTuple):
    seconds: Int64Array  # since midnight in UTC
    nanoseconds: Int64Array
    readable: BoolArray
    zoned: BoolArray


def read_times(text: pa.Array, date_order: str | None) -> Times:
    """With no date order, a date is read in any that fits it, which will do for a survey."""
    return _read_iso(text) or _read_halves(text, date_order)


def _read_iso(text: pa.Array) -> Times | None:
    """A short cut for when Arrow can read every value, and would agree with `_read_halves`."""
    first, last = pc.min_max(text).as_py().values()
    if first is None or not "1830" < first <= last < "2110":
        return None
    present, timed = flags(text.is_valid()), flags(pc.equal(pc.find_substring(text, ":"), 13))
    if (present & ~timed & (integers(pc.binary_length(text)) != 10)).any():
        return None
    for zone in (None, "UTC"):
        try:
            pa.array([first, last]).cast(pa.timestamp("ns", zone))  # fails sooner than the whole would
            stamps = text.cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
        return Times(integers(stamps), present, timed, present & bool(zone), set())
    return None


def _read_halves(text: pa.Array, date_order: str | None) -> Times:
    halves = _halves(text)
    assert halves.codes is not None
    day, clock = halves.codes[0::2], halves.codes[1::2]
    pieces = pc.utf8_lower(halves.values)
    empty = flags(pc.equal(pieces, ""))
    day_numbers, is_day, open_days = _read_days(pieces, date_order)
    clocks = _read_clocks(pieces)
    dated = is_day[day] & (clocks.readable | empty)[clock]
    timed = (is_day | empty)[day] & clocks.readable[clock]
    seconds = (day_numbers[day] * DAY_SECONDS + clocks.seconds[clock]) * (dated | timed)
    nanoseconds = shifted(seconds, np.full(len(seconds), 9)) + clocks.nanoseconds[clock] * timed
    return Times(nanoseconds, dated, timed, clocks.zoned[clock] & timed, open_days)


def _halves(text: pa.Array) -> Coded:
    """Each text cut in two just before its hour. Moments may all differ, but days and clock times repeat."""
    text = pa.concat_arrays([text.cast(pa.large_string()).fill_null(""), pa.array([" "], pa.large_string())])
    _, offset_buffer, data = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(text))
    characters = np.frombuffer(data, np.uint8)
    colon = integers(pc.find_substring(text[:-1], ":"))
    starts = offsets[:-1]
    cuts = np.where(colon < 0, offsets[1:], starts + colon)
    for _ in range(2):
        before = characters[cuts - 1]
        cuts -= (colon > 0) & (cuts > starts) & (before >= ord("0")) & (before <= ord("9"))
    bounds = np.repeat(offsets, 2)[:-1]
    bounds[1::2] = cuts
    return encode(pa.Array.from_buffers(pa.large_string(), 2 * len(cuts), [None, pa.py_buffer(bounds), data]))


def _read_days(pieces: pa.Array, date_order: str | None) -> tuple[Int64Array, BoolArray, set[str]]:
    numbers, readable, open_days = np.zeros(len(pieces), np.int64), np.zeros(len(pieces), bool), set()
    likely = np.flatnonzero(flags(pc.match_substring_regex(pieces, dates.LOOKS_LIKE_DAY)))
    orders = [date_order] if date_order else dates.DATE_ORDERS
    for index, day in zip(likely, map(dates.bare_day, pieces.take(likely).to_pylist()), strict=True):
        readings = (dates.day_number(day, order) for order in orders)
        if (number := next((each for each in readings if each is not None), None)) is not None:
            numbers[index], readable[index] = number, True
            if dates.depends_on_order(day):
                open_days.add(day)
    return numbers, readable, open_days


def _read_clocks(pieces: pa.Array) -> _Clocks:
    matches = pc.extract_regex(pieces, _CLOCK)
    hours, minutes, seconds, fractions, halves, zones = (part.fill_null("") for part in matches.flatten())
    hour, minute, second = (integers(pc.ascii_lpad(part, 1, "0")) for part in (hours, minutes, seconds))
    nanoseconds = integers(pc.utf8_slice_codeunits(pc.ascii_rpad(fractions, 9, "0"), 0, 9))
    twelve = flags(pc.not_equal(halves, ""))
    possible = np.where(twelve, hour <= 12, (hour < 24) | (hour * 3600 + minute + second == DAY_SECONDS))
    hour = np.where(twelve, hour % 12 + 12 * flags(pc.equal(halves, "p")), hour)
    zone = encode(zones)
    offsets = pa.array([_zone_seconds(name) for name in zone.values.to_pylist()], pa.int64()).take(zone.codes)
    readable = flags(matches.is_valid()) & possible & flags(offsets.is_valid())
    total = hour * 3600 + minute * 60 + second - integers(only(offsets, readable))
    return _Clocks(total, nanoseconds, readable, flags(pc.not_equal(zones, "")))


def _zone_seconds(zone: str) -> int | None:
    if match := _OFFSET.fullmatch(zone):
        return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
    return _ZONE_HOURS[zone] * 3600 if zone in _ZONE_HOURS else None
