"""Reads the files that cannot be split, such as workbooks and archives. One task reads all of a file.

Each file is read twice: a scan finds its columns, and parsing then produces its rows.
"""

from __future__ import annotations

import functools
import pickle
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import FilesById
from rsc_spark.engines.spark.input.file_splits import TextSource, read_raw_lines
from rsc_spark.engines.spark.input.row_places import with_place_column, with_places
from rsc_spark.engines.spark.input.text_files import spark_schema
from rsc_spark.errors import InputError, RscWarning, warn
from rsc_spark.ingest.readers.archives import MAX_UNPACKED_BYTES, check_size
from rsc_spark.ingest.readers.file_reading import Reading, Source, read_file
from rsc_spark.ingest.readers.findings import Findings, common_format
from rsc_spark.ingest.readers.formats import Format
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.schema_merging import conform_part, input_schema


class _FileScan(NamedTuple):
    """What scanning one file found."""

    findings: list[Findings]
    schemas: list[tuple[str, pa.Schema]]
    rows: int
    warnings: list[str]


def read(
    spark: SparkSession, files: FilesById, format: Format, options: ReadOptions
) -> tuple[DataFrame, list[Findings]]:
    """Scan the files now, and return a DataFrame that parses them when it is evaluated."""
    if not files:
        raise InputError("The input is empty: it has neither rows nor a header.")
    for file in files.values():
        check_size(file.path, MAX_UNPACKED_BYTES, file.size)
    contents = read_raw_lines(spark, [TextSource(file, unsplittable=True) for file in files.values()])
    rows = jobs.map_batches(contents, functools.partial(_scan, files, format, options), "scan binary").collect()
    by_id = dict(pickle.loads(row[0]) for row in rows)
    scans: dict[int, _FileScan] = {file_id: by_id[file_id] for file_id in files if file_id in by_id}
    rows_before, total = {}, 0
    for file_id, scan in scans.items():
        rows_before[file_id] = total
        total += scan.rows
        for message in scan.warnings:
            warn(message)
    findings = [each for scan in scans.values() for each in scan.findings]
    parts = [part for scan in scans.values() for part in scan.schemas]
    schema = input_schema(parts, common_format(findings, format), next(iter(files.values())).path)
    schema = with_place_column(schema, options.keeps_row_order)
    parse = functools.partial(_parse, files, format, options, rows_before, schema.remove_metadata())
    return jobs.map_batches(contents, parse, spark_schema(schema)), findings


def _read_each(
    files: FilesById, format: Format, options: ReadOptions, batches: jobs.Batches
) -> Iterator[tuple[int, list[Reading], list[str]]]:
    """Yield each file's id, its readings, and the warnings that the driver must give."""
    for batch in batches:
        for file_id, content in zip(batch["file"].to_pylist(), batch["text"], strict=True):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", RscWarning)
                readings = read_file(Source(files[file_id], content.as_py()), format, options)
            yield file_id, readings, [str(each.message) for each in caught if each.category is RscWarning]


def _scan(files: FilesById, format: Format, options: ReadOptions, batches: jobs.Batches) -> jobs.Batches:
    for file_id, readings, messages in _read_each(files, format, options, batches):
        parts = [(found.path, table) for found, tables in readings for table in tables]
        schemas, rows = [(path, table.schema) for path, table in parts], sum(len(table) for _, table in parts)
        scan = _FileScan([found for found, _ in readings], schemas, rows, messages)
        yield pa.record_batch([pa.array([pickle.dumps((file_id, scan))])], ["scan"])


def _parse(
    files: FilesById,
    format: Format,
    options: ReadOptions,
    rows_before: dict[int, int],
    schema: pa.Schema,
    batches: jobs.Batches,
) -> jobs.Batches:
    for file_id, readings, _ in _read_each(files, format, options, batches):
        rows = rows_before[file_id]
        for found, tables in readings:
            for table in tables:
                yield from with_places(conform_part(table, schema, found.format, rows), rows).to_batches()
                rows += len(table)
