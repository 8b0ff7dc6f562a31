"""Parses CSV and other delimited text. Every column is read as text."""

from __future__ import annotations

import csv
import functools
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN
from rsc_spark.ingest.readers.csv_layout import CsvLayout
from rsc_spark.ingest.readers.csv_quoting import check_line_breaks
from rsc_spark.ingest.readers.text_lines import BadLine, count_lines, excerpt
from rsc_spark.surrogates import escaped


class _RaggedRow(NamedTuple):
    """A row that has the wrong number of fields."""

    position: int  # Among the rows that are parsed together, counted from 0. Empty lines are not rows.
    text: str


def parse(rows: bytes, layout: CsvLayout, path: str, line: int) -> pa.Table:
    """Parse complete rows, the first of which is at `line` of `path`. Cells are trimmed; empty ones become null."""
    path, width = escaped(path), len(list(filter(None, layout.names)))
    ragged_rows: list[_RaggedRow] = []
    try:
        table = _read(rows, layout)
        if any(column.null_count < len(column) for column in table.columns[width:]):
            raise pa.ArrowInvalid("a value beyond the header's last column")
    except pa.ArrowInvalid:
        table = _read(rows, layout._replace(names=layout.names[:width]), ragged_rows)
    if b'"' in rows and len(table) + len(ragged_rows) < count_lines(rows):
        check_line_breaks(rows, layout)
    table = table.select(range(width)).rename_columns(layout.names[:width])
    if layout.space_after_delimiter and b' "' in rows:
        table = pa.table(list(map(_unquoted, table.columns)), table.column_names)
    if ragged_rows:
        ragged = _ragged_rows_table([row.text for row in ragged_rows], rows, layout, table.schema, (path, line))
        table = _with_rows_at(table, ragged, [row.position for row in ragged_rows])
    table = pa.table(list(map(_trimmed, table.columns)), table.column_names)
    if all(column.null_count for column in table.columns):
        table = table.filter(functools.reduce(pc.or_, (column.is_valid() for column in table.columns)))
    if layout.header_line is not None and width > 1:
        table = _mark_repeated_headers(table, rows, layout, (path, line))
    return table


def _with_rows_at(table: pa.Table, inserted: pa.Table, positions: list[int]) -> pa.Table:
    """Put rows back where the file has them, since the order of the rows may be the order of the events."""
    is_inserted = np.zeros(len(table) + len(inserted), bool)
    is_inserted[positions] = True
    sources = np.empty(len(is_inserted), np.int64)
    sources[~is_inserted], sources[is_inserted] = np.arange(len(table)), np.arange(len(table), len(sources))
    return pa.concat_tables([table, inserted], promote_options="default").take(sources)


def _mark_repeated_headers(table: pa.Table, rows: bytes, layout: CsvLayout, start: tuple[str, int]) -> pa.Table:
    """Mark as malformed the header of a second export in the file. Refuse it if its columns are in another order."""
    names = list(filter(None, layout.names))
    spellings = [spell(name) for name in names for spell in (str, str.lower, str.upper, str.title, str.capitalize)]
    repeated = pc.is_in(table[0], pa.array(spellings))
    if not pc.any(repeated).as_py():
        return table
    matches = (pc.equal(pc.utf8_lower(table[name]), pc.utf8_lower(name)) for name in names)
    repeated = functools.reduce(pc.and_, matches).fill_null(False)
    names = [name.lower() for name in names]
    (path, first_line), longest, notes = start, max(names, key=len), []
    for number, text in enumerate(rows.decode().split("\n")):
        if longest in text.lower():
            cells = [cell.strip().lower() for cell in _split_cells(text, layout.delimiter) if cell.strip()]
            if cells == names:
                notes.append(f"{path}, line {first_line + number + 1} repeats the header: {excerpt(text)}")
            elif sorted(cells) == sorted(names):
                raise BadLine(number, "the header comes again in another order. Keep each export in its own file.")
    if not (notes := notes[: pc.sum(repeated).as_py()]):
        return table
    marked = pa.table({MALFORMED_COLUMN: notes + notes[-1:] * (pc.sum(repeated).as_py() - len(notes))})
    return pa.concat_tables([table.filter(pc.invert(repeated)), marked], promote_options="default")


def _read(rows: bytes, layout: CsvLayout, ragged_rows: list[_RaggedRow] | None = None) -> pa.Table:
    """Parse rows with Arrow's CSV reader, on all threads.

    If `ragged_rows` is given, one thread is used instead, and rows with the wrong number of fields are appended to that
    list rather than raising an error.
    """

    def set_aside(row: Any) -> str:
        ragged_rows.append(_RaggedRow(row.number - 1, row.text))  # type: ignore[union-attr]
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
    ragged_rows: list[str], rows: bytes, layout: CsvLayout, schema: pa.Schema, start: tuple[str, int]
) -> pa.Table:
    """Build a table that has a row for each ragged row. `start` is the path and first line of `rows`.

    A row whose extra fields are all empty is repaired. A blank row is all nulls, and any other is marked as malformed.
    """
    (path, line), position, text = start, 0, "\n" + rows.decode()
    usual = "other rows have" if layout.header_line is None else "the header has"
    records: list[dict[str, str | None]] = []
    for ragged_row in ragged_rows:
        found = max(text.find(f"\n{ragged_row}\n", position), position)
        line += text.count("\n", position, found + 1)
        position = found + 1
        cells = _split_cells(ragged_row, layout.delimiter)
        if len(cells) >= len(schema) and not "".join(cells[len(schema) :]).strip():
            records.append({name: cell or None for name, cell in zip(schema.names, cells, strict=False)})
        elif "".join(cells).strip():
            sizes = f"{len(cells)} field{'s' * (len(cells) > 1)} where {usual} {len(schema)}"
            records.append({MALFORMED_COLUMN: f"{path}, line {line} has {sizes}: {excerpt(ragged_row)}"})
        else:
            records.append({})
    if MALFORMED_COLUMN not in schema.names and any(MALFORMED_COLUMN in record for record in records):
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


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trim whitespace from each cell, and turn the cells that become empty into nulls."""
    # As signed numbers, the bytes beyond ASCII are negative, and those of ASCII whitespace are at most a space.
    texts = (np.frombuffer(chunk.buffers()[2] or b"", np.int8) for chunk in column.chunks)
    least = min((text.min(initial=127) for text in texts), default=127)
    if least > ord(" "):
        return column
    trimmed = (pc.ascii_trim_whitespace if least >= 0 else pc.utf8_trim_whitespace)(column)
    lengths = pc.binary_length(trimmed)
    if pc.min(lengths).as_py() == 0:
        return pc.if_else(lengths.cast(pa.bool_()), trimmed, pa.nulls(1, pa.string())[0])
    return trimmed
