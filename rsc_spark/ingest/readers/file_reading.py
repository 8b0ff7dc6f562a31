"""Reads one entire file of any format. Spark's executors use it too, for the formats that cannot be split."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.ingest.readers import archives, excel, parquet, xes
from rsc_spark.ingest.readers.file_listing import (
    File,
    add_partition_columns,
    choose_files,
    is_hidden,
    not_found_error,
    unreadable_error,
)
from rsc_spark.ingest.readers.findings import Findings
from rsc_spark.ingest.readers.formats import (
    CSV,
    EXCEL,
    JSON,
    JSON_LINES,
    PARQUET,
    RFC_4180,
    XES,
    ZIP,
    Format,
    settle_format,
)
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.text_lines import UTF8, WINDOWS_1252, BadLine, NotUtf8, read_pieces
from rsc_spark.ingest.readers.text_reader import TextReader
from rsc_spark.time_checks import check_time, checked

Reading = tuple[Findings, list[pa.Table]]


class Source(NamedTuple):
    """A file, with its content if that is in memory because it came from a pipe, an archive or Spark."""

    file: File
    content: bytes | None = None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Open the file. Errors in reading it become InputErrors that name it."""
        path, content = self.file.path, self.content
        try:
            with Path(path).open("rb") if content is None else io.BufferedReader(io.BytesIO(content)) as stream:
                yield stream
        except OSError as error:
            raise unreadable_error(path, error) from None
        except BadLine as bad_line:
            raise bad_line.in_file(path) from None

    def head(self) -> bytes:
        with self.opened() as stream:
            return next(read_pieces(stream), b"")[: 1 << 20]

    def whole(self) -> bytes:
        with self.opened() as stream:
            return bytes(stream.read())

    @property
    def size(self) -> int:
        """The number of bytes. A pipe is listed with none, so its content is measured."""
        return self.file.size or len(self.content or b"")

    def unpacked(self, stream: Any) -> Iterator[bytes]:
        return archives.limited(read_pieces(stream), self.file.path, self.size)


def read_file(source: Source, format: Format, options: ReadOptions) -> list[Reading]:
    """Return one reading, or for an archive one for each file in it."""
    check_time()
    file = source.file
    if format == ZIP or file.is_archive:
        return _read_archive(source, None if format == ZIP else format, options)
    if format.is_text:
        return [_read_text(source, format, options, options.encoding or UTF8)]
    if not source.size:
        return []
    if format == EXCEL and excel.is_plain_text(source.head()):
        return [_read_text(source, CSV, options, options.encoding or UTF8)]
    if format == EXCEL:
        sheet, text = excel.sheet_as_csv(file.path, source.whole(), options.sheet, must_exist=not options.is_lookup)
        as_csv = Source(file._replace(path=f"{file.path}, sheet {sheet!r}", size=len(text)), text)
        found, tables = _read_text(as_csv, replace(RFC_4180, delimiters=","), options._replace(encoding=None), UTF8)
        return [(found._replace(format=EXCEL, encoding=None, sheet=sheet), tables)]
    if format == XES:
        with source.opened() as stream:
            tables = xes.parse(file.path, checked(source.unpacked(stream)))
    else:
        assert format == PARQUET
        tables = [parquet.read(file.path, source.content, options.needs_values)]
    return [(Findings(file.path, format), [add_partition_columns(table, file) for table in tables])]


def _read_text(source: Source, format: Format, options: ReadOptions, encoding: str) -> Reading:
    """Read a text file, and start again in Windows-1252 if it turns out not to be UTF-8."""
    if format == JSON and not JSON.matches(source.head()):
        format = JSON_LINES
    reader = TextReader(source.file._replace(size=source.size), format, encoding, options)
    try:
        with source.opened() as stream:
            pieces = source.unpacked(stream) if format == JSON else read_pieces(stream)
            tables = [_without_unneeded_values(table, options) for table in checked(reader.tables(checked(pieces)))]
    except NotUtf8:
        other = options.other_encoding
        return _read_text(source, format, options._replace(encoding=other), other or WINDOWS_1252)
    return Findings(source.file.path, format, reader.encoding, reader.layout), tables


def _without_unneeded_values(table: pa.Table, options: ReadOptions) -> pa.Table:
    """Give the columns whose values are not needed the null type, which takes no memory."""
    if options.only_columns is None:
        return table
    pairs = zip(table.column_names, table.columns, strict=True)
    columns = [column if options.needs_values(name) else pa.nulls(len(table)) for name, column in pairs]
    return pa.table(columns, table.column_names, metadata=table.schema.metadata)


def _read_archive(source: Source, format: Format | None, options: ReadOptions) -> list[Reading]:
    """Read the files of a zip archive as those of a folder are read."""
    path, readings = source.file.path, []
    with archives.opened_zip(path, source.whole()) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return read_file(Source(source.file._replace(is_member=True), source.whole()), EXCEL, options)
        members = {
            File(f"{path}/{each.filename}", each.file_size, f"{source.file.relative_path}/{each.filename}", True): each
            for each in archive.infolist()
            if not each.is_dir() and not any(is_hidden(name) for name in each.filename.split("/") if name != ".")
        }
        if len({each.filename for each in archive.infolist()}) < len(archive.infolist()):
            raise InputError(f"{path} holds two files of one name. Unpack it, and keep the right one.")
        if not members:
            raise not_found_error(path, exists=True)
        files, found = choose_files([path], format, lambda _: list(members))
        sources = [Source(file, archive.read(members[file])) for file in files]
    first = next((each for each in sources if each.content), sources[0])
    found = settle_format(found, first.file.path, first.head, options)
    if found == ZIP:
        raise InputError(f"{first.file.path} is an archive inside an archive. Unpack the outer one.")
    # A member may be gzipped in turn, so the limit also applies to all that the members finally hold.
    total = 0
    for each in sources:
        with each.opened() as stream:
            for piece in checked(read_pieces(stream)):
                total += len(piece)
                archives.check_size(path, source.size, total)
        readings += read_file(each, found, options)
    return readings
