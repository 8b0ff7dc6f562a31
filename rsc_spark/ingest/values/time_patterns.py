"""Parses times by a strptime pattern, which is the option `time_format` or was detected in numbers such as 20240131."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import BoolArray
from rsc_spark.ingest.values.compounds import as_text
from rsc_spark.ingest.values.dates import YEAR_IF_NONE
from rsc_spark.ingest.values.encoded_columns import encode, is_text
from rsc_spark.ingest.values.numbers import Integers
from rsc_spark.ingest.values.slicing import slices
from rsc_spark.time_checks import checked

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_DIGITS = {"Y": 4, "j": 3} | dict.fromkeys("ymdHMS", 2)


def has_time_of_day(pattern: str) -> bool:
    return bool(re.search("%[HIMSfXc]", pattern))


def has_year(pattern: str) -> bool:
    return bool(re.search("%[YyGcx]", pattern))


def read_by_pattern(values: pa.Array, pattern: str) -> tuple[Integers, BoolArray]:
    """Return the microseconds since 1970 in UTC, and a mask of the values that fit the pattern."""
    distinct, codes = encode(values)
    text = _with_lost_zeros(as_text(distinct), pattern, not is_text(values.type))
    # Without a year strptime assumes 1900, which has no 29 February.
    year, directive = ("", "") if has_year(pattern) else (f"{YEAR_IF_NONE} ", "%Y ")
    cells = checked(cell for part in slices(len(text)) for cell in text[part].to_pylist())
    found = [None if cell is None else _microseconds(year + cell, directive + pattern) for cell in cells]
    readable = np.array([each is not None for each in found], bool)
    return np.array([each or 0 for each in found], np.int64)[codes], readable[codes]


def _with_lost_zeros(text: pa.Array, pattern: str, from_numbers: bool) -> pa.Array:
    """Restore the zeros that a time lost as a number: 1022024 is 01022024, and 1.202 is 1.2020."""
    if re.fullmatch("(%[YjymdHMS])+", pattern):
        width = sum(_DIGITS[letter] for letter in pattern[1::2])
        padded = pc.utf8_lpad(text, width, "0")
        # strptime would also take a shorter number, by reading some of its fields from one digit.
        return pc.if_else(pc.equal(pc.utf8_length(padded), width), padded, pa.scalar(None, text.type))
    if from_numbers and pattern == "%H.%M":
        text = pc.replace_substring_regex(text, r"^(\d+)\.?(\d*)$", r"\1.\2" + "00", max_replacements=1)
        return pc.replace_substring_regex(text, r"(\.\d\d)0*$", r"\1", max_replacements=1)
    if from_numbers and (match := re.fullmatch(r"%[Ym]\.%([Ym])", pattern)):
        width = _DIGITS[match[1]]
        text = pc.replace_substring_regex(text, r"(\.\d+)$", r"\1" + "000", max_replacements=1)
        return pc.replace_substring_regex(text, rf"(\.\d{{{width}}})0*$", r"\1", max_replacements=1)
    return text


def _microseconds(cell: str, pattern: str) -> int | None:
    try:
        moment = datetime.strptime(cell, pattern)
    except ValueError:
        return None
    return (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _EPOCH) // timedelta(microseconds=1)
