"""Text files on executors. Spark only cuts them into lines of raw bytes; `TextReader` does the rest.

Spark cuts a large file into pieces, and a piece alone does not know its header, its line numbers, or whether
it starts inside a quoted field. So a first pass surveys every piece, the driver works out from the surveys
the state in which each starts, and the pass that gives the rows resumes from that state.

The cuts move when a cluster grows or shrinks. Most text does not mind. SPMF, whose sequences are numbered,
and rows that span lines do, so their lines are persisted, which pins the cuts.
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

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import Files
from rsc_spark.engines.spark.input.file_splits import Piece, Source, lines_of, pieces_of, unpacked
from rsc_spark.engines.spark.input.split_scan import Survey, survey_pieces
from rsc_spark.errors import RscError
from rsc_spark.readers.csv_quoting import UNCLOSED
from rsc_spark.readers.delimited import MALFORMED, Layout
from rsc_spark.readers.file_listing import File
from rsc_spark.readers.formats import Format, format_by_content
from rsc_spark.readers.schema_merging import finished, whole_schema
from rsc_spark.readers.spmf import NAMES_KEY
from rsc_spark.readers.text_lines import WINDOWS, BadLine, has_plain_lines
from rsc_spark.readers.text_reader import TextReader, warn_of_encoding

Surveys = dict[int, list[Survey]]  # of each file's pieces, in order
_RECUT = (
    "Spark has cut the input files in other places than when they were first read, as happens when a "
    "cluster changes size. Read them again; setting spark.sql.files.minPartitionNum keeps the cuts fixed."
)


class _Start(NamedTuple):
    reader: TextReader
    rows_before: int
    to_the_end: bool


def format_of(spark: SparkSession, file: File) -> Format:
    head = b""
    if file.size:
        lines = lines_of(spark, [Source(file)]).selectExpr("substring(text, 1, 10000)").limit(10_000)
        head = b"".join(bytes(row[0]) + b"\n" for row in lines.collect())
    if not has_plain_lines(head):
        start = lines_of(spark, [Source(file, whole=True)]).selectExpr("substring(text, 1, 8000000)")
        head = next(unpacked(bytes(start.collect()[0][0])), b"")
    return format_by_content(file.path, head)


def read(spark: SparkSession, files: Files, format: Format) -> DataFrame:
    if not files:
        return spark.createDataFrame([], from_arrow_schema(whole_schema([], format, "The input")))
    lines, sources, surveys = _surveyed(spark, files, format)
    warn_of_encoding({source.file.path: source.encoding for source in sources.values()})
    starts = _starts(sources, surveys, format)
    parts = [(files[number].path, each) for number in files for s in surveys[number] for each in s.schemas]
    schema = whole_schema(parts, format, next(iter(files.values())).path)
    if format.delimiters and MALFORMED not in schema.names and any(piece.start for piece in starts):
        schema = schema.append(pa.field(MALFORMED, pa.string()))  # only first pieces have been parsed
    spark_schema = from_arrow_schema(schema)
    if schema.metadata:
        spark_schema["item"].metadata = {NAMES_KEY.decode(): schema.metadata[NAMES_KEY].decode()}
    layouts = {number: pieces[0].layout for number, pieces in surveys.items() if pieces}
    parse = functools.partial(_parse, sources, layouts, starts, schema.remove_metadata())
    return jobs.map_batches(lines, parse, spark_schema)


def _surveyed(spark: SparkSession, files: Files, format: Format) -> tuple[DataFrame, dict[int, Source], Surveys]:
    """The lines, how each file has to be read, and the surveys of those lines."""
    sources = {number: Source(file) for number, file in files.items()}
    pin = bool(format.row_number_column) and any(source.may_be_cut for source in sources.values())
    while True:
        lines, pinned = lines_of(spark, sources.values()), pin
        if pinned:
            # The literal keeps a later read of the same paths from finding this one in Spark's cache.
            lines = jobs.persist(lines.selectExpr("*", f"{secrets.randbits(31)} AS reading"))
        rows = jobs.map_batches(lines, functools.partial(survey_pieces, sources, format), "survey binary").collect()
        surveys: Surveys = {number: [] for number in files}
        for survey in sorted((pickle.loads(row[0]) for row in rows), key=lambda survey: survey.piece):
            surveys[survey.piece.file].append(survey)
        settled = {number: _settled(source, surveys[number]) for number, source in sources.items()}
        pin = pin or any(settled[n].may_be_cut and s.has_line_breaks for n in files for s in surveys[n])
        if settled == sources and pin == pinned:
            return lines, sources, surveys
        jobs.unpersist(lines)
        sources = settled


def _settled(source: Source, surveys: list[Survey]) -> Source:
    if any(survey.needs_whole for survey in surveys):
        return source._replace(whole=True)
    return source._replace(encoding=WINDOWS) if any(survey.not_utf8 for survey in surveys) else source


def _starts(sources: dict[int, Source], surveys: Surveys, format: Format) -> dict[Piece, _Start]:
    starts, rows = {}, 0
    for number, source in sources.items():
        reader = TextReader(source.file, format, source.encoding)
        for survey in surveys[number]:
            if survey.fault:
                raise survey.fault.after(reader.line).in_file(source.file.path)
            is_last = survey is surveys[number][-1]
            starts[survey.piece] = _Start(reader, rows, is_last)
            rows += survey.rows
            if not is_last:
                reader = _after(reader, survey)
    return starts


def _after(reader: TextReader, survey: Survey) -> TextReader:
    """The state at the end of a piece, from that at its start."""
    layout, pending = reader.layout or survey.layout, b""
    if layout:
        tail = survey.tails.get((layout.delimiter, bool(reader.pending)))
        if tail is None:
            fault = BadLine(reader.line - reader.pending.count(b"\n"), f"here or further on, {UNCLOSED}")
            raise fault.in_file(reader.file.path)
        pending = reader.pending + tail.text if tail.continues else tail.text
    return replace(reader, line=reader.line + survey.lines, layout=layout, pending=pending)


def _parse(
    sources: dict[int, Source],
    layouts: dict[int, Layout | None],
    starts: dict[Piece, _Start],
    schema: pa.Schema,
    batches: jobs.Batches,
) -> jobs.Batches:
    for piece, blocks in pieces_of(batches, sources):
        reader, rows, to_the_end = starts.get(piece) or _start_of_unknown(piece, layouts[piece.file], starts)
        try:
            for table in replace(reader).tables(blocks, to_the_end=to_the_end):
                yield from finished(table, schema, reader.format, rows).to_batches()
                rows += len(table)
        except BadLine as fault:
            if piece not in starts and fault.reason == UNCLOSED:
                raise RscError(_RECUT) from None
            raise fault.in_file(reader.file.path) from None


def _start_of_unknown(piece: Piece, layout: Layout | None, starts: dict[Piece, _Start]) -> _Start:
    """It is safe to assume that no row is open here: if one is, the piece before fails at its end."""
    first = next(start for known, start in starts.items() if known.file == piece.file)
    if first.reader.format.row_number_column:
        raise RscError(_RECUT)
    if not piece.start:
        return first._replace(to_the_end=True)
    file = first.reader.file._replace(path=f"{first.reader.file.path} after byte {piece.start}")
    return _Start(replace(first.reader, file=file, layout=layout), 0, True)
