"""Scans text files before they are parsed. An executor records what it can learn from one file split alone."""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.file_splits import FileSplit, TextSource, group_by_split
from rsc_spark.ingest.readers.csv_layout import HEAD_LINES, CsvLayout
from rsc_spark.ingest.readers.csv_quoting import RowJoiner
from rsc_spark.ingest.readers.file_listing import unreadable_error
from rsc_spark.ingest.readers.formats import DELIMITERS, Format
from rsc_spark.ingest.readers.text_lines import BadLine, NotUtf8, is_splittable
from rsc_spark.ingest.readers.text_reader import TextReader

_UNKNOWN_OPEN_ROW = b'"'  # This stands for a row that is still open where a split starts.


class OpenRow(NamedTuple):
    """The row whose quoted field is still open at the end of a split. Its text is empty if there is none."""

    text: bytes
    continues: bool  # The row began in an earlier split.


@dataclass
class SplitScan:
    """What scanning one split found."""

    split: FileSplit
    is_unsplittable: bool = False
    not_utf8: bool = False
    bad_line: BadLine | None = None  # Its line number counts from the start of the split.
    has_line_breaks: bool = False  # Some quoted field contains a line break.
    encoding: str | None = None
    lines: int = 0
    rows: int = 0
    layout: CsvLayout | None = None
    schemas: list[pa.Schema] = field(default_factory=list)
    # The key is (delimiter, whether the split starts inside an open row). A case is absent if its row is too long.
    open_rows: dict[tuple[str, bool], OpenRow] = field(default_factory=dict)


def scan_splits(sources: dict[int, TextSource], format: Format, batches: jobs.Batches) -> jobs.Batches:
    """Scan each split of a partition, and yield its pickled `SplitScan`."""
    for split, pieces in group_by_split(batches, sources):
        source, scan = sources[split.file], SplitScan(split)
        try:
            first = next(pieces, b"")
            scan.is_unsplittable = split.start == 0 and not source.unsplittable and not is_splittable(first)
            if not scan.is_unsplittable:
                reader = TextReader(source.file, format, source.encoding, source.options)
                _scan_split(reader, itertools.chain([first], pieces), scan)
        except NotUtf8:
            scan.not_utf8 = True
        except BadLine as bad_line:
            scan.bad_line = bad_line
        except OSError as error:
            raise unreadable_error(source.file.path, error) from None
        yield pa.record_batch([pa.array([pickle.dumps(scan)])], ["scan"])


def _scan_split(reader: TextReader, pieces: Iterator[bytes], scan: SplitScan) -> None:
    """Fill in `scan`. A later split of delimited text has no header to parse by, so only its open rows are found."""
    split, is_delimited = scan.split, bool(reader.format.delimiters)
    is_last = split.end >= reader.file.size
    if is_delimited and split.start:
        scan.open_rows = _possible_open_rows(reader.chunks(pieces), () if is_last else DELIMITERS)
    else:
        for table in reader.tables(pieces, ends_file=is_last):
            scan.rows += len(table)
            if is_delimited and not scan.has_line_breaks:
                scan.has_line_breaks = any(pc.any(pc.match_substring(each, "\n")).as_py() for each in table.columns)
            if not any(table.schema.equals(seen, check_metadata=True) for seen in scan.schemas):
                scan.schemas.append(table.schema)
        if reader.layout:
            scan.open_rows = {(reader.layout.delimiter, False): OpenRow(reader.pending, False)}
        scan.is_unsplittable = is_delimited and not is_last and reader.line < HEAD_LINES
    scan.lines, scan.layout, scan.encoding = reader.line, reader.layout, reader.encoding


def _possible_open_rows(chunks: Iterator[bytes], delimiters: Iterable[str]) -> dict[tuple[str, bool], OpenRow]:
    """Find the row left open at the end of a split, for each delimiter and each possible starting state."""
    joiners = {
        (each, opened): RowJoiner(each, _UNKNOWN_OPEN_ROW * opened) for each in delimiters for opened in (False, True)
    }
    continuing = {case for case in joiners if case[1]}
    for chunk in chunks:
        continuing -= {case for case, joiner in joiners.items() if joiner.feed(chunk)}
        joiners = {case: joiner for case, joiner in joiners.items() if not joiner.overflows}
    return {
        case: OpenRow(joiner.pending[len(_UNKNOWN_OPEN_ROW) * (case in continuing) :], case in continuing)
        for case, joiner in joiners.items()
    }
