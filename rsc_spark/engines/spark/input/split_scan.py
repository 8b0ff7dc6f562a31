"""The first pass over text: what an executor can tell from one piece alone."""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.file_splits import Piece, Source, pieces_of
from rsc_spark.readers.csv_quoting import RowJoiner
from rsc_spark.readers.delimited import HEAD_LINES, Layout
from rsc_spark.readers.file_listing import unreadable
from rsc_spark.readers.formats import DELIMITERS, Format
from rsc_spark.readers.text_lines import BadLine, NotUtf8, has_plain_lines
from rsc_spark.readers.text_reader import TextReader

_OPEN = b'"'  # stands for an unknown row that is still open where a piece starts


class Tail(NamedTuple):
    """The row left open at the end of a piece."""

    text: bytes
    continues: bool  # it began in an earlier piece


@dataclass
class Survey:
    piece: Piece
    needs_whole: bool = False
    not_utf8: bool = False
    fault: BadLine | None = None  # its line counts from the start of the piece
    has_line_breaks: bool = False  # in quoted fields
    lines: int = 0
    rows: int = 0
    layout: Layout | None = None
    schemas: list[pa.Schema] = field(default_factory=list)
    # By delimiter and by whether the piece starts in an open row. Absent where the row is too long.
    tails: dict[tuple[str, bool], Tail] = field(default_factory=dict)


def survey_pieces(sources: dict[int, Source], format: Format, batches: jobs.Batches) -> jobs.Batches:
    for piece, blocks in pieces_of(batches, sources):
        source, survey = sources[piece.file], Survey(piece)
        try:
            first = next(blocks, b"")
            survey.needs_whole = piece.start == 0 and not source.whole and not has_plain_lines(first)
            if not survey.needs_whole:
                reader = TextReader(source.file, format, source.encoding)
                _survey(reader, itertools.chain([first], blocks), survey)
        except NotUtf8:
            survey.not_utf8 = True
        except BadLine as fault:
            survey.fault = fault
        except OSError as error:
            raise unreadable(source.file.path, error) from None
        yield pa.record_batch([pa.array([pickle.dumps(survey)])], ["survey"])


def _survey(reader: TextReader, blocks: Iterator[bytes], survey: Survey) -> None:
    piece, is_delimited = survey.piece, bool(reader.format.delimiters)
    is_last = piece.end >= reader.file.size
    if is_delimited and piece.start:
        survey.tails = _tails(reader.chunks(blocks), () if is_last else DELIMITERS)
    else:
        for table in reader.tables(blocks, to_the_end=is_last):
            survey.rows += len(table)
            if is_delimited and not survey.has_line_breaks:
                survey.has_line_breaks = any(pc.any(pc.match_substring(each, "\n")).as_py() for each in table.columns)
            if not any(table.schema.equals(seen, check_metadata=True) for seen in survey.schemas):
                survey.schemas.append(table.schema)
        if reader.layout:
            survey.tails = {(reader.layout.delimiter, False): Tail(reader.pending, False)}
        survey.needs_whole = is_delimited and not is_last and reader.line < HEAD_LINES
    survey.lines, survey.layout = reader.line, reader.layout


def _tails(chunks: Iterator[bytes], delimiters: Iterable[str]) -> dict[tuple[str, bool], Tail]:
    joiners = {(each, opened): RowJoiner(each, _OPEN * opened) for each in delimiters for opened in (False, True)}
    continuing = {case for case in joiners if case[1]}
    for chunk in chunks:
        continuing -= {case for case, joiner in joiners.items() if joiner.feed(chunk)}
        joiners = {case: joiner for case, joiner in joiners.items() if not joiner.overflows}
    return {
        case: Tail(joiner.pending[len(_OPEN) * (case in continuing) :], case in continuing)
        for case, joiner in joiners.items()
    }
