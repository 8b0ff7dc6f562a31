"""Turns one sheet of an Excel workbook into CSV, so that its title, header and cells are read as in any CSV file."""

from __future__ import annotations

import csv
import functools
import io
import re
from typing import Any

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.archives import looks_like_zip, opened_zip
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.readers.text_lines import decode_head

MAX_CELLS = 100_000_000
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_CELL_WITH_VALUE = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Z]{1,7})(\d{1,10})["'][^<>/]*>""")


def looks_like_excel(head: bytes) -> bool:
    return head.startswith(b"\xd0\xcf\x11\xe0") or (looks_like_zip(head) and b"xl/workbook." in head)


def is_plain_text(head: bytes) -> bool:
    """Tell whether a file that is named as a workbook is delimited text, as many exports named `.xls` are."""
    text = decode_head(head[:1000]).lstrip()
    return not (looks_like_zip(head) or looks_like_excel(head) or "\0" in text or text.startswith(("<", "MIME-")))


def sheet_as_csv(path: str, content: bytes, sheet: str | int | None) -> tuple[str, bytes]:
    """Return the name and the text of the sheet. If none is given, it is the one with the most rows."""
    try:
        import python_calamine
    except ImportError:
        raise InputError(
            f'{path} is an Excel workbook. In rsc-spark\'s folder run `pip install ".[excel]"` (on Spark, also for the '
            "executors), or save it as CSV."
        ) from None
    if looks_like_zip(content) and b"PK\x05\x06" in content:
        _check_extent(path, content)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _longest_sheet(path, book) if sheet is None else _named_sheet(path, book.sheet_names, sheet)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except python_calamine.CalamineError as error:
        raise InputError(f"Cannot read {path} as an Excel workbook. Open it and save it as CSV. ({error})") from None
    columns = [_column_as_text(cells) for cells in zip(*rows, strict=True) if any(cell != "" for cell in cells)]
    text = io.StringIO()
    csv.writer(text).writerows(zip(*columns, strict=True))
    return name, text.getvalue().encode()


def _check_extent(path: str, content: bytes) -> None:
    """Refuse a sheet with a value in a far corner, because the library makes room for every cell up to it."""
    with opened_zip(path, content) as archive:
        for member in archive.infolist():
            columns, height = set(), 0
            for cell in _CELL_WITH_VALUE.finditer(archive.read(member)):
                columns.add(cell[1])
                height = max(height, int(cell[2]))
            width = max((functools.reduce(lambda n, letter: 26 * n + letter - 64, c, 0) for c in columns), default=0)
            if width * height > MAX_CELLS:
                raise InputError(
                    f"A sheet of {path} spans {height:,} rows and {width:,} columns, which is more than the limit of "
                    f"{MAX_CELLS:,} cells. Delete the cells outside the table, or save it as CSV."
                )


def _longest_sheet(path: str, book: Any) -> str:
    heights = {name: book.get_sheet_by_name(name).height for name in book.sheet_names}
    if not heights:
        raise InputError(f"{path} is empty: it has no sheets.")
    longest = max(heights, key=lambda name: heights[name])
    if others := [f"{name!r} ({rows:,} rows)" for name, rows in heights.items() if rows and name != longest]:
        warn(f"Of {path}, only the sheet {longest!r} is read, not {', '.join(others)}. Choose with sheet (--sheet).")
    return str(longest)


def _named_sheet(path: str, names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, str):
        for name in names:
            if name.casefold() == sheet.casefold():
                return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"{path} has no sheet {sheet!r}. Give sheet (--sheet) one of {quoted_list(names)}, or its number from 1."
    )


def _column_as_text(cells: tuple[Any, ...]) -> list[str]:
    """Format the cells of a column.

    If the column also has text such as 2,5, then 1.234 would be read as 1234. A zero is added, as in 1.2340.
    """
    texts = list(map(_as_text, cells))
    if not any(isinstance(cell, str) and _COMMA_IN_NUMBER.search(cell) for cell in cells):
        return texts
    pairs = zip(cells, texts, strict=True)
    return [text + "0" * (isinstance(cell, float) and text[-4:-3] == ".") for cell, text in pairs]


def _as_text(value: Any) -> str:
    """Format a cell. Excel keeps every number as a float, of which it shows at most 15 digits."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.15g}"
    return str(value)
