"""Exports rules as text for other tools, in CSV, JSON Lines or SPMF's rule format."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError
from rsc_spark.output.file_systems import ArrowFileSystem, arrow_location, replace_file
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

# These match exactly one rule as it is exported. A number never ends in ".0", as those that SPMF itself writes do.
_PARTS = {
    b"number": rb"-?\d+(?:\.\d*[1-9])?(?:e[-+]?\d+)?",
    b"cell": rb'"[^"]*(?:""[^"]*)*"',
    b"json": rb'(?:-?\d+|"[^"\\\n]*(?:\\.[^"\\\n]*)*")',
    b"word": rb'(?:[\w.:/\x80-\xff-]+|"[^"\\\n]*(?:\\.[^"\\\n]*)*")',
}
_CSV_RULE = re.compile(rb"%(cell)s,%(cell)s,%(number)s,\d+,\d+,%(number)s\n" % _PARTS)
_JSON_RULE = re.compile(
    rb'\{"antecedent": \[%(json)s(?:, %(json)s)*\], "consequent": \[%(json)s(?:, %(json)s)*\], "utility": %(number)s, '
    rb'"support": \d+, "antecedent_support": \d+, "confidence": %(number)s\}\n' % _PARTS
)
_SPMF_RULE = re.compile(
    rb"%(word)s(?:,%(word)s)* ==> %(word)s(?:,%(word)s)* #SUP: \d+ #CONF: %(number)s #UTIL: %(number)s\n" % _PARTS
)
_CHUNK_BYTES = 1 << 20  # An earlier file is checked in pieces of this size, and a longer line is not taken for a rule.


def export(rules: pa.RecordBatchReader, path: str, format: str | None = None, overwrite: bool = False) -> None:
    """Write the rules to one file, which appears complete or not at all.

    Without `overwrite`, only an earlier export is replaced.
    """
    name = format.lower() if format else _FORMAT_BY_EXTENSION.get(PurePath(path).suffix.lower())
    writers = {"csv": _csv_lines, "jsonl": _json_lines, "spmf": _spmf_lines}
    if name not in writers:
        raise InputError(
            f"Cannot export as {format or path!r}. End the file name in .csv, .jsonl or .txt (for SPMF), or give "
            "--format csv, jsonl or spmf."
        )
    refusal_reason = "is not an export of rules or has been edited, and --overwrite was not given"
    with replace_file(path, lambda start: overwrite or _is_export(path, start), refusal_reason) as stream:
        stream.write(_CSV_HEADER if name == "csv" else b"")
        for batch in rules:
            if batch.num_rows:
                stream.write(join_lines(writers[name](batch)))


def _is_export(path: str, start: bytes) -> bool:
    """Say whether the file, which begins with `start`, holds exported rules of one format and nothing else."""
    header = _CSV_HEADER if start.startswith(_CSV_HEADER) else b""
    rule = _CSV_RULE if header else _JSON_RULE if start.startswith(b"{") else _SPMF_RULE
    location, rest = arrow_location(path), b""
    with cast(ArrowFileSystem, location.files).system.open_input_stream(location.path, compression=None) as stream:
        stream.read(len(header))
        while len(rest) <= _CHUNK_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
            text, position = rest + chunk, 0
            while match := rule.match(text, position):
                position = match.end()
            rest = text[position:]
    return not rest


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
