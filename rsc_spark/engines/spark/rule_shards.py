"""Splits rules that do not fit in one task into shards, and sends each shard the rows that it needs."""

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
from rsc_spark.output.rule_table import has_itemsets

# These estimate how much of `task_memory` a rule uses, for its Arrow row and its share of a prefix tree.
_RULE_BYTES, _ITEM_BYTES = 40, 12


class RuleMemory(NamedTuple):
    """The size of the rules and the memory that one task may use for them, both in bytes."""

    rules: int
    task: int

    @property
    def fits(self) -> bool:
        return self.rules <= self.task

    @property
    def shards(self) -> int:
        """Return the number of shards. They are half full on average, because hashing fills them unevenly."""
        return -(-2 * self.rules // self.task)


def side_items(rules: DataFrame, side: str) -> Column:
    """Return the items of the antecedent or the consequent as one list, whether or not the rules have itemsets."""
    return F.flatten(side) if dict(rules.dtypes)[side].startswith("array<array") else F.col(side)


def _rule_bytes(rules: DataFrame) -> Column:
    items = F.size(side_items(rules, "antecedent")) + F.size(side_items(rules, "consequent"))
    return items.cast("long") * _ITEM_BYTES + _RULE_BYTES


def frame_bytes(rules: DataFrame) -> int:
    """Estimate the memory that the rules in a DataFrame need, in bytes."""
    return rules.agg(F.sum(_rule_bytes(rules))).collect()[0][0] or 0


def table_bytes(rules: pa.Table | pa.RecordBatch) -> int:
    """Estimate the memory that the rules in an Arrow table need, in bytes."""
    lists = map(pc.list_flatten, rules.columns[:2]) if has_itemsets(rules) else rules.columns[:2]
    items = sum(pc.sum(pc.list_value_length(each), min_count=0).as_py() for each in lists)
    return items * _ITEM_BYTES + len(rules) * _RULE_BYTES


def with_slots(rules: DataFrame, key: Column, task_memory: int) -> DataFrame:
    """Add the column `slot`, a number from which `with_shards` later derives each rule's shard.

    Rules with the same key get the same slot. If they would fill more than a quarter of a task's memory, they are
    spread over several consecutive slots.
    """
    keyed = rules.withColumn("key_hash", F.shiftright(F.xxhash64(key), 1))
    sizes = keyed.groupBy("key_hash").agg(F.ceil(F.sum(_rule_bytes(rules)) * 4 / task_memory).alias("pieces"))
    piece = F.pmod(F.xxhash64("antecedent", "consequent"), F.coalesce("pieces", F.lit(1)))
    joined = keyed.join(F.broadcast(sizes.where("pieces > 1")), "key_hash", "left")
    return joined.select(*rules.columns, (F.col("key_hash") + piece).alias("slot"))


def with_shards(slotted: DataFrame, shards: int) -> DataFrame:
    """Replace the column `slot` with `shard`, a number from 0 to `shards - 1`."""
    return slotted.withColumn("shard", F.pmod("slot", F.lit(shards)).cast("int")).drop("slot")


def map_shards(
    in_memory: DataFrame,
    streamed: DataFrame,
    shards: int,
    function: Callable[[pa.Table, Batches], Batches],
    schema: Any,
) -> DataFrame:
    """Call `function` once per shard, with a table of its `in_memory` rows and a stream of its `streamed` rows.

    Both frames have the column `shard`, which `function` does not see. Only the rows of `in_memory` have to fit in
    a task's memory. A shard that has none of them is skipped.
    """
    in_memory_names, streamed_names = (
        [name for name in each.columns if name != "shard"] for each in (in_memory, streamed)
    )

    def process_partition(batches: Batches) -> Batches:
        for _, pieces in itertools.groupby(_split_by_sort_key(batches), key=lambda each: each[0] // 2):
            parts = itertools.groupby(pieces, key=lambda each: each[0] % 2)
            is_streamed, first = next(parts)
            if not is_streamed:
                table = pa.Table.from_batches([batch.select(in_memory_names) for _, batch in first])
                yield from function(table, (batch.select(streamed_names) for _, rest in parts for _, batch in rest))

    # The sort key puts each shard's in-memory rows (an even key) just before its streamed rows (the next odd key).
    both = in_memory.withColumn("sort_key", F.col("shard") * 2).unionByName(
        streamed.withColumn("sort_key", F.col("shard") * 2 + 1), allowMissingColumns=True
    )
    return jobs.map_batches(
        both.repartition(shards, "shard").sortWithinPartitions("sort_key"), process_partition, schema
    )


def _split_by_sort_key(batches: Batches) -> Iterator[tuple[int, pa.RecordBatch]]:
    """Cut sorted batches wherever `sort_key` changes, and yield each piece with its key."""
    for batch in batches:
        sort_keys, starts, lengths = np.unique(batch.column("sort_key"), return_index=True, return_counts=True)
        for sort_key, start, length in zip(sort_keys.tolist(), starts, lengths, strict=True):
            yield sort_key, batch.slice(start, length)
