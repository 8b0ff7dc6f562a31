"""Converts between UTC and the clocks of a time zone. The zone's rules are asked once for each day that occurs."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.ingest.values.distances import Coordinates
from rsc_spark.ingest.values.encoded_columns import encode
from rsc_spark.ingest.values.times import DAY_SECONDS

_EPOCH, _SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
_FIRST, _LAST = ((datetime(*day) - _EPOCH) // _SECOND for day in ((1, 1, 4), (9999, 12, 28)))


def to_local(utc: Coordinates, zone: str) -> Coordinates:
    """Return what the zone's clocks show at these times."""
    rules = ZoneInfo(zone)
    offsets = _offsets(utc, lambda moment: moment.replace(tzinfo=timezone.utc).astimezone(rules))
    return utc.plus(Coordinates(offsets, 0))


def to_utc(local: Coordinates, zone: str, marked: BoolArray) -> tuple[Coordinates, BoolArray]:
    """Convert the marked times from the zone's clocks. Also mark those that a change of the clocks skips or repeats.

    They get the offset from before the change.
    """
    rules = ZoneInfo(zone)
    before = _offsets(local, lambda moment: moment.replace(tzinfo=rules))
    after = _offsets(local, lambda moment: moment.replace(tzinfo=rules, fold=1))
    return local.plus(Coordinates(-before * marked, 0)), (before != after) & marked


def abbreviations(zone: str) -> dict[str, int]:
    """Return the abbreviations that a zone uses in winter and in summer, with their offsets in seconds."""
    moments = [datetime(2024, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    return {name: _offset(moment) for moment in moments if (name := str(moment.tzname()).lower()).isalpha()}


def _offset(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // _SECOND


def _offsets(times: Coordinates, in_zone: Callable[[datetime], datetime]) -> Int64Array:
    def at(seconds: Int64Array) -> Int64Array:
        distinct = encode(pa.array(seconds, pa.int64()))
        found = [_offset(in_zone(_EPOCH + each * _SECOND)) for each in distinct.values.to_pylist()]
        return distinct.per_row(np.array(found, np.int64))

    seconds = np.clip(times.whole(), _FIRST, _LAST).astype(np.int64)
    midnights = seconds - seconds % DAY_SECONDS
    offsets = at(midnights)
    changing = offsets != at(midnights + DAY_SECONDS)
    offsets[changing] = at(seconds[changing])
    return offsets
