"""Collects evidence of how a text column writes numbers and dates, and decides its decimal mark and date order."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import BoolArray
from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.values import numbers
from rsc_spark.ingest.values.dates import DATE_ORDERS, YEAR_IF_NONE, day_number, month_numbers
from rsc_spark.ingest.values.encoded_columns import (
    EncodedColumn,
    is_text,
    missing_as_null,
    null_unless,
    to_int64,
    to_mask,
)
from rsc_spark.ingest.values.number_forms import NumberForms, number_forms
from rsc_spark.ingest.values.numeric_times import MONTH_DOT_YEAR, UNIT_PLACES, are_compact_dates
from rsc_spark.ingest.values.second_fractions import FractionForm, count_fraction_forms
from rsc_spark.ingest.values.time_dialects import WITHOUT_YEAR
from rsc_spark.ingest.values.times import DAY_SECONDS, ParsedTimes, read_times

_MARK_FLAG = "--decimal-mark . or --decimal-mark , (decimal_mark='.' or ',')"
_ORDER_FLAG = "--date-order dmy, mdy or ymd (date_order=...)"
_SCATTERED_DAYS = 15 * 365


@dataclass
class FormatEvidence:
    """What the values of one text column show about its format. Evidence from several batches can be added up.

    `rows` counts the rows that can be read as "numbers", as "dates" and as "clocks" (times of day without a date). It
    also counts the dates that have a time ("timed") and those that have a time zone ("zoned") or no year
    ("yearless"), the dates at "midnight" in UTC, the names of "months", and the numbers that look like 20240131
    ("compact") or 11.2023 ("month.year").

    `decisive_numbers` maps a decimal mark to an example that can be read only with that mark, such as 1,5.
    `ambiguous_numbers` maps a mark to an example in which it could also separate thousands, such as 1,234.
    `ambiguous_dates` holds the dates whose meaning depends on the date order.
    `yearless_days` holds the month and day of the dates that have no year, and `months` the months of a column of them.
    `zones` holds the time zones as they are written, and `fractions` counts the rows by their form of fraction.
    `least`, `most` and `forms` describe the numbers of an order column that is measured, or may be part of a moment.
    """

    rows: Counter[str] = field(default_factory=Counter)
    decisive_numbers: dict[str, str] = field(default_factory=dict)
    ambiguous_numbers: dict[str, str] = field(default_factory=dict)
    ambiguous_dates: set[str] = field(default_factory=set)
    currencies: set[str] = field(default_factory=set)
    yearless_days: set[tuple[int, int]] = field(default_factory=set)
    months: set[int] = field(default_factory=set)
    zones: set[str] = field(default_factory=set)
    fractions: Counter[FractionForm] = field(default_factory=Counter)
    forms: NumberForms = field(default_factory=NumberForms)
    least: float = math.inf
    most: float = -math.inf

    def add(self, other: FormatEvidence) -> None:
        self.rows.update(other.rows)
        self.ambiguous_dates |= other.ambiguous_dates
        self.currencies |= other.currencies
        self.yearless_days |= other.yearless_days
        self.months |= other.months
        self.zones |= other.zones
        self.fractions.update(other.fractions)
        self.forms.add(other.forms)
        self.least, self.most = min(self.least, other.least), max(self.most, other.most)
        for mine, theirs in (
            (self.decisive_numbers, other.decisive_numbers),
            (self.ambiguous_numbers, other.ambiguous_numbers),
        ):
            mine.update({mark: min(text, mine.get(mark, text)) for mark, text in theirs.items()})

    @property
    def kind(self) -> str:
        """The kind of value that most rows hold. Rows of any other kind are treated as unreadable."""
        return max(("numbers", "dates", "clocks"), key=lambda kind: self.rows[kind])

    @property
    def has_only_midnights(self) -> bool:
        return 0 < self.rows["midnight"] == self.rows["dates"]

    def numbers_look_like(self, form: str) -> bool:
        """Tell whether nearly all values are numbers of this form. A few typos do not change what a column means."""
        return self.kind == "numbers" and 10 * self.rows[form] > 9 * self.rows["numbers"]


def column_evidence(column: EncodedColumn, *, times: bool, pattern: str | None = None) -> FormatEvidence:
    """Collect the evidence from one batch of a text column. Dates and times are considered only if `times` is set."""
    text, found = missing_as_null(column.values), FormatEvidence()
    plain = numbers.all_plain_numbers(text)
    if pattern:
        found.fractions = count_fraction_forms(column, text, pattern)
    if times and not plain:
        read = read_times(text, None)
        marked = {"dates": read.dated, "clocks": read.timed & ~read.dated, "timed": read.timed & read.dated}
        marked["midnight"] = read.dated & np.asarray(read.nanoseconds % (DAY_SECONDS * 10**9) == 0, bool)
        found.rows.update({kind: column.count_rows(mask) for kind, mask in marked.items()})
        found.rows["zoned"], found.ambiguous_dates = column.count_rows(read.zoned & read.dated), read.ambiguous_dates
        found.zones = read.zones
        if not pattern and (has_fraction := np.asarray(read.nanoseconds % 10**9 != 0, bool)).any():
            found.fractions = count_fraction_forms(column, null_unless(text, has_fraction), None)
        if not read.is_all_iso:
            _record_yearless(found, column, text, read)
        if (read.dated | read.timed | to_mask(text.is_null())).all():
            return found
        months = month_numbers(text)
        found.rows["months"] = column.count_rows(months > 0)
        found.months = set(np.unique(months).tolist()) - {0}
    stripped = text if plain else numbers.strip_currency(text)
    with_point = to_mask(text.is_valid()) if plain else numbers.matches_decimal_mark(stripped, ".")
    with_comma = numbers.matches_decimal_mark(stripped, ",")
    found.rows["numbers"] = column.count_rows(with_point | with_comma)
    for mark, own, other in ((".", with_point, with_comma), (",", with_comma, with_point)):
        _record_example(found.decisive_numbers, mark, text, own & ~other)
        _record_example(found.ambiguous_numbers, mark, text, own & other & to_mask(pc.match_substring(stripped, mark)))
    if not plain:
        found.currencies = numbers.currencies(pc.filter(text, with_point | with_comma))
    if times and "." in found.decisive_numbers:
        found.rows["month.year"] = column.count_rows(to_mask(pc.match_substring_regex(text, MONTH_DOT_YEAR)))
    return found


def add_number_evidence(found: FormatEvidence, column: EncodedColumn, *, as_part: bool) -> None:
    """Add what shows whether the numbers of an order column, typed or in text, are times, or parts of a moment."""
    values = plain = missing_as_null(column.values)
    if pa.types.is_timestamp(values.type):
        is_midnight = to_int64(values, 1) % (DAY_SECONDS * 10 ** UNIT_PLACES[values.type.unit]) == 0
        found.rows.update(dates=column.count_rows(to_mask(values.is_valid())), midnight=column.count_rows(is_midnight))
    if pa.types.is_temporal(values.type):
        return
    if not is_text(values.type):
        found.rows["numbers"] = column.count_rows(to_mask(values.is_valid()))
    elif found.rows["numbers"] or as_part:
        plain = null_unless(values, to_mask(pc.match_substring_regex(values, r"^-?\d{1,40}(\.\d{1,40})?$")))
    else:
        return
    floats = plain.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    found.least = float(np.fmin.reduce(floats, initial=math.inf))
    found.most = float(np.fmax.reduce(floats, initial=-math.inf))
    found.rows["compact"] = column.count_rows(are_compact_dates(floats))
    if as_part:
        found.forms = number_forms(values, found.most)
        found.months |= {month for month in range(1, 13) if found.most <= 12 and (floats == month).any()}


def _record_yearless(found: FormatEvidence, column: EncodedColumn, text: pa.Array, read: ParsedTimes) -> None:
    days = np.asarray(read.nanoseconds // (DAY_SECONDS * 10**9), np.int64).astype("datetime64[D]")
    yearless = read.dated & (days.astype("datetime64[Y]") == np.datetime64(str(YEAR_IF_NONE)))
    if yearless.any():
        yearless &= to_mask(pc.match_substring_regex(text, WITHOUT_YEAR, ignore_case=True))
        found.rows["yearless"] = column.count_rows(yearless)
        found.yearless_days = {(day.month, day.day) for day in np.unique(days[yearless]).tolist()}


def _record_example(examples: dict[str, str], mark: str, text: pa.Array, marked: BoolArray) -> None:
    """Record the smallest marked text as the example for `mark`, so that the example does not depend on row order."""
    if marked.any():
        examples[mark] = pc.min(pc.filter(text, marked)).as_py()


def decide_decimal_mark(name: str, evidence: FormatEvidence, columns: Iterable[FormatEvidence] = ()) -> str:
    """Return the decimal mark that this column's values require, or else the one that the other columns agree on."""
    if len(evidence.decisive_numbers) == 2:
        raise InputError(
            f"Column {name!r} has both decimal points ({evidence.decisive_numbers['.']!r}) and decimal commas "
            f"({evidence.decisive_numbers[',']!r}). Choose with {_MARK_FLAG}; the other rows are then invalid."
        )
    proven = set(evidence.decisive_numbers) or {mark for column in columns for mark in column.decisive_numbers}
    if len(proven) == 1:
        return proven.pop()
    if "," in evidence.ambiguous_numbers:
        raise InputError(
            f"Column {name!r} is ambiguous: the comma in {evidence.ambiguous_numbers[',']!r} may be a decimal mark or "
            f"separate thousands, and no other value shows which. Say which mark is the decimal one: {_MARK_FLAG}."
        )
    if "." in evidence.ambiguous_numbers:
        warn(
            f"In column {name!r} the point in {evidence.ambiguous_numbers['.']!r} is read as a decimal mark, though it "
            f"could separate thousands. To choose, pass {_MARK_FLAG}."
        )
    return "."


def decide_date_order(name: str, evidence: FormatEvidence) -> str:
    """Return the date order under which every date is valid. It is an error if none fits, or if several disagree."""
    ambiguous_dates = sorted(evidence.ambiguous_dates)
    readings = {order: [day_number(day, order) for day in ambiguous_dates] for order in DATE_ORDERS}
    # A typo such as 31/02/24 happens to be valid in ymd, which is no reason to read the other dates that way.
    usual = [at for at, pair in enumerate(zip(readings["dmy"], readings["mdy"], strict=True)) if pair != (None, None)]
    if not usual:
        return "ymd"
    fitting = {
        order: known
        for order, reading in readings.items()
        if len(known := [day for at in usual if (day := reading[at]) is not None]) == len(usual)
    }
    if not fitting.keys() & {"dmy", "mdy"}:
        day_first, month_first = (
            next(ambiguous_dates[at] for at in usual if readings[order][at] is None) for order in ("mdy", "dmy")
        )
        raise InputError(
            f"Column {name!r} has dates with the day first ({day_first!r}) and with the month first "
            f"({month_first!r}). Choose with {_ORDER_FLAG}; the other rows are then invalid."
        )
    if "dmy" in fitting and all("." in day for day in ambiguous_dates):
        fitting.pop("mdy", None)  # No country writes month.day.year.
    spans = {order: max(known, default=0) - min(known, default=0) for order, known in fitting.items()}
    are_month_starts = all(day.endswith("01") for day in ambiguous_dates)
    if spans.get("ymd", 0) > max(_SCATTERED_DAYS, min(spans.values())) and not are_month_starts:
        del fitting["ymd"]  # Reading days as years would scatter the dates over decades.
    (order, first), *others = fitting.items()
    differing = [at for _, other in others for at, a, b in zip(usual, first, other, strict=True) if a != b]
    if differing:
        raise InputError(
            f"Column {name!r} is ambiguous: {ambiguous_dates[differing[0]]!r} can be read as "
            f"{' or '.join(fitting)} (day, month, year), and no other date decides it. "
            f"Say which with {_ORDER_FLAG}."
        )
    return order
