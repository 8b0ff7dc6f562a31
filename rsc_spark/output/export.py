"""Exports rules as text for other tools, in CSV, JSON Lines or SPMF's rule format."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError
from rsc_spark.output.file_systems import replace_file
from rsc_spark.readers.text_lines import join_columns, join_lines

_FORMAT_BY_EXTENSION = {
    ".csv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".txt": "spmf",
    ".spmf": "spmf",
}
_CSV_HEADER = b"antecedent,consequent,utility,support,antecedent_support,confidence\n"
_EARLIER_EXPORT = re.compile(rb'\Z|antecedent,consequent,utility,|\{"antecedent": |.* ==> .* #SUP: ')


def export(rules: pa.RecordBatchReader, path: str, format: str | None = None) -> None:
    """Write the rules to one file, which appears complete or not at all. Only an earlier export is replaced."""
    name = format.lower() if format else _FORMAT_BY_EXTENSION.get(PurePath(path).suffix.lower())
    writers = {"csv": _csv_lines, "jsonl": _json_lines, "spmf": _spmf_lines}
    if name not in writers:
        raise InputError(
            f"Cannot export as {format or path!r}. End the file name in .csv, .jsonl or .txt (for SPMF), or give "
            "--format csv, jsonl or spmf."
        )
    with replace_file(path, _EARLIER_EXPORT.match, "is not an export of rules") as stream:
        stream.write(_CSV_HEADER if name == "csv" else b"")
        for batch in rules:
            if batch.num_rows:
                stream.write(join_lines(writers[name](batch)))


def _csv_lines(rules: pa.RecordBatch) -> pa.Array:
    def cell(side: pa.Array) -> pa.Array:
        text = _join_items(side, lambda item: re.sub(r"([|\\])", r"\\\1", str(item)), "|")
        # A spreadsheet would run a cell that starts like this as a formula. A leading apostrophe makes it text.
        escaped = pc.replace_substring_regex(text, r"^(\s*[-+=@]|[\t\r])", r"'\1", max_replacements=1)
        return join_columns('"', pc.replace_substring(escaped, '"', '""'), '"')

    measures = (part for column in rules.columns[2:] for part in (",", column))
    return join_columns(cell(rules[0]), ",", cell(rules[1]), *measures, "\n")


def _json_lines(rules: pa.RecordBatch) -> pa.Array:
    antecedent, consequent = (_join_items(side, json.dumps, ", ") for side in rules.columns[:2])
    measures = (part for name in rules.schema.names[2:] for part in (f', "{name}": ', rules[name]))
    return join_columns('{"antecedent": [', antecedent, '], "consequent": [', consequent, "]", *measures, "}\n")


def _spmf_lines(rules: pa.RecordBatch) -> pa.Array:
    def quote_if_needed(item: str | int) -> str:
        return str(item) if re.fullmatch(r"[\w.:/-]+", str(item)) else json.dumps(item)

    antecedent, consequent = (_join_items(side, quote_if_needed, ",") for side in rules.columns[:2])
    measures = (" #SUP: ", rules["support"], " #CONF: ", rules["confidence"], " #UTIL: ", rules["utility"])
    return join_columns(antecedent, " ==> ", consequent, *measures, "\n")


def _join_items(side: pa.Array, format_item: Callable[[Any], str], separator: str) -> pa.Array:
    """Join the items of each antecedent or consequent into one string, formatting each distinct item only once."""
    items = side.flatten().dictionary_encode()
    texts = pa.array(list(map(format_item, items.dictionary.to_pylist())), pa.string()).take(items.indices)
    return pc.binary_join(pa.ListArray.from_arrays(pc.subtract(side.offsets, side.offsets[0]), texts), separator)
