"""Rules as text for other tools: CSV, JSON Lines and SPMF's rule format."""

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

_ENDINGS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".txt": "spmf", ".spmf": "spmf"}
_CSV_HEADER = b"antecedent,consequent,utility,support,antecedent_support,confidence\n"
_EARLIER_EXPORT = re.compile(rb'\Z|antecedent,consequent,utility,|\{"antecedent": |.* ==> .* #SUP: ')


def export(rules: pa.RecordBatchReader, path: str, format: str | None = None) -> None:
    """Write one file, whole or not at all. It replaces an earlier export, and no other file."""
    name = format.lower() if format else _ENDINGS.get(PurePath(path).suffix.lower())
    writers = {"csv": _csv_lines, "jsonl": _json_lines, "spmf": _spmf_lines}
    if name not in writers:
        raise InputError(
            f"Cannot export as {format or path!r}. End the file's name in .csv, .jsonl, or .txt for SPMF, or give "
            "--format csv, jsonl or spmf."
        )
    with replace_file(path, _EARLIER_EXPORT.match, "is not an export of rules") as stream:
        stream.write(_CSV_HEADER if name == "csv" else b"")
        for batch in rules:
            if batch.num_rows:
                stream.write(join_lines(writers[name](batch)))


def _csv_lines(rules: pa.RecordBatch) -> pa.Array:
    def cell(side: pa.Array) -> pa.Array:
        text = _listed(side, lambda item: re.sub(r"([|\\])", r"\\\1", str(item)), "|")
        # A spreadsheet would run such a cell as a formula; after an apostrophe it is text.
        inert = pc.replace_substring_regex(text, r"^(\s*[-+=@]|[\t\r])", r"'\1", max_replacements=1)
        return join_columns('"', pc.replace_substring(inert, '"', '""'), '"')

    figures = (part for column in rules.columns[2:] for part in (",", column))
    return join_columns(cell(rules[0]), ",", cell(rules[1]), *figures, "\n")


def _json_lines(rules: pa.RecordBatch) -> pa.Array:
    antecedent, consequent = (_listed(side, json.dumps, ", ") for side in rules.columns[:2])
    figures = (part for name in rules.schema.names[2:] for part in (f', "{name}": ', rules[name]))
    return join_columns('{"antecedent": [', antecedent, '], "consequent": [', consequent, "]", *figures, "}\n")


def _spmf_lines(rules: pa.RecordBatch) -> pa.Array:
    def word(item: str | int) -> str:
        return str(item) if re.fullmatch(r"[\w.:/-]+", str(item)) else json.dumps(item)

    antecedent, consequent = (_listed(side, word, ",") for side in rules.columns[:2])
    figures = (" #SUP: ", rules["support"], " #CONF: ", rules["confidence"], " #UTIL: ", rules["utility"])
    return join_columns(antecedent, " ==> ", consequent, *figures, "\n")


def _listed(side: pa.Array, spell: Callable[[Any], str], separator: str) -> pa.Array:
    """Python spells each distinct item once."""
    items = side.flatten().dictionary_encode()
    words = pa.array(list(map(spell, items.dictionary.to_pylist())), pa.string()).take(items.indices)
    return pc.binary_join(pa.ListArray.from_arrays(pc.subtract(side.offsets, side.offsets[0]), words), separator)
