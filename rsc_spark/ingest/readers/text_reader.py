"""Reads one text file, or one split of it, into Arrow tables. Both engines read all text through this module."""

from __future__ import annotations

import codecs
import itertools
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pyarrow as pa

from rsc_spark.ingest.readers.archives import unpacked_limit
from rsc_spark.ingest.readers.csv_layout import HEAD_LINES, CsvLayout, sniff
from rsc_spark.ingest.readers.csv_quoting import UNCLOSED_QUOTE, RowJoiner, check_line_breaks
from rsc_spark.ingest.readers.file_listing import File, add_partition_columns
from rsc_spark.ingest.readers.formats import DELIMITERS, JSON, Format, Lines
from rsc_spark.ingest.readers.read_options import DETECT_ALL, ReadOptions
from rsc_spark.ingest.readers.text_lines import (
    MAX_LINE_BYTES,
    NAME_THE_ENCODING,
    UTF8,
    WINDOWS_1252,
    BadLine,
    NotUtf8,
    count_lines,
    detect_wide_encoding,
    line_chunks,
)
from rsc_spark.ingest.readers.western_text import WesternEvidence


@dataclass
class TextReader:
    """The state of reading one text file. To start in the middle of a file, pass the state that applies there."""

    file: File
    format: Format
    encoding: str = UTF8
    options: ReadOptions = DETECT_ALL
    line: int = 0  # The number of lines consumed so far, including those in `pending`.
    layout: CsvLayout | None = None  # Set for delimited text, once its header has been read.
    pending: bytes = b""  # The lines of a row whose quoted field is still open.

    def chunks(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """Decode pieces of bytes into chunks of complete lines, and count those lines."""
        pieces = self._within_limit(pieces)
        first = next(pieces, b"")
        if first.startswith(codecs.BOM_UTF8) and self.options.encoding:
            self.encoding = UTF8
        first = first.removeprefix(codecs.BOM_UTF8)
        self.encoding = detect_wide_encoding(first) or self.encoding
        evidence = WesternEvidence()
        longest_line = sys.maxsize if self.format == JSON else MAX_LINE_BYTES  # An array is often all on one line.
        try:
            for chunk in line_chunks(itertools.chain([first], pieces), self.encoding, longest_line):
                if self.encoding == WINDOWS_1252:
                    evidence.add(chunk, self.line)
                self.line += count_lines(chunk)
                yield chunk
        except BadLine as bad_line:
            raise bad_line.after(self.line) from None
        except NotUtf8 as error:
            if self.options.encoding:
                raise BadLine(self.line + error.args[0], f"the text is not UTF-8. {NAME_THE_ENCODING}") from None
            raise
        evidence.check()

    def _within_limit(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        total, limit = 0, unpacked_limit(self.file.size)
        for piece in pieces:
            if (total := total + len(piece)) > limit:
                raise BadLine(
                    0,
                    f"the text unpacks to more than {limit >> 20:,} MiB, which is the limit for a compressed file of "
                    "its size. If it is meant to be that large, unpack it, as gunzip does, and read the result.",
                )
            yield piece

    def tables(self, pieces: Iterable[bytes], *, ends_file: bool = True) -> Iterator[pa.Table]:
        """Parse pieces of bytes into tables. If `ends_file` is false, the last row may stay open in `pending`.

        This raises BadLine for bad text, and NotUtf8 if the file must be read again in another encoding.
        """
        chunks = self.chunks(pieces)
        if self.format == JSON:
            from rsc_spark.ingest.readers import json_array

            tables = json_array.parse(b"".join(chunks).decode(), self.options)
        else:
            tables = self._delimited(chunks, ends_file) if self.format.delimiters else map(self._parsed, chunks)
        return (add_partition_columns(table, self.file) for table in tables if table.num_columns)

    def _parsed(self, chunk: bytes) -> pa.Table:
        assert self.format.parse_lines is not None
        line = self.line - count_lines(chunk)
        try:
            return self.format.parse_lines(Lines(chunk, self.file.path, line, self.format, self.options))
        except BadLine as bad_line:
            raise bad_line.after(line) from None

    def _delimited(self, chunks: Iterator[bytes], ends_file: bool) -> Iterator[pa.Table]:
        from rsc_spark.ingest.readers import delimited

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
        text, blank_lines = b"", 0
        for chunk in chunks:
            text += chunk
            rest = text.lstrip(b"\n")
            text, blank_lines = rest, blank_lines + len(text) - len(rest)
            if self.line - blank_lines >= HEAD_LINES:
                break
        try:
            layout = sniff(text, self.format.delimiters, self.options)
            layout = layout and layout._replace(trusts_quotes=self.format.trusts_quotes)
            rest = text.split(b"\n", layout.first_row_line)[-1] if layout else b""
            if layout and layout.first_row_line:  # A stray quote in the title or the header can swallow rows too.
                skipped = text[: len(text) - len(rest)]
                check_line_breaks(skipped, layout)
                if not RowJoiner(layout.delimiter).feed(skipped).endswith(skipped):
                    raise BadLine(layout.header_line or 0, UNCLOSED_QUOTE)
        except BadLine as bad_line:
            raise bad_line.after(blank_lines) from None
        if layout is None:
            if text.strip(b' \n"' + DELIMITERS.encode()) or next(chunks, None):
                raise BadLine(0, f"there is no header in the first {HEAD_LINES} lines. Remove empty rows.")
            return b""
        header_line = None if layout.header_line is None else layout.header_line + blank_lines
        self.layout = layout._replace(header_line=header_line)
        return rest
