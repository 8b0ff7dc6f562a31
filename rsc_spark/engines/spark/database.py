"""The cleaned input on Spark: its items' statistics, and SEU pruning by aggregation."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from rsc_spark.engines import option_warnings
from rsc_spark.engines.run import Sizes
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.ingest import IngestedInput, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.encoded_rules import renumbered
from rsc_spark.preprocess import size_limits
from rsc_spark.search import seu
from rsc_spark.search.query import Query
from rsc_spark.search.seu import ItemTotals
from rsc_spark.search.ult import BoolArray, Ult

BLOCK_EVENTS = 1_000_000
_PARTITION_EVENTS = 2 * BLOCK_EVENTS
_SUMS = ", ".join(f"{name} long" for name in ItemTotals._fields)


class Statistics(NamedTuple):
    vocabulary: pa.Array  # ascending
    totals: ItemTotals
    sizes: Sizes


class Spread(NamedTuple):
    """A pruned database that is too large for one task, and stays on the executors."""

    blocks: DataFrame  # one binary column, for `ults`
    alive: BoolArray  # the items that are not pruned
    events: int


def statistics(data: IngestedInput) -> Statistics:
    schema = StructType().add("item", jobs.spark_type(data.facts.item_type))
    for name in (*ItemTotals._fields, "heaviest"):
        schema.add(name, "long")
    sums = [F.sum(name).alias(name) for name in ItemTotals._fields]
    by_item = jobs.map_batches(data.blocks, _block_statistics, schema).groupBy("item").agg(*sums, F.max("heaviest"))
    table = jobs.collect(by_item.limit(size_limits.MAX_ITEMS + 2)).sort_by("item")
    size_limits.check_item_count(items := max(len(table) - 1, 0))
    total, heaviest = (table[2][-1].as_py(), table[4][-1].as_py()) if items else (0, -1)
    return Statistics(
        table["item"][:items].cast(data.facts.item_type).combine_chunks(),
        ItemTotals(*(np.array(table[name][:items], np.int64) for name in ItemTotals._fields)),
        Sizes(data.sequences, data.events, items, total, heaviest),
    )


def _block_statistics(batches: Batches) -> Batches:
    """A row an item, and one with no item, whose `seu` is the block's total utility."""
    for database in read_blocks(batches):
        ult, vocabulary = database.ult, database.vocabulary
        totals = seu.item_totals(ult, np.ones(len(vocabulary), bool))
        whole = (0, ult.utilities.sum(), 0)
        columns = [
            pa.concat_arrays([vocabulary, pa.nulls(1, vocabulary.type)]),
            *map(np.append, totals, whole),
            np.full(len(vocabulary) + 1, option_warnings.heaviest_long_sequence(ult), np.int64),
        ]
        yield pa.record_batch(columns, names=["item", *ItemTotals._fields, "heaviest"])


class Database:
    """The items that a first SEU test leaves, numbered from 0. `capacity` is the events that a task may hold."""

    def __init__(self, data: IngestedInput, vocabulary: pa.Array, totals: ItemTotals, capacity: int) -> None:
        self.vocabulary, self.totals, self.capacity = vocabulary, totals, capacity
        self._whole: Ult | None = None
        events, blocks = int(totals.events.sum()), data.blocks
        if events > capacity:
            blocks = blocks.repartition(math.ceil(data.events / _PARTITION_EVENTS))
        self._blocks = jobs.map_batches(blocks, functools.partial(_numbered, vocabulary), "block binary")
        if events > capacity:
            jobs.persist(self._blocks)
        else:
            self._whole = _collected(self._blocks)

    def release(self) -> None:
        jobs.unpersist(self._blocks)

    def pruned(self, query: Query) -> Ult | Spread:
        """The whole of what SEU pruning leaves, if a task may hold it."""
        if self._whole is not None:
            return seu.prune(self._whole, len(self.vocabulary), query)
        alive = self.totals.promising(query)
        events = int(self.totals.events[alive].sum())
        while events > self.capacity:
            alive = self._totals_with(alive).promising(query)
            before, events = events, int(self.totals.events[alive].sum())
            # Each pass is a job. When one gains little, the tasks' own pruning finishes the work for less.
            if events == before or events > max(0.9 * before, 2 * self.capacity):
                return Spread(self._blocks, alive, events)
        kept = jobs.map_batches(self._blocks, functools.partial(_kept, alive), "block binary")
        return seu.prune(_collected(kept), len(alive), query)

    def _totals_with(self, alive: BoolArray) -> ItemTotals:
        parts = jobs.map_batches(self._blocks, functools.partial(_block_totals, alive), f"item long, {_SUMS}")
        items, *sums = jobs.collect(parts.groupBy("item").agg(*map(F.sum, ItemTotals._fields))).columns
        totals = np.zeros((len(sums), len(alive)), np.int64)
        totals[:, np.asarray(items)] = [np.asarray(column) for column in sums]
        return ItemTotals(*totals)


def ults(batches: Iterable[pa.RecordBatch], alive: BoolArray | None = None) -> Iterator[Ult]:
    """The numbered blocks in these rows, with only the `alive` items."""
    for batch in batches:
        for block in batch.column("block"):
            ult = Ult.from_bytes(block.as_buffer())
            yield ult if alive is None else ult.keep_events(alive[ult.items]).without_empty_sequences()


def _collected(blocks: DataFrame) -> Ult:
    return Ult.concat(list(ults(jobs.collect(blocks).to_batches())))


def _numbered(vocabulary: pa.Array, batches: Batches) -> Batches:
    parts: list[Ult] = []
    for database in read_blocks(batches):
        parts.append(renumbered(database, vocabulary).without_empty_sequences())
        if sum(part.events for part in parts) >= BLOCK_EVENTS * 0.9:
            yield jobs.binary_row(block=Ult.concat(parts).to_bytes())
            parts = []
    if parts:
        yield jobs.binary_row(block=Ult.concat(parts).to_bytes())


def _kept(alive: BoolArray, batches: Batches) -> Batches:
    return (jobs.binary_row(block=ult.to_bytes()) for ult in ults(batches, alive))


def _block_totals(alive: BoolArray, batches: Batches) -> Batches:
    for ult in ults(batches):
        totals = seu.item_totals(ult, alive)
        items = np.flatnonzero(totals.support)
        yield pa.record_batch([items, *(each[items] for each in totals)], names=["item", *ItemTotals._fields])
