"""One text file, or one stretch of it, as tables. Both engines read all text through this."""

from __future__ import annotations

import codecs
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.readers import spmf
from rsc_spark.readers.column_names import normalized_name, quoted_list
from rsc_spark.readers.csv_quoting import UNCLOSED, RowJoiner
from rsc_spark.readers.file_listing import File
from rsc_spark.readers.schema_merging import conformed, merged_schema
from rsc_spark.readers.text_lines import UTF8, WINDOWS, BadLine, chunks_of, count_lines, marked_encoding

if TYPE_CHECKING:
    from rsc_spark.readers.delimited import Layout

DELIMITED = ("csv", "tsv")
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\xfd7zXZ": "packed with xz",
    b"BZh91AY": "packed with bzip2",
}


def format_by_content(path: str, head: bytes) -> str:
    if head.startswith(b"PAR1"):
        return "parquet"
    for magic, kind in _OTHER_FILES.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {kind}. Unpack it, or save it as CSV; only gzip is read as it is.")
    text = head.decode(marked_encoding(head) or "utf-8-sig", "ignore").replace("\r", "\n")
    if text.lstrip().startswith(("{", "[{", "[\n")):
        return "jsonl"
    return "spmf" if spmf.looks_like_spmf(text.encode()) else "csv"


@dataclass
class TextReader:
    """The state of reading a file. To start in the middle, give the state that held there."""

    file: File
    format: str
    encoding: str = UTF8
    line: int = 0  # lines taken so far, with those of `pending`
    layout: Layout | None = None  # of delimited text, once its header has been read
    pending: bytes = b""  # the lines of a row that is not yet whole

    def chunks(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        blocks = iter(blocks)
        first = next(blocks, b"").removeprefix(codecs.BOM_UTF8)
        self.encoding = marked_encoding(first) or self.encoding
        try:
            for chunk in chunks_of(itertools.chain([first], blocks), self.encoding):
                self.line += count_lines(chunk)
                yield chunk
        except BadLine as fault:
            raise fault.after(self.line) from None

    def tables(self, blocks: Iterable[bytes], *, to_the_end: bool = True) -> Iterator[pa.Table]:
        """Raises BadLine, or NotUtf8 if the file has to be read again in another encoding."""
        chunks = self.chunks(blocks)
        tables = self._delimited(chunks, to_the_end) if self.format in DELIMITED else map(self._parsed, chunks)
        return (with_partition(table, self.file) for table in tables if table.num_columns)

    def _parsed(self, chunk: bytes) -> pa.Table:
        try:
            if self.format == "spmf":
                return spmf.parse(chunk)
            from rsc_spark.readers import json_lines

            return json_lines.parse(chunk)
        except BadLine as fault:
            raise fault.after(self.line - count_lines(chunk)) from None

    def _delimited(self, chunks: Iterator[bytes], to_the_end: bool) -> Iterator[pa.Table]:
        from rsc_spark.readers import delimited

        if self.layout is None:
            chunks = itertools.chain([self._after_header(chunks)], chunks)
        if self.layout is None:
            return
        joiner = RowJoiner(self.layout.delimiter, self.pending)
        line = -1
        for chunk in chunks:
            line = self.line - count_lines(chunk) - count_lines(self.pending) if line < 0 else line
            try:
                yield delimited.parse(joiner.feed(chunk), self.layout, self.file.path, line)
            except BadLine as fault:
                raise fault.after(line) from None
            self.pending = joiner.pending
            line = self.line - count_lines(self.pending)
            if joiner.overflows:
                break
        if joiner.overflows or (self.pending and to_the_end):
            raise BadLine(self.line - count_lines(self.pending), UNCLOSED)

    def _after_header(self, chunks: Iterator[bytes]) -> bytes:
        """Finds the layout, and gives what it read beyond the header."""
        from rsc_spark.readers.delimited import DELIMITERS, HEAD_LINES, sniff

        text, blank_lines = b"", 0
        for chunk in chunks:
            text += chunk
            rest = text.lstrip(b"\n")
            text, blank_lines = rest, blank_lines + len(text) - len(rest)
            if self.line - blank_lines >= HEAD_LINES:
                break
        layout = sniff(text, "\t" if self.format == "tsv" else DELIMITERS)
        if layout is None:
            if text.strip(b' \n"' + DELIMITERS.encode()) or next(chunks, None):
                raise BadLine(0, f"there is no header in the first {HEAD_LINES} lines. Remove empty rows.")
            return b""
        self.layout = layout._replace(header_line=layout.header_line + blank_lines)
        return text.split(b"\n", layout.first_row_line)[-1]


def with_partition(table: pa.Table, file: File) -> pa.Table:
    present = set(map(normalized_name, table.column_names))
    for name, value in file.partition.items():
        if normalized_name(name) not in present:
            table = table.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(table)))
    return table


def whole_schema(parts: list[tuple[str, pa.Schema]], format: str, source: str) -> pa.Schema:
    """The schema of a whole input, from the (path, schema) of its parts."""
    if format == "spmf":
        return _spmf_schema(parts)
    if not parts:
        raise InputError(f"{source} is empty: it has neither rows nor a header.")
    return merged_schema(parts)


def _spmf_schema(parts: list[tuple[str, pa.Schema]]) -> pa.Schema:
    # A part without events has lists of nothing, and says nothing about utilities.
    kinds = {"utility" in schema.names: path for path, schema in parts if schema.types[0] != spmf.NO_EVENTS}
    if len(kinds) > 1:
        raise InputError(
            f"Sequences in {kinds[True]} have utilities, but some in {kinds[False]} have none. "
            "Give utilities to all or to none."
        )
    numbers = pa.list_(pa.int64())
    least = [("item", numbers)] if False in kinds else [("item", numbers), ("utility", numbers)]
    return merged_schema([("", pa.schema([("sequence", pa.int64()), *least])), *parts])


def finished(table: pa.Table, schema: pa.Schema, format: str, rows_before: int) -> pa.Table:
    """A part as it is in the whole table. SPMF's sequences are numbered from 0, through all files."""
    if format == "spmf":
        table = table.append_column("sequence", spmf.numbered(rows_before, len(table)))
    return conformed(table, schema)


def warn_of_encoding(encodings: dict[str, str]) -> None:
    if guessed := [path for path, encoding in encodings.items() if encoding == WINDOWS]:
        warn(
            f"Read as Windows-1252, since it is not UTF-8: {quoted_list(guessed)}. If names look wrong, save as UTF-8."
        )
