"""Puts each row's moment together from the order columns that are its parts, and places it in its time zone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.ingest.columns.moment_parts import NANOSECONDS, Part
from rsc_spark.ingest.values.dates import PIVOT, YEAR_IF_NONE
from rsc_spark.ingest.values.distances import Coordinates
from rsc_spark.ingest.values.numbers import Integers
from rsc_spark.ingest.values.time_zones import to_local, to_utc
from rsc_spark.ingest.values.times import DAY_SECONDS


class Moments(NamedTuple):
    times: Coordinates  # In seconds.
    zoned: BoolArray | bool  # These times are in UTC. The others are as some clock showed them.
    exists: BoolArray | bool = True  # This is false for 30 February.
    # A part is not added to a time that has such a part of its own. These are the values left, which break ties.
    left_over: tuple[tuple[Part, Integers], ...] = ()


def join_moments(parts: Sequence[Part], columns: Mapping[str, Moments], zone: str | None) -> Moments:
    """Add up the parts. `columns` has each one's values by row, in its own unit."""
    calendar = {part.unit: columns[part.name].times for part in parts if part.period in ("year", "month")}
    first = parts[0]
    times, zoned, exists, _ = columns[first.name]
    if first.unit in ("year", "month"):
        times, exists = _dates(calendar | {first.unit: times}, len(times.values))
    elif first.unit != "date":
        times = _in_seconds(times, first.unit)
    elif calendar:
        days = calendar["day"]
        times = times.plus(_in_seconds(days._replace(values=days.values - 10**days.places), "day"))
    if zone and np.any(zoned):
        # A date that is held as its midnight in the zone is a date like any other.
        local = to_local(times, zone)
        is_date = zoned & _is_start_of(local, "day")
        times, zoned = local._replace(values=np.where(is_date, local.values, times.values)), zoned & ~is_date
    left_over = []
    for part in parts[1:]:
        if part.period in NANOSECONDS:
            # pandas and spreadsheets hold a date as its midnight, so the values show what a time lacks.
            lacks, own = _is_start_of(times, str(part.period)), columns[part.name]
            times = times.plus(_in_seconds(own.times._replace(values=own.times.values * lacks), part.unit))
            zoned = zoned | (own.zoned & lacks)
            if not lacks.all():
                left_over.append((part, own.times.values * ~lacks))
    return Moments(times, zoned, exists, tuple(left_over))


def in_utc(moments: Moments, zone: str) -> tuple[Coordinates, BoolArray]:
    """Return the times in UTC, and a mask of those that the zone's clocks skipped or showed twice."""
    unzoned = ~np.broadcast_to(moments.zoned, len(moments.times.values))
    return to_utc(moments.times, zone, unzoned) if unzoned.any() else (moments.times, unzoned)


def _in_seconds(counts: Coordinates, unit: str) -> Coordinates:
    length = NANOSECONDS[unit]
    if length < 10**9:
        return counts._replace(places=counts.places + 10 - len(str(length)))
    # Units above a second are whole numbers, and small.
    return counts if length == 10**9 else Coordinates(_small(counts) * (length // 10**9), 0)


def _is_start_of(times: Coordinates, period: str) -> BoolArray:
    ticks = NANOSECONDS[period] // 10**9 * 10**times.places
    return np.asarray((times.values.astype(object) if ticks >= 2**63 else times.values) % ticks == 0, bool)


def _small(counts: Coordinates) -> Int64Array:
    return np.asarray(np.clip(counts.whole(), -(10**6), 10**6), np.int64)


def _dates(parts: Mapping[str, Coordinates], rows: int) -> tuple[Coordinates, BoolArray]:
    """Return the midnights of the dates, and a mask of those that exist. A day without a month is that of the year."""
    counts, ones = {unit: _small(each) for unit, each in parts.items()}, np.ones(rows, np.int64)
    years = counts.get("year", ones * YEAR_IF_NONE)
    years = years + np.where(years < PIVOT, 2000, np.where(years < 100, 1900, 0))
    months, days = counts.get("month", 3 * counts.get("quarter", ones) - 2), counts.get("day", ones)
    starts = (years - 1970) * 12 + months - 1
    first, end = (
        each.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for each in (starts, starts + (1 if "month" in counts else 12))
    )
    exists = (months >= 1) & (months <= 12) & (days >= 1) & (days <= end - first)
    return Coordinates((first + days - 1) * DAY_SECONDS, 0), exists
