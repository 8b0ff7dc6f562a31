"""Matches rules to sequences on Spark when the rules do not fit in one task.

The rules are split into shards, and each sequence is sent only to the shards that it could match.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DoubleType, IntegerType, LongType, StructType

from rsc_spark.data.arrays import Int32Array, offsets_of
from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.data.ult import Ult
from rsc_spark.engines.spark import jobs, rule_shards
from rsc_spark.engines.spark.ingest import IngestedInput, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.encoded_rules import renumbered, renumbered_positions
from rsc_spark.output.rule_table import list_array

_EVENT_COLUMNS = {
    "items": IntegerType(),
    "steps": IntegerType(),
    "utilities": LongType(),
    "reach": IntegerType(),
    "earliest": IntegerType(),
    "span": IntegerType(),
    "positions": DoubleType(),
}


class _Route(NamedTuple):
    """Says what to send to one shard.

    The shard needs every sequence that contains one of `first_items`, but only that sequence's events of `items`.
    """

    shard: int
    items: Int32Array
    first_items: Int32Array


def match_shards(
    rules: DataFrame,
    data: IngestedInput,
    sides: Sequence[str],
    memory: rule_shards.RuleMemory,
    function: Callable[[pa.Table, Iterator[SequenceDatabase]], Batches],
    schema: StructType,
) -> DataFrame:
    """Call `function` with each shard of rules and the sequences that could match it.

    `sides` names the antecedent, the consequent or both. A sequence is sent to a shard if it contains the first
    item of such a side of one of the shard's rules. The driver sees only which items each shard has.
    """
    shard_count = max(memory.shards, jobs.cores(rules.sparkSession))
    slotted = rule_shards.with_slots(rules, rule_shards.side_items(rules, "antecedent")[0], memory.task)
    sharded = rule_shards.with_shards(slotted, shard_count)
    vocabulary, routes = _routes(sharded, sides)
    routed_schema = StructType().add("shard", IntegerType()).add("sequence", jobs.spark_type(data.key_type))
    for name, kind in _EVENT_COLUMNS.items():
        routed_schema.add(name, ArrayType(kind))
    routed = jobs.map_batches(data.blocks, functools.partial(_route_sequences, vocabulary, routes), routed_schema)

    def run(shard_rules: pa.Table, batches: Batches) -> Batches:
        return function(shard_rules, (_to_database(batch, vocabulary) for batch in batches))

    return rule_shards.map_shards(sharded, routed, shard_count, run, schema)


def _routes(sharded: DataFrame, sides: Sequence[str]) -> tuple[pa.Array, list[_Route]]:
    """Return the sorted items of all the rules, and each shard's route, with items as indices into that list."""
    first_items = F.array(*(rule_shards.side_items(sharded, side)[0] for side in sides)).alias("first_items")
    all_items = F.concat(*(rule_shards.side_items(sharded, side) for side in ("antecedent", "consequent")))
    pairs = jobs.collect(
        sharded.select("shard", first_items, F.explode(all_items).alias("item"))
        .groupBy("shard", "item")
        .agg(F.max(F.array_contains("first_items", F.col("item"))).alias("is_first_item"))
    ).sort_by("shard")
    vocabulary = pc.unique(pairs["item"]).sort()
    items, is_first_item = np.asarray(pc.index_in(pairs["item"], vocabulary)), np.asarray(pairs["is_first_item"])
    shards, starts, lengths = np.unique(pairs["shard"], return_index=True, return_counts=True)
    slices = [slice(start, start + length) for start, length in zip(starts, lengths, strict=True)]
    return vocabulary, [
        _Route(shard, items[rows], items[rows][is_first_item[rows]])
        for shard, rows in zip(shards.tolist(), slices, strict=True)
    ]


def _route_sequences(vocabulary: pa.Array, routes: list[_Route], batches: Batches) -> Batches:
    """Yield one row for each sequence and each shard that needs it.

    A row holds only one sequence, so that Spark's limit on the rows in a batch also limits its bytes.
    """
    for database in read_blocks(batches):
        ult, positions = renumbered(database, vocabulary), renumbered_positions(database, vocabulary)
        sequence_of_event = np.repeat(np.arange(ult.sequences), np.diff(ult.offsets))
        for route in routes:
            wanted = np.zeros(ult.sequences, bool)
            wanted[sequence_of_event[np.isin(ult.items, route.first_items)]] = True
            is_needed = wanted[sequence_of_event] & np.isin(ult.items, route.items)
            part = ult.keep_events(is_needed).without_empty_sequences()
            # An array that the options do not need is empty, and so is each of its lists.
            arrays = (*part[1:], positions[is_needed] if len(positions) else positions)
            events = [list_array(np.minimum(part.offsets, len(array)), pa.array(array)) for array in arrays]
            columns = [np.full(part.sequences, route.shard, np.int32), pc.filter(database.keys, wanted), *events]
            yield pa.record_batch(columns, names=["shard", "sequence", *_EVENT_COLUMNS])


def _to_database(batch: pa.RecordBatch, vocabulary: pa.Array) -> SequenceDatabase:
    """Rebuild a sequence database from the rows that `_route_sequences` made."""
    offsets = offsets_of(np.asarray(pc.list_value_length(batch.column("items"))))
    *events, positions = (np.array(batch.column(name).flatten()) for name in _EVENT_COLUMNS)
    return SequenceDatabase(Ult(offsets, *events), vocabulary, batch.column("sequence"), None, positions)
