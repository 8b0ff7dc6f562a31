"""Recognises the files that `export` wrote, which are the only ones that it replaces unasked."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

from rsc_spark.output.column_sets import DELAYS, EVIDENCE, LIFT, OF_RECOMMENDATIONS, SIDES, has_rules
from rsc_spark.output.file_systems import Location
from rsc_spark.output.rule_table import COLUMNS

LABELS = ("sequence", "item")  # These columns hold the user's own values, and the others hold rules and figures.
_COUNTS = ("support", "antecedent_support", "consequent_support", "rank")

# A number never ends in ".0", as those that SPMF itself writes do.
_NUMBER = r"-?\d+(?:\.\d*[1-9])?(?:e[-+]?\d+)?"
_CELL = r'"[^"]*(?:""[^"]*)*"'
_STRING = r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"'
_JSON_ITEM = rf"(?:-?\d+|{_STRING})"
_WORD = rf"(?:[\w.:/\x80-\xff-]+|{_STRING})"


def csv_header(columns: Sequence[str]) -> bytes:
    return (",".join(columns) + "\n").encode()


def spmf_tags(columns: Sequence[str]) -> dict[str, str]:
    """The text before each figure of a line. SPMF's own three come first, and then any columns beyond the usual six."""
    own = {"support": " #SUP: ", "confidence": " #CONF: ", "utility": " #UTIL: "}
    return own | {name: f" #{name.upper()}: " for name in columns if name not in COLUMNS}


def is_export(location: Location, chunk_bytes: int) -> bool:
    """Say whether the file holds exported rows of one format and one set of columns, and nothing else."""
    rest = location.files.read(location.path, 0, chunk_bytes)
    if not (form := _form_of(rest)):
        return not rest
    (position, row), bytes_read = form, len(rest)
    while True:
        while match := row.match(rest, position):
            position = match.end()
        rest, position = rest[position:], 0
        if len(rest) > chunk_bytes or not (chunk := location.files.read(location.path, bytes_read, chunk_bytes)):
            return not rest
        rest, bytes_read = rest + chunk, bytes_read + len(chunk)


def _form_of(start: bytes) -> tuple[int, re.Pattern[bytes]] | None:
    """The length of the header of an export that starts like this, and the pattern that matches one of its rows."""
    for columns in _column_lists():
        if start.startswith(header := csv_header(columns)):
            cells = (_CELL if name in (*SIDES, *LABELS) else _figure(name, columns, "|inf") for name in columns)
            return len(header), re.compile((",".join(cells) + r"\n").encode())
    for columns, has_sets in itertools.product(_column_lists(), (False, True)):
        for pattern in _json_row(columns, has_sets), *([_spmf_row(columns, has_sets)] if has_rules(columns) else []):
            if (row := re.compile(pattern.encode())).match(start):
                return 0, row
    return None


def _column_lists() -> Iterator[list[str]]:
    yield OF_RECOMMENDATIONS
    for count in range(4):
        for groups in itertools.permutations((LIFT, [*LIFT, "improvement"], EVIDENCE, DELAYS), count):
            columns = [*COLUMNS, *itertools.chain(*groups)]
            if len(set(columns)) == len(columns):
                yield columns


def _figure(name: str, columns: Sequence[str], special_values: str) -> str:
    """The pattern of a figure. Only one that was measured on new data can be undefined, and so a special value."""
    if name in _COUNTS:
        return r"\d+"
    return _NUMBER if name in ("utility", "score") or columns == COLUMNS else f"(?:{_NUMBER}|{special_values})"


def _several(part: str, separator: str) -> str:
    return f"{part}(?:{separator}{part})*"


def _json_row(columns: Sequence[str], has_sets: bool) -> str:
    side = rf"\[{_several(_JSON_ITEM, ', ')}\]"
    side = rf"\[{_several(side, ', ')}\]" if has_sets else side
    values = dict.fromkeys(SIDES, side) | dict.fromkeys(LABELS, _JSON_ITEM)
    members = (f'"{name}": {values.get(name) or _figure(name, columns, "null")}' for name in columns)
    return r"\{" + ", ".join(members) + r"\}\n"


def _spmf_row(columns: Sequence[str], has_sets: bool) -> str:
    side = _several(r"\{" + _several(_WORD, ",") + r"\}" if has_sets else _WORD, ",")
    figures = "".join(tag + _figure(name, columns, "NaN|Infinity") for name, tag in spmf_tags(columns).items())
    return rf"{side} ==> {side}{figures}\n"
