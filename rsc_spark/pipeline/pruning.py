"""Removes the items that no rule can hold, before the search. Each round is one sum over the blocks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.database import Database
from rsc_spark.search.bounds import pair_bounds, pairs_in_place
from rsc_spark.search.bounds.block import Block
from rsc_spark.search.query import TIGHTEST, Query

# Returns the items that pass, and whether the test could remove more once the others are gone.
_Test = Callable[[Database, Query], tuple[BoolArray, bool]]


def prune(database: Database, query: Query, context: SearchContext) -> Database:
    """Return the database without unpromising items. It moves to the driver once it fits a task."""
    before, database = database, database.narrowed(database.alive & database.totals.promising(query))
    if not query.prunes_by_seu:
        return context.gathered(database, query)
    tests_pairs = query.uses_length_bounds and query.limits.max_length <= tuning.MAX_LENGTH_FOR_PAIRS
    if not (tests_pairs and _is_left_to_pairs(database, query)):
        database = context.gathered(database, query)
        if query.uses_length_bounds or _has_shrunk(before, database, query, context):
            database = _repeated(_passing_seu, database, query, context)
    return _repeated(_passing_pairs, database, query, context) if tests_pairs else database


def _is_left_to_pairs(database: Database, query: Query) -> bool:
    """On a cluster it is the round that costs. One round of pairs then does all, before the driver takes any data."""
    if database.source is not None or database.events <= tuning.MAX_EVENTS_BEFORE_PAIRS:
        return False
    matrix = pair_bounds.pair_matrix(database.totals, database.alive, query)
    return matrix is not None and not matrix.is_cut


def _repeated(test: _Test, database: Database, query: Query, context: SearchContext) -> Database:
    """Removing an item lowers the bounds of the others, so a test is repeated for as long as that pays."""
    while database.entries:
        if database.source is not None or 2 * database.events <= database.cached_events:
            database = database.cached()
        with context.workers.doing("prune the items"):
            passing, may_remove_more = test(database, query)
        before, database = database, context.gathered(database.narrowed(database.alive & passing), query)
        if not (may_remove_more and _has_shrunk(before, database, query, context)):
            break
    return database


def _has_shrunk(before: Database, after: Database, query: Query, context: SearchContext) -> bool:
    as_in_paper = query.limits.remaining_bound != TIGHTEST and after.source is not None
    share = 0 if as_in_paper else context.costs_of(after.blocks.workers).share_worth_pruning
    return before.entries - after.entries > share * after.entries


def _passing_seu(database: Database, query: Query) -> tuple[BoolArray, bool]:
    bounds = database.sum(partial(Block.item_bounds, alive=database.alive, query=query), (database.items,))
    return bounds >= query.limits.min_bound, True


def _passing_pairs(database: Database, query: Query) -> tuple[BoolArray, bool]:
    items, totals, alive = database.items, database.totals, database.alive
    matrix = pair_bounds.pair_matrix(totals, alive, query)
    most_in_place = pairs_in_place.MAX_ENTRIES if matrix is None or matrix.is_cut else tuning.MAX_ENTRIES_IN_PLACE
    if database.source is not None and database.entries < most_in_place:
        blocks = database.blocks.collect()
        whole = blocks[0] if len(blocks) == 1 else Block(database.whole())
        return pairs_in_place.promising(whole.lists(items, query.distinct_items), totals, alive, query), False
    if matrix is None:
        return alive, False
    sums = database.sum(lambda block: matrix.sums(block.lists(items, query.distinct_items)), matrix.shape)
    return pair_bounds.promising(matrix, sums, totals, query), matrix.is_cut
