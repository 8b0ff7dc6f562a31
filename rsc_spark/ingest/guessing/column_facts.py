"""What a sample shows about one column: the kind of its values, and how they repeat."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray
from rsc_spark.errors import InputError
from rsc_spark.ingest.columns.column_roles import is_number_or_text, nesting
from rsc_spark.ingest.columns.item_layouts import Cells, cells_of
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN, meanings_of
from rsc_spark.ingest.values import numbers
from rsc_spark.ingest.values.compounds import as_text
from rsc_spark.ingest.values.encoded_columns import EncodedColumn, encode, is_text, missing_as_null, to_int64, to_mask
from rsc_spark.ingest.values.format_evidence import FormatEvidence, decide_date_order
from rsc_spark.ingest.values.list_cells import evident_separator, likely_list
from rsc_spark.ingest.values.numeric_times import UNIT_PLACES, are_compact_dates
from rsc_spark.ingest.values.second_fractions import with_padded_fractions
from rsc_spark.ingest.values.suspect_values import count_placeholder_ids
from rsc_spark.ingest.values.time_patterns import has_time_of_day, read_by_pattern
from rsc_spark.ingest.values.times import DAY_SECONDS, read_times

# In fewer rows than this, a column may well be unique or constant by chance.
ENOUGH_ROWS = 20
LARGE_SAMPLE = 10_000
NEARLY_ALL = 0.9
TIME_PARTS = ("year", "month", "week", "day", "hour", "minute", "second", "fraction")
MONTH_PATTERNS = ("%b", "%B")
_EXAMPLES = 300
# These are forms of time that are not read without `time_format`.
_TIME_PATTERNS = ("%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y-%m-%d %H", *MONTH_PATTERNS)
_SPREADSHEET_DAYS = (32_000, 51_000)  # The years 1987 to 2039, as Excel counts them.
_EPOCH_SECONDS = (6e8, 2.2e9)  # The years 1989 to 2039.
_DOTNET_TICKS = (6.2e17, 6.5e17)  # Tenths of microseconds since the year 1, which look like nanoseconds of 1990.
_DAY = r"\d{4}[-/.年_]\d\d?[-/.月_]\d|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?\W{1,2}(de )?\pL{3,}\W{1,2}(de )?\d{4}"
_CLOCK = r"[0-2]?\d(:| ?h ?|時|时)[0-5]\d"
# Text that a person would take for a time, whether or not it can be read. It is not a path, a message or an address.
_LIKE_A_DATE = rf"^[^\d/]{{0,16}}({_DAY}|\pL{{3,}}\W{{1,2}}\d\d?\D{{1,4}}\d{{4}}\b|\d{{8}}[T _-]\d{{4}})[^/]{{0,60}}$"
_LIKE_A_TIME = (
    rf"(?i){_LIKE_A_DATE}|^(\d\d?/\d\d?)?[^/]{{0,32}}\b{_CLOCK}.{{0,20}}$|^\d\d?(\.\d\d){{2}}$"
    r"|^(\d\d? ?)?[ap]\.?m\.?$| ago$|^/date\(\d+.*\)/$"
    r"|^(19|20)\d\d[-/ ]?[wq]\d\d?\b|^q[1-4]\W+\d{2,4}$|^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?$"
)
_ADDRESS = r"(?i)\d+\.\d+\.\d+\.\d+$|^\d{1,3}(\.\d{1,3}){3}:|([0-9a-f]{1,4}:){5}|::|^v?\d+\.\d\.\d+$"


class ColumnFacts:
    """One column of the sample. Each fact is computed when it is first asked for."""

    def __init__(self, name: str, position: int, column: pa.ChunkedArray) -> None:
        self.name, self.position, self.column = name, position, column
        self.meanings = meanings_of(name)
        self.depth, self.type = nesting(column.type)
        self.is_usable = not pa.types.is_nested(self.type)
        flat = pa.nulls(len(column), pa.string()) if self.depth or not self.is_usable else column
        values, codes = encode(flat)
        assert codes is not None
        self._values, self.codes = missing_as_null(values), codes
        self.present: BoolArray = (
            to_mask(column.is_valid()) if self.depth else to_mask(self._values.is_valid())[self.codes]
        )
        self.rows = int(self.present.sum())
        self.filled = self.rows / max(len(column), 1)
        self.distinct = len(self._values) - self._values.null_count
        self.is_unique, self.is_constant = self.distinct == self.rows, self.distinct == 1

    def means(self, *meanings: str) -> bool:
        return not self.meanings.isdisjoint(meanings)

    @property
    def is_unnamed(self) -> bool:
        """Its name says nothing about its role, as in an unknown language or a file without a header."""
        return self.meanings <= {UNKNOWN, "id", "name", "kind"}

    @cached_property
    def examples(self) -> pa.Array:
        """The values of some rows from all over the sample, none of them blank."""
        codes = self.codes[self.present]
        return self._values.take(codes[:: len(codes) // _EXAMPLES + 1]).drop_null()

    @cached_property
    def cells(self) -> Cells:
        return cells_of(pa.chunked_array([self.examples]))

    def text_at(self, row: int) -> str:
        return as_text(self._values.take([self.codes[row]]))[0].as_py() or ""

    @cached_property
    def placeholder_share(self) -> float:
        """The share of rows that hold a word such as "(not set)"."""
        rows = count_placeholder_ids(EncodedColumn(self._values, self.codes), is_compound=False).total()
        return rows / max(len(self.codes), 1)

    def share_matching(self, pattern: str) -> float:
        if not is_text(self.type) or not len(self.examples):
            return 0
        return float(to_mask(pc.match_substring_regex(self.examples, pattern)).mean())

    @cached_property
    def amounts(self) -> NDArray[np.float64] | None:
        """Each row's number, or NaN. It is None if the column does not hold numbers."""
        if self.depth or not len(self.examples) or not is_number_or_text(self.type):
            return None
        shares = {mark: numbers.to_decimals(self.examples, mark).readable.mean() for mark in ".,"}
        mark = max(shares, key=lambda each: shares[each])
        if shares[mark] < NEARLY_ALL:
            return None
        exact = numbers.to_decimals(self._values, mark)
        sizes = numbers.magnitudes(exact.digits) / 10.0 ** np.clip(exact.places, -100, 100)
        return np.where(exact.readable, np.where(exact.digits < 0, -sizes, sizes), np.nan)[self.codes]

    @cached_property
    def known_amounts(self) -> NDArray[np.float64]:
        return np.empty(0) if self.amounts is None else self.amounts[~np.isnan(self.amounts)]

    @cached_property
    def has_fractions(self) -> bool:
        return bool(len(self.known_amounts) and np.mean(self.known_amounts % 1 != 0) > 0.02)

    @cached_property
    def time_kind(self) -> str | None:
        """One of "moments", "dates" and "clocks" (times of day), if the values show that they are times."""
        if self.depth or not self.rows:
            return None
        if pa.types.is_timestamp(self.type):
            ticks = self.examples.cast(pa.int64()).to_numpy()
            return "moments" if (ticks % (DAY_SECONDS * 10 ** UNIT_PLACES[self.type.unit])).any() else "dates"
        if pa.types.is_date(self.type) or pa.types.is_time(self.type):
            return "dates" if pa.types.is_date(self.type) else "clocks"
        if self._detected_time_kind:
            return self._detected_time_kind
        if self.time_format:
            return "moments" if has_time_of_day(self.time_format) else "dates"
        if self._may_be_numeric_time and are_compact_dates(self.known_amounts).mean() >= NEARLY_ALL:
            return "dates"
        return "moments" if self.time_unit else None

    @cached_property
    def _detected_time_kind(self) -> str | None:
        if not is_text(self.type) or not len(self.examples) or numbers.all_plain_numbers(self.examples):
            return None
        read = read_times(self.examples, None)
        if read.dated.mean() > 0.5:
            return "moments" if (read.nanoseconds % (DAY_SECONDS * 10**9)).any() else "dates"
        return "clocks" if read.timed.mean() > 0.5 else None

    @cached_property
    def time_format(self) -> str | None:
        """The pattern that the column needs to be read as times, if it needs one."""
        if not is_text(self.type) or not len(self.examples) or self._detected_time_kind:
            return None
        if self.amounts is not None and not self._may_be_numeric_time:
            return None
        some = self.examples[:: len(self.examples) // 20 + 1]
        return next((each for each in _TIME_PATTERNS if read_by_pattern(some, each)[1].mean() >= NEARLY_ALL), None)

    @cached_property
    def time_unit(self) -> str | None:
        """The unit in which the column's numbers are plausible times since 1970."""
        if not self._may_be_numeric_time:
            return None
        least, most = np.quantile(self.known_amounts, [0.02, 0.98])
        if _DOTNET_TICKS[0] <= least <= most < _DOTNET_TICKS[1]:
            return None
        start, end = _EPOCH_SECONDS
        return next(
            (u for u, places in UNIT_PLACES.items() if start <= least / 10**places <= most / 10**places < end), None
        )

    @property
    def _may_be_numeric_time(self) -> bool:
        is_named = self.means("time", "start", "other time", *TIME_PARTS) or self.meanings <= {UNKNOWN, "activity"}
        return is_named and len(self.known_amounts) > 0

    @property
    def is_side_time(self) -> bool:
        """Its name says that it is not when the event happened, but a time of shipping, of birth or the like."""
        return self.means("other time", "duration", "property")

    @property
    def named_part(self) -> str | None:
        """The smallest of `TIME_PARTS` in its name."""
        return next((each for each in reversed(TIME_PARTS) if self.means(each)), None)

    @cached_property
    def time_part(self) -> str | None:
        """What it holds of a time, if that can be read: a "moment", a "date", a "clock", or one of `TIME_PARTS`."""
        if self.time_format in MONTH_PATTERNS:
            return "month"
        if self.time_kind:
            return self.time_kind.removesuffix("s")
        words = self.meanings - {"id", "order", "activity", "start"}
        if not len(self.known_amounts) or not words or not words <= {"time", "date", *TIME_PARTS}:
            return None
        if words <= {"time", "day"} and "time" in words:
            return "clock"
        if self.named_part:
            is_count = self.named_part in ("second", "fraction") and self.known_amounts.max() >= 1000
            return None if is_count or {"day", "week"} <= words else self.named_part
        return "day" if self.known_amounts.max() <= 31 and not self.has_fractions else "date"

    @cached_property
    def is_written_as_time(self) -> bool:
        """Its values have the form of times, though they may not be readable."""
        return self.share_matching(_LIKE_A_TIME) >= NEARLY_ALL and self.share_matching(_ADDRESS) < 0.5

    @cached_property
    def looks_like_time(self) -> bool:
        """Its name or its values suggest a time or a part of one, though it may not be readable."""
        if self.depth or not len(self.examples) or self.means("duration") or pa.types.is_boolean(self.type):
            return False
        if self.time_part or self.is_written_as_time:
            return True
        if self.means("amount", "total", "price", "cost", "quantity", "adjustment", "property", "product", "person"):
            return False
        if self.amounts is None:
            return self.named_part is not None or (self.means("time") and self.share_matching(r"\d") > 0.5)
        first, last = _SPREADSHEET_DAYS
        is_serial = self.has_fractions and first < self.known_amounts.min() and self.known_amounts.max() < last
        is_named = self.means("time", "countdown", *TIME_PARTS) and not self.is_side_time
        return is_named or ((is_serial or self.is_padded_clock) and self.meanings <= {UNKNOWN})

    @property
    def is_padded_clock(self) -> bool:
        """It holds numbers such as 0801 or 080100."""
        return self.share_matching(r"^([01]\d|2[0-3])([0-5]\d){1,2}$") == 1 and self.share_matching("^0") > 0

    @cached_property
    def ticks(self) -> NDArray[np.float64] | None:
        """Each row's time in seconds, or else its number, or NaN. It is None if the column holds neither.

        These serve only to compare rows. What `mine` reads is exact.
        """
        values, known = self._values, to_mask(self._values.is_valid())
        if self.time_kind and pa.types.is_temporal(self.type):
            counts = to_int64(values.view(pa.int32()) if values.type.bit_width == 32 else values)
            unit = DAY_SECONDS if self.type == pa.date32() else 0.1 ** UNIT_PLACES[getattr(self.type, "unit", "ms")]
            seconds = counts * float(unit)
        elif self._detected_time_kind:
            if self.share_matching(r"\d:\d\d?:\d\d?:\d\d?$"):  # These are milliseconds without padding.
                values = with_padded_fractions(values, None, 3)
            read = read_times(values, None)
            with suppress(InputError):  # Cleaning reports dates that are ambiguous.
                if read.ambiguous_dates:
                    evidence = FormatEvidence(ambiguous_dates=read.ambiguous_dates)
                    read = read_times(values, decide_date_order(self.name, evidence))
            seconds, known = read.nanoseconds.astype(np.float64) / 1e9, read.dated | read.timed
        elif self.time_format or self.time_kind == "dates":
            microseconds, known = read_by_pattern(values, self.time_format or "%Y%m%d")
            seconds = microseconds.astype(np.float64) / 1e6
            if self.time_part == "month":
                seconds = microseconds.astype("datetime64[us]").astype("datetime64[M]").astype(
                    np.int64
                ) % 12 + np.float64(1)
        else:
            return None if self.amounts is None else self.amounts / 10 ** UNIT_PLACES[self.time_unit or "s"]
        return np.where(known, seconds, np.nan)[self.codes]

    @property
    def sorted_codes(self) -> NDArray[np.int64]:
        """Each row's place among the sorted values."""
        return np.argsort(to_int64(pc.sort_indices(self._values)))[self.codes]

    @cached_property
    def separator(self) -> str | None:
        """The text that splits the cells, if they are lists of items."""
        if not is_text(self.type) or self.depth or self.amounts is not None or self.time_kind:
            return None
        cells = self.examples.to_pylist()
        if any("{" in cell for cell in cells):
            return None
        if found := likely_list(list(dict.fromkeys(cells))):
            return found[0]
        # A category such as "Home > Garden" has the form of a path, but is shared by many rows.
        evident = evident_separator(cells)
        return evident if evident == "," or self.is_unique else None


def groups_of(*columns: ColumnFacts) -> NDArray[np.int64]:
    """Number the rows, so that those with the same values in these columns have the same number."""
    groups = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        groups = np.unique(groups * (len(groups) + 1) + column.codes, return_inverse=True)[1]
    return groups


def share_varying(keys: list[ColumnFacts], others: list[ColumnFacts]) -> float | None:
    """Of the keys that have several rows, the share whose rows differ in the other columns. None if there are none."""
    present = np.logical_and.reduce([key.present for key in keys])
    groups, finer = groups_of(*keys)[present], groups_of(*keys, *others)[present]
    several = np.bincount(groups) > 1
    variants = np.bincount(groups[np.unique(finer, return_index=True)[1]])
    return float(np.mean(variants[several] > 1)) if several.any() else None
