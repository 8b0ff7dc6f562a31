"""The `closed` option on Spark. No task holds more rules than `task_memory` allows, and the driver holds none."""

from __future__ import annotations

import functools

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rsc_spark.engines.spark import jobs, rule_shards
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.closed import ClosedCandidates, closed_mask
from rsc_spark.output.rule_table import ENCODED, from_encoded


def keep_closed(encoded: DataFrame, task_memory: int) -> DataFrame:
    """The rules that no other covers, as a lazy frame: `encoded` should stay persisted until it has been used."""
    if rule_shards.bytes_of(encoded) <= task_memory:
        return jobs.map_batches(encoded.repartition(1), _thin_together, ENCODED)
    first = F.col("antecedent")[0]
    slotted = rule_shards.with_slots(encoded, F.struct("support", first), task_memory)
    # Covering is transitive, so a rule that a neighbour covers is needed neither as a result nor as a cover.
    thinned = jobs.map_batches(slotted, functools.partial(_thin_neighbours, task_memory), ENCODED + ", slot long")
    memory = rule_shards.Memory(rule_shards.bytes_of(thinned), task_memory)
    if memory.fits:
        return jobs.map_batches(thinned.drop("slot").repartition(1), _thin_together, ENCODED)

    # A rule's cover has its support, and its first item somewhere in the antecedent. The routes come from all
    # the rules, because which neighbours meet may change whenever Spark computes `thinned` again.
    count = memory.shards
    routes = rule_shards.with_shards(slotted, count).select("support", first.alias("item"), "shard").distinct()
    covers = (
        thinned.withColumn("item", F.explode("antecedent"))
        .join(routes, ["support", "item"])
        .select(*encoded.columns, "shard")
        .distinct()
    )
    return rule_shards.by_shard(rule_shards.with_shards(thinned, count), covers, count, _strike, ENCODED)


def _thin_together(batches: Batches) -> Batches:
    if together := list(batches):
        table = pa.Table.from_batches(together)
        yield from table.filter(closed_mask(from_encoded(table))).to_batches()


def _thin_neighbours(task_memory: int, batches: Batches) -> Batches:
    neighbours, size = [], 0
    for batch in batches:
        neighbours.append(batch)
        size += rule_shards.bytes_in(batch)
        if size >= task_memory:
            yield from _thin_together(iter(neighbours))
            neighbours, size = [], 0
    yield from _thin_together(iter(neighbours))


def _strike(held: pa.Table, covers: Batches) -> Batches:
    candidates = ClosedCandidates(from_encoded(held))
    for batch in covers:
        candidates.mark_covered_by(from_encoded(batch))
    yield from held.filter(candidates.uncovered()).to_batches()
