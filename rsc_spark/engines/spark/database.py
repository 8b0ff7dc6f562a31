"""From the cleaned input to a database of numbered items: on the driver if it fits a task, and otherwise in blocks."""

from __future__ import annotations

import functools
import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.block_measuring import totals_on_blocks
from rsc_spark.engines.spark.ingest import IngestedInput, read_blocks
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.engines.spark.workspace import Workspace, attach, detach
from rsc_spark.ingest.columns import size_limits
from rsc_spark.matching.encoded_rules import renumbered
from rsc_spark.matching.interest import InterestFilter
from rsc_spark.pipeline.run import Run
from rsc_spark.search.bounds import seu
from rsc_spark.search.bounds.seu import ItemTotals
from rsc_spark.search.counting.shipping import Spread
from rsc_spark.search.query import VARIANTS, Interest, Query

# A block has at most this many events, or fewer if `task_memory` asks for that.
# The larger the blocks, the fewer sums are shuffled.
BLOCK_EVENTS = 2_400_000


class Blocks(NamedTuple):
    """A database that stays on the executors."""

    # It has the binary column `block`, which `read_ults` decodes.
    frame: DataFrame
    spread: Spread

    def rule_filter(self, items: int, interest: Interest | None) -> InterestFilter | None:
        """The filter for rules that are on the driver. Each call of it runs one or two jobs."""
        return interest and InterestFilter(interest, items, functools.partial(totals_on_blocks, self.frame, read_ults))


class Database(NamedTuple):
    # These are the items that can be in a rule, in ascending order. The data's item numbers are indices into it.
    vocabulary: pa.Array
    query: Query
    data: Ult | Blocks
    # No rule has a higher utility than this.
    max_utility: int
    # This identifies the sequences, whatever their order and partitioning.
    content_hash: int

    def fingerprint(self) -> str:
        """A digest of the data, by which a checkpoint recognises it."""
        return hashlib.sha256(json.dumps([self.content_hash, self.vocabulary.to_pylist()]).encode()).hexdigest()


def load_database(data: IngestedInput, run: Run, capacity: int, workspace: Workspace) -> Database:
    """`capacity` is the number of events that one task may hold."""
    if data.events <= capacity:
        return _collect_input(data, run)
    vocabulary, totals, run.items = _promising_items(data, run)
    query = run.query(vocabulary).narrowed_by_lift(totals.support)
    kept = totals.promising(query)
    vocabulary, query, max_utility = pc.filter(vocabulary, kept), query.for_items(kept), int(totals.seu.max(initial=0))
    events = int(totals.events[kept].sum())
    frame, block_events = data.blocks, min(BLOCK_EVENTS, capacity)
    if events > capacity and not data.is_evenly_partitioned:
        frame = frame.repartition(
            max(math.ceil(data.events / (0.8 * BLOCK_EVENTS)), min(jobs.cores(workspace.spark), events // 250_000))
        )
    frame = attach(frame, upload_vocabulary(vocabulary, workspace))
    frame = jobs.map_batches(frame, functools.partial(_number_items, block_events), "block binary, hash long")
    if events <= capacity:
        ult = collect_ult(frame)
        return Database(vocabulary, query, ult, max_utility, _content_hash(ult))
    frame = workspace.persist(frame)
    hashes = [row[0] for row in frame.select("hash").collect()]
    blocks = Blocks(frame.select("block"), Spread(len(hashes), events, capacity))
    return Database(vocabulary, query, blocks, max_utility, sum(hashes) % 2**63)


def upload_vocabulary(vocabulary: pa.Array, workspace: Workspace) -> DataFrame:
    return workspace.upload(jobs.to_ipc(pa.table([vocabulary], ["item"])))


def detach_vocabulary(batches: Batches) -> tuple[pa.Array, Batches]:
    """In a task, return the vocabulary that was uploaded and attached, and all of the batches."""
    attached, batches = detach(batches)
    return jobs.from_ipc(attached)["item"].combine_chunks() if attached else pa.nulls(0), batches


def read_ults(batches: Iterable[pa.RecordBatch]) -> Iterator[Ult]:
    """Decode the rows of `Blocks.frame`."""
    return (Ult.from_bytes(block.as_buffer()) for batch in batches for block in batch.column("block"))


def collect_ult(blocks: DataFrame) -> Ult:
    return Ult.concat(list(read_ults(jobs.collect(blocks).to_batches())))


def _collect_input(data: IngestedInput, run: Run) -> Database:
    """Number a small input on the driver, which saves two Spark jobs."""
    parts = list(read_blocks(iter(jobs.collect(data.blocks).to_batches())))
    vocabulary = pc.unique(pa.chunked_array([part.vocabulary for part in parts], data.facts.item_type)).sort()
    size_limits.check_item_count(len(vocabulary))
    ult, run.items = Ult.concat([renumbered(part, vocabulary) for part in parts]), len(vocabulary)
    totals = seu.item_totals(ult, np.ones(run.items, bool), run.options.distinct_items)
    query = run.query(vocabulary).narrowed_by_lift(totals.support)
    return Database(vocabulary, query, ult, int(totals.seu.max(initial=0)), _content_hash(ult))


def _promising_items(data: IngestedInput, run: Run) -> tuple[pa.Array, ItemTotals, int]:
    """Return the items that pass a first test of SEU and support, their totals, and the number of all items.

    The other items never reach the driver, except those that `targets` or `starts` names.
    """
    schema = StructType().add("item", jobs.spark_type(data.facts.item_type))
    for name in ItemTotals._fields:
        schema.add(name, "long")
    sums = [F.sum(name).alias(name) for name in ItemTotals._fields]
    add_up = functools.partial(_item_totals, run.options.distinct_items)
    by_item = jobs.map_batches(data.blocks, add_up, schema).groupBy("item").agg(*sums)
    is_wanted = (F.col("seu") >= run.limits.min_bound) & (F.col("support") >= run.limits.min_support)
    if not VARIANTS[run.options.variant].prunes_by_seu:
        is_wanted = F.lit(True)
    if named := [str(item) for item in (*(run.options.targets or ()), *(run.options.starts or ()))]:
        is_wanted |= F.col("item").cast("string").isin(named)
    # The other items are counted together, in the one row that has no item.
    wanted = by_item.groupBy(F.when(is_wanted, F.col("item")).alias("item")).agg(*sums, F.count("*").alias("items"))
    table = jobs.collect(wanted.limit(size_limits.MAX_ITEMS + 2))
    size_limits.check_item_count(items := pc.sum(table["items"], min_count=0).as_py())
    table = table.filter(table["item"].is_valid()).sort_by("item")
    totals = ItemTotals(*(np.array(table[name], np.int64) for name in ItemTotals._fields))
    return table["item"].cast(data.facts.item_type).combine_chunks(), totals, items


def _item_totals(distinct_items: bool, batches: Batches) -> Batches:
    for part in read_blocks(batches):
        totals = seu.item_totals(part.ult, np.ones(len(part.vocabulary), bool), distinct_items)
        yield pa.record_batch([part.vocabulary, *totals], names=["item", *ItemTotals._fields])


def _number_items(block_events: int, batches: Batches) -> Batches:
    vocabulary, batches = detach_vocabulary(batches)
    parts = (renumbered(part, vocabulary).without_empty_sequences() for part in read_blocks(batches))
    for block in _regroup(parts, block_events):
        yield pa.record_batch([pa.array([block.to_bytes()]), pa.array([_content_hash(block)])], ["block", "hash"])


def _regroup(parts: Iterator[Ult], max_events: int) -> Iterator[Ult]:
    """Yield the same sequences in blocks of at most `max_events` events, or of one sequence."""
    pending: list[Ult] = []
    room = max_events
    for part in parts:
        first = 0
        while first < part.sequences:
            end = int(np.searchsorted(part.offsets, part.offsets[first] + room, "right")) - 1
            if end <= first and pending:
                yield Ult.concat(pending)
                pending, room = [], max_events
                continue
            pending.append(part.slice(first, first := max(end, first + 1)))
            room -= pending[-1].events
    if pending:
        yield Ult.concat(pending)


def _content_hash(ult: Ult) -> int:
    """The sum of the sequences' hashes, modulo 2 ** 63."""
    events = np.zeros(ult.events, np.uint64)
    for column in filter(len, ult[1:]):
        events = _mix(events + column.astype(np.uint64))
    return int(_mix(np.add.reduceat(events, ult.offsets[:-1])).sum()) % 2**63


def _mix(values: Int64Array) -> Int64Array:
    """One multiplication and shift of SplitMix64, which is enough to tell data sets apart."""
    values = (values + np.uint64(0x9E3779B97F4A7C15)) * np.uint64(0xBF58476D1CE4E5B9)
    return values ^ (values >> np.uint64(29))
