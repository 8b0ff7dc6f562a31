"""Keeps a small `.xlsx` workbook from taking a lot of memory.

The library that reads it makes room for every cell up to a sheet's last row and column, and gives each cell its own
copy of a text that the workbook stores once. So the sheets' XML is looked at first.
"""

from __future__ import annotations

import functools
import io
import re
import string
from collections import Counter

from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.archives import MAX_EXPANSION, MAX_UNPACKED_BYTES, opened_zip, unpacked_limit
from rsc_spark.time_checks import checked

MAX_CELLS = 100_000_000
ALWAYS_ALLOWED_CELLS = 2_000_000

_TAG = rb"<(?:\w+:)?"
_CELL_WITH_VALUE = re.compile(_TAG + rb"""c\s(?:[^<>]*?\s)?r=["']([A-Z]{1,7})(\d{1,10})["'][^<>/]*>""")
_CELL_WITHOUT_PLACE = re.compile(_TAG + rb"c(?=[\s>/])(?![^<>]*\sr=)")
_CELL = re.compile(_TAG + rb"c[\s>/]")
_ROW = re.compile(_TAG + rb"""row(?=[\s>/])(?:[^<>]*?\sr=["'](\d{1,10}))?""")
_SHARED_TEXT = re.compile(_TAG + rb"si[\s>/]")
_USE_OF_SHARED_TEXT = re.compile(rb"""\st=["']s["'][^<>]*>\s*""" + _TAG + rb"v>\s*(\d{1,10})")


def within_limits(path: str, content: bytes) -> bytes:
    """Return the workbook, without the empty rows and columns before any value that is far from its table."""
    import zipfile

    with opened_zip(path, content) as archive:
        names = [member.filename for member in archive.infolist()]
        shared = b"".join(archive.read(name) for name in names if name.lower().endswith("sharedstrings.xml"))
        lengths = [len(text) for text in _SHARED_TEXT.split(shared)[1:]]
        longest, compacted = max(lengths, default=0), {}
        for name in checked(names):
            xml = archive.read(name)
            if b"sheetData" not in xml:
                continue
            if longest > MAX_EXPANSION:  # Shorter texts take little more than the XML of their cells.
                uses = Counter(map(int, _USE_OF_SHARED_TEXT.findall(xml)))
                size = sum(lengths[at] * count for at, count in uses.items() if at < len(lengths))
                if size > (limit := min(MAX_UNPACKED_BYTES, unpacked_limit(len(content)))):
                    raise InputError(
                        f"{path} repeats long texts in many cells, and so holds more than {limit >> 20:,} MiB, which "
                        "is the limit for a workbook of its size. Delete those columns, or save it as CSV."
                    )
            if (smaller := _compacted(path, xml)) is not None:
                compacted[name] = smaller
        if not compacted:
            return content
        with zipfile.ZipFile(sink := io.BytesIO(), "w") as copy:
            for name in dict.fromkeys(names):
                copy.writestr(name, compacted.get(name) or archive.read(name))
    return sink.getvalue()


def _compacted(path: str, xml: bytes) -> bytes | None:
    """Close the gaps between a sheet's rows and columns, or return None if they take little room."""
    letters, digits, filled = set(), set(), 0
    for cell in _CELL_WITH_VALUE.finditer(xml):
        letters.add(cell[1])
        digits.add(cell[2])
        filled += 1
    columns, rows = sorted(letters, key=_column_number), sorted(digits, key=int)
    width, height = (_column_number(columns[-1]), int(rows[-1])) if filled else (0, 0)
    if unplaced := sum(1 for _ in _CELL_WITHOUT_PLACE.finditer(xml)):  # Each of these follows the cell before it.
        parts, row = _ROW.split(xml), 0
        for number in parts[1::2]:
            row = int(number) if number else row + 1
            height = max(height, row)
        _check_cells(path, height, width + max(len(_CELL.findall(part)) for part in parts[::2]), filled + unplaced)
        return None
    _check_cells(path, len(rows), len(columns), filled)
    if width * height <= min(MAX_CELLS, max(ALWAYS_ALLOWED_CELLS, 2 * len(rows) * len(columns))):
        return None
    new_columns = {old: _column_letters(number) for number, old in enumerate(columns, 1)}
    new_rows = {old: b"%d" % number for number, old in enumerate(rows, 1)}

    def moved(cell: re.Match[bytes]) -> bytes:
        return (
            xml[cell.start() : cell.start(1)] + new_columns[cell[1]] + new_rows[cell[2]] + xml[cell.end(2) : cell.end()]
        )

    return _CELL_WITH_VALUE.sub(moved, xml)


def _check_cells(path: str, height: int, width: int, filled: int) -> None:
    if height * width > (limit := min(MAX_CELLS, max(ALWAYS_ALLOWED_CELLS, MAX_EXPANSION * filled))):
        raise InputError(
            f"A sheet of {path} spans {height:,} rows and {width:,} columns, which is more than the limit of "
            f"{limit:,} cells for {filled:,} values. Delete the cells outside the table, or save it as CSV."
        )


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _column_letters(number: int) -> bytes:
    before, last = divmod(number - 1, 26)
    return (_column_letters(before) if before else b"") + string.ascii_uppercase[last].encode()
