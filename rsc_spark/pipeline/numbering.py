"""From the cleaned input, whose blocks each have their own vocabulary, to one numbering of the items."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array, mix
from rsc_spark.data.sequence_database import SequenceDatabase, merged
from rsc_spark.data.ult import Ult
from rsc_spark.data.vocabulary import Vocabulary
from rsc_spark.engines.protocol import Workers
from rsc_spark.ingest.columns import size_limits
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.kinds import KINDS
from rsc_spark.options.definitions import Item, Options
from rsc_spark.pipeline.cleaning import CleanedInput
from rsc_spark.pipeline.database import Database
from rsc_spark.pipeline.item_sums import added_up, sum_by_item
from rsc_spark.search.bounds import seu
from rsc_spark.search.bounds.block import Block
from rsc_spark.search.bounds.seu import ItemTotals
from rsc_spark.search.query import Query


class BlockPreview(NamedTuple):
    """What `preview_block` learns about a block while it is cleaned. Utilities are in the block's own unit."""

    heaviest_long_sequence: int
    # These two are None unless they save a round. The first has the columns `item` and those of `ItemTotals`.
    totals: pa.Table | None = None
    sample: SequenceDatabase | None = None


class Numbered(NamedTuple):
    database: Database
    # These are the items that may be in a rule, in ascending order. An item's number is its index here.
    vocabulary: pa.Array
    # This counts all distinct items of the input.
    items: int
    # Under top_k, these are some of the sequences, if the driver does not hold them all.
    sample: Ult | None = None


def preview_block(query: Query, capacity: float, block: SequenceDatabase, events: int, partitions: int) -> BlockPreview:
    heaviest = KINDS[query.kind].heaviest_long_sequence(block.ult)
    if events <= capacity:
        return BlockPreview(heaviest)
    is_small = len(block.vocabulary) * partitions <= tuning.MAX_PREVIEWED_ITEMS
    totals = _totals_table(query, block) if is_small else None
    return BlockPreview(heaviest, totals, block.sample(sampling_step(events, capacity)) if query.top_k else None)


def sampling_step(events: int, capacity: float) -> int:
    return math.ceil(events / min(max(tuning.SAMPLE_EVENTS, tuning.SAMPLE_SHARE * events), capacity))


def number_items(data: CleanedInput, options: Options, first_test: Query, driver: Workers, capacity: float) -> Numbered:
    """Items that fail `first_test` may be left out, except those that `targets` or `starts` names."""
    if data.events <= capacity:
        whole = merged(data.blocks.collect(), data.facts.item_type)
        size_limits.check_item_count(items := len(whole.vocabulary))
        return Numbered(Database.on_driver(driver, whole.ult, items, options.distinct_items), whole.vocabulary, items)
    keep = partial(_promising_rows, first_test, [*(options.targets or ()), *(options.starts or ())])
    previews: list[tuple[BlockPreview, int]] = data.previews
    if all(preview.totals is not None for preview, _ in previews):
        parts = [keep(added_up([_in_common_unit(preview.totals, factor) for preview, factor in previews]))]
    else:
        parts = sum_by_item(data.blocks.map(partial(_totals_table, first_test)), keep)
    table = pa.concat_tables(table for table, _ in parts).sort_by("item")
    size_limits.check_item_count(len(table))
    vocabulary = table["item"].combine_chunks()
    totals = ItemTotals(*(np.array(table[name], np.int64) for name in ItemTotals._fields))
    blocks = data.blocks.map(numbered_block, data.workers.share(Vocabulary(vocabulary)))
    samples = [preview.sample.at_scale(data.facts.scale) for preview, _ in previews if preview.sample]
    lookup = Vocabulary(vocabulary)
    sample = Ult.concat([numbered_block(lookup, each).ult() for each in samples])
    database = Database(blocks, totals, np.ones(len(vocabulary), bool), None, data.events)
    return Numbered(database, vocabulary, sum(count for _, count in parts), sample)


def numbered_block(vocabulary: Vocabulary, block: SequenceDatabase) -> Block:
    return Block(block.ult, vocabulary.numbers_of(block.vocabulary))


def fingerprint(data: CleanedInput, numbered: Numbered) -> str:
    """Return a digest of the data that depends neither on the order of its rows nor on its partitions."""
    content = numbered.database.sum(lambda block: _content_hash(block.ult()), (2,)).tolist()
    # The database may be pruned already, but the lift also depends on the sequences that pruning emptied.
    sizes = (data.facts.scale, data.sequences, data.events, data.total_utility)
    return hashlib.sha256(json.dumps([content, sizes, numbered.vocabulary.to_pylist()]).encode()).hexdigest()


def _totals_table(query: Query, block: SequenceDatabase) -> pa.Table:
    """If rules are short, a tighter bound takes the place of the SEU."""
    totals, lists = seu.totals_and_lists(block.ult, len(block.vocabulary), query.distinct_items)
    if query.uses_length_bounds:
        totals = totals._replace(seu=seu.narrowed_bounds(lists, totals.support > 0, query)[1])
    return pa.table([block.vocabulary, *totals], ["item", *ItemTotals._fields])


def _in_common_unit(totals: pa.Table, factor: int) -> pa.Table:
    for name in ("seu", "value"):
        totals = totals.set_column(totals.column_names.index(name), name, pc.multiply(totals[name], factor))
    return totals


def _promising_rows(first_test: Query, named: Sequence[Item], table: pa.Table) -> tuple[pa.Table, int]:
    is_kept = ItemTotals(*map(np.asarray, table.columns[1:])).promising(first_test)
    codes = item_codes(named, table["item"].combine_chunks()) if named else np.empty(0, int)
    is_kept[codes[codes >= 0]] = True
    return table.filter(is_kept), len(table)


def _content_hash(ult: Ult) -> Int64Array:
    """Return the sums of the two halves of the sequences' hashes, which cannot overflow."""
    events = np.zeros(ult.events, np.uint64)
    for column in filter(len, ult[1:]):
        events = mix(events + column.astype(np.uint64))
    return mix(np.add.reduceat(events, ult.offsets[:-1])).view(np.uint32).reshape(-1, 2).sum(axis=0, dtype=np.int64)
