"""Reads files, folders and globs into one Arrow table, in process."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsc_spark.readers.file_listing import File, add_partition_columns, choose_files, local_files, unreadable_error
from rsc_spark.readers.formats import Format, format_by_content, format_by_name
from rsc_spark.readers.schema_merging import conform_part, input_schema
from rsc_spark.readers.spmf import NAMES_KEY
from rsc_spark.readers.text_lines import UTF8, WINDOWS_1252, BadLine, NotUtf8, read_byte_blocks
from rsc_spark.readers.text_reader import TextReader, warn_about_guessed_encoding


def read_table(inputs: Sequence[str], format: str | None = None) -> pa.Table:
    """Read all rows of the inputs. Delimited text gives text columns, and SPMF gives one row for each sequence."""
    return read_and_describe(inputs, format)[0]


def read_and_describe(inputs: Sequence[str], format: str | None = None) -> tuple[pa.Table, dict[str, Any]]:
    """Read as `read_table` does, and also return what was detected, such as the format, encoding and delimiter."""
    files, file_format = choose_files(inputs, format_by_name(format), local_files)
    piped = {file: _read_pipe(file) for file in files if not Path(file.path).is_file()}
    first = next((file for file in files if file.size), files[0])
    if file_format is None:
        with _opened(first, piped.get(first)) as stream:
            file_format = format_by_content(first.path, next(read_byte_blocks(stream), b"")[: 1 << 20])
    parts: list[tuple[str, pa.Table]] = []
    readers = []
    for file in files:
        if file_format.read_file is None:
            reader, tables = _read_text(file, file_format, piped.get(file))
            readers.append(reader)
        elif file.size or file in piped:
            tables = [add_partition_columns(file_format.read_file(file.path, piped.get(file)), file)]
        else:
            tables = []
        parts += [(file.path, table) for table in tables]
    warn_about_guessed_encoding({reader.file.path: reader.encoding for reader in readers})
    schema = input_schema([(path, table.schema) for path, table in parts], file_format, first.path)
    conformed, rows = [], 0
    for _, table in parts:
        conformed.append(conform_part(table, schema, file_format, rows))
        rows += len(table)
    return pa.concat_tables(conformed) if conformed else schema.empty_table(), _describe_input(
        files, file_format, readers
    )


def item_names(table: Any) -> dict[str, str]:
    """Return the names from an SPMF file's `@ITEM` lines, given the table or Spark DataFrame read from it."""
    if isinstance(table, pa.Table):
        return dict(json.loads((table.schema.metadata or {}).get(NAMES_KEY, "{}")))
    if type(table).__module__.startswith("pyspark."):
        for field in table.schema.fields:
            if names := (field.metadata or {}).get(NAMES_KEY.decode()):
                return dict(json.loads(names))
    return {}


def _read_pipe(file: File) -> bytes:
    """Read a pipe into memory, because it can be read only once and the readers may need several passes."""
    with _opened(file, None) as stream:
        return bytes(stream.read())


@contextmanager
def _opened(file: File, content: bytes | None) -> Iterator[Any]:
    """Open a file, or its `content` if it is a pipe. Errors in reading it become InputErrors that name the file."""
    try:
        with Path(file.path).open("rb") if content is None else io.BufferedReader(io.BytesIO(content)) as stream:
            yield stream
    except OSError as error:
        raise unreadable_error(file.path, error) from None
    except BadLine as bad_line:
        raise bad_line.in_file(file.path) from None


def _read_text(
    file: File, format: Format, content: bytes | None, encoding: str = UTF8
) -> tuple[TextReader, list[pa.Table]]:
    """Read a text file, and start again in Windows-1252 if it turns out not to be UTF-8."""
    reader = TextReader(file, format, encoding)
    try:
        with _opened(file, content) as stream:
            return reader, list(reader.tables(read_byte_blocks(stream)))
    except NotUtf8:
        return _read_text(file, format, content, WINDOWS_1252)


def _describe_input(files: list[File], format: Format, readers: list[TextReader]) -> dict[str, Any]:
    """Summarize what was detected. A property on which the files differ is given as a list."""
    layouts = [reader.layout for reader in readers if reader.layout]
    found = {
        "encoding": [reader.encoding for reader in readers],
        "delimiter": [layout.delimiter for layout in layouts],
        "header_line": [layout.header_line + 1 for layout in layouts],
    }
    distinct = {name: sorted(set(values)) for name, values in found.items() if values}  # type: ignore[call-overload]
    return {"format": format.name, "files": len(files), "bytes": sum(file.size for file in files)} | {
        name: values[0] if len(values) == 1 else values for name, values in distinct.items()
    }
