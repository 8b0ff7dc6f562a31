"""Helpers that clean a table on any engine, and compare its blocks with the one block of a run in process."""

from itertools import pairwise

from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.cleaning import clean_input
from tests.support.prepared import as_lists, prepared


def cleaned(engine, table, *, orders=False, positions=False, **options):
    """Return the blocks and the `CleanedInput`, whose totals must be those of the blocks."""
    with engine.workers() as workers:
        data = clean_input(
            workers, lambda: engine.table(table), InputOptions(**options), orders=orders, positions=positions
        )
        blocks = data.blocks.collect()
    assert data.sequences == sum(block.ult.sequences for block in blocks)
    assert data.events == sum(block.ult.events for block in blocks)
    assert data.total_utility == sum(block.ult.utilities.sum() for block in blocks)
    assert all(block.keys.type == data.roles.key_type for block in blocks)
    return blocks, data


def by_sequence(blocks, facts):
    """What `as_lists` gives, for all blocks. No sequence may be in two of them."""
    pairs = [pair for block in blocks for pair in as_lists(block, facts).items()]
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


def orders_by_sequence(blocks):
    return {
        key: block.orders[start:end].to_pylist()
        for block in blocks
        for key, (start, end) in zip(block.keys.to_pylist(), pairwise(block.ult.offsets), strict=True)
    }


def assert_agrees(engine, table, **options):
    blocks, data = cleaned(engine, table, **options)
    database, facts = prepared(table, **options)
    assert (by_sequence(blocks, data.facts), data.facts) == (as_lists(database, facts), facts)
    return blocks, facts
