"""The table of input formats. The rest of the readers, on both engines, consult it.

To add a text format that has one record on each line, write a module like `json_lines.py` and add an entry to
`FORMATS`. Both engines then read it. A binary format gives `read_file` instead of `parse_lines`, as `parquet.py`
does, and also needs a reader for Spark, which is chosen in `engines/spark/input/read_frame.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.readers import parquet, spmf
from rsc_spark.readers.column_names import quoted_list
from rsc_spark.readers.text_lines import decode_head

# If two delimiters fit a file equally well, the earlier one wins, because it is rarer in ordinary text.
DELIMITERS = "\t;|,"


@dataclass(frozen=True)
class Format:
    """One input format. Exactly one of `delimiters`, `parse_lines` and `read_file` says how it is parsed."""

    name: str  # The value of `--format` that selects it.
    endings: tuple[str, ...]  # File name endings, in lower case and without the dot or a final ".gz".
    matches_content: Callable[[bytes], bool] | None = None  # Recognizes the format from a file's first bytes.
    # Delimited text is parsed by `delimited.py`, with whichever of these delimiters fits the file best.
    delimiters: str = ""
    # Parses a chunk of complete UTF-8 lines, and raises BadLine for a line that it cannot read.
    parse_lines: Callable[[bytes], pa.Table] | None = None
    # Reads a binary file from its path, or from its content if that came through a pipe.
    read_file: Callable[[str, bytes | None], pa.Table] | None = None
    # Returns the columns that even an empty input has, given the (path, schema) of each part of the input.
    base_schema: Callable[[list[tuple[str, pa.Schema]]], pa.Schema] | None = None
    # The name of an added column that numbers the rows from 0 across all files. `base_schema` must include it.
    row_number_column: str | None = None


def _looks_like_json(head: bytes) -> bool:
    """A JSON array also matches, so that the parser can explain why it is not JSON Lines."""
    return decode_head(head).lstrip().startswith(("{", "[{", "[\n"))


def _parse_json_lines(chunk: bytes) -> pa.Table:
    from rsc_spark.readers import json_lines  # Imported on first use, to keep start-up fast.

    return json_lines.parse(chunk)


CSV = Format("csv", ("csv", "tsv", "tab", "psv"), delimiters=DELIMITERS)
PARQUET = Format("parquet", ("parquet", "parq", "pq"), parquet.looks_like_parquet, read_file=parquet.read)

# The first entry that matches a file's ending or content wins. A ".tsv" file is therefore read as "csv", with its
# delimiter detected, and only `--format tsv` insists on tabs. Content that matches no entry is read as CSV.
FORMATS = (
    CSV,
    Format("tsv", CSV.endings, delimiters="\t"),
    Format("jsonl", ("jsonl", "ndjson", "json"), _looks_like_json, parse_lines=_parse_json_lines),
    PARQUET,
    Format(
        "spmf",
        ("spmf",),
        spmf.looks_like_spmf,
        parse_lines=spmf.parse,
        base_schema=spmf.base_schema,
        row_number_column="sequence",
    ),
)

# The first bytes of files that are refused, and what the error calls each.
_UNSUPPORTED = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
}


def format_by_name(name: str | None) -> Format | None:
    """Return the format that the `format` option names. A file ending, such as "ndjson", is accepted too."""
    if name is None:
        return None
    by_name = {format.name: format for format in FORMATS}
    found = by_name.get(str(name).lower()) or format_by_ending(str(name).lower())
    if found is None:
        raise InputError(f"format (--format) must be one of {quoted_list(list(by_name))}; got {name!r}")
    return found


def format_by_ending(ending: str) -> Format | None:
    return next((format for format in FORMATS if ending in format.endings), None)


def format_by_content(path: str, head: bytes) -> Format:
    """Return the format of a file that starts with the bytes `head`, after any gzip compression is undone."""
    for magic, description in _UNSUPPORTED.items():
        if head.startswith(magic):
            raise InputError(
                f"{path} is {description}. Unpack it, or save it as CSV. "
                "The only compression that is read directly is gzip."
            )
    return next((format for format in FORMATS if format.matches_content and format.matches_content(head)), CSV)
