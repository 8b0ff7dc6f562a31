"""Detects the delimiter, the title lines and the header of delimited text from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import NamedTuple

from rsc_spark.ingest.readers.column_names import unique_names
from rsc_spark.ingest.readers.item_lists import reason_for_lists
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.text_lines import BadLine, is_number_or_date

HEAD_LINES = 100  # The header must be within this many lines of the start.
MAX_COLUMNS = 20_000
_MAX_TITLE_ROWS_LIKE_DATA = 4
_ROWS_TO_TELL_NUMBERS = 10
_YEAR = re.compile(r"(19|20)\d\d")
_ITEM_HEADING = re.compile(r"(?i:(.*[ _])?(item|product|article|sku|id|key|(stock|item)?code))|[A-Za-z]*[a-z]I[dD]")
_FAILED_NUMBER = re.compile(r"\W*\d|#|.* \W?\d+[.,]\d|(?i:n/?a|nan|null|none|-?inf(inity)?|\W*)$")


class CsvLayout(NamedTuple):
    """The delimiter and the header of one file. Lines are counted from 0."""

    delimiter: str
    names: tuple[str, ...]  # One name for each field of a row. Fields beyond the header have an empty name.
    header_line: int | None  # It is None if the file has no header.
    first_row_line: int
    space_after_delimiter: bool  # If so, a space may also come before an opening quote.
    titles: tuple[str, ...]  # The lines above the table, which are skipped.
    number_columns: tuple[int, ...]  # The positions at which the first rows have numbers or dates.
    trusts_quotes: bool = False  # A quoted field that is well formed may hold lines that look like rows.


class _Row(NamedTuple):
    cells: list[str]
    line: int
    next_line: int

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def sniff(head: bytes, delimiters: str, options: ReadOptions) -> CsvLayout | None:
    """Detect the layout of a file from its first lines. Return None if those lines are all empty."""
    lines = [line[:100_000].decode(errors="ignore") + "\n" for line in head.split(b"\n", HEAD_LINES)[:-1]]
    text = "".join(lines)
    delimiters = "".join(delimiter for delimiter in delimiters if delimiter in text) or delimiters[-1]
    readings = {delimiter: _split_rows(lines, delimiter) for delimiter in delimiters}
    if not all(readings.values()):
        return None
    delimiter = max(delimiters, key=lambda delimiter: _delimiter_score(readings[delimiter]))
    rows = readings[delimiter]
    if not (options.header or options.is_lookup) and (reason := reason_for_lists([row.cells for row in rows])):
        raise BadLine(rows[0].line, reason)
    width = _usual_width(rows)
    first, is_header = _table_start(rows, width, options)
    if max(width, len(first.cells)) > MAX_COLUMNS:
        raise BadLine(first.line, f"there are more columns than the limit of {MAX_COLUMNS:,}.")
    titles = tuple(title for line in lines[: first.line] if (title := line.strip().rstrip(delimiter + " ")))
    spaced = f"{delimiter} " in lines[first.line]
    sample = [row.cells for row in rows if row.line > first.line and len(row.cells) == width][:_ROWS_TO_TELL_NUMBERS]
    numbers = tuple(at for at, column in enumerate(zip(*sample, strict=True)) if _is_mostly_numbers(column))
    if not is_header:
        return CsvLayout(delimiter, tuple(map(str, range(1, width + 1))), None, first.line, spaced, titles, numbers)
    cells = first.cells
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    names = tuple(unique_names([" ".join(cell.split()) for cell in cells])) + ("",) * (width - len(cells))
    return CsvLayout(delimiter, names, first.line, first.next_line, spaced, titles, numbers)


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


def _delimiter_score(rows: list[_Row]) -> tuple[bool, bool, int, int]:
    """Score a delimiter by whether it splits all rows alike, whether it splits the header, and how many rows fit."""
    width = _usual_width(rows)
    fitting = sum(len(row.cells) == width for row in rows)
    return width > 1 and fitting == len(rows), len(_find_header(rows).cells) > 1, fitting, width


def _table_start(rows: list[_Row], width: int, options: ReadOptions) -> tuple[_Row, bool]:
    """Return the first row of the table, and whether it is a header."""
    if options.header is False:
        return rows[0], False
    header = _find_header(rows)
    above = rows[: rows.index(header)]
    untitled = rows[next((at for at, row in enumerate(rows) if row.filled > 1 and row.cells[0][:1] != "#"), 0) :]
    if options.is_lookup:
        follows_pairs = any(row.filled > 1 and any(map(is_number_or_date, row.cells)) for row in above)
        if header.filled > 1 and _is_lookup_header(header, rows[len(above) + 1 :]) and not follows_pairs:
            return header, True
        first = next(row for row in rows if len(row.cells) == width)
        return first, not first.cells[0] and first.filled > 0  # pandas leaves its index column unnamed.
    if options.header is None and _starts_with_data(untitled, width):
        return untitled[0], False
    # If two exports were joined, `header` may be the second one's. An earlier row with the same names is the first.
    names = {cell.casefold() for cell in header.cells if cell}
    for row in above:
        shared = len(names.intersection(map(str.casefold, row.cells)))
        if shared > 1 and 2 * shared > row.filled:
            return row, True
    like_data = [row for row in above if row.filled > 2 and not row.cells[0].startswith("#")]
    if max(Counter(len(row.cells) for row in like_data).values(), default=0) > _MAX_TITLE_ROWS_LIKE_DATA:
        if options.header:
            return like_data[0], True
        raise BadLine(
            header.line,
            "this looks like a header, but there are rows of data above it. Keep one table in each file, or say "
            "whether the first of those rows is a header with header (--header or --no-header).",
        )
    return header, True


def _find_header(rows: list[_Row]) -> _Row:
    """Return the first of the rows that have the most cells that look like column names.

    A title above the header has fewer such cells, and a data row has no more than the header.
    """
    width = _usual_width(rows)

    def header_score(row: _Row) -> tuple[int, bool]:
        names = sum(map(_is_name, row.cells[:width]))
        unnamed_index = not row.cells[0] and names == width - 1  # pandas leaves its index column unnamed.
        return names + unnamed_index, len(row.cells) <= width

    return rows[0] if header_score(rows[0]) == (width, True) else max(rows, key=header_score)


def _is_name(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_number_or_date(cell)


def _starts_with_data(rows: list[_Row], width: int) -> bool:
    """Tell whether the first row is clearly like those below it, so that there is no header."""
    first, below = rows[0].cells, [row.cells for row in rows[1:] if len(row.cells) == width]
    if width < 2 or len(first) != width or not below:
        return False
    if [cell for cell in first if cell] in ([str(n) for n in range(count)] for count in (width, width - 1)):
        return False  # pandas numbers the columns that have no names.
    columns = list(zip(*(cells for cells in below if set(cells) != set(first)), strict=True))
    recurring = sum(bool(cell) and cell in column for cell, column in zip(first, columns, strict=False))
    numeric = [at for at, column in enumerate(columns) if _is_mostly_numbers(column)]
    if not numeric:
        return recurring > 1
    if any(_is_name(first[at]) for at in numeric) or any(all(map(_is_name, cells)) for cells in below):
        return False
    numbers = [first[at] for at in numeric if is_number_or_date(first[at])]
    return bool(numbers) and (recurring > 0 or not all(map(_YEAR.fullmatch, numbers)))  # Years can be headings.


def _is_mostly_numbers(cells: tuple[str, ...]) -> bool:
    return sum(map(is_number_or_date, cells)) > 0.7 * sum(map(bool, cells))


def _is_lookup_header(row: _Row, below: list[_Row]) -> bool:
    """Tell whether a row is clearly a header. Keeping a doubtful one as a row is safe, as no event has its item."""
    values = tuple(each.cells[1] for each in below if each.cells[1:])
    heads_numbers = not _FAILED_NUMBER.match(row.cells[1]) and _is_mostly_numbers(values)
    return heads_numbers or is_item_heading(row.cells[0])


def is_item_heading(name: str) -> bool:
    return bool(_ITEM_HEADING.fullmatch(name))
