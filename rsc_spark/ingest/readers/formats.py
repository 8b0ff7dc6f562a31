"""The table of input formats. The rest of the readers, on both engines, consult it.

To add a text format that has one record on each line, write a module like `json_lines.py` and add an entry to
`FORMATS`. Both engines then read it. A format that cannot be split into lines also needs a branch in
`file_reading.read_file`, and Spark then reads each of its files in one task.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.ingest.readers import access_log, archives, excel, item_lists, parquet, spmf, xes
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.text_lines import decode_head

# If two delimiters fit a file equally well, the earlier one wins, because it is rarer in ordinary text.
DELIMITERS = "\t;|,"


_Read = TypeVar("_Read")


class Lines(NamedTuple):
    """A chunk of complete UTF-8 lines, with what a parser may need to know about it."""

    chunk: bytes
    path: str
    first_line: int
    format: Format
    options: ReadOptions


@dataclass(frozen=True)
class Format:
    """One input format. It can be split into lines if it has `delimiters` or `parse_lines`."""

    name: str  # The value of `--format` that selects it.
    endings: tuple[str, ...]  # File name endings, in lower case and without the dot or a final ".gz".
    matches_content: Callable[[bytes], bool] | None = None  # Recognizes the format from a file's first bytes.
    # Delimited text is parsed by `delimited.py`, with whichever of these delimiters fits the file best.
    delimiters: str = ""
    trusts_quotes: bool = False  # If so, a quoted field may hold lines that look like rows of the table.
    parse_lines: Callable[[Lines], pa.Table] | None = None  # It raises BadLine for a line that it cannot read.
    options: tuple[str, ...] = ()  # The read options that apply to it.
    # Returns the columns that even an empty input has, given the (path, schema) of each part of the input.
    base_schema: Callable[[list[tuple[str, pa.Schema]]], pa.Schema] | None = None
    # The name of an added column that numbers the rows from 0 across all files. `base_schema` must include it.
    row_number_column: str | None = None
    list_layout: item_lists.ListLayout = field(default=item_lists.ListLayout(), compare=False)  # See `settle_format`.

    @property
    def is_text(self) -> bool:
        return "encoding" in self.options

    @property
    def is_read_whole(self) -> bool:
        return not (self.delimiters or self.parse_lines or self == PARQUET)

    def matches(self, head: bytes) -> bool:
        return bool(self.matches_content and self.matches_content(head))


def _looks_like_json_lines(head: bytes) -> bool:
    return decode_head(head).lstrip().startswith("{")


def _looks_like_json_array(head: bytes) -> bool:
    return bool(re.match(r"\s*\[(\s*[{\]\[]|[ \t]*\n)", decode_head(head)))


def _parse_json_lines(lines: Lines) -> pa.Table:
    from rsc_spark.ingest.readers import json_lines

    return json_lines.parse(lines.chunk, lines.options.keep_keys)


def _parse_spmf(lines: Lines) -> pa.Table:
    return spmf.parse(lines.chunk)


def _parse_access_log(lines: Lines) -> pa.Table:
    return access_log.parse(lines.chunk, lines.path, lines.first_line)


def _parse_lists(lines: Lines) -> pa.Table:
    return item_lists.parse(lines.chunk, lines.format.list_layout, DELIMITERS)


def _numbered_lists_schema(_: list[tuple[str, pa.Schema]]) -> pa.Schema:
    return pa.schema({"sequence": pa.int64(), "item": pa.list_(pa.string())})


CSV = Format("csv", ("csv", "tsv", "tab", "psv"), delimiters=DELIMITERS, options=("header", "encoding"))
RFC_4180 = replace(CSV, name="rfc4180", trusts_quotes=True)
LISTS = Format("lists", CSV.endings, parse_lines=_parse_lists, options=CSV.options)
ACCESS_LOG = Format(
    "access-log", (), access_log.looks_like_access_log, parse_lines=_parse_access_log, options=("encoding",)
)
JSON_LINES = Format(
    "jsonl", ("jsonl", "ndjson", "json"), _looks_like_json_lines, parse_lines=_parse_json_lines, options=("encoding",)
)
JSON = Format("json", JSON_LINES.endings, _looks_like_json_array, options=("encoding",))
PARQUET = Format("parquet", ("parquet", "parq", "pq"), parquet.looks_like_parquet)
EXCEL = Format("excel", ("xlsx", "xlsm", "xls"), excel.looks_like_excel, options=("header", "sheet"))
XES = Format("xes", ("xes",), xes.looks_like_xes)
ZIP = Format("zip", ("zip",), archives.looks_like_zip)

# The first entry that matches a file's ending or content wins. A ".tsv" file is therefore read as "csv", with its
# delimiter detected, and only `--format tsv` insists on tabs. Content that matches no entry is read as CSV.
FORMATS = (
    CSV,
    Format("tsv", CSV.endings, delimiters="\t", options=CSV.options),
    RFC_4180,
    LISTS,
    JSON_LINES,
    JSON,
    PARQUET,
    EXCEL,
    ZIP,
    XES,
    ACCESS_LOG,
    Format(
        "spmf",
        ("spmf",),
        spmf.looks_like_spmf,
        parse_lines=_parse_spmf,
        options=("encoding",),
        base_schema=spmf.base_schema,
        row_number_column="sequence",
    ),
)

# The first bytes of files that are refused, and what the error calls each.
_UNSUPPORTED = {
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


def settle_format(named: Format | None, path: str, head: Callable[[], bytes], options: ReadOptions) -> Format:
    """Return the format of the input. `named` is the one that the user or the file names gave, if any.

    `head` returns the first bytes of the file at `path`, after any gzip compression is undone.
    """
    if named in (JSON, JSON_LINES) and not path.lower().endswith(".zip"):  # Both go by the name "json".
        return JSON if JSON.matches(head()) else JSON_LINES
    if named and named.name == LISTS.name and not path.lower().endswith(".zip"):
        layout = item_lists.sniff(decode_head(head(), options.encoding), DELIMITERS, options.header)
        numbered = replace(LISTS, base_schema=_numbered_lists_schema, row_number_column="sequence")
        return replace(LISTS if layout.has_ids else numbered, list_layout=layout)
    if named:
        return named
    start = head()
    for magic, description in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise InputError(
                f"{path} is {description}. Unpack it, or save it as CSV. Only gzip and zip are read directly."
            )
    return next((format for format in FORMATS if format.matches(start)), CSV)


def as_table_or_lists(read: Callable[[str | None], _Read], format: str | None) -> _Read:
    """Call `read` with the format that the user gave, and again with "lists" if the text turns out to be no table."""
    try:
        return read(format)
    except InputError as error:
        if format or item_lists.UNEQUAL_LINES not in str(error):
            raise
    return read(LISTS.name)
