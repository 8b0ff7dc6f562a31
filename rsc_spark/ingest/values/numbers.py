"""Converts numbers of any type, including numbers written as text, to exact decimals."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.ingest.values.encoded_columns import is_text, null_unless, to_int64, to_mask
from rsc_spark.ingest.values.slicing import slices
from rsc_spark.time_checks import check_time, checked

# An array of int64 if the values fit, and otherwise of Python integers, which are slow but cannot overflow.
Integers = NDArray[Any]

INT64_SAFE_LIMIT = 2.0**62  # Two values below this limit can be added without overflowing int64.
POWERS_OF_TEN = 10 ** np.arange(19, dtype=np.int64)

_MAX_NUMBER_LENGTH = 400  # In characters.
_EXPONENT = r"(e[+-]?\d{1,3})?"
# Letters that stand for a currency, and the sign or name by which all its spellings are known. A single letter, as in
# R100, is more often part of a code, and is not among them.
_CURRENCY_NAMES = {
    **dict.fromkeys(("usd", "cad", "aud", "nzd", "brl", "mxn", "sgd", "hkd", "twd", "ars", "clp", "cop"), "$"),
    **dict.fromkeys(("kr", "sek", "nok", "dkk", "isk"), "kr"),
    **dict.fromkeys(("rs", "inr", "pkr", "lkr", "npr"), "₹"),
    **dict.fromkeys(("jpy", "cny", "rmb"), "¥"),
    **{"eur": "€", "gbp": "£", "krw": "₩", "php": "₱", "thb": "฿", "vnd": "₫", "rub": "₽", "uah": "₴", "ngn": "₦"},
    **{"try": "₺", "tl": "₺", "ils": "₪", "rp": "Rp", "idr": "Rp", "rm": "RM", "myr": "RM", "ksh": "KSh", "kes": "KSh"},
    **{"zł": "zł", "pln": "zł", "kč": "Kč", "czk": "Kč", "lei": "lei", "ron": "lei", "tk": "৳", "bdt": "৳"},
    **{code: code.upper() for code in ("chf", "huf", "zar", "aed", "sar", "qar", "egp", "bgn")},
}
_CURRENCY = rf"(?:[a-z]{{0,3}}\p{{Sc}}|(?:kr|rs|rp|tk|ksh)\.|{'|'.join(_CURRENCY_NAMES)})"
_SPACE = r"[\s\p{Zs}]"
_GROUP_SEPARATOR = r"[\p{Zs}'\x{2019}]"
# Applied in order, these rewrites leave only a sign, digits and separators.
_CURRENCY_AND_SIGN_REWRITES = (
    (r"\x{2212}", "-"),
    (rf"^([-+(]?){_SPACE}*{_CURRENCY}{_SPACE}*", r"\1"),
    (rf"{_SPACE}*{_CURRENCY}(\)?)$", r"\1"),
    (r"^\((.*)\)$", r"-\1"),  # Accountants write negative numbers in parentheses.
    (r"^([^-]*\d)-$", r"-\1"),
    (r"^\+([\d.,])", r"\1"),
    (r"^(-?)([.,]\d)", r"\10\2"),
)


class ExactDecimals(NamedTuple):
    """An array of decimals. Value i is digits[i] / 10 ** places[i], or 0 if it is not readable."""

    digits: Integers
    places: Int64Array  # Negative for a number such as 1e30.
    readable: BoolArray

    def take(self, index: NDArray[Any]) -> ExactDecimals:
        return ExactDecimals(self.digits[index], self.places[index], self.readable[index])


def to_decimals(values: pa.Array, mark: str = ".") -> ExactDecimals:
    """Convert values to exact decimals. A float becomes the decimal that it prints as; text uses the decimal `mark`."""
    if (pa.types.is_integer(values.type) or pa.types.is_boolean(values.type)) and values.type != pa.uint64():
        return ExactDecimals(to_int64(values), np.zeros(len(values), np.int64), to_mask(values.is_valid()))
    parts = [_parse_decimals(values[part], mark) for part in slices(len(values))]
    return ExactDecimals(*map(np.concatenate, zip(*parts, strict=True)))


def _parse_decimals(values: pa.Array, mark: str) -> ExactDecimals:
    if pa.types.is_floating(values.type):
        values = null_unless(values, to_mask(pc.is_finite(values)))
    if is_text(values.type):
        return _from_plain_text(_plain_text(values, mark))
    return _from_plain_text(pc.ascii_lower(values.cast(pa.large_string())))


def all_plain_numbers(text: pa.Array) -> bool:
    """Tell whether all values look like 12 or -12.5, which is the common case and needs no rewriting."""
    pattern = r"^-?\d{1,40}(\.\d{1,40})?$"
    parts = itertools.chain([text[:100]], (text[part] for part in slices(len(text))))
    return all(pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in parts)


def strip_currency(text: pa.Array) -> pa.Array:
    """Remove currency signs, and rewrite every form of a negative number with a leading minus."""
    text = pc.utf8_lower(null_unless(text, to_mask(pc.less_equal(pc.binary_length(text), _MAX_NUMBER_LENGTH))))
    needs_rewrite = ~to_mask(pc.match_substring_regex(text, r"^-?\d[\d.,]*$")) & to_mask(text.is_valid())
    if not needs_rewrite.any():
        return text
    changed = pc.filter(text, needs_rewrite)
    for pattern, replacement in checked(_CURRENCY_AND_SIGN_REWRITES):
        changed = pc.replace_substring_regex(changed, pattern, replacement, max_replacements=1)
    return pc.replace_with_mask(text, pa.array(needs_rewrite), changed)


def matches_decimal_mark(stripped: pa.Array, mark: str) -> BoolArray:
    """Mark the texts from `strip_currency` that are valid numbers with this decimal mark.

    Digits may be grouped in threes, or in the Indian way, as in 1,23,456.
    """
    check_time()
    other = "," if mark == "." else r"\."
    grouped = rf"[1-9]\d{{0,2}}(({other}\d{{3}})+|({other}\d\d)+{other}\d{{3}}|({_GROUP_SEPARATOR}\d{{3}})+)"
    return to_mask(pc.match_substring_regex(stripped, rf"^-?(\d+|{grouped})([{mark}]\d*)?{_EXPONENT}$"))


def currencies(text: pa.Array) -> set[str]:
    """Return the currencies that occur in numbers, each by its sign if it has one."""
    marks = pc.replace_substring_regex(text, r"[\d.,]+(?:[eE][-+]?\d+)?|[^\pL\p{Sc}]", "").unique().to_pylist()
    signs = (mark[-1] if not mark[-1].isalpha() else _CURRENCY_NAMES.get(mark.lower()) for mark in marks if mark)
    return set(filter(None, signs))


def _plain_text(text: pa.Array, mark: str) -> pa.Array:
    """Rewrite numbers with a decimal point and without currency or grouping. Text that is not a number becomes null."""
    if mark == "." and all_plain_numbers(text):
        return text
    stripped = strip_currency(text)
    stripped = pc.replace_substring(
        null_unless(stripped, matches_decimal_mark(stripped, mark)), "," if mark == "." else ".", ""
    )
    return pc.replace_substring(pc.replace_substring_regex(stripped, _GROUP_SEPARATOR, ""), ",", ".")


def _from_plain_text(text: pa.Array) -> ExactDecimals:
    readable = to_mask(text.is_valid())
    text, places = text.fill_null("0"), np.zeros(len(text), np.int64)
    if (scientific := to_mask(pc.match_substring(text, "e"))).any():
        parts = pc.split_pattern(pc.filter(text, scientific), "e")
        places[scientific] = -to_int64(pc.ascii_ltrim(pc.list_element(parts, 1), "+"))
        text = pc.replace_with_mask(text, pa.array(scientific), pc.list_element(parts, 0))
    point = to_int64(pc.find_substring(text, "."))
    if (point >= 0).any():
        text = pc.if_else(point >= 0, pc.ascii_rtrim(text, "0"), text)
        places += np.where(point >= 0, to_int64(pc.binary_length(text)) - point - 1, 0)
        text = pc.replace_substring(text, ".", "")
    try:
        digits: Integers = to_int64(text)
    except pa.ArrowInvalid:
        digits = np.array([int(each) for each in text.to_pylist()], object)
    return ExactDecimals(digits, np.where(digits == 0, 0, places), readable)


def magnitudes(digits: Integers) -> NDArray[np.float64]:
    """Return approximate absolute values, which are good enough to tell whether a result fits int64."""
    return np.abs((np.clip(digits, -(10**30), 10**30) if digits.dtype == object else digits).astype(float))


def times_power_of_ten(digits: Integers, by: Int64Array) -> Integers:
    """Return digits * 10 ** by, for by >= 0. The result is int64 only if every value is below `INT64_SAFE_LIMIT`."""
    if not by.any() and digits.dtype != object and magnitudes(np.array(min_max(digits))).max() < INT64_SAFE_LIMIT:
        return digits
    if (magnitudes(digits) * (10.0 ** np.arange(21))[np.minimum(by, 20)] < INT64_SAFE_LIMIT).all():
        return digits.astype(np.int64) * POWERS_OF_TEN[np.minimum(by, 18)]
    return digits.astype(object) * 10 ** by.astype(object)


def min_max(values: NDArray[Any]) -> tuple[Any, Any]:
    return (values.min(), values.max()) if len(values) else (0, 0)


def to_common_scale(numbers: ExactDecimals) -> tuple[Integers, int]:
    """Return all the numbers as integers in units of 10 ** -places, together with that number of places."""
    places = int(numbers.places.max(initial=0))
    return times_power_of_ten(numbers.digits, places - numbers.places), places


def to_integer_array(numbers: ExactDecimals) -> pa.Array:
    """Convert decimals to int64, with a null for each one that is a fraction or is too large."""
    is_integer = numbers.readable & (numbers.places <= 0)
    values = times_power_of_ten(np.where(is_integer, numbers.digits, 0), np.where(is_integer, -numbers.places, 0))
    if values.dtype == object:
        is_integer &= (values >= -(2**63)) & (values < 2**63)
    return pa.array(np.where(is_integer, values, 0).astype(np.int64), mask=~is_integer)
