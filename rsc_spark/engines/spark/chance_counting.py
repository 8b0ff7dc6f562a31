"""Counts rules against a baseline on all of the sequences, which are shuffled into panels that each fit a task."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import pyarrow as pa

from rsc_spark.data.arrays import Int64Array
from rsc_spark.discovery import baselines
from rsc_spark.discovery.baselines import ChanceCounter
from rsc_spark.discovery.splitting import Sample, sample_of
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.block_measuring import sum_rows
from rsc_spark.engines.spark.ingest import IngestedInput, read_blocks
from rsc_spark.engines.spark.jobs import Batches


def count_on_panels(data: IngestedInput, vocabulary: pa.Array, counter: ChanceCounter) -> Int64Array:
    """`vocabulary` numbers the items of the counter's rules."""
    panels = baselines.panel_count(data.sequences, data.events)

    def divide(batches: Batches) -> Batches:
        for part in read_blocks(batches):
            for panel, piece in baselines.panels_of(sample_of(part, vocabulary, baselines.EVALUATION_SEED), panels):
                yield pa.record_batch([pa.array([panel]), pa.array([piece.to_bytes()])], ["panel", "piece"])

    def count(batches: Batches) -> Iterator[Int64Array]:
        rows = (row for batch in batches for row in batch.to_pylist())
        for _, pieces in itertools.groupby(rows, lambda row: row["panel"]):
            yield counter.count(Sample.concat([Sample.from_bytes(row["piece"]) for row in pieces]))

    pieces = jobs.map_batches(data.blocks, divide, "panel long, piece binary")
    return sum_rows(
        pieces.repartition(panels, "panel").sortWithinPartitions("panel"), count, counter.empty_counts().shape
    )
