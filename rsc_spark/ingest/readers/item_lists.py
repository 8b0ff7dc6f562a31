"""Recognizes and parses delimited text in which each line lists the items of one sequence, as in `home,search,cart`.

Such a file is no table: its lines differ in length, and a position in a line has no meaning of its own.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import NamedTuple

import pyarrow as pa

from rsc_spark.ingest.readers.text_lines import BadLine, excerpt, is_number_or_date

UNEQUAL_LINES = (
    "the lines differ in length, and seem to be lists of items. To read each as a sequence, pass format='lists' "
    "(--format lists). To read a table whose first line names the columns, pass header=True (--header)."
)
_DOUBTFUL_FIRST_LINE = (
    "the lines below differ in length, and seem to be lists of items, but this one is unlike them. To read each line "
    "as a sequence, pass format='lists' (--format lists), and also header=True (--header) to skip the first line. "
    "To read a table, pass only header=True (--header)."
)
_SAMPLE_LINES = 100
_MIN_LINES = 3
_MAX_SHARE_OF_ONE_LENGTH = 0.8  # Above this, the lines of other lengths are more likely damaged rows.
_MIN_SHARE_MOVING = 0.3  # The share of cells whose value also occurs at another position.
_MIN_LENGTHS_ALONE = 5  # So many different lengths show lists even if the items are too many to recur.
_NUMBERED = re.compile(r"(\D+)(\d+)")


class ListLayout(NamedTuple):
    delimiter: str = ","
    has_ids: bool = False  # Each line starts with the id of its sequence.
    header: tuple[str, ...] = ()  # The cells of a line that is skipped.


def sniff(head: str, delimiters: str, has_header: bool | None) -> ListLayout:
    """Detect the layout from the first lines. If they have none of the delimiters, spaces separate the items."""
    lines = [line[:100_000].replace("\0", "") for line in head.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    delimiter = max(" " + delimiters, key=lambda each: each != " " and sum(each in line for line in unquoted))
    rows = _without_padding(list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    has_header = bool(rows) and (_is_numbered_header(rows) if has_header is None else has_header)
    return ListLayout(delimiter, _start_with_ids(rows[has_header:]), tuple(rows[0]) if has_header else ())


def reason_for_lists(rows: list[list[str]]) -> str | None:
    """Say why the first rows of a file are lists of items, or return None if they may be a table with damaged rows."""
    if len({len(row) for row in rows}) < 2:
        return None
    rows = _without_padding(rows)
    has_header = _is_numbered_header(rows)
    rows = rows[has_header:]
    has_ids = _start_with_ids(rows)
    lists, lengths = [row[has_ids:] for row in rows], Counter(map(len, rows))
    if len(rows) < _MIN_LINES or max(lengths.values()) > _MAX_SHARE_OF_ONE_LENGTH * len(rows):
        return None
    cells = [(at, cell) for row in lists for at, cell in enumerate(row)]
    numeric = Counter(at for at, cell in cells if is_number_or_date(cell))
    if numeric and (len(lengths) < 3 or _has_column_of_numbers(numeric, Counter(at for at, _ in cells))):
        return None
    positions = Counter(cell for _, cell in set(cells))
    if sum(positions[cell] > 1 for _, cell in cells) < _MIN_SHARE_MOVING * len(cells):
        return UNEQUAL_LINES if len(lengths) >= _MIN_LENGTHS_ALONE and min(lengths) <= 2 and not has_ids else None
    if has_header or not set(lists[0]).isdisjoint(cell for row in lists[1:] for cell in row):
        return UNEQUAL_LINES
    # Unquoted delimiters in a table's text make rows longer than its header, but never shorter.
    return _DOUBTFUL_FIRST_LINE if len(lengths) > 2 and min(lengths) < max(len(rows[0]), 3) else None


def _has_column_of_numbers(numeric: Counter[int], filled: Counter[int]) -> bool:
    """Tell whether one position has numbers or dates and another has words, as the columns of a table do."""
    shares = [numeric[at] / count for at, count in filled.items() if count >= _MIN_LINES]
    return bool(shares) and max(shares) - min(shares) > 0.8


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Tell whether the first row is like `visit,step1,step2`, and has no cell that recurs below it."""
    matches = [_NUMBERED.fullmatch(cell) for cell in rows[0]]
    numbered = [(match[1], int(match[2])) for match in matches if match]
    if len(numbered) < 2 or not all(matches[1:]) or len(rows[0]) < max(map(len, rows)):
        return False
    in_turn = numbered == [(numbered[0][0], numbered[0][1] + at) for at in range(len(numbered))]
    return in_turn and numbered[0][1] <= 1 and set(rows[0]).isdisjoint(cell for row in rows[1:] for cell in row)


def _start_with_ids(rows: list[list[str]]) -> bool:
    """Tell whether the first cells are ids: unlike the later cells they hardly recur, and never among those."""
    firsts, later = {row[0] for row in rows}, [cell for row in rows for cell in row[1:]]
    if len(rows) < _MIN_LINES or not firsts.isdisjoint(later) or len(set(later)) > 0.7 * len(later):
        return False
    are_numbered = all(re.search(r"\d", cell) for cell in firsts) and not any(re.search(r"\d", cell) for cell in later)
    return are_numbered or len(firsts) == len(rows)


def _without_padding(rows: list[list[str]]) -> list[list[str]]:
    """Trim the cells, and leave out the empty ones at the end of a row, and then the empty rows."""
    trimmed = [[cell.strip() for cell in row] for row in rows]
    for cells in trimmed:
        while cells and not cells[-1]:
            cells.pop()
    return list(filter(None, trimmed))


def parse(chunk: bytes, layout: ListLayout, delimiters: str) -> pa.Table:
    """Parse a chunk into one row for each line. An empty cell inside a line is a missing item."""
    lines = chunk.decode().split("\n")
    reader = csv.reader((line + "\n" for line in lines), delimiter=layout.delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        for cells in reader:
            if reader.line_num > len(rows) + 1:
                raise csv.Error
            rows.append(cells)
    except csv.Error:
        reason = f'cannot read {excerpt(lines[len(rows)])}. Close each quote, and write one inside quotes as "".'
        raise BadLine(len(rows), reason) from None
    if max(map(len, rows)) == 1 and b'"' not in chunk:
        for other in delimiters:
            if len(having := [at for at, line in enumerate(lines) if other in line]) > len(lines) // 2:
                raise BadLine(having[0], f"the delimiter is {other!r}, but earlier lines have {layout.delimiter!r}.")
    rows = [row for row in _without_padding(rows) if tuple(row) != layout.header]
    items = pa.array([[cell or None for cell in row[layout.has_ids :]] for row in rows], pa.list_(pa.string()))
    ids = {"sequence": pa.array([row[0] or None for row in rows], pa.string())} if layout.has_ids else {}
    return pa.table(ids | {"item": items})
