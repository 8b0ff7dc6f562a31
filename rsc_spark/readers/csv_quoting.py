"""Finds where the rows of delimited text end, given that a quoted field may contain line breaks.

Only a run of an odd number of quotes can open or close a quoted field. At the start of a field, such a run opens a
quoted field or closes the open one. Anywhere else it either closes the open field or is ordinary text, as in `12"
pizza`. In both of those cases, the text after it is outside quotes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.readers.text_lines import BadLine
from rsc_spark.search.ult import BoolArray, Int64Array

MAX_MULTILINE_ROW_BYTES = 1 << 20  # The longest row that may span several lines.
UNCLOSED_QUOTE = (
    f"a quote opens a field that is not closed properly within {MAX_MULTILINE_ROW_BYTES >> 20} MiB. "
    'Close it, and write a quote inside a quoted field as "".'
)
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


def check_line_breaks(rows: bytes, delimiter: str) -> None:
    """Refuse a multi-line field that is too long or that continues after its closing quote.

    Such a field nearly always comes from two stray quotes, which would swallow the rows between them.
    """
    data = np.frombuffer(rows, np.uint8)
    runs = _quote_runs(data, delimiter)
    feeds = np.flatnonzero(data == _LINE_FEED)
    opening = np.flatnonzero(runs.inside)
    lines = np.searchsorted(feeds, runs.starts[opening])
    closing = runs.ends[opening + 1]
    stray = ~np.isin(data[closing], [ord(delimiter), _LINE_FEED, ord(" ")])
    stray |= closing - runs.starts[opening] > MAX_MULTILINE_ROW_BYTES
    wrong = lines[stray & (np.searchsorted(feeds, closing) > lines)]
    if len(wrong):
        raise BadLine(int(wrong[0]), UNCLOSED_QUOTE)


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
