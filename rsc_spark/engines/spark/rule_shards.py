"""Splitting rules that outgrow a task into shards, and bringing each shard the rows that concern it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.jobs import Batches

# What a rule counts for against `task_memory`: its Arrow row and its share of a prefix tree.
_RULE_BYTES, _ITEM_BYTES = 40, 12


class Memory(NamedTuple):
    """Bytes of rules, and how many a task may hold."""

    rules: int
    task: int

    @property
    def fits(self) -> bool:
        return self.rules <= self.task

    @property
    def shards(self) -> int:
        """They are half full on average, since hashing fills them unevenly."""
        return -(-2 * self.rules // self.task)


def _rule_bytes() -> Column:
    return (F.size("antecedent") + F.size("consequent")).cast("long") * _ITEM_BYTES + _RULE_BYTES


def bytes_of(rules: DataFrame) -> int:
    return rules.agg(F.sum(_rule_bytes())).collect()[0][0] or 0


def bytes_in(rules: pa.Table | pa.RecordBatch) -> int:
    items = sum(pc.sum(pc.list_value_length(side), min_count=0).as_py() for side in rules.columns[:2])
    return items * _ITEM_BYTES + len(rules) * _RULE_BYTES


def with_slots(rules: DataFrame, key: Column, task_memory: int) -> DataFrame:
    """Add `slot`. Rules of one key share a slot, or a run of slots where they would fill a quarter of a task."""
    keyed = rules.withColumn("family", F.shiftright(F.xxhash64(key), 1))
    sizes = keyed.groupBy("family").agg(F.ceil(F.sum(_rule_bytes()) * 4 / task_memory).alias("pieces"))
    piece = F.pmod(F.xxhash64("antecedent", "consequent"), F.coalesce("pieces", F.lit(1)))
    joined = keyed.join(F.broadcast(sizes.where("pieces > 1")), "family", "left")
    return joined.select(*rules.columns, (F.col("family") + piece).alias("slot"))


def with_shards(slotted: DataFrame, shards: int) -> DataFrame:
    return slotted.withColumn("shard", F.pmod("slot", F.lit(shards)).cast("int")).drop("slot")


def by_shard(
    held: DataFrame,
    streamed: DataFrame,
    shards: int,
    function: Callable[[pa.Table, Batches], Batches],
    schema: Any,
) -> DataFrame:
    """Call `function` once a shard, with all its `held` rows and a stream of its `streamed` rows.

    Both frames have the column `shard`, which `function` does not see. Only the held rows need fit in memory.
    """
    held_names, streamed_names = ([name for name in each.columns if name != "shard"] for each in (held, streamed))

    def run(batches: Batches) -> Batches:
        for _, runs in itertools.groupby(_runs(batches), key=lambda each: each[0] // 2):
            parts = itertools.groupby(runs, key=lambda each: each[0] % 2)
            is_streamed, first = next(parts)
            if not is_streamed:
                table = pa.Table.from_batches([batch.select(held_names) for _, batch in first])
                yield from function(table, (batch.select(streamed_names) for _, rest in parts for _, batch in rest))

    both = held.withColumn("turn", F.col("shard") * 2).unionByName(
        streamed.withColumn("turn", F.col("shard") * 2 + 1), allowMissingColumns=True
    )
    return jobs.map_batches(both.repartition(shards, "shard").sortWithinPartitions("turn"), run, schema)


def _runs(batches: Batches) -> Iterator[tuple[int, pa.RecordBatch]]:
    """The batches, cut wherever `turn` changes."""
    for batch in batches:
        turns, starts, lengths = np.unique(batch.column("turn"), return_index=True, return_counts=True)
        for turn, start, length in zip(turns.tolist(), starts, lengths, strict=True):
            yield turn, batch.slice(start, length)
