"""`Database`: the numbered sequences that the search works on, in blocks that shrink as items are pruned."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.engines.protocol import Dataset, Workers
from rsc_spark.kinds import KINDS
from rsc_spark.matching.measuring import PatternMeasurer
from rsc_spark.search.bounds.block import Block
from rsc_spark.search.bounds.seu import ItemTotals
from rsc_spark.search.planning.tasks import RuleFilter
from rsc_spark.search.query import Query


@dataclass(frozen=True)
class Database:
    blocks: Dataset[Block]
    # These are the totals before any pruning. All but the SEU stay exact for the items that are `alive`.
    totals: ItemTotals
    alive: BoolArray
    # If the driver holds the database, these are its events, with those of items that have been pruned since.
    source: Ult | None = None
    # The blocks are computed from cached ones of this many events.
    cached_events: int = 0

    @staticmethod
    def on_driver(driver: Workers, ult: Ult, items: int, distinct_items: bool) -> Database:
        cuts = ult.cuts(min(driver.cores, ult.events // tuning.MIN_THREAD_BLOCK_EVENTS))
        blocks = driver.spread([Block(ult.slice(*cut)) for cut in cuts])
        totals = blocks.map(lambda block: np.array(block.totals(items, distinct_items)))
        sums = ItemTotals(*totals.sum((len(ItemTotals._fields), items)))
        return Database(blocks, sums, sums.support > 0, ult, ult.events)

    @property
    def items(self) -> int:
        """The items are numbered from 0 to below this."""
        return len(self.alive)

    @cached_property
    def events(self) -> int:
        return int(self.totals.events @ self.alive)

    @cached_property
    def entries(self) -> int:
        """This counts the pairs of a sequence and an alive item in it."""
        return int(self.totals.support @ self.alive)

    @property
    def max_utility(self) -> int:
        """No rule has a higher utility than the highest SEU of any item."""
        return int(self.totals.seu.max(initial=0))

    def whole(self) -> Ult:
        """Return the events of the alive items, on the driver."""
        if self.source is None:
            return Ult.concat(self.blocks.map(Block.ult).collect())
        if self.source.events == self.events:
            return self.source
        return self.source.of_items(self.alive).without_empty_sequences()

    def narrowed(self, alive: BoolArray) -> Database:
        """Return the database with only these items. Nothing is computed yet."""
        if np.array_equal(alive, self.alive):
            return self
        return replace(self, blocks=self.blocks.map(partial(Block.narrowed, alive=alive)), alive=alive)

    def cached(self, max_block_events: int | None = None) -> Database:
        """Keep the blocks as they are now. With a limit, they are first cut or joined to about that size."""
        blocks = self.blocks.map_partitions(partial(_regrouped, max_block_events)) if max_block_events else self.blocks
        return replace(self, blocks=blocks.cache(), cached_events=self.events)

    def sum(self, function: Callable[[Block], Int64Array], shape: tuple[int, ...]) -> Int64Array:
        return self.blocks.map(function).sum(shape)

    def measure(self, measurer: PatternMeasurer) -> Int64Array:
        """Return the measurer's totals. Its patterns must be made of alive items."""
        used = measurer.used_items(self.items) & self.alive
        return self.sum(lambda block: measurer.measure(block.narrowed(used).ult()), measurer.shape)

    def rule_filter(self, query: Query) -> RuleFilter | None:
        """Return the filter for rules that are on the driver. Each call of it runs one or two rounds."""
        return query.interest and KINDS[query.kind].interest_filter(query.interest, self.items, self.measure)


def _regrouped(max_events: int, blocks: Iterator[Block]) -> Iterator[Block]:
    whole = Ult.concat([block.ult() for block in blocks])
    return (Block(whole.slice(*cut)) for cut in whole.cuts(math.ceil(whole.events / max_events)))
