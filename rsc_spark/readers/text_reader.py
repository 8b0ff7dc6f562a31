"""One text file, or one stretch of it, as tables. Both engines read all text through this."""

from __future__ import annotations

import codecs
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from rsc_spark.errors import warn
from rsc_spark.readers.column_names import quoted_list
from rsc_spark.readers.csv_quoting import UNCLOSED, RowJoiner
from rsc_spark.readers.file_listing import File, with_partition
from rsc_spark.readers.formats import DELIMITERS, Format
from rsc_spark.readers.text_lines import UTF8, WINDOWS, BadLine, chunks_of, count_lines, marked_encoding

if TYPE_CHECKING:
    from rsc_spark.readers.delimited import Layout


@dataclass
class TextReader:
    """The state of reading a file. To start in the middle, give the state that held there."""

    file: File
    format: Format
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
        tables = self._delimited(chunks, to_the_end) if self.format.delimiters else map(self._parsed, chunks)
        return (with_partition(table, self.file) for table in tables if table.num_columns)

    def _parsed(self, chunk: bytes) -> pa.Table:
        assert self.format.parse_lines is not None
        try:
            return self.format.parse_lines(chunk)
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


def warn_of_encoding(encodings: dict[str, str]) -> None:
    if guessed := [path for path, encoding in encodings.items() if encoding == WINDOWS]:
        warn(
            f"Read as Windows-1252, since it is not UTF-8: {quoted_list(guessed)}. If names look wrong, save as UTF-8."
        )
