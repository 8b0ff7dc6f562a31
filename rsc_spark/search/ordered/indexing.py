"""Records which items follow each event of a pruned node, in the form that the sieve reads.

There are two forms. If the node has few items for the length of its suffixes, it gets a table with a row for each
suffix and a column for each item. The steps of a suffix are numbered from 1 by their *keys*. A cell holds the key of
the item's last step in the suffix and its best utility there, or 0. Otherwise each suffix gets an item list at the end
of its own part of `arena.suffix_items`: its distinct items, in the order of their last events.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Record, unsigned
from rsc_spark.jit import vectors
from rsc_spark.jit.branchless import larger, select, smaller
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.jit.vectors import WIDTH
from rsc_spark.search.ordered.fine_sieve import row_width, scaled
from rsc_spark.search.ordered.layout import LOW_BITS, LOW_MASK, MAX_KEY, PADDING, Arena, Data, Extensions, Node, Scratch
from rsc_spark.tuning import MAX_TABLE_CELLS_PER_EVENT


@inline_kernel
def index_suffixes(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena) -> None:
    """Build the node's table or its item lists. Leave the `followers` of each event in `scratch.positions`."""
    rows = 1 + min(row.end_occurrence - row.first_occurrence, node.end - node.start)
    end_cell = row.first_cell + vectors.padded(rows * row_width(node.items))
    is_dense = rows * node.items <= MAX_TABLE_CELLS_PER_EVENT * (node.end - node.start)
    has_table = is_dense and rows <= LOW_MASK and end_cell + PADDING <= len(arena.table)
    if has_table and node.is_root and node.items > WIDTH:
        sort_items(node.items, scratch)
    if has_table:
        row.columns, row.end_cell = node.items, end_cell
        _fill_table(node, row, data, scratch, arena)
    else:
        fill_item_lists(node, scratch, arena)


@inline_kernel
def sort_items(count: int, scratch: Scratch) -> None:
    """Put the items with the highest bounds first, by Shell's sort. A table passes its order on to the nodes below.

    The columns that pass the sieve then lie together, so the fine sieve reads fewer vectors. The order also does not
    depend on that of the sequences, so a task that is retried hands back the same unfinished work.
    """
    items, gap = scratch.items, count
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, count):
            item, position = items[unsigned(index)], index
            bound = scratch.item_sums[item].bound
            while position >= gap:
                other = items[unsigned(position - gap)]
                if scratch.item_sums[other].bound - bound + (other < item) > 0:
                    break
                items[unsigned(position)], position = other, position - gap
            items[unsigned(position)] = item


@inline_kernel
def _fill_table(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena) -> None:
    """Fill the table. Its row 0 holds the item of each column, and the suffixes' rows follow.

    The steps beyond MAX_KEY share that key, and count as following each other, which can only overstate a bound.
    """
    table, width = arena.table[row.first_cell :], row_width(node.items)
    for index in range(0, row.end_cell - row.first_cell, WIDTH):
        vectors.store(vectors.filled(0), table, index)
    for column in range(node.items):
        table[unsigned(column)] = item = scratch.items[unsigned(column)]
        scratch.item_sums[item].seen = column
    suffix, key, last_seq, last_step = 0, 0, -1, -1
    for index in range(node.start, node.end):
        event = arena.events[unsigned(index)]
        is_first, last_seq = event.seq != last_seq, event.seq
        key, last_step = smaller(select(is_first, 0, key) + (event.step != last_step), MAX_KEY), event.step
        suffix += is_first
        cell = unsigned(suffix * width + scratch.item_sums[event.item].seen)
        table[cell] = key << LOW_BITS | larger(scaled(event.utility, data), table[cell] & LOW_MASK)
        scratch.positions[unsigned(index)] = (key - (key == MAX_KEY)) << LOW_BITS | suffix


@inline_kernel
def fill_item_lists(node: Node, scratch: Scratch, arena: Arena) -> None:
    """Fill the item lists backward, so that the items after any event are at the end of its suffix's list."""
    for index in range(node.items):
        scratch.item_sums[scratch.items[unsigned(index)]].seen = -1
    first = followers = last_seq = last_step = -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[unsigned(index)]
        item, seq, sums = event.item, event.seq, scratch.item_sums[event.item]
        first, last_seq = select(seq != last_seq, index + 1, first), seq
        followers, last_step = select(event.step != last_step, first, followers), event.step
        is_new, sums.seen = sums.seen != seq, seq
        arena.suffix_items[unsigned(first - 1)], scratch.positions[unsigned(index)] = item, followers
        first -= is_new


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
