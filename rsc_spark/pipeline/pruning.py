"""Removes the items that no rule can hold, before the search. Each round is one sum over the blocks."""

from __future__ import annotations

import numpy as np

from rsc_spark.data.arrays import BoolArray
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.database import Database
from rsc_spark.search.bounds import pair_bounds, seu
from rsc_spark.search.query import TIGHTEST, Query


def prune(database: Database, query: Query, context: SearchContext) -> Database:
    """Return the database without unpromising items. It moves to the driver as soon as it fits a task.

    Removing an item lowers the bounds of the others, so each test is repeated for as long as that pays.
    """
    before, database = (
        database,
        context.gathered(database.narrowed(database.alive & database.totals.promising(query)), query),
    )
    if not query.prunes_by_seu:
        return database
    wants_seu = query.uses_length_bounds or _has_shrunk(before, database, query, context)
    wants_pairs = query.uses_length_bounds
    while True:
        matrix = pair_bounds.pair_matrix(database.totals, database.alive, query) if wants_pairs else None
        # A round of SEU is the cheaper one, except on a cluster, where it is the round itself that costs.
        uses_pairs = matrix is not None and (database.source is None or not wants_seu)
        if not (uses_pairs or wants_seu):
            return database
        if database.source is not None or 2 * database.events <= database.cached_events:
            database = database.cached()
        with context.workers.doing("prune the items"):
            alive = _passing_pairs(database, matrix, query) if matrix and uses_pairs else _passing_seu(database, query)
        before, database = database, context.gathered(database.narrowed(database.alive & alive), query)
        wants_seu = _has_shrunk(before, database, query, context)
        if matrix and uses_pairs:
            wants_seu, wants_pairs = False, wants_seu and matrix.is_cut


def _has_shrunk(before: Database, after: Database, query: Query, context: SearchContext) -> bool:
    is_exhaustive = query.limits.remaining_bound != TIGHTEST and after.source is not None
    left, removed = (int(before.totals.support[items].sum()) for items in (after.alive, before.alive & ~after.alive))
    return removed > left * (0 if is_exhaustive else context.costs_of(after.blocks.workers).share_worth_pruning)


def _passing_seu(database: Database, query: Query) -> BoolArray:
    items = database.items
    bounds = database.sum(
        lambda block: seu.item_bounds(block.lists(items, query.distinct_items), items, query), (items,)
    )
    return np.greater_equal(bounds, query.limits.min_bound)


def _passing_pairs(database: Database, matrix: pair_bounds.PairMatrix, query: Query) -> BoolArray:
    items = database.items
    sums = database.sum(lambda block: matrix.sums(block.lists(items, query.distinct_items)), matrix.shape)
    return pair_bounds.promising(matrix, sums, database.totals, query)
