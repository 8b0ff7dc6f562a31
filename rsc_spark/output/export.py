"""Exports rules, evaluations and recommendations as text for other tools, in CSV, JSON Lines or SPMF's rule format."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.text_lines import join_columns, join_lines
from rsc_spark.output import column_sets
from rsc_spark.output.column_sets import SIDES
from rsc_spark.output.earlier_exports import LABELS, csv_header, is_export, spmf_tags
from rsc_spark.output.file_systems import Location, without_settings
from rsc_spark.output.single_file import replace_file

_FORMAT_BY_EXTENSION = {
    ".csv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".txt": "spmf",
    ".spmf": "spmf",
}
_CHUNK_BYTES = 1 << 20  # An earlier file is checked in pieces of this size, and a longer line is not taken for a row.


def export(rows: pa.RecordBatchReader, file: Location, format: str | None = None, overwrite: bool = False) -> None:
    """Write the rows to one file, which appears complete or not at all.

    Without `overwrite`, only an earlier export is replaced.
    """
    path = without_settings(file.name)
    name = format.lower() if format else _FORMAT_BY_EXTENSION.get(PurePath(path).suffix.lower())
    writers = {"csv": _csv_lines, "jsonl": _json_lines, "spmf": _spmf_lines}
    if name not in writers:
        raise InputError(
            f"Cannot export as {format or path!r}. End the file name in .csv, .jsonl or .txt (for SPMF), or give "
            "--format csv, jsonl or spmf."
        )
    if name == "spmf" and not column_sets.has_rules(rows.schema.names):
        raise InputError("SPMF's format holds only rules. Export recommendations as .csv or .jsonl.")
    refusal_reason = "is not an export of rsc-spark or has been edited, and --overwrite was not given"
    with replace_file(file, lambda _: overwrite or is_export(file, _CHUNK_BYTES), refusal_reason) as stream:
        stream.write(csv_header(rows.schema.names) if name == "csv" else b"")
        for batch in rows:
            if batch.num_rows:
                stream.write(join_lines(writers[name](batch)))


def _csv_lines(rows: pa.RecordBatch) -> pa.Array:
    def cell(name: str) -> pa.Array:
        if name in SIDES:
            special = r"([|\\{},])" if _has_sets(rows[name]) else r"([|\\])"
            text = _join_side(rows[name], lambda item: re.sub(special, r"\\\1", str(item)), "|", "{,}")
        elif name in LABELS:
            text = _labels_as_text(rows[name])
        else:
            return _numbers(rows[name], missing="", infinite="inf")
        # A spreadsheet would run a cell that starts like this as a formula. A leading apostrophe makes it text.
        escaped = pc.replace_substring_regex(text, r"^(\s*[-+=@]|[\t\r])", r"'\1", max_replacements=1)
        return join_columns('"', pc.replace_substring(escaped, '"', '""'), '"')

    parts = [part for name in rows.schema.names for part in (",", cell(name))]
    return join_columns(*parts[1:], "\n")


def _json_lines(rows: pa.RecordBatch) -> pa.Array:
    def value(name: str) -> pa.Array:
        column = rows[name]
        if name in SIDES:
            return join_columns("[", _join_side(column, json.dumps, ", ", ("[", ", ", "]")), "]")
        if name in LABELS and not pa.types.is_integer(column.type):
            return _format_each(_labels_as_text(column), json.dumps)
        return _numbers(column, missing="null", infinite="1e999")  # JSON has no word for infinity.

    parts = (
        part for at, name in enumerate(rows.schema.names) for part in (f'{", " * (at > 0)}"{name}": ', value(name))
    )
    return join_columns("{", *parts, "}\n")


def _spmf_lines(rules: pa.RecordBatch) -> pa.Array:
    def quote_if_needed(item: str | int) -> str:
        return str(item) if re.fullmatch(r"[\w.:/-]+", str(item)) else json.dumps(item)

    antecedent, consequent = (_join_side(rules[side], quote_if_needed, ",", "{,}") for side in SIDES)
    tags = spmf_tags(rules.schema.names).items()
    figures = (part for name, tag in tags for part in (tag, _numbers(rules[name], missing="NaN", infinite="Infinity")))
    return join_columns(antecedent, " ==> ", consequent, *figures, "\n")


def _labels_as_text(column: pa.Array) -> pa.Array:
    """Binary ids that are not text, such as UUIDs, are written in hexadecimal."""

    def text_or_hex(value: bytes) -> str:
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()

    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        return _format_each(column, text_or_hex)


def _numbers(column: pa.Array, *, missing: str, infinite: str) -> pa.Array:
    text = column.cast(pa.string())
    if pa.types.is_floating(column.type):
        text = pc.if_else(pc.is_nan(column), missing, pc.if_else(pc.is_inf(column), infinite, text))
    return text.fill_null(missing)


def _has_sets(side: pa.Array) -> bool:
    return bool(pa.types.is_nested(side.type.value_type))


def _join_side(side: pa.Array, format_item: Callable[[Any], str], separator: str, set_marks: Any) -> pa.Array:
    """Join each antecedent or consequent into one string. `set_marks` open, divide and close a set, even one of one."""
    steps = side.flatten()
    if not _has_sets(side):
        return _join_lists(side, _format_each(steps, format_item), separator)
    opening, divider, closing = set_marks
    sets = _join_lists(steps, _format_each(steps.flatten(), format_item), divider)
    return _join_lists(side, join_columns(opening, sets, closing), separator)


def _format_each(values: pa.Array, format_value: Callable[[Any], str]) -> pa.Array:
    """Each distinct value is formatted only once."""
    encoded = values.dictionary_encode()
    return pa.array(list(map(format_value, encoded.dictionary.to_pylist())), pa.string()).take(encoded.indices)


def _join_lists(lists: pa.Array, texts: pa.Array, separator: str) -> pa.Array:
    return pc.binary_join(pa.ListArray.from_arrays(pc.subtract(lists.offsets, lists.offsets[0]), texts), separator)
