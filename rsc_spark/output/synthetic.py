"""Generates any number of seeded synthetic sequences, shaped like the paper's Syn data sets.

Items are drawn with exponentially distributed weights, as in IBM's Quest generator. Most sequences also contain one
planted pattern with a few of its items missing. The items and patterns do not depend on the number of sequences,
and a smaller data set is a prefix of a larger one with the same seed. One `min_utility_ratio` therefore finds
similar rules at any size.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from rsc_spark.data.arrays import Int64Array, offsets_of
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.text_lines import join_columns, join_lines
from rsc_spark.output.file_systems import arrow_location, without_settings
from rsc_spark.output.single_file import replace_file
from rsc_spark.output.storage_errors import without_keys

CHUNK_SEQUENCES = 20_000  # the most sequences that are drawn at once; each chunk is one Parquet row group
SCHEMA = pa.schema({"sequence": pa.int64(), "item": pa.list_(pa.int64()), "utility": pa.list_(pa.int64())})

_LENGTH_SHAPE = 2.2  # the shape parameter of the gamma distribution of sequence lengths
_PATTERN_LENGTHS = (4, 12)
_PLANT_PROBABILITY = 0.8  # the chance that a sequence gets a pattern, if it is long enough for it
_KEEP_PROBABILITY = 0.9  # the chance that each item of a planted pattern is kept


class Shape(NamedTuple):
    """The number of distinct items, the mean sequence length and the number of planted patterns."""

    items: int = 7_600
    events: int = 27  # the mean number of events per sequence
    patterns: int = 100


class Distribution(NamedTuple):
    """The items, prices and patterns from which all the sequences of one seed are drawn."""

    weighted_items: Int64Array  # Each item is repeated in proportion to its weight.
    prices: Int64Array  # This is indexed by item. An event's utility is the price times a quantity of 1 to 5.
    patterns: list[Int64Array]
    pattern_probabilities: Any


def make_distribution(seed: int, shape: Shape) -> Distribution:
    rng = np.random.default_rng([seed, 0])
    copies = np.ceil(rng.exponential(size=shape.items) * max(1, 2**18 // shape.items)).astype(np.int64)
    lengths = rng.integers(*_PATTERN_LENGTHS, size=shape.patterns, endpoint=True)
    weights = rng.exponential(size=shape.patterns)
    return Distribution(
        weighted_items=np.repeat(np.arange(1, shape.items + 1), copies),
        prices=np.clip(np.rint(rng.lognormal(0.4, 0.75, shape.items + 1)), 1, 10).astype(np.int64),
        patterns=[1 + rng.choice(shape.items, min(length, shape.items), replace=False) for length in lengths],
        pattern_probabilities=weights / weights.sum(),
    )


def batches(sequences: int, seed: int = 0, shape: Shape = Shape()) -> Iterator[pa.RecordBatch]:  # noqa: B008
    """Generate the sequences one chunk at a time. Each row is a sequence, with lists of items and utilities."""
    distribution = make_distribution(seed, shape)
    size = max(1, min(CHUNK_SEQUENCES, CHUNK_SEQUENCES * Shape().events // shape.events))
    for chunk, first in enumerate(range(0, sequences, size)):
        rng = np.random.default_rng([seed, 1 + chunk])
        lengths = 1 + np.rint(rng.gamma(_LENGTH_SHAPE, (shape.events - 1) / _LENGTH_SHAPE, size))
        offsets = offsets_of(lengths.astype(np.int64))
        items = distribution.weighted_items[rng.integers(len(distribution.weighted_items), size=offsets[-1])]
        if distribution.patterns:
            _plant_patterns(distribution, offsets, rng, items)
        utilities = distribution.prices[items] * rng.integers(1, 5, size=len(items), endpoint=True)
        lists = (pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), each) for each in (items, utilities))
        ids = pa.array(np.arange(first, first + size, dtype=np.int64))
        yield pa.record_batch([ids, *lists], schema=SCHEMA).slice(0, min(size, sequences - first))


def _plant_patterns(
    distribution: Distribution, offsets: Int64Array, rng: np.random.Generator, items: Int64Array
) -> None:
    """Overwrite some of `items` with planted patterns.

    A sequence is cut into one segment for each item of its pattern, and the item is put at a random position in its
    segment.
    """
    lengths, starts = np.diff(offsets), offsets_of(np.array([len(each) for each in distribution.patterns]))
    pattern = rng.choice(len(distribution.patterns), size=len(lengths), p=distribution.pattern_probabilities)
    counts = np.diff(starts)[pattern]
    counts[(counts > lengths) | (rng.random(len(lengths)) >= _PLANT_PROBABILITY)] = 0
    seq = np.repeat(np.arange(len(lengths)), counts)
    position = np.arange(len(seq)) - offsets_of(counts)[seq]
    first, end = (each * lengths[seq] // counts[seq] for each in (position, position + 1))
    event = offsets[seq] + rng.integers(first, end)
    is_kept = rng.random(len(seq)) < _KEEP_PROBABILITY
    items[event[is_kept]] = np.concatenate(distribution.patterns)[starts[pattern[seq]] + position][is_kept]


def write(path: str, rows: Iterator[pa.RecordBatch], overwrite: bool = False) -> int:
    """Write one file in the format that its extension names, and return the number of events.

    The file appears complete or not at all.
    """
    writers = {"parquet": _write_parquet, "csv": _write_csv, "txt": _write_spmf, "spmf": _write_spmf}
    writer = writers.get(without_settings(path).rpartition(".")[2].lower())
    if writer is None:
        raise InputError(
            f"Cannot tell a format from {without_keys(path)}. End the name in .parquet, .csv or .txt (for SPMF)."
        )
    events = 0

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal events
        for batch in rows:
            events += len(batch["item"].flatten())
            yield batch

    with replace_file(arrow_location(path), lambda _: overwrite, "--overwrite was not given") as stream:
        writer(counted(), stream)
    return events


def _write_parquet(rows: Iterator[pa.RecordBatch], stream: pa.NativeFile) -> None:
    with pq.ParquetWriter(stream, SCHEMA) as writer:
        for batch in rows:
            writer.write_batch(batch)


def _write_csv(rows: Iterator[pa.RecordBatch], stream: pa.NativeFile) -> None:
    names = ["sequence", "order", "item", "utility"]
    stream.write(",".join(names).encode() + b"\n")
    for batch in rows:
        seq, offsets = np.asarray(pc.list_parent_indices(batch["item"])), np.asarray(batch["item"].offsets)
        order = np.arange(len(seq)) - offsets[seq] + 1
        columns = [batch["sequence"].take(seq), order, batch["item"].flatten(), batch["utility"].flatten()]
        pyarrow.csv.write_csv(pa.table(columns, names), stream, pyarrow.csv.WriteOptions(include_header=False))


def _write_spmf(rows: Iterator[pa.RecordBatch], stream: pa.NativeFile) -> None:
    for batch in rows:
        offsets, items, utilities = batch["item"].offsets, batch["item"].flatten(), batch["utility"].flatten()
        events = join_columns(items, "[", utilities, "] -1")
        totals = pa.array(np.add.reduceat(np.asarray(utilities), np.asarray(offsets)[:-1]))
        steps = pc.binary_join(pa.ListArray.from_arrays(offsets, events), " ")
        stream.write(join_lines(join_columns(steps, " -2 SUtility:", totals, "\n")))
