"""Reads files, folders and globs into one Arrow table, in process."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN
from rsc_spark.ingest.readers.csv_layout import is_item_heading
from rsc_spark.ingest.readers.file_listing import choose_files, local_files
from rsc_spark.ingest.readers.file_reading import Source, read_file
from rsc_spark.ingest.readers.findings import common_format, report
from rsc_spark.ingest.readers.formats import as_table_or_lists, format_by_name, settle_format
from rsc_spark.ingest.readers.read_options import DETECT_ALL, ReadOptions, lookup_options
from rsc_spark.ingest.readers.schema_merging import conform_part, input_schema
from rsc_spark.ingest.readers.spmf import NAMES_KEY
from rsc_spark.time_checks import checked


def read_table(inputs: Sequence[str], format: str | None = None, options: ReadOptions = DETECT_ALL) -> pa.Table:
    """Read all rows of the inputs. Delimited text gives text columns, and SPMF gives one row for each sequence."""
    return read_and_describe(inputs, format, options)[0]


def read_and_describe(
    inputs: Sequence[str], format: str | None = None, options: ReadOptions = DETECT_ALL
) -> tuple[pa.Table, dict[str, Any]]:
    """Read as `read_table` does, and also return what was detected, such as the format, encoding and delimiter."""
    pipes: dict[str, bytes] = {}
    return as_table_or_lists(lambda name: _read_as(inputs, name, options, pipes), format)


def _read_as(
    inputs: Sequence[str], format: str | None, options: ReadOptions, pipes: dict[str, bytes]
) -> tuple[pa.Table, dict[str, Any]]:
    files, named = choose_files(inputs, format_by_name(format), local_files)
    # A pipe is read into memory, because it can be read only once and the readers may open a file again.
    pipes |= {f.path: Source(f).whole() for f in files if f.path not in pipes and not Path(f.path).is_file()}
    sources = [Source(file, pipes.get(file.path)) for file in files]
    first = next((source for source in sources if source.file.size), sources[0])
    file_format = settle_format(named, first.file.path, first.head, options)
    readings = [reading for source in sources for reading in read_file(source, file_format, options)]
    findings = [found for found, _ in readings]
    file_format = common_format(findings, file_format)
    detected = report(files, file_format, findings, options)
    parts = [(found.path, table) for found, tables in readings for table in tables]
    schema = input_schema([(path, table.schema) for path, table in parts], file_format, first.file.path)
    fields = [field if options.needs_values(field.name) else field.with_type(pa.null()) for field in schema]
    schema, conformed, rows = pa.schema(fields, schema.metadata), [], 0
    for _, table in checked(parts):
        conformed.append(conform_part(table, schema, file_format, rows))
        rows += len(table)
    return pa.concat_tables(conformed) if conformed else schema.empty_table(), detected


def read_lookup(path: str) -> pa.Table:
    """Read a file of items with their names or values. Its first row is kept unless it is clearly a header."""
    return checked_lookup(read_table([path], options=lookup_options()), path)


def checked_lookup(table: pa.Table, path: str) -> pa.Table:
    """Refuse a lookup's malformed rows, and remove the empty columns that a delimiter at the end of each row gives."""
    if MALFORMED_COLUMN in table.column_names and len(malformed := table[MALFORMED_COLUMN].drop_null()):
        raise InputError(f"{malformed[0]}. Give every row an item and one value.")
    table = table.select([at for at, column in enumerate(table.columns) if at < 2 or column.null_count < len(table)])
    if list(map(is_item_heading, table.column_names)) == [False, True]:
        warn(
            f"The items of {path} are taken from its first column, {table.column_names[0]!r}. "
            f"If they are in {table.column_names[1]!r}, swap the columns."
        )
    return table


def item_names(table: Any) -> dict[str, str]:
    """Return the names from an SPMF file's `@ITEM` lines, given the table or Spark DataFrame read from it."""
    if isinstance(table, pa.Table):
        return dict(json.loads((table.schema.metadata or {}).get(NAMES_KEY, "{}")))
    if type(table).__module__.startswith("pyspark."):
        for field in table.schema.fields:
            if names := (field.metadata or {}).get(NAMES_KEY.decode()):
                return dict(json.loads(names))
    return {}
