"""Seeded synthetic sequences, shaped like the paper's Syn sets, in any number.

Items are drawn with exponentially distributed weights, as in IBM's Quest generator. Most sequences also
carry one planted pattern with a few of its items missing. Items and patterns depend on the seed alone, and
a smaller set is the start of a larger one, so one `min_utility_ratio` finds similar rules at any size.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from rsc_spark.errors import InputError
from rsc_spark.output.file_systems import replace_file
from rsc_spark.readers.text_lines import join_columns, join_lines
from rsc_spark.search.ult import Int64Array, offsets_of

CHUNK = 20_000  # sequences drawn at once, and in one Parquet row group
SCHEMA = pa.schema({"sequence": pa.int64(), "item": pa.list_(pa.int64()), "utility": pa.list_(pa.int64())})

_LENGTH_SHAPE = 2.2  # of the gamma distribution of sequence lengths
_PATTERN_LENGTHS = (4, 12)
_PLANTED = 0.8  # share of sequences that are offered a pattern
_INTACT = 0.9  # chance that an item of a planted pattern is there


class Shape(NamedTuple):
    items: int = 7_600
    events: int = 27  # mean, in a sequence
    patterns: int = 100


class Market(NamedTuple):
    """What all sequences of one seed are drawn from."""

    urn: Int64Array  # each item, as often as its weight says
    prices: Int64Array  # by item; an event's utility is its price times a quantity of 1 to 5
    patterns: list[Int64Array]
    pattern_odds: Any


def market(seed: int, shape: Shape) -> Market:
    rng = np.random.default_rng([seed, 0])
    copies = np.ceil(rng.exponential(size=shape.items) * max(1, 2**18 // shape.items)).astype(np.int64)
    lengths = rng.integers(*_PATTERN_LENGTHS, size=shape.patterns, endpoint=True)
    odds = rng.exponential(size=shape.patterns)
    return Market(
        urn=np.repeat(np.arange(1, shape.items + 1), copies),
        prices=np.clip(np.rint(rng.lognormal(0.4, 0.75, shape.items + 1)), 1, 10).astype(np.int64),
        patterns=[1 + rng.choice(shape.items, min(length, shape.items), replace=False) for length in lengths],
        pattern_odds=odds / odds.sum(),
    )


def batches(sequences: int, seed: int = 0, shape: Shape = Shape()) -> Iterator[pa.RecordBatch]:  # noqa: B008
    """Rows in the sequences shape, a chunk at a time."""
    source = market(seed, shape)
    size = max(1, min(CHUNK, CHUNK * Shape().events // shape.events))
    for chunk, first in enumerate(range(0, sequences, size)):
        rng = np.random.default_rng([seed, 1 + chunk])
        lengths = 1 + np.rint(rng.gamma(_LENGTH_SHAPE, (shape.events - 1) / _LENGTH_SHAPE, size))
        offsets = offsets_of(lengths.astype(np.int64))
        items = source.urn[rng.integers(len(source.urn), size=offsets[-1])]
        if source.patterns:
            _plant(source, offsets, rng, items)
        utilities = source.prices[items] * rng.integers(1, 5, size=len(items), endpoint=True)
        lists = (pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), each) for each in (items, utilities))
        ids = pa.array(np.arange(first, first + size, dtype=np.int64))
        yield pa.record_batch([ids, *lists], schema=SCHEMA).slice(0, min(size, sequences - first))


def _plant(source: Market, offsets: Int64Array, rng: np.random.Generator, items: Int64Array) -> None:
    """Cut a sequence into a stretch for each item of its pattern, and put the item somewhere in it."""
    lengths, starts = np.diff(offsets), offsets_of(np.array([len(each) for each in source.patterns]))
    pattern = rng.choice(len(source.patterns), size=len(lengths), p=source.pattern_odds)
    counts = np.diff(starts)[pattern]
    counts[(counts > lengths) | (rng.random(len(lengths)) >= _PLANTED)] = 0
    seq = np.repeat(np.arange(len(lengths)), counts)
    nth = np.arange(len(seq)) - offsets_of(counts)[seq]
    first, end = (each * lengths[seq] // counts[seq] for each in (nth, nth + 1))
    event = offsets[seq] + rng.integers(first, end)
    intact = rng.random(len(seq)) < _INTACT
    items[event[intact]] = np.concatenate(source.patterns)[starts[pattern[seq]] + nth][intact]


def write(path: str, rows: Iterator[pa.RecordBatch], overwrite: bool = False) -> int:
    """Write one file, whole or not at all, in the format of its extension. Gives the number of events."""
    writers = {"parquet": _write_parquet, "csv": _write_csv, "txt": _write_spmf, "spmf": _write_spmf}
    writer = writers.get(path.rpartition(".")[2].lower())
    if writer is None:
        raise InputError(f"Cannot tell a format from {path}; end it in .parquet, .csv, or .txt for SPMF.")
    events = 0

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal events
        for batch in rows:
            events += len(batch["item"].flatten())
            yield batch

    with replace_file(path, lambda _: overwrite, "--overwrite was not given") as stream:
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
