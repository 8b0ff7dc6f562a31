"""Parses dates and times from text into nanoseconds since 1970 in UTC, ignoring the machine's locale and time zone."""

from __future__ import annotations

import re
from collections.abc import Mapping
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

# After an offset may come the zone's name, as Go, JavaScript and Java add it, and the reading of Go's monotonic clock.
_TIME_OF_DAY = (
    r"^(?P<hour>\d\d?):(?P<minute>[0-5]?\d)(?::(?P<second>[0-5]?\d|60)(?:[.,:](?P<fraction>\d+))?)?"
    r"[\s\p{Zs}]*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{0,5}(?:[-+][\d:]{1,5})?)"
    r"(?P<name> [a-z]{3,5}| [-+]\d{2,4}| \([^()]*\)|\[[\w/+-]+\])?(?: m=[-+][\d.]+)?\]?$"
)
# A length of time, as Python, pandas and spreadsheets write it: 1 day, 2:30:00 or 26:30:00.
_ELAPSED = (
    r"^(?:(?P<days>-?\d{1,5}) days?,? \+?)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d)"
    r"(?:\.(?P<fraction>\d+))?$"
)
_OFFSET = re.compile(r"(?:utc|gmt)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?")
_ZONE_HOURS = {
    **{"": 0, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"mez": 1, "mesz": 2, "sast": 2, "wat": 1, "eat": 3, "pkt": 5, "wib": 7, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"hst": -10, "akst": -9, "akdt": -8, "brt": -3, "brst": -2},
}
DAY_SECONDS = 86400


class ParsedTimes(NamedTuple):
    nanoseconds: Integers  # 0 for text that is unreadable.
    dated: BoolArray  # The text has a date, with or without a time of day.
    timed: BoolArray  # The text has a time of day, with or without a date.
    zoned: BoolArray
    ambiguous_dates: set[str]  # The dates whose meaning depends on the date order.
    zones: set[str]  # The zones as they are written, in lower case. A time without one has the empty text.
    is_all_iso: bool = False


class _TimesOfDay(NamedTuple):
    seconds: Int64Array  # Counted from midnight in UTC.
    nanoseconds: Int64Array
    readable: BoolArray
    zoned: BoolArray
    zones: set[str]


def read_times(text: pa.Array, date_order: str | None, zones: Mapping[str, int] | None = None) -> ParsedTimes:
    """Parse each text as a date, a time of day, or both.

    If `date_order` is None, each date is read in any order that makes it valid, and any abbreviation passes for a zone.
    That is enough to collect evidence. `zones` has the offsets of abbreviations that mean something else here.
    """
    # Each piece parses its distinct dates and times of day anew, so the pieces are longer than usual.
    pieces = (text[part] for part in slices(len(text), times_longer=4))
    parts = [_read_iso(piece) or _read_other(piece, date_order, zones or {}) for piece in pieces]
    nanoseconds, dated, timed, zoned = (np.concatenate([part[field] for part in parts]) for field in range(4))
    ambiguous_dates = {day for part in parts for day in part.ambiguous_dates}
    written = {zone for part in parts for zone in part.zones}
    return ParsedTimes(nanoseconds, dated, timed, zoned, ambiguous_dates, written, all(p.is_all_iso for p in parts))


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
        return ParsedTimes(to_int64(stamps), present, timed, present & bool(zone), set(), {"z" if zone else ""}, True)
    return None


def _read_other(text: pa.Array, date_order: str | None, zones: Mapping[str, int]) -> ParsedTimes:
    read = _read_date_and_time(rewrite_dialects(text), date_order, zones)
    unread = np.flatnonzero(~read.dated & ~read.timed)
    matches = pc.extract_regex(text.take(unread), _ELAPSED)
    if not len(rows := unread[to_mask(matches.is_valid())]):
        return read
    *fields, fractions = matches.drop_null().flatten()
    days, hours, minutes, seconds = (to_int64(pc.ascii_lpad(part, 1, "0")) for part in fields)
    whole = times_power_of_ten(days * DAY_SECONDS + hours * 3600 + minutes * 60 + seconds, np.full(len(rows), 9))
    nanoseconds = read.nanoseconds.astype(np.result_type(read.nanoseconds, whole))
    nanoseconds[rows], read.timed[rows] = whole + _nanoseconds(fractions), True
    return read._replace(nanoseconds=nanoseconds)


def _nanoseconds(fractions: pa.Array) -> Int64Array:
    return to_int64(pc.utf8_slice_codeunits(pc.ascii_rpad(fractions, 9, "0"), 0, 9))


def _read_date_and_time(text: pa.Array, date_order: str | None, zones: Mapping[str, int]) -> ParsedTimes:
    """Parse the date part and the time part of each text separately, and add them."""
    halves = _split_date_and_time(text)
    assert halves.codes is not None
    day, clock = halves.codes[0::2], halves.codes[1::2]
    parts = pc.utf8_lower(halves.values)
    empty = to_mask(pc.is_in(parts, value_set=pa.array(["", "["], parts.type)))
    day_numbers, is_day, ambiguous_dates = _read_dates(parts, date_order)
    clocks = _read_times_of_day(parts, zones, any_zone=date_order is None)
    # Without a gap before it, the first of four fields is more likely the end of a year than an hour.
    has_four_fields = to_mask(pc.match_substring_regex(parts, r"^(\d+:){3}"))
    is_glued = to_mask(pc.match_substring_regex(parts, r"\d$"))[day] & has_four_fields[clock]
    dated = is_day[day] & (clocks.readable | empty)[clock] & ~is_glued
    timed = (is_day | empty)[day] & clocks.readable[clock] & ~is_glued
    seconds = (day_numbers[day] * DAY_SECONDS + clocks.seconds[clock]) * (dated | timed)
    nanoseconds = times_power_of_ten(seconds, np.full(len(seconds), 9)) + clocks.nanoseconds[clock] * timed
    return ParsedTimes(nanoseconds, dated, timed, clocks.zoned[clock] & timed, ambiguous_dates, clocks.zones)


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


def _read_times_of_day(parts: pa.Array, known: Mapping[str, int], any_zone: bool) -> _TimesOfDay:
    matches = pc.extract_regex(parts, _TIME_OF_DAY)
    hours, minutes, seconds, fractions, halves, zones, names = (part.fill_null("") for part in matches.flatten())
    hour, minute, second = (to_int64(pc.ascii_lpad(part, 1, "0")) for part in (hours, minutes, seconds))
    twelve = to_mask(pc.not_equal(halves, ""))
    possible = np.where(twelve, hour <= 12, (hour < 24) | (hour * 3600 + minute + second == DAY_SECONDS))
    possible &= (to_int64(pc.binary_length(minutes)) == 2) | to_mask(pc.not_equal(seconds, ""))
    possible &= to_mask(pc.equal(names, "")) | to_mask(pc.match_substring_regex(zones, r"\d$|^z$"))
    hour = np.where(twelve, hour % 12 + 12 * to_mask(pc.equal(halves, "p")), hour)
    zone = encode(zones)
    found = [_zone_seconds(name, known, any_zone) for name in zone.values.to_pylist()]
    offsets = pa.array(found, pa.int64()).take(zone.codes)
    readable = to_mask(matches.is_valid()) & possible & to_mask(offsets.is_valid())
    total = hour * 3600 + minute * 60 + second - to_int64(null_unless(offsets, readable))
    written = set(pc.filter(zones, readable).unique().to_pylist())
    return _TimesOfDay(total, _nanoseconds(fractions), readable, to_mask(pc.not_equal(zones, "")), written)


def _zone_seconds(zone: str, known: Mapping[str, int], any_zone: bool) -> int | None:
    """Return a time zone's offset from UTC in seconds, or None if the zone is unknown."""
    if match := _OFFSET.fullmatch(zone):
        return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
    if zone in known:
        return known[zone]
    return int(_ZONE_HOURS[zone] * 3600) if zone in _ZONE_HOURS else 0 if any_zone and is_unknown_zone(zone) else None


def is_unknown_zone(zone: str) -> bool:
    """Tell whether this looks like a zone's abbreviation, but is none that stands for one offset, as with IST."""
    return zone not in _ZONE_HOURS and re.fullmatch("[a-z]{2,4}[dkt]", zone) is not None
