"""Where the rows of delimited text end, given that a quoted field may hold line breaks.

Only a run of an odd number of quotes changes anything. At the start of a field it opens a quoted field or
closes one; anywhere else it closes one or is plain text (12" pizza), and so always leaves us outside.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.readers.text_lines import BadLine
from rsc_spark.search.ult import BoolArray, Int64Array

MAX_OPEN_BYTES = 1 << 20  # of a row that spans lines
UNCLOSED = (
    f"a quote opens a field that is not closed properly within {MAX_OPEN_BYTES >> 20} MiB. "
    'Close it, and write a quote inside a quoted field as "".'
)
_LINE_FEED = ord("\n")


class _Runs(NamedTuple):
    """The odd runs of quotes in a text."""

    starts: Int64Array
    ends: Int64Array
    settles: BoolArray  # it leaves us outside, whatever came before
    inside: BoolArray  # after it, if the text starts outside


def _runs(data: np.ndarray, delimiter: str) -> _Runs:
    quotes = np.flatnonzero(data == ord('"'))
    firsts = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
    lengths = np.diff(firsts, append=len(quotes))
    odd = lengths % 2 == 1
    starts = quotes[firsts[odd]]
    before = data[starts - 1]  # at 0 this is the text's last byte, a line feed
    settles = (before != ord(delimiter)) & (before != _LINE_FEED)
    flips = np.cumsum(~settles)
    inside = (flips - np.maximum.accumulate(flips * settles)) % 2 == 1
    return _Runs(starts, starts + lengths[odd], settles, inside)


def _row_ends(data: np.ndarray, runs: _Runs) -> Int64Array:
    feeds = np.flatnonzero(data == _LINE_FEED)
    inside = np.concatenate(([False], runs.inside))[np.searchsorted(runs.starts, feeds)]
    return feeds[~inside] + 1


def end_of_rows(chunk: bytes, delimiter: str) -> int:
    """How many bytes of a chunk that starts with a row are whole rows."""
    last_quote = chunk.rfind(b'"')
    if last_quote < 0:
        return len(chunk)
    # Nearly always the last quotes settle it, so the rest need not be looked at.
    data = np.frombuffer(chunk, np.uint8)
    start = chunk.rfind(b"\n", 0, max(last_quote - 1000, 0)) + 1
    runs = _runs(data[start : chunk.find(b"\n", last_quote) + 1], delimiter)
    if runs.settles.any() and not runs.inside[-1]:
        return len(chunk)
    return int(_row_ends(data, _runs(data, delimiter)).max(initial=0))


def check_line_breaks(rows: bytes, delimiter: str) -> None:
    """Refuse a field that spans lines but goes on after its closing quote: stray quotes swallowing rows."""
    data = np.frombuffer(rows, np.uint8)
    runs = _runs(data, delimiter)
    feeds = np.flatnonzero(data == _LINE_FEED)
    opening = np.flatnonzero(runs.inside)
    lines = np.searchsorted(feeds, runs.starts[opening])
    closing = runs.ends[opening + 1]
    stray = ~np.isin(data[closing], [ord(delimiter), _LINE_FEED, ord(" ")])
    stray |= closing - runs.starts[opening] > MAX_OPEN_BYTES
    wrong = lines[stray & (np.searchsorted(feeds, closing) > lines)]
    if len(wrong):
        raise BadLine(int(wrong[0]), UNCLOSED)


class RowJoiner:
    """Takes whole lines and gives whole rows, holding back a row whose quoted field is still open."""

    def __init__(self, delimiter: str, pending: bytes = b"") -> None:
        self.delimiter, self.pending = delimiter, pending

    def feed(self, chunk: bytes) -> bytes:
        chunk = self.pending + chunk
        end = end_of_rows(chunk, self.delimiter)
        self.pending = chunk[end:]
        return chunk[:end]

    @property
    def overflows(self) -> bool:
        return len(self.pending) > MAX_OPEN_BYTES
