"""Numbers of any type, text too, as exact decimals."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.preprocess.encoded_columns import flags, integers, is_text, only
from rsc_spark.search.ult import BoolArray, Int64Array

# int64 where the values fit, and otherwise Python's integers, which are slow but never wrong.
Integers = NDArray[Any]

NARROW = 2.0**62  # below this size int64 is safe, with room for a sum of two
POWERS = 10 ** np.arange(19, dtype=np.int64)

_LONGEST = 400  # characters in a number
_EXPONENT = r"(e[+-]?\d{1,3})?"
_CURRENCY = (
    r"(?:[a-z]{0,3}\p{Sc}|usd|eur|gbp|chf|jpy|cny|cad|aud|nzd|inr|brl|mxn|sek|nok|dkk|pln|czk|huf|zar"
    r"|kr\.?|zł|kč)"
)
_SPACE = r"[\s\p{Zs}]"
_GROUPER = r"[\p{Zs}'\x{2019}]"
# Applied in turn, these leave a sign, digits and marks.
_UNDRESS = (
    (r"\x{2212}", "-"),
    (rf"^([-+(]?){_SPACE}*{_CURRENCY}{_SPACE}*", r"\1"),
    (rf"{_SPACE}*{_CURRENCY}(\)?)$", r"\1"),
    (r"^\((.*)\)$", r"-\1"),  # accountants' negatives
    (r"^([^-]*\d)-$", r"-\1"),
    (r"^\+([\d.,])", r"\1"),
    (r"^(-?)([.,]\d)", r"\10\2"),
)


class Exact(NamedTuple):
    """Value i is digits[i] / 10 ** places[i], or 0 where it is not readable."""

    digits: Integers
    places: Int64Array  # negative for 1e30
    readable: BoolArray

    def take(self, index: NDArray[Any]) -> Exact:
        return Exact(self.digits[index], self.places[index], self.readable[index])


def exact(values: pa.Array, mark: str = ".") -> Exact:
    """A float is the decimal that it prints as; text is read with this decimal mark."""
    if pa.types.is_integer(values.type) or pa.types.is_boolean(values.type):
        if values.type != pa.uint64():
            return Exact(integers(values), np.zeros(len(values), np.int64), flags(values.is_valid()))
    elif pa.types.is_floating(values.type):
        values = only(values, flags(pc.is_finite(values)))
    if is_text(values.type):
        return _from_plain_text(_plain_text(values, mark))
    return _from_plain_text(pc.ascii_lower(values.cast(pa.large_string())))


def is_plain(text: pa.Array) -> bool:
    """Whether all values are like 12 or -12.5, which is the common case and needs no rewriting."""
    pattern = r"^-?\d{1,40}(\.\d{1,40})?$"
    return all(pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in (text[:100], text))


def strip_currency(text: pa.Array) -> pa.Array:
    """Without currency signs, and with any sign of a negative as a leading minus."""
    text = pc.utf8_lower(only(text, flags(pc.less_equal(pc.binary_length(text), _LONGEST))))
    dressed = ~flags(pc.match_substring_regex(text, r"^-?\d[\d.,]*$")) & flags(text.is_valid())
    if not dressed.any():
        return text
    changed = pc.filter(text, dressed)
    for pattern, replacement in _UNDRESS:
        changed = pc.replace_substring_regex(changed, pattern, replacement, max_replacements=1)
    return pc.replace_with_mask(text, pa.array(dressed), changed)


def fits(bare: pa.Array, mark: str) -> BoolArray:
    """Which undressed texts are numbers with this decimal mark. 1,23,456 is how India groups digits."""
    other = "," if mark == "." else r"\."
    grouped = rf"[1-9]\d{{0,2}}(({other}\d{{3}})+|({other}\d\d)+{other}\d{{3}}|({_GROUPER}\d{{3}})+)"
    return flags(pc.match_substring_regex(bare, rf"^-?(\d+|{grouped})([{mark}]\d*)?{_EXPONENT}$"))


def currencies(text: pa.Array) -> set[str]:
    signed = pc.filter(text, flags(pc.match_substring_regex(text, r"\p{Sc}")))
    return set(pc.replace_substring_regex(signed, r"\P{Sc}+", "").unique().to_pylist())


def _plain_text(text: pa.Array, mark: str) -> pa.Array:
    if mark == "." and is_plain(text):
        return text
    bare = strip_currency(text)
    bare = pc.replace_substring(only(bare, fits(bare, mark)), "," if mark == "." else ".", "")
    return pc.replace_substring(pc.replace_substring_regex(bare, _GROUPER, ""), ",", ".")


def _from_plain_text(text: pa.Array) -> Exact:
    readable = flags(text.is_valid())
    text, places = text.fill_null("0"), np.zeros(len(text), np.int64)
    if (scientific := flags(pc.match_substring(text, "e"))).any():
        parts = pc.split_pattern(pc.filter(text, scientific), "e")
        places[scientific] = -integers(pc.ascii_ltrim(pc.list_element(parts, 1), "+"))
        text = pc.replace_with_mask(text, pa.array(scientific), pc.list_element(parts, 0))
    point = integers(pc.find_substring(text, "."))
    if (point >= 0).any():
        text = pc.if_else(point >= 0, pc.ascii_rtrim(text, "0"), text)
        places += np.where(point >= 0, integers(pc.binary_length(text)) - point - 1, 0)
        text = pc.replace_substring(text, ".", "")
    try:
        digits: Integers = integers(text)
    except pa.ArrowInvalid:
        digits = np.array([int(each) for each in text.to_pylist()], object)
    return Exact(digits, np.where(digits == 0, 0, places), readable)


def sizes(digits: Integers) -> NDArray[np.float64]:
    """Roughly how large each is, to tell whether int64 will do."""
    return np.abs((np.clip(digits, -(10**30), 10**30) if digits.dtype == object else digits).astype(float))


def shifted(digits: Integers, by: Int64Array) -> Integers:
    """digits * 10 ** by, for by >= 0. The result is int64 only if all of it is below NARROW."""
    if not by.any() and digits.dtype != object and sizes(np.array(extremes(digits))).max() < NARROW:
        return digits
    if (sizes(digits) * (10.0 ** np.arange(21))[np.minimum(by, 20)] < NARROW).all():
        return digits.astype(np.int64) * POWERS[np.minimum(by, 18)]
    return digits.astype(object) * 10 ** by.astype(object)


def extremes(values: NDArray[Any]) -> tuple[Any, Any]:
    return (values.min(), values.max()) if len(values) else (0, 0)


def aligned(numbers: Exact) -> tuple[Integers, int]:
    """All as integers, in units of one decimal place; and that place."""
    places = int(numbers.places.max(initial=0))
    return shifted(numbers.digits, places - numbers.places), places


def whole_numbers(numbers: Exact) -> pa.Array:
    """As int64, with a null for each that is a fraction or too large."""
    whole = numbers.readable & (numbers.places <= 0)
    values = shifted(np.where(whole, numbers.digits, 0), np.where(whole, -numbers.places, 0))
    if values.dtype == object:
        whole &= (values >= -(2**63)) & (values < 2**63)
    return pa.array(np.where(whole, values, 0).astype(np.int64), mask=~whole)
