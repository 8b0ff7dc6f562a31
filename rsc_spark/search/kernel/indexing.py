"""Records which items follow each event of a pruned node, in the form that the sieve reads.

There are two forms. If the node has few items for the length of its suffixes, it gets a table with a row for each
suffix and a column for each item. A cell holds the last step of that item in that suffix, or 0. Otherwise each suffix
gets an item list in `arena.suffix_items`: its distinct items, the latest first.
"""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import larger, select
from rsc_spark.search.kernel.fine_sieve import scaled
from rsc_spark.search.kernel.lanes import LANES
from rsc_spark.search.kernel.layout import Arena, Data, Extensions, Node, Record, Scratch, unsigned

# With more cells than this for each event, a table costs more to fill than it saves.
MAX_CELLS_PER_EVENT = 16


@inline_kernel
def index_suffixes(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena) -> None:
    """Build the node's table or its item lists.

    Afterwards, `scratch.positions` holds for each event where its row of the table starts. With item lists, it holds
    where the items of later steps end.
    """
    rows = 1 + min(row.end_occurrence - row.first_occurrence, node.end - node.start)
    room = len(arena.table) - LANES - row.first_cell
    if rows * node.items <= min(MAX_CELLS_PER_EVENT * (node.end - node.start), room):
        row.columns, row.end_cell = node.items, row.first_cell + rows * node.items
        _fill_table(node, row, data, scratch, arena)
    else:
        fill_item_lists(node, scratch, arena)


@inline_kernel
def _fill_table(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena) -> None:
    """Fill the table. Its first row holds the item of each column, and the suffixes' rows follow."""
    table, position, last_seq = arena.table, row.first_cell, -1
    for index in range(position, row.end_cell):
        table[unsigned(index)] = 0
    for column in range(node.items):
        table[unsigned(position + column)] = item = scratch.items[unsigned(column)]
        scratch.item_sums[item].seen = column
    for index in range(node.start, node.end):
        event = arena.events[unsigned(index)]
        position, last_seq = position + select(event.seq != last_seq, node.items, 0), event.seq
        cell = unsigned(position + scratch.item_sums[event.item].seen)
        earlier = select(table[cell] > 0, arena.best_utilities[cell], 0)
        arena.best_utilities[cell] = larger(scaled(event.utility, data), earlier)
        table[cell], scratch.positions[unsigned(index)] = event.step, position


@inline_kernel
def fill_item_lists(node: Node, scratch: Scratch, arena: Arena) -> None:
    """Fill the item lists backward, so that the items after any event are at the start of its suffix's list."""
    for index in range(node.items):
        scratch.item_sums[scratch.items[unsigned(index)]].seen = -1
    written, later_end, last_step = node.start, node.start, -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[unsigned(index)]
        item, seq, sums = event.item, event.seq, scratch.item_sums[event.item]
        later_end, last_step = select(event.step != last_step, written, later_end), event.step
        is_new, sums.seen = sums.seen != seq, seq
        arena.suffix_items[unsigned(written)], scratch.positions[unsigned(index)] = item, later_end
        written += is_new


@inline_kernel
def fill_reach_ends(node: Node, data: Data, extensions: Extensions | None, arena: Arena) -> None:
    """Fill `arena.reach_ends`. Under max_span, an event of the root reaches as far as a pattern that it starts."""
    reach, end = data.reach, node.start
    if extensions is not None:
        reach = extensions.span if node.is_root and len(extensions.span) > 0 else reach
    for index in range(node.start, node.end if data.has_short_reach else node.start):
        last_step = reach[arena.events[unsigned(index)].step]
        while end < node.end and arena.events[unsigned(end)].step <= last_step:
            end += 1
        arena.reach_ends[unsigned(index)] = end
