"""Collects evidence of whether the numbers of a column are whole, or are times of day such as 0801 and 18.05."""

from __future__ import annotations

from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.compounds import as_text
from rsc_spark.ingest.values.encoded_columns import has_true, is_text

WHOLE, DOTTED_CLOCK = "whole", "%H.%M.%S"
_HOUR, _SIXTY = r"([01]?\d|2[0-3])", r"[0-5]\d"
_NO_TENTH_OR_QUARTER = r"\.(\d[1-46-9]|[01345]5)$"
# Each form has what all values must match, and what shows that they are not a count of hours, minutes or seconds.
_FORMS = {
    WHOLE: (r"\d+(\.0+)?", "^"),
    "%H%M": (rf"\d|{_HOUR}?{_SIXTY}", r"^(0\d|1[5-9]|2\d)\d\d$"),
    "%H%M%S": (rf"\d|{_SIXTY}|[0-5]?\d{_SIXTY}|{_HOUR}{_SIXTY}{_SIXTY}", r"^(\d\d|9)\d{4}$"),
    "%H.%M": (rf"{_HOUR}\.{_SIXTY}", rf"{_NO_TENTH_OR_QUARTER}|\.[134]0$"),
    DOTTED_CLOCK: (rf"{_HOUR}\.{_SIXTY}\.{_SIXTY}", r"^0?0\.|\.(00|1[3-9]|[2-5]\d)\."),
}
_TYPED_FORMS = _FORMS | {"%H.%M": (rf"{_HOUR}(\.[0-5]\d?)?", _NO_TENTH_OR_QUARTER)}
_LAST_CLOCK = 235959
# So many different counts would hardly all end in 00 to 59.
_MANY = 12


@dataclass
class NumberForms:
    """The forms that some value contradicts, those that some value is a clear sign of, and a few of the values."""

    contradicted: set[str] = field(default_factory=set)
    shown: set[str] = field(default_factory=set)
    some: set[str] = field(default_factory=set)

    def add(self, other: NumberForms) -> None:
        self.contradicted |= other.contradicted
        self.shown |= other.shown
        self.some = set(sorted(self.some | other.some)[:_MANY])

    def all_fit(self, form: str) -> bool:
        return bool(self.some) and form not in self.contradicted

    def clock_pattern(self, most: float) -> str | None:
        """Return the pattern by which the numbers, of which `most` is the largest, are clearly times of day."""
        for pattern, least in (("%H%M", 100), ("%H%M%S", 10_000), ("%H.%M", 1)):
            if self.all_fit(pattern):
                is_large = most >= least
                has_sign = pattern in self.shown and (is_large or pattern != "%H.%M")
                return pattern if has_sign or (is_large and len(self.some) == _MANY) else None
        return None


def number_forms(values: pa.Array, most: float) -> NumberForms:
    """Collect the evidence from one batch. Text that is no number at all is an invalid row, and no evidence."""
    if most > _LAST_CLOCK:
        return NumberForms(set(_FORMS))
    forms = _FORMS if is_text(values.type) else _TYPED_FORMS
    text = as_text(values.unique())
    text = text.filter(pc.match_substring_regex(text, r"^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?$"))
    return NumberForms(
        {form for form, (fit, _) in forms.items() if has_true(pc.invert(pc.match_substring_regex(text, f"^({fit})$")))},
        {form for form, (_, sign) in forms.items() if has_true(pc.match_substring_regex(text, sign))},
        set(text.take(pc.sort_indices(text)[:_MANY]).to_pylist()),
    )
