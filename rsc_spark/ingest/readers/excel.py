"""Turns one sheet of an Excel workbook into CSV, so that its title, header and cells are read as in any CSV file."""

from __future__ import annotations

import csv
import io
import re
from datetime import date, datetime, time, timedelta
from typing import Any

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.archives import looks_like_zip
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.readers.text_lines import decode_head
from rsc_spark.ingest.readers.workbook_size import within_limits
from rsc_spark.time_checks import checked

_DAY = timedelta(days=1)
_DAY_ZERO = datetime(1899, 12, 31)  # A cell that is formatted as a time of day counts from here.
_COMMA_IN_NUMBER = re.compile(r"\d,\d")


def looks_like_excel(head: bytes) -> bool:
    return head.startswith(b"\xd0\xcf\x11\xe0") or (looks_like_zip(head) and b"xl/workbook." in head)


def is_plain_text(head: bytes) -> bool:
    """Tell whether a file that is named as a workbook is delimited text, as many exports named `.xls` are."""
    text = decode_head(head[:1000]).lstrip()
    return not (looks_like_zip(head) or looks_like_excel(head) or "\0" in text or text.startswith(("<", "MIME-")))


def sheet_as_csv(path: str, content: bytes, sheet: str | int | None, *, must_exist: bool) -> tuple[str, bytes]:
    """Return the name and the text of the sheet. If none is given, it is the visible one with the most rows."""
    try:
        import python_calamine
    except ImportError:
        raise InputError(
            f'{path} is an Excel workbook. In rsc-spark\'s folder run `pip install ".[excel]"` (on Spark, also for the '
            "executors), or save it as CSV."
        ) from None
    if looks_like_zip(content) and b"PK\x05\x06" in content:
        content = within_limits(path, content)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = None if sheet is None else _named_sheet(path, book.sheet_names, sheet, must_exist)
        visible = python_calamine.SheetVisibleEnum.Visible
        chosen = _longest_sheet(path, book, visible) if name is None else book.get_sheet_by_name(name)
        rows = chosen.to_python(skip_empty_area=False)
    except python_calamine.CalamineError as error:
        raise InputError(f"Cannot read {path} as an Excel workbook. Open it and save it as CSV. ({error})") from None
    filled = (cells for cells in checked(zip(*rows, strict=True)) if cells.count("") < len(cells))
    columns = [_column_as_text(_with_long_durations(cells)) for cells in filled]
    text = io.StringIO()
    csv.writer(text).writerows(zip(*columns, strict=True))
    return chosen.name, text.getvalue().encode()


def _longest_sheet(path: str, book: Any, visible: Any) -> Any:
    """Return the visible sheet that has the most rows. A hidden one is taken only if all visible ones are empty."""
    hidden = {each.name for each in book.sheets_metadata if each.visible != visible}
    heights: dict[str, int] = {}
    longest = None
    for name in checked(sorted(book.sheet_names, key=hidden.__contains__)):
        if name in hidden and any(rows for other, rows in heights.items() if other not in hidden):
            break
        heights[name] = (sheet := book.get_sheet_by_name(name)).height
        longest = sheet if longest is None or sheet.height > longest.height else longest
    if longest is None:
        raise InputError(f"{path} is empty: it has no sheets.")
    others = [
        f"{name!r} ({'hidden' if name in hidden else f'{heights[name]:,} rows'})"
        for name in book.sheet_names
        if name != longest.name and heights.get(name) != 0
    ]
    if others:
        warn(
            f"Of {path}, only the sheet {longest.name!r} is read, not {', '.join(others)}. Choose with sheet (--sheet)."
        )
    return longest


def _named_sheet(path: str, names: list[str], sheet: str | int, must_exist: bool) -> str | None:
    if isinstance(sheet, str):
        for name in names:
            if name.casefold() == sheet.casefold():
                return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    if not must_exist:
        return None
    raise InputError(
        f"{path} has no sheet {sheet!r}. Give sheet (--sheet) one of {quoted_list(names)}, or its number from 1."
    )


def _with_long_durations(cells: tuple[Any, ...]) -> tuple[Any, ...]:
    """Turn a column's times into durations, if some are over a day. Excel holds those as dates of early 1900."""
    if {time, timedelta}.isdisjoint(map(type, cells)):
        return cells
    durations = list(map(_as_duration, cells))
    if all(timedelta() <= each < _DAY for each in durations if each is not None):
        return cells
    return tuple(cell if each is None else each for cell, each in zip(cells, durations, strict=True))


def _as_duration(cell: Any) -> timedelta | None:
    if isinstance(cell, time):
        return datetime.combine(_DAY_ZERO, cell) - _DAY_ZERO
    if isinstance(cell, date) and (cell.year, cell.month) < (1900, 3):
        return (cell if isinstance(cell, datetime) else datetime.combine(cell, time())) - _DAY_ZERO
    return cell if isinstance(cell, timedelta) else None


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
