"""Gets text files from Spark as file splits, each of which is a run of lines of raw bytes."""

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
from rsc_spark.engines.spark.input.cluster_listing import FILE_ID, literal_paths
from rsc_spark.ingest.readers.file_listing import File
from rsc_spark.ingest.readers.read_options import DETECT_ALL, ReadOptions
from rsc_spark.ingest.readers.text_lines import PIECE_BYTES, UTF8, read_pieces

_MIN_SPLIT_BYTES = 4 << 20  # With its default settings, Spark does not split a smaller file.


class TextSource(NamedTuple):
    """A text file and the way in which it must be read."""

    file: File
    encoding: str = UTF8
    unsplittable: bool = False  # If so, as for UTF-16, Spark delivers the entire file as one value.
    options: ReadOptions = DETECT_ALL

    @property
    def may_be_split(self) -> bool:
        return self.file.size > _MIN_SPLIT_BYTES and not self.unsplittable and not self.file.path.endswith(".gz")


class FileSplit(NamedTuple):
    """The lines of a file that start between two byte offsets. `file` is the file's id."""

    file: int
    start: int
    end: int


def read_raw_lines(spark: SparkSession, sources: Collection[TextSource]) -> DataFrame:
    """Return a DataFrame that has the undecoded bytes of each line, after three columns that identify its split."""
    frames = []
    for unsplittable in (False, True):
        if paths := literal_paths(source.file for source in sources if source.unsplittable == unsplittable):
            lines = spark.read.text(paths, wholetext=unsplittable, recursiveFileLookup=True)
            frames.append(
                lines.selectExpr(
                    f"{FILE_ID} AS file",
                    "_metadata.file_block_start AS start",
                    "_metadata.file_block_start + _metadata.file_block_length AS stop",
                    "CAST(value AS binary) AS text",  # Spark neither checks nor decodes these bytes.
                )
            )
    return functools.reduce(lambda one, other: one.union(other), frames)


def group_by_split(
    batches: jobs.Batches, sources: Mapping[int, TextSource]
) -> Iterator[tuple[FileSplit, Iterator[bytes]]]:
    """Yield each split with its pieces of bytes. A task reads its splits one at a time, each in order."""

    def runs() -> Iterator[tuple[FileSplit, pa.Array]]:
        for batch in batches:
            file, start = (np.asarray(column) for column in batch.columns[:2])
            cuts = np.flatnonzero((file[1:] != file[:-1]) | (start[1:] != start[:-1])) + 1
            for first, end in itertools.pairwise([0, *cuts.tolist(), len(batch)] if len(batch) else []):
                yield FileSplit(*(column[first].as_py() for column in batch.columns[:3])), batch[3][first:end]

    for split, group in itertools.groupby(runs(), key=lambda run: run[0]):
        unsplittable = sources[split.file].unsplittable
        pieces = (decompressed_pieces(text[0].as_py()) if unsplittable else _lines_as_pieces(text) for _, text in group)
        yield split, itertools.chain.from_iterable(pieces)


def decompressed_pieces(content: bytes) -> Iterator[bytes]:
    return read_pieces(io.BufferedReader(io.BytesIO(content)))


def _lines_as_pieces(lines: pa.Array) -> Iterator[bytes]:
    as_one = pa.ListArray.from_arrays([0, len(lines)], lines.cast(pa.binary()))
    text = pc.binary_join(as_one, b"\n")[0].as_py() + b"\n"
    return (text[start : start + PIECE_BYTES] for start in range(0, len(text), PIECE_BYTES))
