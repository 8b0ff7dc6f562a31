"""Parses the access logs of web servers, in the Common and the Combined Log Format. Every column is text.

A line looks like `192.0.2.1 - - [14/Mar/2024:09:00:00 +0100] "GET /tents?page=2 HTTP/1.1" 200 512 "-" "Firefox"`.
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN
from rsc_spark.ingest.readers.text_lines import decode_head, excerpt, join_columns, split_lines
from rsc_spark.surrogates import escaped

_COLUMNS = ("client", "login", "time", "method", "path", "query", "status", "bytes", "referrer", "agent")
_RARE_COLUMNS = ("server", "extra")  # These exist only if some line has them.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LINES_TO_RECOGNIZE = 5  # A log that was cut out of a longer one may start in the middle of a line.

# These patterns must be valid both in Python's regular expressions and in Arrow's.
_QUOTED = r'(?:[^"\\]|\\.)*'
_LINE = (
    r'^(?:(?P<server>[^\s,"]+) +)?(?P<client>[\w:][\w.:%-]*)(?:, ?[\w.:%-]+)* +\S+ +(?P<login>[^[]+?) +'
    r'\[(?P<time>\d[^]]+)\] +"(?P<request>.*?)" +(?P<status>\d{3}|-) +(?P<bytes>\d+|-)'
    rf'(?: +"(?P<referrer>{_QUOTED})" +"(?P<agent>{_QUOTED})")?(?:\s+(?P<extra>.*))?$'
)
_REQUEST = r"^(?P<method>[A-Z][A-Z_-]*) +(?P<path>[^?]+?)(?:\?(?P<query>.*?))?(?: +HTTP/[\d.]+)? *$"
_TIME = r"^(?P<day>\d\d)/(?P<month>\w{3})/(?P<year>\d{4}):(?P<clock>[\d:.]+) (?P<hours>[-+]\d\d):?(?P<minutes>\d\d)$"


def looks_like_access_log(head: bytes) -> bool:
    lines = decode_head(head[:20_000]).split("\n")
    first = [line.strip()[:2000] for line in lines if line.strip()][:_LINES_TO_RECOGNIZE]
    return any(re.match(_LINE, line) for line in first)


def parse(chunk: bytes, path: str, line: int) -> pa.Table:
    """Parse a chunk whose first line is at `line` of `path`. A line of another form becomes a malformed row."""
    lines = pc.utf8_trim_whitespace(split_lines(chunk))
    numbers = np.flatnonzero(pc.binary_length(lines).to_numpy())
    lines = lines.take(numbers)
    fields = _groups(lines, _LINE)
    fields |= _groups(fields["request"], _REQUEST) | {"time": _iso_times(fields["time"])}
    columns = {name: _dash_as_null(fields[name]) for name in _COLUMNS + _RARE_COLUMNS}
    columns = {name: each for name, each in columns.items() if name in _COLUMNS or each.null_count < len(each)}
    if fields["client"].null_count:
        notes: list[str | None] = [None] * len(lines)
        for at in pc.indices_nonzero(fields["client"].is_null()).to_pylist():
            place = f"{escaped(path)}, line {line + numbers[at] + 1}"
            notes[at] = f"{place} is not a line of an access log: {excerpt(lines[at].as_py())}"
        columns[MALFORMED_COLUMN] = pa.array(notes, pa.string())
    return pa.table(columns)


def _groups(texts: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """Return a column for each named group, which is null where the text does not match."""
    matches = pc.extract_regex(texts, pattern)
    return {field.name: column for field, column in zip(matches.type, matches.flatten(), strict=True)}


def _iso_times(times: pa.Array) -> pa.Array:
    """Rewrite 14/Mar/2024:09:00:00 +0100 as 2024-03-14T09:00:00+01:00. A time of another form stays as it is."""
    parts = _groups(times, _TIME)
    numbered = pa.array([f"-{number:02}-" for number in range(1, 13)])
    month = numbered.take(pc.index_in(pc.ascii_lower(parts["month"]), pa.array(_MONTHS)))
    iso = join_columns(parts["year"], month, parts["day"], "T", parts["clock"], parts["hours"], ":", parts["minutes"])
    return pc.coalesce(iso, times)


def _dash_as_null(column: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(column, pa.array(["", "-"])), pa.scalar(None, pa.string()), column)
