"""Implements the `closed` option on Spark. `matching/closed.py` defines when one rule covers another.

No task holds more rules than `task_memory` allows, and the driver holds none.
"""

from __future__ import annotations

import functools

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rsc_spark.data.rules import JOINS_SET
from rsc_spark.engines.spark import jobs, rule_shards
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.closed import ClosedCandidates, closed_mask
from rsc_spark.output.rule_table import from_encoded


def keep_closed(encoded: DataFrame, task_memory: int) -> DataFrame:
    """Return the rules that no other rule covers.

    The returned frame is lazy, so `encoded` should stay persisted until that frame has been used.
    """
    if rule_shards.frame_bytes(encoded) <= task_memory:
        return jobs.map_batches(encoded.repartition(1), _filter_all, encoded.schema)
    first_item = F.col("antecedent")[0]
    slotted = rule_shards.with_slots(encoded, F.struct("support", first_item), task_memory)
    # First drop the rules that are covered within their own chunk. Covering is transitive, so they are not needed
    # to cover other rules either.
    prefiltered = jobs.map_batches(slotted, functools.partial(_filter_in_chunks, task_memory), slotted.schema)
    memory = rule_shards.RuleMemory(rule_shards.frame_bytes(prefiltered), task_memory)
    if memory.fits:
        return jobs.map_batches(prefiltered.drop("slot").repartition(1), _filter_all, encoded.schema)

    # Send each shard the rules that could cover one of its own. A covering rule has the same support, and its
    # antecedent contains the covered rule's first item. The routes are built from all the rules, because the chunks,
    # and so the rules in `prefiltered`, may change whenever Spark computes that frame again.
    shard_count = memory.shards
    routes = (
        rule_shards.with_shards(slotted, shard_count).select("support", first_item.alias("item"), "shard").distinct()
    )
    covers = (
        prefiltered.withColumn("item", F.explode("antecedent"))
        .withColumn("item", F.col("item") % JOINS_SET)
        .join(routes, ["support", "item"])
        .select(*encoded.columns, "shard")
        .distinct()
    )
    return rule_shards.map_shards(
        rule_shards.with_shards(prefiltered, shard_count), covers, shard_count, _drop_covered, encoded.schema
    )


def _filter_all(batches: Batches) -> Batches:
    """Compare all the given rules with each other, and keep those that are not covered."""
    if collected := list(batches):
        table = pa.Table.from_batches(collected)
        yield from table.filter(closed_mask(from_encoded(table))).to_batches()


def _filter_in_chunks(task_memory: int, batches: Batches) -> Batches:
    """Split a partition into chunks of about `task_memory` bytes, and filter each chunk on its own."""
    chunk, size = [], 0
    for batch in batches:
        chunk.append(batch)
        size += rule_shards.table_bytes(batch)
        if size >= task_memory:
            yield from _filter_all(iter(chunk))
            chunk, size = [], 0
    yield from _filter_all(iter(chunk))


def _drop_covered(shard_rules: pa.Table, covers: Batches) -> Batches:
    """Keep the rules of one shard that none of the rules in `covers` covers."""
    candidates = ClosedCandidates(from_encoded(shard_rules))
    for batch in covers:
        candidates.mark_covered_by(from_encoded(batch))
    yield from shard_rules.filter(candidates.uncovered()).to_batches()
