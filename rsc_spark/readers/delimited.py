"""Parses CSV and other delimited text. It detects the delimiter and the header, and reads every column as text."""

from __future__ import annotations

import csv
import functools
import re
from collections import Counter
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rsc_spark.readers.csv_quoting import check_line_breaks
from rsc_spark.readers.text_lines import BadLine, count_lines, excerpt

HEAD_LINES = 100  # The header must be within this many lines of the start.
MAX_COLUMNS = 20_000
# A row that does not fit the header is kept, with nulls in all columns but this one, which gives its line and text.
MALFORMED_COLUMN = "_malformed_row"
_NUMBER_OR_DATE = re.compile(r"[\W\d_TZ]*")


class CsvLayout(NamedTuple):
    """The delimiter and the header of one file."""

    delimiter: str
    names: tuple[str, ...]  # One name for each field of a row. Fields beyond the header have an empty name.
    header_line: int  # Lines are counted from 0.
    first_row_line: int
    space_after_delimiter: bool  # If so, a space may also come before an opening quote.


class _Row(NamedTuple):
    cells: list[str]
    line: int
    next_line: int


def sniff(head: bytes, delimiters: str) -> CsvLayout | None:
    """Detect the layout of a file from its first lines. Return None if those lines are all empty."""
    lines = [line[:100_000].decode(errors="ignore") + "\n" for line in head.split(b"\n", HEAD_LINES)[:-1]]
    text = "".join(lines)
    delimiters = "".join(delimiter for delimiter in delimiters if delimiter in text) or delimiters[-1]
    readings = {delimiter: _split_rows(lines, delimiter) for delimiter in delimiters}
    if not all(readings.values()):
        return None
    delimiter = max(delimiters, key=lambda delimiter: _delimiter_score(readings[delimiter]))
    rows = readings[delimiter]
    width, header = _usual_width(rows), _find_header(rows)
    if max(width, len(header.cells)) > MAX_COLUMNS:
        raise BadLine(header.line, f"there are more columns than the limit of {MAX_COLUMNS:,}.")
    cells = header.cells
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    names = _column_names(cells) + ("",) * (width - len(cells))
    return CsvLayout(delimiter, names, header.line, header.next_line, f"{delimiter} " in lines[header.line])


def _split_rows(lines: list[str], delimiter: str) -> list[_Row]:
    """Split the lines into their non-empty rows of trimmed cells."""
    rows, line = [], 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows.append(_Row(cells, line, reader.line_num))
            line = reader.line_num
    except csv.Error:  # A field is too long for the csv module. The rows before it are enough.
        return rows or [_Row([""], line, line + 1)]
    return rows


def _usual_width(rows: list[_Row]) -> int:
    """Return the most common number of fields in a row, preferring any number above one."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (width > 1, counts[width], width))


def _delimiter_score(rows: list[_Row]) -> tuple[bool, int, int]:
    """Score a delimiter by whether it splits the header, then by how many rows it splits into equally many fields."""
    width = _usual_width(rows)
    return len(_find_header(rows).cells) > 1, sum(len(row.cells) == width for row in rows), width


def _find_header(rows: list[_Row]) -> _Row:
    """Return the first of the rows that have the most cells that look like column names.

    A title above the header has fewer such cells, and a data row has no more than the header.
    """
    width = _usual_width(rows)

    def header_score(row: _Row) -> tuple[int, bool]:
        names = sum(not _NUMBER_OR_DATE.fullmatch(cell) or cell.isalpha() for cell in row.cells[:width])
        unnamed_index = not row.cells[0] and names == width - 1  # pandas leaves its index column unnamed.
        return names + unnamed_index, len(row.cells) <= width

    return rows[0] if header_score(rows[0]) == (width, True) else max(rows, key=header_score)


def _column_names(cells: list[str]) -> tuple[str, ...]:
    """Name the columns. An empty or repeated name gets its position added, so that every name is unique."""
    counts = Counter(cells)
    return tuple(
        " ".join(cell.split()) if cell and counts[cell] == 1 else f"{cell or 'column'} ({position})"
        for position, cell in enumerate(cells, 1)
    )


def parse(rows: bytes, layout: CsvLayout, path: str, line: int) -> pa.Table:
    """Parse complete rows, the first of which is at `line` of `path`. Cells are trimmed; empty ones become null."""
    width = len(list(filter(None, layout.names)))
    ragged_rows: list[str] = []
    try:
        table = _read(rows, layout)
        if any(column.null_count < len(column) for column in table.columns[width:]):
            raise pa.ArrowInvalid("a value beyond the header's last column")
    except pa.ArrowInvalid:
        table = _read(rows, layout._replace(names=layout.names[:width]), ragged_rows)
    may_span_lines = b'"' in rows and len(table) + len(ragged_rows) < count_lines(rows)
    if may_span_lines:
        check_line_breaks(rows, layout.delimiter)
    table = table.select(range(width)).rename_columns(layout.names[:width])
    if layout.space_after_delimiter and b' "' in rows:
        table = pa.table(list(map(_unquoted, table.columns)), table.column_names)
    if ragged_rows:
        table = pa.concat_tables(
            [table, _ragged_rows_table(ragged_rows, rows, layout.delimiter, table.schema, (path, line))],
            promote_options="default",
        )
    # Trimming is skipped if no cell can hold whitespace. A tab that is the delimiter is in a cell only inside quotes.
    may_hold_tabs = b"\t" in rows and (layout.delimiter != "\t" or b'"' in rows)
    if b" " in rows or not rows.isascii() or may_hold_tabs or may_span_lines:
        table = pa.table([_trimmed(column, rows.isascii()) for column in table.columns], table.column_names)
    if all(column.null_count for column in table.columns):
        table = table.filter(functools.reduce(pc.or_, (column.is_valid() for column in table.columns)))
    return table


def _read(rows: bytes, layout: CsvLayout, ragged_rows: list[str] | None = None) -> pa.Table:
    """Parse rows with Arrow's CSV reader, on all threads.

    If `ragged_rows` is given, one thread is used instead, and rows with the wrong number of fields are appended to that
    list rather than raising an error.
    """

    def set_aside(row: Any) -> str:
        ragged_rows.append(row.text)  # type: ignore[union-attr]
        return "skip"

    threaded = ragged_rows is None
    names = [str(position) for position in range(len(layout.names))]
    return pyarrow.csv.read_csv(
        pa.BufferReader(rows or b"\n"),
        pyarrow.csv.ReadOptions(
            column_names=names, use_threads=threaded, block_size=1 << 20 if threaded else len(rows) + 1
        ),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter,
            newlines_in_values=b'"' in rows,
            invalid_row_handler=None if threaded else set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        ),
    )


def _ragged_rows_table(
    ragged_rows: list[str], rows: bytes, delimiter: str, schema: pa.Schema, start: tuple[str, int]
) -> pa.Table:
    """Build a table from rows that have the wrong number of fields. `start` is the path and first line of `rows`.

    A row whose extra fields are all empty is repaired. Any other row that is not blank is marked as malformed.
    """
    (path, line), position, text = start, 0, "\n" + rows.decode()
    records: list[dict[str, str | None]] = []
    for ragged_row in ragged_rows:
        found = max(text.find(f"\n{ragged_row}\n", position), position)
        line += text.count("\n", position, found + 1)
        position = found + 1
        cells = _split_cells(ragged_row, delimiter)
        if len(cells) >= len(schema) and not "".join(cells[len(schema) :]).strip():
            records.append({name: cell or None for name, cell in zip(schema.names, cells, strict=False)})
        elif "".join(cells).strip():
            sizes = f"{len(cells)} field{'s' * (len(cells) > 1)} where the header has {len(schema)}"
            records.append({MALFORMED_COLUMN: f"{path}, line {line} has {sizes}: {excerpt(ragged_row)}"})
    if any(MALFORMED_COLUMN in record for record in records):
        schema = schema.append(pa.field(MALFORMED_COLUMN, pa.string()))
    return pa.Table.from_pylist(records, schema)


def _split_cells(row: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [row]


def _unquoted(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Remove the quotes around fields that start with a space, which Arrow treats as ordinary text."""
    quoted = r'^ +"((?:[^"]|"")*)" *$'
    inner = pc.replace_substring(pc.replace_substring_regex(column, quoted, r"\1"), '""', '"')
    return pc.if_else(pc.match_substring_regex(column, quoted), inner, column)


def _trimmed(column: pa.ChunkedArray, ascii_only: bool) -> pa.ChunkedArray:
    """Trim whitespace from each cell, and turn the cells that become empty into nulls."""
    trimmed = (pc.ascii_trim_whitespace if ascii_only else pc.utf8_trim_whitespace)(column)
    lengths = pc.binary_length(trimmed)
    if pc.min(lengths).as_py() == 0:
        return pc.if_else(lengths.cast(pa.bool_()), trimmed, pa.nulls(1, pa.string())[0])
    return trimmed
