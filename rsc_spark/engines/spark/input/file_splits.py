"""Text files as Spark hands them over: in pieces, each a run of lines of raw bytes."""

from __future__ import annotations

import functools
import io
import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import FILE_NUMBER, literal_paths
from rsc_spark.readers.file_listing import File
from rsc_spark.readers.text_lines import BLOCK_BYTES, UTF8, blocks_of

_SMALLEST_PIECE = 4 << 20  # by default


class Source(NamedTuple):
    """A file, and how it has to be read."""

    file: File
    encoding: str = UTF8
    whole: bool = False  # it cannot be cut at line ends, as in UTF-16, and comes as one value

    @property
    def may_be_cut(self) -> bool:
        return self.file.size > _SMALLEST_PIECE and not self.whole and not self.file.path.endswith(".gz")


class Piece(NamedTuple):
    """The lines of a file that start between two of its bytes."""

    file: int
    start: int
    end: int


def lines_of(spark: SparkSession, sources: Collection[Source]) -> DataFrame:
    frames = []
    for whole in (False, True):
        if paths := literal_paths(source.file for source in sources if source.whole == whole):
            lines = spark.read.text(paths, wholetext=whole, recursiveFileLookup=True)
            frames.append(
                lines.selectExpr(
                    f"{FILE_NUMBER} AS file",
                    "_metadata.file_block_start AS start",
                    "_metadata.file_block_start + _metadata.file_block_length AS stop",
                    "CAST(value AS binary) AS text",  # Spark neither checks nor decodes these bytes
                )
            )
    return functools.reduce(lambda one, other: one.union(other), frames)


def pieces_of(batches: jobs.Batches, sources: Mapping[int, Source]) -> Iterator[tuple[Piece, Iterator[bytes]]]:
    """Each piece with its blocks of bytes. A task reads its pieces one after another, each in order."""

    def runs() -> Iterator[tuple[Piece, pa.Array]]:
        for batch in batches:
            file, start = (np.asarray(column) for column in batch.columns[:2])
            cuts = np.flatnonzero((file[1:] != file[:-1]) | (start[1:] != start[:-1])) + 1
            for first, end in itertools.pairwise([0, *cuts.tolist(), len(batch)] if len(batch) else []):
                yield Piece(*(column[first].as_py() for column in batch.columns[:3])), batch[3][first:end]

    for piece, group in itertools.groupby(runs(), key=lambda run: run[0]):
        whole = sources[piece.file].whole
        blocks = (unpacked(text[0].as_py()) if whole else _joined(text) for _, text in group)
        yield piece, itertools.chain.from_iterable(blocks)


def unpacked(content: bytes) -> Iterator[bytes]:
    return blocks_of(io.BufferedReader(io.BytesIO(content)))


def _joined(lines: pa.Array) -> Iterator[bytes]:
    as_one = pa.ListArray.from_arrays([0, len(lines)], lines.cast(pa.binary()))
    text = pc.binary_join(as_one, b"\n")[0].as_py() + b"\n"
    return (text[start : start + BLOCK_BYTES] for start in range(0, len(text), BLOCK_BYTES))
