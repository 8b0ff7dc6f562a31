"""Removes the items that no rule can hold, before the search. Each round is one sum over the blocks."""

from __future__ import annotations

from functools import partial

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.database import Database
from rsc_spark.search.bounds import pair_bounds, pairs_in_place
from rsc_spark.search.bounds.block import Block
from rsc_spark.search.query import TIGHTEST, Query


def prune(database: Database, query: Query, context: SearchContext) -> Database:
    """Return the database without unpromising items. It moves to the driver as soon as it fits a task.

    Removing an item lowers the bounds of the others, so each test is repeated for as long as that pays.
    """
    wants_pairs = (
        query.prunes_by_seu and query.uses_length_bounds and query.limits.max_length <= tuning.MAX_LENGTH_FOR_PAIRS
    )
    before, database = database, database.narrowed(database.alive & database.totals.promising(query))
    # The pairs remove so much that the driver is spared the database until they have been tested.
    if not wants_pairs or database.events <= tuning.MAX_EVENTS_BEFORE_PAIRS:
        database = context.gathered(database, query)
    wants_seu = query.prunes_by_seu and (query.uses_length_bounds or _has_shrunk(before, database, query, context))
    while (wants_seu or wants_pairs) and database.entries:
        if database.source is not None or 2 * database.events <= database.cached_events:
            database = database.cached()
        with context.workers.doing("prune the items"):
            alive, is_exhaustive = None, False
            # A round of SEU is the cheaper one, except on a cluster, where it is the round itself that costs.
            if wants_pairs and (database.source is None or not wants_seu):
                alive, is_exhaustive = _passing_pairs(database, query)
            if alive is None and not wants_seu:
                break
            tested_pairs, alive = alive is not None, _passing_seu(database, query) if alive is None else alive
        before, database = database, context.gathered(database.narrowed(database.alive & alive), query)
        wants_seu = _has_shrunk(before, database, query, context)
        if tested_pairs:
            wants_seu, wants_pairs = False, wants_seu and not is_exhaustive
    return context.gathered(database, query)


def _has_shrunk(before: Database, after: Database, query: Query, context: SearchContext) -> bool:
    as_in_paper = query.limits.remaining_bound != TIGHTEST and after.source is not None
    share = 0 if as_in_paper else context.costs_of(after.blocks.workers).share_worth_pruning
    return before.entries - after.entries > share * after.entries


def _passing_seu(database: Database, query: Query) -> BoolArray:
    bounds = database.sum(partial(Block.item_bounds, alive=database.alive, query=query), (database.items,))
    return np.greater_equal(bounds, query.limits.min_bound)


def _passing_pairs(database: Database, query: Query) -> tuple[BoolArray | None, bool]:
    """Return the items that pass, or None if the test is of no use, and whether it had all the partners it wanted."""
    items, totals, alive = database.items, database.totals, database.alive
    matrix = pair_bounds.pair_matrix(totals, alive, query)
    lacks_partners = matrix is None or matrix.is_cut
    if database.source is not None and database.entries < (2**29 if lacks_partners else tuning.MAX_ENTRIES_IN_PLACE):
        blocks = database.blocks.collect()
        whole = blocks[0] if len(blocks) == 1 else Block(database.whole())
        return pairs_in_place.promising(whole.lists(items, query.distinct_items), totals, alive, query), True
    if matrix is None:
        return None, False
    sums = database.sum(lambda block: matrix.sums(block.lists(items, query.distinct_items)), matrix.shape)
    return pair_bounds.promising(matrix, sums, totals, query), not lacks_partners
