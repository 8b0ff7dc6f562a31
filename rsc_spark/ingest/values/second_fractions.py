"""Notices fractions of a second that are written as a count without leading zeros, so that :71 is before :201."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import BoolArray
from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.values.encoded_columns import EncodedColumn, has_true, to_mask
from rsc_spark.ingest.values.time_dialects import rewrite_dialects

_CLOCK = r"[^:]*\d:\d\d?:\d\d?"
_AFTER_A_COLON = rf"^{_CLOCK}:\d"
_AFTER_SECONDS = rf"^(?P<start>{_CLOCK}[.,:])(?P<digits>\d+)(?P<end>.*)$"
_SAMPLE = 1000
# Among so many decimal fractions, one would nearly always be below a tenth.
_MANY_ROWS = 20


class FractionForm(NamedTuple):
    follows_decimal_mark: bool
    width: int
    starts_with_zero: bool
    ends_with_zero: bool


def _split(text: pa.Array, pattern: str | None) -> pa.Array:
    """Split each text into what is before its fraction, the fraction and the rest. It is null if it has none."""
    if not pattern:
        return pc.extract_regex(text, _AFTER_SECONDS)

    def as_regex(piece: str) -> str:
        fields = {"%Y": r"\d{4}", "%%": "%"} | {f"%{letter}": r"\d\d?" for letter in "ymdHIMS"}
        return "".join(
            fields.get(each, ".+?") if each[0] == "%" else r"\s+" if each.isspace() else re.escape(each)
            for each in re.findall(r"%.|\s+|.", piece)
        )

    start, _, end = pattern.partition("%f")
    return pc.extract_regex(text, rf"(?i)^(?P<start>{as_regex(start)})(?P<digits>\d+)(?P<end>{as_regex(end)})$")


def count_fraction_forms(column: EncodedColumn, text: pa.Array, pattern: str | None) -> Counter[FractionForm]:
    """Count the rows by their form of fraction. `text` has the column's values, trimmed.

    Splitting is slow, so it stops where a few values show that the fractions are decimals.
    """
    if text.null_count == len(text) or (pattern and "%f" not in pattern):
        return Counter()
    text = text if pattern else rewrite_dialects(text)
    some = _forms(text[:_SAMPLE], pattern)
    is_padded = any(form.follows_decimal_mark and form.starts_with_zero for form in some)
    if is_padded and (pattern or not has_true(pc.match_substring_regex(text, _AFTER_A_COLON))):
        return Counter(some.keys())
    return Counter({form: column.count_rows(mask) for form, mask in _forms(text, pattern).items()})


def _forms(text: pa.Array, pattern: str | None) -> dict[FractionForm, BoolArray]:
    """Return a mask of the texts for each form of fraction that occurs."""
    start, digits, _ = _split(text, pattern).flatten()
    width = pc.binary_length(digits)
    is_long = pc.greater(width, 1)
    marks = (
        pc.or_(pc.ends_with(start, "."), pc.ends_with(start, ",")),
        pc.and_(is_long, pc.starts_with(digits, "0")),
        pc.and_(is_long, pc.ends_with(digits, "0")),
    )
    codes = width.cast(pa.int64())
    for mark in marks:
        codes = pc.add(pc.multiply(codes, 2), mark.cast(pa.int64()))
    return {
        FractionForm(bool(code & 4), code >> 3, bool(code & 2), bool(code & 1)): to_mask(pc.equal(codes, code))
        for code in codes.unique().drop_null().to_pylist()
    }


def decide_fraction_digits(name: str, rows: Counter[FractionForm], has_pattern: bool) -> int:
    """Return the width to which the fractions must be padded with leading zeros, or 0 if they are decimals."""
    widths, is_padded = {form.width for form in rows}, any(form.starts_with_zero for form in rows)
    problem = f"In column {name!r}, the fraction of a second varies in width, so 71 could be 0.71 or 0.071 seconds."
    fix = "Write all fractions with the same number of digits, after a point."
    if all(form.follows_decimal_mark for form in rows):
        # A program that drops the zeros at the end of a decimal leaves none there.
        has_last_zero, has_many = any(form.ends_with_zero for form in rows), rows.total() >= _MANY_ROWS
        if not is_padded and max(widths, default=0) in (3, 6, 9) and any(width % 3 for width in widths):
            if has_last_zero and has_many:
                raise InputError(f"{problem} None starts with a zero, as if they were counts without padding. {fix}")
            if has_last_zero or has_many:
                warn(f"{problem} It is read as a decimal. {fix}")
        return 0
    if len(widths) == 1 and (has_pattern or min(widths) >= 3):
        return 0
    if max(widths) == 3 and not is_padded and not any(form.follows_decimal_mark for form in rows):
        return 3
    if len(widths) == 1:
        raise InputError(
            f"The times in column {name!r} have a field after the seconds whose unit is unclear. If it is a decimal "
            "fraction, say so with %f in time_format (--time-format)."
        )
    raise InputError(f"{problem} {fix}")


def with_padded_fractions(text: pa.Array, pattern: str | None, width: int) -> pa.Array:
    start, digits, end = _split(text if pattern else rewrite_dialects(text), pattern).flatten()
    padded = pc.binary_join_element_wise(start, pc.ascii_lpad(digits, width, "0"), end, pa.scalar("", text.type))
    return pc.coalesce(padded, text)
