"""Validators of single option values. Each accepts what a user may write, text included, and returns one form."""

from __future__ import annotations

import contextlib
import difflib
import functools
import numbers
import os
import re
import zoneinfo
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta, timezone
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from rsc_spark.errors import InputError, warn
from rsc_spark.surrogates import refuse_surrogates

Validator = Callable[[str, Any], Any]

_LARGEST = 1e300  # Summaries hold numbers as doubles.
_AMOUNT_AND_UNIT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*")
_NANOSECONDS = {
    unit: length
    for length, units in (
        (1, "ns"),
        (10**3, "us"),
        (10**6, "ms"),
        (10**9, "s sec second seconds"),
        (60 * 10**9, "m min minute minutes"),
        (3600 * 10**9, "h hour hours"),
        (86400 * 10**9, "d day days"),
        (7 * 86400 * 10**9, "w week weeks"),
    )
    for unit in units.split()
}
_BYTES = {"": 1, "b": 1} | {
    letter + ending: 1024**power for power, letter in enumerate("kmg", 1) for ending in ("", "b", "ib")
}


class Duration(NamedTuple):
    """A length of time, as opposed to a bare number in some column's own units."""

    nanoseconds: int
    in_days: bool = False  # It was given in days or weeks, which in a time zone are those of the calendar.

    def __str__(self) -> str:
        if self.in_days:
            return f"{(Decimal(self.nanoseconds) / _NANOSECONDS['d']).normalize():f}d"
        unit = next(unit for unit in ("h", "min", "s", "ms", "us", "ns") if self.nanoseconds % _NANOSECONDS[unit] == 0)
        return f"{self.nanoseconds // _NANOSECONDS[unit]}{unit}"


def _invalid(name: str, wanted: str, value: Any) -> InputError:
    return InputError(f"{name} must be {wanted}; got {value!r}")


def _decimal(value: Any) -> Decimal | None:
    """The decimal that the user wrote: the float 0.6 is six tenths."""
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        return None
    return number if number.is_finite() and abs(number.adjusted()) < 400 else None


def non_negative_number(name: str, value: Any) -> Decimal:
    number = _decimal(value)
    if number is None or number < 0:
        raise _invalid(name, "a number, 0 or more", value)
    if number > _LARGEST:
        raise _invalid(name, f"at most {_LARGEST:g}", value)
    return number


def fraction(name: str, value: Any) -> Decimal:
    number = _decimal(value)
    if number is None or not 0 <= number <= 1:
        raise _invalid(name, "between 0 and 1", value if number is None else float(number))
    return number


def signed_fraction(name: str, value: Any) -> Decimal:
    number = _decimal(value)
    if number is None or not -1 <= number <= 1:
        raise _invalid(name, "between -1 and 1", value)
    return number


def integer(minimum: int, maximum: int | None = None, hint: str = "") -> Validator:
    wanted = f"a whole number, {minimum} or more" if maximum is None else f"a whole number from {minimum} to {maximum}"

    def validate(name: str, value: Any) -> int:
        number = _decimal(value)
        if number is None or number != int(number) or number < minimum or (maximum is not None and number > maximum):
            raise _invalid(name, wanted + hint, value)
        return int(number)

    return validate


def one_of(*choices: str) -> Validator:
    def validate(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise _invalid(name, "one of " + ", ".join(map(repr, choices)), value)
        return value

    validate.choices = choices  # type: ignore[attr-defined]
    return validate


def boolean(name: str, value: Any) -> bool:
    # Comparing an array, or the missing value of pandas, raises one of these.
    with contextlib.suppress(TypeError, ValueError):
        if value in (True, False):
            return bool(value)
    raise _invalid(name, "true or false", value)


def column(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise _invalid(name, "a column's name", value)
    return refuse_surrogates(name, value, "Rename the column.")


def columns(name: str, value: Any) -> tuple[str, ...]:
    names = _as_list(value)
    if not names:
        raise _invalid(name, "a column's name or a list of names", value)
    return tuple(column(name, each) for each in names)


def ordered_columns(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, set | frozenset) and len(value) > 1:
        warn(f"{name} is a set, which does not say which column comes first. Give a list, such as ['date', 'time'].")
    return columns(name, value)


def compound_columns(name: str, value: Any) -> str | tuple[str, ...]:
    """One column's name as it is, or several as a tuple."""
    names = columns(name, value)
    return names if len(names) > 1 else names[0]


def separator(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise _invalid(name, "the text between two items, such as ',' or '>'", value)
    return refuse_surrogates(name, value)


def time_pattern(name: str, value: Any) -> str:
    wanted = "a strptime pattern, such as '%d/%m/%Y %H:%M'"
    if not isinstance(value, str) or "%" not in value:
        raise _invalid(name, wanted, value)
    refuse_surrogates(name, value)
    # strptime silently ignores a week without a weekday, and the name of a zone.
    if re.search("%[UW]", value) and not re.search("%[aAuw]", value):
        raise _invalid(name, "a pattern that has a weekday (%w or %a) if it has a week", value)
    if "%Z" in value and "%z" not in value:
        raise _invalid(name, "a pattern that reads zones as offsets (%z), or spells the zone out, as in UTC", value)
    pattern = value if re.search("%[YyGcx]", value) else f"%Y {value}"
    try:
        datetime.strptime(datetime(2024, 1, 31, tzinfo=timezone.utc).strftime(pattern), pattern)
    except (ValueError, re.error):
        raise _invalid(name, wanted, value) from None
    return value


def time_zone(name: str, value: Any) -> str:
    """An IANA name. Names such as `localtime`, which differ between machines, are not among them."""
    key = value.key if isinstance(value, zoneinfo.ZoneInfo) else value
    known = _time_zones()
    if isinstance(key, str) and key.lower() in known:
        return known[key.lower()]
    cities = {each.rpartition("/")[2]: each for each in sorted(known)}
    nearest = difflib.get_close_matches(str(key).lower().rpartition("/")[2], cities, n=1, cutoff=0.8)
    example = known[cities[nearest[0]]] if nearest else "Europe/Berlin"
    raise _invalid(name, f"the IANA name of a time zone, such as {example!r}", value)


@functools.cache
def _time_zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in zoneinfo.available_timezones() - {"localtime"}}


def items(name: str, value: Any) -> tuple[str | int, ...]:
    listed = _as_list(value)
    for item in listed:
        if isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
            raise _invalid(name, "a list of items, which are strings or integers", item)
    plain = [refuse_surrogates(name, str(item)) if isinstance(item, str) else int(item) for item in listed]
    return tuple(sorted(set(plain), key=lambda item: (str(item), isinstance(item, str))))


def _as_list(value: Any) -> list[Any]:
    if hasattr(value, "to_pylist"):
        return list(value.to_pylist())
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise _invalid(name, "a path", value)
    return os.fspath(value)


def lookup(name: str, value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return path(name, value)
    if not isinstance(value, Mapping) and not hasattr(value, "columns") and not hasattr(value, "to_dict"):
        raise _invalid(name, "a mapping, a table of two columns or a file's path", value)
    return value


def _amount_with_unit(value: Any, units: Mapping[str, int]) -> int | None:
    match = _AMOUNT_AND_UNIT.fullmatch(str(value).lower())
    return int(Decimal(match[1]) * units[match[2]]) if match and match[2] in units else None


def distance(name: str, value: Any) -> Decimal | Duration:
    if isinstance(value, Duration):
        return value
    if isinstance(value, timedelta) and value >= timedelta(0):
        length = value // timedelta(microseconds=1) * 1000 + getattr(value, "nanoseconds", 0)
        return Duration(length, in_days=length % _NANOSECONDS["d"] == 0)
    if (number := _decimal(value)) is not None and number >= 0:
        return number
    if isinstance(value, str) and re.fullmatch(r"[\d.\s]+M\s*", value):
        raise InputError(
            f"{name} is {value!r}, which could mean months or minutes. Write minutes as 'min', and months, whose "
            "lengths differ, in days, such as '30d'."
        )
    if (nanoseconds := _amount_with_unit(value, _NANOSECONDS)) is None:
        raise _invalid(name, "a number, 0 or more, or a length of time such as '90s', '12h' or '7d'", value)
    return Duration(nanoseconds, in_days=bool(re.search(r"[\d.\s][dw]", str(value).lower())))


def seconds(name: str, value: Any) -> float:
    length = distance(name, value.lower() if isinstance(value, str) else value)
    count = length.nanoseconds / 1e9 if isinstance(length, Duration) else float(length)
    if count <= 0:
        raise _invalid(name, "more than 0 seconds", value)
    return count


def byte_size(name: str, value: Any) -> int:
    count = _amount_with_unit(value, _BYTES)
    if not count:
        raise _invalid(name, "a number of bytes, such as 500000 or '64m'", value)
    return count
