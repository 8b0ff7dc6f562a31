"""Measures along a sequence: the scale of the order, distances such as `max_gap` in that scale, and positions."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.sequence_database import PositionUnit
from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.values.numbers import Integers, times_power_of_ten
from rsc_spark.ingest.values.numeric_times import UNIT_NAMES, UNIT_PLACES
from rsc_spark.ingest.values.times import DAY_SECONDS
from rsc_spark.options.keywords import with_flag
from rsc_spark.options.validators import Duration


class OrderScale(NamedTuple):
    """What the order measures. Its coordinates are seconds if it has a `unit`, and otherwise its own numbers."""

    source: str  # Where the order comes from, in words.
    unit: PositionUnit = None
    plain_number: Fraction | None = Fraction(1)  # The coordinates in a distance of 1, or None if that needs a unit.
    likely_time_unit: str = "s"  # For plain numbers, the unit that an error suggests.
    is_known: bool = True  # False if no order value is readable, so that there is nothing to measure.


def convert_distance(option: str, distance: Decimal | Duration, scale: OrderScale) -> Fraction:
    """Convert the value of a distance option to the order's coordinates. Refuse a distance in the wrong unit."""
    setting = with_flag(option)
    if not isinstance(distance, Duration):
        if scale.plain_number is None and distance:
            raise InputError(
                f"{setting} needs a unit, since {scale.source} holds times: write '{distance}s', '{distance}min', "
                f"'{distance}h' or '{distance}d'."
            )
        return Fraction(distance) * (scale.plain_number or 1)
    seconds = Fraction(distance.nanoseconds, 10**9)
    if scale.unit is None and scale.is_known:
        unit = scale.likely_time_unit
        raise InputError(
            f"{setting} is {distance}, a length of time, but the order is {scale.source}, which is in plain numbers. "
            f"Give it in those units: {float(seconds * 10 ** UNIT_PLACES[unit]):.15g} if they are {UNIT_NAMES[unit]}. "
            f"If a column holds times, say how, with time_unit (--time-unit {unit}) or time_format (--time-format)."
        )
    if scale.unit == "days" and 0 < seconds < DAY_SECONDS:
        warn(
            f"{setting} is {distance}, less than a day, but {scale.source} holds only dates. "
            "If another column has the time of day, add it to order_col (--order-col) after the date."
        )
    return seconds


class Coordinates(NamedTuple):
    """Where each row lies along its sequence, as exact integers."""

    values: Integers  # In ticks of 10 ** -places.
    places: int

    def in_ticks(self, distance: Fraction) -> Fraction:
        """Convert what `convert_distance` gave. Round it down for an upper limit, and up for a lower one."""
        return Fraction(distance * 10**self.places)

    def plus(self, other: Coordinates) -> Coordinates:
        places = max(self.places, other.places)
        mine, theirs = (
            times_power_of_ten(each.values, np.full(len(each.values), places - each.places)) for each in (self, other)
        )
        return Coordinates(mine + theirs, places)

    def whole(self) -> Integers:
        """Round down to whole units."""
        return (self.values.astype(object) if self.places > 18 else self.values) // 10**self.places


def differences(later: Integers, earlier: Integers) -> Integers:
    """Subtract coordinates without overflow. A result is meaningless where `later` is the smaller."""
    return later - earlier if later.dtype == object else (later - earlier).view(np.uint64)


def relative_positions(events: Coordinates, offsets: Int64Array, unit: PositionUnit) -> NDArray[np.float64]:
    """Return each event's distance from the first of its sequence. Subtracting first keeps the precision."""
    ticks = differences(events.values, np.repeat(events.values[offsets[:-1]], np.diff(offsets)))
    per_unit = 10**events.places * (DAY_SECONDS if unit == "days" else 1)
    return np.asarray(ticks.astype(object) / per_unit if per_unit >= 2**63 else ticks / per_unit, np.float64)
