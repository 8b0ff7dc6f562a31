"""What a sample shows about one column: the kind of its values, and how they repeat."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray
from rsc_spark.ingest.columns.column_roles import is_number_or_text, nesting
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN, meanings_of
from rsc_spark.ingest.values import numbers
from rsc_spark.ingest.values.encoded_columns import EncodedColumn, encode, is_text, missing_as_null, to_mask
from rsc_spark.ingest.values.list_cells import evident_separator, likely_list
from rsc_spark.ingest.values.numeric_times import UNIT_PLACES, are_compact_dates
from rsc_spark.ingest.values.suspect_values import count_placeholder_ids
from rsc_spark.ingest.values.time_patterns import has_time_of_day, read_by_pattern
from rsc_spark.ingest.values.times import DAY_SECONDS, read_times

# In fewer rows than this, a column may well be unique or constant by chance.
ENOUGH_ROWS = 20
NEARLY_ALL = 0.9
MONTH_PATTERNS = ("%b", "%B")
_EXAMPLES = 300
# These are forms of time that are not read without `time_format`.
_TIME_PATTERNS = (
    *("%Y%m%d%H%M%S", "%Y%m%d %H:%M:%S", "%Y%m%d-%H:%M:%S", "%Y%m%d-%H:%M:%S:%f", "%Y-%m-%d-%H.%M.%S.%f"),
    *("%Y-%m-%d %H", "%Y-%m-%d_%H:%M:%S", "%Y:%m:%d %H:%M:%S", "[%d/%b/%Y:%H:%M:%S", "[%d/%b/%Y:%H:%M:%S %z]"),
    *("%Y年%m月%d日", "%Y年%m月%d日 %H:%M", "%Y年%m月%d日 %H:%M:%S", "%Y년 %m월 %d일", *MONTH_PATTERNS),
)
_EPOCH_SECONDS = (6e8, 2.2e9)  # The years 1989 to 2039.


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
        start, end = _EPOCH_SECONDS
        return next(
            (u for u, places in UNIT_PLACES.items() if start <= least / 10**places <= most / 10**places < end), None
        )

    @property
    def _may_be_numeric_time(self) -> bool:
        is_named = self.means("time", "start", "other time", "day") or self.meanings <= {UNKNOWN}
        return is_named and len(self.known_amounts) > 0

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
