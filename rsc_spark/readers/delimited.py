"""CSV and its kin: finding the delimiter and the header, and reading rows with every column as text."""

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

HEAD_LINES = 100  # the header is looked for in these
MAX_COLUMNS = 20_000
# A row that does not fit its header is kept, empty but for this column, which says where and what it was.
MALFORMED = "_malformed_row"
_NUMBER_OR_DATE = re.compile(r"[\W\d_TZ]*")


class Layout(NamedTuple):
    delimiter: str
    names: tuple[str, ...]  # one for each field of a row; empty for a field after the header's last
    header_line: int  # from 0
    first_row_line: int
    spaced: bool  # a space follows the delimiter, and so may come before an opening quote


class _Row(NamedTuple):
    cells: list[str]
    line: int
    next_line: int


def sniff(head: bytes, delimiters: str) -> Layout | None:
    """The layout of a file that starts with these lines, or None if they are all empty."""
    lines = [line[:100_000].decode(errors="ignore") + "\n" for line in head.split(b"\n", HEAD_LINES)[:-1]]
    text = "".join(lines)
    delimiters = "".join(delimiter for delimiter in delimiters if delimiter in text) or delimiters[-1]
    readings = {delimiter: _rows(lines, delimiter) for delimiter in delimiters}
    if not all(readings.values()):
        return None
    delimiter = max(delimiters, key=lambda delimiter: _fit(readings[delimiter]))
    rows = readings[delimiter]
    width, header = _usual_width(rows), _header(rows)
    if max(width, len(header.cells)) > MAX_COLUMNS:
        raise BadLine(header.line, f"there are more columns than the limit of {MAX_COLUMNS:,}.")
    cells = header.cells
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    names = _names(cells) + ("",) * (width - len(cells))
    return Layout(delimiter, names, header.line, header.next_line, f"{delimiter} " in lines[header.line])


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    rows, line = [], 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows.append(_Row(cells, line, reader.line_num))
            line = reader.line_num
    except csv.Error:  # a field too long for the standard library; the rows before it will do
        return rows or [_Row([""], line, line + 1)]
    return rows


def _usual_width(rows: list[_Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (width > 1, counts[width], width))


def _fit(rows: list[_Row]) -> tuple[bool, int, int]:
    """A delimiter is good if it splits the header, and many rows into as many fields."""
    width = _usual_width(rows)
    return len(_header(rows).cells) > 1, sum(len(row.cells) == width for row in rows), width


def _header(rows: list[_Row]) -> _Row:
    """The first row with the most cells that could be names. A title has fewer, and data has no more."""
    width = _usual_width(rows)

    def merit(row: _Row) -> tuple[int, bool]:
        names = sum(not _NUMBER_OR_DATE.fullmatch(cell) or cell.isalpha() for cell in row.cells[:width])
        unnamed_index = not row.cells[0] and names == width - 1  # as pandas writes
        return names + unnamed_index, len(row.cells) <= width

    return rows[0] if merit(rows[0]) == (width, True) else max(rows, key=merit)


def _names(cells: list[str]) -> tuple[str, ...]:
    """Columns that share a name both get their position, so that neither is taken for the other."""
    counts = Counter(cells)
    return tuple(
        " ".join(cell.split()) if cell and counts[cell] == 1 else f"{cell or 'column'} ({position})"
        for position, cell in enumerate(cells, 1)
    )


def parse(rows: bytes, layout: Layout, path: str, line: int) -> pa.Table:
    """Whole rows, the first of which is at `line` of `path`. Cells are trimmed, and empty ones are null."""
    width = len(list(filter(None, layout.names)))
    misfits: list[str] = []
    try:
        table = _read(rows, layout)
        if any(column.null_count < len(column) for column in table.columns[width:]):
            raise pa.ArrowInvalid("a value beyond the header's last column")
    except pa.ArrowInvalid:
        table = _read(rows, layout._replace(names=layout.names[:width]), misfits)
    if b'"' in rows and len(table) + len(misfits) < count_lines(rows):
        check_line_breaks(rows, layout.delimiter)
    table = table.select(range(width)).rename_columns(layout.names[:width])
    if layout.spaced and b' "' in rows:
        table = pa.table(list(map(_unquoted, table.columns)), table.column_names)
    if misfits:
        table = pa.concat_tables(
            [table, _misfit_rows(misfits, rows, layout.delimiter, table.schema, (path, line))],
            promote_options="default",
        )
    if b" " in rows or not rows.isascii() or (layout.delimiter != "\t" and b"\t" in rows):
        table = pa.table([_trimmed(column, rows.isascii()) for column in table.columns], table.column_names)
    if all(column.null_count for column in table.columns):
        table = table.filter(functools.reduce(pc.or_, (column.is_valid() for column in table.columns)))
    return table


def _read(rows: bytes, layout: Layout, misfits: list[str] | None = None) -> pa.Table:
    """On all threads; or, given a list for them, on one, setting aside rows of another width."""

    def set_aside(row: Any) -> str:
        misfits.append(row.text)  # type: ignore[union-attr]
        return "skip"

    quick = misfits is None
    names = [str(position) for position in range(len(layout.names))]
    return pyarrow.csv.read_csv(
        pa.BufferReader(rows or b"\n"),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=quick, block_size=1 << 20 if quick else len(rows) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter,
            newlines_in_values=b'"' in rows,
            invalid_row_handler=None if quick else set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        ),
    )


def _misfit_rows(
    misfits: list[str], rows: bytes, delimiter: str, schema: pa.Schema, start: tuple[str, int]
) -> pa.Table:
    """Rows that only have empty fields too many are mended, and the others are marked as malformed."""
    (path, line), position, text = start, 0, "\n" + rows.decode()
    records: list[dict[str, str | None]] = []
    for misfit in misfits:
        found = max(text.find(f"\n{misfit}\n", position), position)
        line += text.count("\n", position, found + 1)
        position = found + 1
        cells = _cells(misfit, delimiter)
        if len(cells) >= len(schema) and not "".join(cells[len(schema) :]).strip():
            records.append({name: cell or None for name, cell in zip(schema.names, cells, strict=False)})
        elif "".join(cells).strip():
            sizes = f"{len(cells)} field{'s' * (len(cells) > 1)} where the header has {len(schema)}"
            records.append({MALFORMED: f"{path}, line {line} has {sizes}: {excerpt(misfit)}"})
    if any(MALFORMED in record for record in records):
        schema = schema.append(pa.field(MALFORMED, pa.string()))
    return pa.Table.from_pylist(records, schema)


def _cells(row: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [row]


def _unquoted(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow takes a quote after a space for text."""
    quoted = r'^ +"((?:[^"]|"")*)" *$'
    inner = pc.replace_substring(pc.replace_substring_regex(column, quoted, r"\1"), '""', '"')
    return pc.if_else(pc.match_substring_regex(column, quoted), inner, column)


def _trimmed(column: pa.ChunkedArray, ascii_only: bool) -> pa.ChunkedArray:
    trimmed = (pc.ascii_trim_whitespace if ascii_only else pc.utf8_trim_whitespace)(column)
    lengths = pc.binary_length(trimmed)
    if pc.min(lengths).as_py() == 0:
        return pc.if_else(lengths.cast(pa.bool_()), trimmed, pa.nulls(1, pa.string())[0])
    return trimmed
