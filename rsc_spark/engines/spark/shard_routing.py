"""Matching on Spark when the rules outgrow a task: sequences go to the shards of rules that they could match."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, IntegerType, LongType, StructType

from rsc_spark.engines.spark import jobs, rule_shards
from rsc_spark.engines.spark.ingest import IngestedInput, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.encoded_rules import list_array, renumbered
from rsc_spark.preprocess.sequence_database import SequenceDatabase
from rsc_spark.search.ult import Int32Array, Ult, offsets_of

_EVENT_COLUMNS = {
    "items": IntegerType(),
    "steps": IntegerType(),
    "utilities": LongType(),
    "reach": IntegerType(),
}


class _Route(NamedTuple):
    """A shard needs the sequences that hold one of its `leads`, and of those only its `items`."""

    shard: int
    items: Int32Array
    leads: Int32Array


def match_shards(
    rules: DataFrame,
    data: IngestedInput,
    leading: Sequence[str],
    memory: rule_shards.Memory,
    function: Callable[[pa.Table, Iterator[SequenceDatabase]], Batches],
    schema: StructType,
) -> DataFrame:
    """Call `function` with each shard of rules and the sequences that hold the first item of a `leading` side.

    The driver sees only which items each shard has.
    """
    count = max(memory.shards, jobs.cores(rules.sparkSession))
    sharded = rule_shards.with_shards(rule_shards.with_slots(rules, F.col("antecedent")[0], memory.task), count)
    vocabulary, routes = _routes(sharded, leading)
    routed_schema = StructType().add("shard", IntegerType()).add("sequence", jobs.spark_type(data.key_type))
    for name, kind in _EVENT_COLUMNS.items():
        routed_schema.add(name, ArrayType(kind))
    routed = jobs.map_batches(data.blocks, functools.partial(_send, vocabulary, routes), routed_schema)

    def run(held: pa.Table, batches: Batches) -> Batches:
        return function(held, (_receive(batch, vocabulary) for batch in batches))

    return rule_shards.by_shard(sharded, routed, count, run, schema)


def _routes(sharded: DataFrame, leading: Sequence[str]) -> tuple[pa.Array, list[_Route]]:
    leads = F.array(*(F.col(side)[0] for side in leading)).alias("leads")
    pairs = jobs.collect(
        sharded.select("shard", leads, F.explode(F.concat("antecedent", "consequent")).alias("item"))
        .groupBy("shard", "item")
        .agg(F.max(F.array_contains("leads", F.col("item"))).alias("leads"))
    ).sort_by("shard")
    vocabulary = pc.unique(pairs["item"]).sort()
    items, is_lead = np.asarray(pc.index_in(pairs["item"], vocabulary)), np.asarray(pairs["leads"])
    numbers, starts, lengths = np.unique(pairs["shard"], return_index=True, return_counts=True)
    runs = [slice(start, start + length) for start, length in zip(starts, lengths, strict=True)]
    return vocabulary, [
        _Route(number, items[run], items[run][is_lead[run]]) for number, run in zip(numbers.tolist(), runs, strict=True)
    ]


def _send(vocabulary: pa.Array, routes: list[_Route], batches: Batches) -> Batches:
    """A row a sequence, so that Spark's limit on a batch's rows also bounds its bytes."""
    for database in read_blocks(batches):
        ult = renumbered(database, vocabulary)
        owners = np.repeat(np.arange(ult.sequences), np.diff(ult.offsets))
        for route in routes:
            wanted = np.zeros(ult.sequences, bool)
            wanted[owners[np.isin(ult.items, route.leads)]] = True
            part = ult.keep_events(wanted[owners] & np.isin(ult.items, route.items)).without_empty_sequences()
            # Without gap limits `reach` is empty, and so is each of its lists.
            events = [list_array(np.minimum(part.offsets, len(array)), pa.array(array)) for array in part[1:]]
            columns = [np.full(part.sequences, route.shard, np.int32), pc.filter(database.keys, wanted), *events]
            yield pa.record_batch(columns, names=["shard", "sequence", *_EVENT_COLUMNS])


def _receive(batch: pa.RecordBatch, vocabulary: pa.Array) -> SequenceDatabase:
    offsets = offsets_of(np.asarray(pc.list_value_length(batch.column("items"))))
    events = (np.array(batch.column(name).flatten()) for name in _EVENT_COLUMNS)
    return SequenceDatabase(Ult(offsets, *events), vocabulary, batch.column("sequence"))
