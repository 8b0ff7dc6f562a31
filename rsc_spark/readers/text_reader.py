"""Reads one text file, or one split of it, into Arrow tables. Both engines read all text through this module."""

from __future__ import annotations

import codecs
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from rsc_spark.errors import warn
from rsc_spark.readers.column_names import quoted_list
from rsc_spark.readers.csv_quoting import UNCLOSED_QUOTE, RowJoiner
from rsc_spark.readers.file_listing import File, add_partition_columns
from rsc_spark.readers.formats import DELIMITERS, Format
from rsc_spark.readers.text_lines import UTF8, WINDOWS_1252, BadLine, count_lines, detect_wide_encoding, line_chunks

if TYPE_CHECKING:
    from rsc_spark.readers.delimited import CsvLayout


@dataclass
class TextReader:
    """The state of reading one text file. To start in the middle of a file, pass the state that applies there."""

    file: File
    format: Format
    encoding: str = UTF8
    line: int = 0  # The number of lines consumed so far, including those in `pending`.
    layout: CsvLayout | None = None  # Set for delimited text, once its header has been read.
    pending: bytes = b""  # The lines of a row whose quoted field is still open.

    def chunks(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Decode blocks of bytes into chunks of complete lines, and count those lines."""
        blocks = iter(blocks)
        first = next(blocks, b"").removeprefix(codecs.BOM_UTF8)
        self.encoding = detect_wide_encoding(first) or self.encoding
        try:
            for chunk in line_chunks(itertools.chain([first], blocks), self.encoding):
                self.line += count_lines(chunk)
                yield chunk
        except BadLine as bad_line:
            raise bad_line.after(self.line) from None

    def tables(self, blocks: Iterable[bytes], *, ends_file: bool = True) -> Iterator[pa.Table]:
        """Parse blocks of bytes into tables. If `ends_file` is false, the last row may stay open in `pending`.

        This raises BadLine for bad text, and NotUtf8 if the file must be read again in another encoding.
        """
        chunks = self.chunks(blocks)
        tables = self._delimited(chunks, ends_file) if self.format.delimiters else map(self._parsed, chunks)
        return (add_partition_columns(table, self.file) for table in tables if table.num_columns)

    def _parsed(self, chunk: bytes) -> pa.Table:
        assert self.format.parse_lines is not None
        try:
            return self.format.parse_lines(chunk)
        except BadLine as bad_line:
            raise bad_line.after(self.line - count_lines(chunk)) from None

    def _delimited(self, chunks: Iterator[bytes], ends_file: bool) -> Iterator[pa.Table]:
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
            except BadLine as bad_line:
                raise bad_line.after(line) from None
            self.pending = joiner.pending
            line = self.line - count_lines(self.pending)
            if joiner.overflows:
                break
        if joiner.overflows or (self.pending and ends_file):
            raise BadLine(self.line - count_lines(self.pending), UNCLOSED_QUOTE)

    def _after_header(self, chunks: Iterator[bytes]) -> bytes:
        """Detect the layout from the first chunks, and return the text that was read beyond the header."""
        from rsc_spark.readers.delimited import HEAD_LINES, sniff

        text, blank_lines = b"", 0
        for chunk in chunks:
            text += chunk
            rest = text.lstrip(b"\n")
            text, blank_lines = rest, blank_lines + len(text) - len(rest)
            if self.line - blank_lines >= HEAD_LINES:
                break
        layout = sniff(text, self.format.delimiters)
        if layout is None:
            if text.strip(b' \n"' + DELIMITERS.encode()) or next(chunks, None):
                raise BadLine(0, f"there is no header in the first {HEAD_LINES} lines. Remove empty rows.")
            return b""
        self.layout = layout._replace(header_line=layout.header_line + blank_lines)
        return text.split(b"\n", layout.first_row_line)[-1]


def warn_about_guessed_encoding(encodings: dict[str, str]) -> None:
    """Warn about the files that were read as Windows-1252, given the encoding of each path."""
    if guessed := [path for path, encoding in encodings.items() if encoding == WINDOWS_1252]:
        warn(
            f"Read as Windows-1252, since it is not UTF-8: {quoted_list(guessed)}. If names look wrong, save as UTF-8."
        )
