"""Finds where the rows of delimited text end, given that a quoted field may contain line breaks.

Only a run of an odd number of quotes can open or close a quoted field. At the start of a field, such a run opens a
quoted field or closes the open one. Anywhere else it either closes the open field or is ordinary text, as in `12"
pizza`. In both of those cases, the text after it is outside quotes.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.ingest.readers.csv_layout import CsvLayout
from rsc_spark.ingest.readers.text_lines import BadLine, is_number_or_date

MAX_MULTILINE_ROW_BYTES = 1 << 20  # The longest row that may span several lines.
UNCLOSED_QUOTE = (
    f"a quote opens a field that is not closed properly within {MAX_MULTILINE_ROW_BYTES >> 20} MiB. "
    'Close it, and write a quote inside a quoted field as "".'
)
_SWALLOWED_ROWS = (
    "a quote opens a field that runs on for {lines:,} more lines, and seems to hold rows of the table. "
    'If the quote is part of the text, write it as "" inside a quoted field. '
    "If the field really holds those lines, pass format='rfc4180' (--format rfc4180)."
)
_MIN_ROWS_OF_TEXT = 6  # Without numbers to compare, this many lines must have a row's number of fields.
_SPACES = re.compile(rb" *")
_LINE_FEED = ord("\n")


class _QuoteRuns(NamedTuple):
    """The runs of an odd number of consecutive quotes in a text."""

    starts: Int64Array
    ends: Int64Array
    always_ends_outside: BoolArray  # The text after the run is outside quotes, whatever came before it.
    inside: BoolArray  # The text after the run is inside quotes, assuming that the text starts outside.


def _quote_runs(data: np.ndarray, delimiter: str) -> _QuoteRuns:
    quotes = np.flatnonzero(data == ord('"'))
    firsts = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
    lengths = np.diff(firsts, append=len(quotes))
    odd = lengths % 2 == 1
    starts = quotes[firsts[odd]]
    before = data[starts - 1]  # At offset 0 this wraps to the last byte, which is a line feed.
    always_ends_outside = (before != ord(delimiter)) & (before != _LINE_FEED)
    flips = np.cumsum(~always_ends_outside)
    inside = (flips - np.maximum.accumulate(flips * always_ends_outside)) % 2 == 1
    return _QuoteRuns(starts, starts + lengths[odd], always_ends_outside, inside)


def _row_ends(data: np.ndarray, runs: _QuoteRuns) -> Int64Array:
    """Return the offset after each line feed that is outside quotes."""
    feeds = np.flatnonzero(data == _LINE_FEED)
    inside = np.concatenate(([False], runs.inside))[np.searchsorted(runs.starts, feeds)]
    return feeds[~inside] + 1


def end_of_rows(chunk: bytes, delimiter: str) -> int:
    """Return the number of bytes that the complete rows take up, in a chunk that begins at the start of a row."""
    last_quote = chunk.rfind(b'"')
    if last_quote < 0:
        return len(chunk)
    # The last few quotes nearly always decide the answer, so they are tried before the entire chunk.
    data = np.frombuffer(chunk, np.uint8)
    start = chunk.rfind(b"\n", 0, max(last_quote - 1000, 0)) + 1
    runs = _quote_runs(data[start : chunk.find(b"\n", last_quote) + 1], delimiter)
    if runs.always_ends_outside.any() and not runs.inside[-1]:
        return len(chunk)
    return int(_row_ends(data, _quote_runs(data, delimiter)).max(initial=0))


def check_line_breaks(rows: bytes, layout: CsvLayout) -> None:
    """Refuse a multi-line field that is too long, continues after its closing quote, or holds rows of the table.

    Such a field nearly always comes from two stray quotes, which would swallow the rows between them.
    """
    delimiter, width = layout.delimiter, len(layout.names)
    data = np.frombuffer(rows, np.uint8)
    runs = _quote_runs(data, delimiter)
    feeds = np.flatnonzero(data == _LINE_FEED)
    opening = np.flatnonzero(runs.inside[:-1])
    starts, ends = runs.starts[opening], runs.ends[opening + 1]
    first, last = np.searchsorted(feeds, starts), np.searchsorted(feeds, ends)
    starts, ends, first, last = (each[last > first] for each in (starts, ends, first, last))
    if not len(first):
        return
    for at in np.flatnonzero(data[ends] == ord(" ")):
        ends[at] = _SPACES.match(rows, ends[at]).end()  # type: ignore[union-attr]
    stray = ~np.isin(data[ends], [ord(delimiter), _LINE_FEED]) | (ends - starts > MAX_MULTILINE_ROW_BYTES)
    if stray.any():
        raise BadLine(int(first[stray][0]), UNCLOSED_QUOTE)
    if layout.trusts_quotes:
        return
    fields = np.diff(np.searchsorted(np.flatnonzero(data == ord(delimiter)), feeds), prepend=0) + 1
    fitting = np.concatenate(([0], np.cumsum(fields == width)))
    line_starts = np.concatenate(([0], feeds + 1))
    # A field is suspect if two of its lines have a row's number of fields, or one that lies wholly inside it does.
    suspects = (fitting[last + 1] - fitting[first] > 1) | (fitting[last] > fitting[first + 1])
    for at in np.flatnonzero(suspects) if width > 1 else ():
        text = rows[line_starts[first[at]] : feeds[last[at]]].decode().replace('"', "")
        lines = [line.split(delimiter) for line in text.split("\n")]
        if _look_like_rows(lines, width) or any(_is_like_first_rows(cells, layout) for cells in lines[1:-1]):
            raise BadLine(int(first[at]), _SWALLOWED_ROWS.format(lines=len(lines) - 1))


def _look_like_rows(lines: list[list[str]], width: int) -> bool:
    """Tell whether the lines of a quoted field are rows of the table, and not prose.

    A line of prose may have as many delimiters as a row by chance. Rows have them line after line, or have numbers in
    the same columns.
    """
    fitting = [cells for cells in lines if len(cells) == width]
    if len(lines) >= _MIN_ROWS_OF_TEXT and len(fitting) >= 0.8 * len(lines):
        return True
    if len(lines[0]) != width or len(lines[-1]) != width:
        return False
    least_filled = 2 if len(fitting) == len(lines) > 2 else 3
    if any(sum(bool(cell.strip()) for cell in cells) < least_filled for cells in fitting):
        return False
    return any(all(map(is_number_or_date, column)) for column in zip(*fitting, strict=True))


def _is_like_first_rows(cells: list[str], layout: CsvLayout) -> bool:
    """Tell whether a line has both words and several numbers or dates, in just the columns that the table does."""
    if len(cells) != len(layout.names) or not 1 < len(layout.number_columns) < len(cells):
        return False
    numbers = tuple(at for at, cell in enumerate(cells) if is_number_or_date(cell))
    return numbers == layout.number_columns


class RowJoiner:
    """Turns chunks of complete lines into chunks of complete rows.

    A row whose quoted field is still open is held in `pending` until a later chunk closes it.
    """

    def __init__(self, delimiter: str, pending: bytes = b"") -> None:
        self.delimiter, self.pending = delimiter, pending

    def feed(self, chunk: bytes) -> bytes:
        chunk = self.pending + chunk
        end = end_of_rows(chunk, self.delimiter)
        self.pending = chunk[end:]
        return chunk[:end]

    @property
    def overflows(self) -> bool:
        return len(self.pending) > MAX_MULTILINE_ROW_BYTES
