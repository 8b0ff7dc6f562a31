"""Reads text files on the executors. Spark only divides them into lines of raw bytes, and `TextReader` parses those.

Spark divides a large file into splits. A split alone does not show its header, its line numbers, or whether it starts
inside a quoted field. Every split is therefore scanned first, and the driver works out from the scans the state in
which each split starts. Parsing resumes from that state and produces the rows.

Split boundaries move when a cluster grows or shrinks, which is harmless for most text. It is not harmless for formats
whose rows are numbered, such as SPMF, or for rows that span lines. In those cases the lines are persisted, which fixes
the boundaries.
"""

from __future__ import annotations

import functools
import pickle
import secrets
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import FilesById
from rsc_spark.engines.spark.input.file_splits import (
    FileSplit,
    TextSource,
    decompressed_pieces,
    group_by_split,
    read_raw_lines,
)
from rsc_spark.engines.spark.input.row_places import first_places, with_place_column, with_places
from rsc_spark.engines.spark.input.split_scan import SplitScan, scan_splits
from rsc_spark.errors import RscError
from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN
from rsc_spark.ingest.readers.csv_layout import CsvLayout
from rsc_spark.ingest.readers.csv_quoting import UNCLOSED_QUOTE
from rsc_spark.ingest.readers.file_listing import File
from rsc_spark.ingest.readers.findings import Findings
from rsc_spark.ingest.readers.formats import Format
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.schema_merging import conform_part, input_schema
from rsc_spark.ingest.readers.spmf import NAMES_KEY
from rsc_spark.ingest.readers.text_lines import UTF8, WINDOWS_1252, BadLine, can_split, is_splittable
from rsc_spark.ingest.readers.text_reader import TextReader

ScansByFile = dict[int, list[SplitScan]]  # The scans of each file's splits, in order, by file id.
_SPLITS_CHANGED = (
    "Spark has cut the input files in other places than when they were first read, as happens when a "
    "cluster changes size. Read them again; setting spark.sql.files.minPartitionNum keeps the cuts fixed."
)


class _SplitStart(NamedTuple):
    """The state in which the parsing of a split starts."""

    reader: TextReader
    rows_before: int
    ends_file: bool


def first_bytes(spark: SparkSession, file: File) -> bytes:
    """Return enough of the start of a file to detect its format."""
    head = b""
    if file.size:
        lines = read_raw_lines(spark, [TextSource(file)]).selectExpr("substring(text, 1, 10000)").limit(10_000)
        head = b"".join(bytes(row[0]) + b"\n" for row in lines.collect())
    if not is_splittable(head):
        start = read_raw_lines(spark, [TextSource(file, unsplittable=True)]).selectExpr("substring(text, 1, 8000000)")
        head = next(decompressed_pieces(bytes(start.collect()[0][0])), b"")
    return head


def read(
    spark: SparkSession, files: FilesById, format: Format, options: ReadOptions
) -> tuple[DataFrame, list[Findings]]:
    """Scan the files now, and return a DataFrame that parses them when it is evaluated."""
    if not files:
        return spark.createDataFrame([], from_arrow_schema(input_schema([], format, "The input"))), []
    lines, sources, scans = _scan_files(spark, files, format, options)
    starts = _split_starts(sources, scans, format)
    parts = [(files[file_id].path, each) for file_id in files for s in scans[file_id] for each in s.schemas]
    schema = input_schema(parts, format, next(iter(files.values())).path)
    if format.delimiters and MALFORMED_COLUMN not in schema.names and any(split.start for split in starts):
        schema = schema.append(pa.field(MALFORMED_COLUMN, pa.string()))  # An unparsed split may need it.
    schema = with_place_column(schema, options.keeps_row_order)
    layouts = {file_id: file_scans[0].layout for file_id, file_scans in scans.items() if file_scans}
    parse = functools.partial(_parse, sources, layouts, starts, schema.remove_metadata())
    findings = [Findings(files[n].path, format, scans[n][0].encoding, layout) for n, layout in layouts.items()]
    return jobs.map_batches(lines, parse, spark_schema(schema)), findings


def spark_schema(schema: pa.Schema) -> StructType:
    """Convert the schema of the input, keeping the item names of an SPMF file."""
    converted = from_arrow_schema(schema)
    if schema.metadata:
        converted["item"].metadata = {NAMES_KEY.decode(): schema.metadata[NAMES_KEY].decode()}
    return converted


def _scan_files(
    spark: SparkSession, files: FilesById, format: Format, options: ReadOptions
) -> tuple[DataFrame, dict[int, TextSource], ScansByFile]:
    """Scan every split, and return the raw lines, the way to read each file, and the scans.

    The scan is repeated if it shows that a file must be read in another way, or that the lines must be persisted.
    """
    encoding = options.encoding or UTF8
    sources = {file_id: TextSource(file, encoding, not can_split(encoding), options) for file_id, file in files.items()}
    needs_persist = bool(format.row_number_column) and any(source.may_be_split for source in sources.values())
    while True:
        lines, persisted = read_raw_lines(spark, sources.values()), needs_persist
        if persisted:
            # The literal keeps a later read of the same paths from finding this one in Spark's cache.
            lines = jobs.persist(lines.selectExpr("*", f"{secrets.randbits(31)} AS reading"))
        rows = jobs.map_batches(lines, functools.partial(scan_splits, sources, format), "scan binary").collect()
        scans: ScansByFile = {file_id: [] for file_id in files}
        for scan in sorted((pickle.loads(row[0]) for row in rows), key=lambda scan: scan.split):
            scans[scan.split.file].append(scan)
        revised = {file_id: _revise_source(source, scans[file_id]) for file_id, source in sources.items()}
        needs_persist = needs_persist or any(
            revised[n].may_be_split and s.has_line_breaks for n in files for s in scans[n]
        )
        if revised == sources and needs_persist == persisted:
            return lines, sources, scans
        jobs.unpersist(lines)
        sources = revised


def _revise_source(source: TextSource, scans: list[SplitScan]) -> TextSource:
    """Return the way to read a file, given what the scans of its splits found."""
    if any(scan.is_unsplittable for scan in scans):
        return source._replace(unsplittable=True)
    if source.options.encoding and scans and scans[0].encoding == UTF8:  # A byte-order mark holds for every split.
        return source._replace(encoding=UTF8)
    if not any(scan.not_utf8 for scan in scans):
        return source
    other = source.options.other_encoding
    encoding, options = other or WINDOWS_1252, source.options._replace(encoding=other)
    return TextSource(source.file, encoding, source.unsplittable or not can_split(encoding), options)


def _split_starts(sources: dict[int, TextSource], scans: ScansByFile, format: Format) -> dict[FileSplit, _SplitStart]:
    """Work out the state at the start of every split, and raise the first error that a scan found."""
    starts, rows = {}, 0
    for file_id, source in sources.items():
        reader = TextReader(source.file, format, source.encoding, source.options)
        for scan in scans[file_id]:
            if scan.bad_line:
                raise scan.bad_line.after(reader.line).in_file(source.file.path)
            is_last = scan is scans[file_id][-1]
            starts[scan.split] = _SplitStart(reader, rows, is_last)
            rows += scan.rows
            if not is_last:
                reader = _reader_after_split(reader, scan)
    return starts


def _reader_after_split(reader: TextReader, scan: SplitScan) -> TextReader:
    """Return the reader's state at the end of a split, given its state at the start."""
    layout, pending = reader.layout or scan.layout, b""
    if layout:
        open_row = scan.open_rows.get((layout.delimiter, bool(reader.pending)))
        if open_row is None:
            bad_line = BadLine(reader.line - reader.pending.count(b"\n"), f"here or further on, {UNCLOSED_QUOTE}")
            raise bad_line.in_file(reader.file.path)
        pending = reader.pending + open_row.text if open_row.continues else open_row.text
    return replace(reader, line=reader.line + scan.lines, layout=layout, pending=pending)


def _parse(
    sources: dict[int, TextSource],
    layouts: dict[int, CsvLayout | None],
    starts: dict[FileSplit, _SplitStart],
    schema: pa.Schema,
    batches: jobs.Batches,
) -> jobs.Batches:
    """Parse the raw lines of one partition into rows of the merged schema."""
    places = first_places(sources)
    for split, pieces in group_by_split(batches, sources):
        place = places[split.file] + split.start
        reader, rows, ends_file = starts.get(split) or _start_of_new_split(split, layouts[split.file], starts)
        try:
            for table in replace(reader).tables(pieces, ends_file=ends_file):
                yield from with_places(conform_part(table, schema, reader.format, rows), place).to_batches()
                rows, place = rows + len(table), place + len(table)
        except BadLine as bad_line:
            if split not in starts and bad_line.reason == UNCLOSED_QUOTE:
                raise RscError(_SPLITS_CHANGED) from None
            raise bad_line.in_file(reader.file.path) from None


def _start_of_new_split(
    split: FileSplit, layout: CsvLayout | None, starts: dict[FileSplit, _SplitStart]
) -> _SplitStart:
    """Return the starting state for a split that was not scanned, because the boundaries have moved.

    It is safe to assume that no row is open at its start. If one is, the previous split fails at its end.
    """
    first = next(start for known, start in starts.items() if known.file == split.file)
    if first.reader.format.row_number_column:
        raise RscError(_SPLITS_CHANGED)
    if not split.start:
        return first._replace(ends_file=True)
    file = first.reader.file._replace(path=f"{first.reader.file.path} after byte {split.start}")
    return _SplitStart(replace(first.reader, file=file, layout=layout), 0, True)
