"""The vertical form of a projected database, which a dense node of plain data and all nodes below it take.

It is a matrix with a row for each suffix and a column for each item, stored by column. A cell holds the item's position
in the suffix, counted from 1, above its exact utility, or 0 if the suffix lacks the item. So an item follows another in
a suffix exactly if its cell is greater, and every scan works on WIDTH suffixes at once. Bounding the children compares
each pair of columns, so this pays only if the items are few and most suffixes have many of them.

From `row.first_cell` on, the arena's table holds the prefix's utility in each suffix, and then the columns. A column
has `height` cells, then `height` bounds of the item as a child, and then a vector that starts with the item.
"""

from __future__ import annotations

from rsc_spark.data.arrays import IndexArray, Int32Array, Record, unsigned
from rsc_spark.jit import vectors
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.jit.vectors import WIDTH, add, filled, load, padded, store, total, where_above
from rsc_spark.search.ordered.layout import EXACT_BITS, EXACT_MASK, MAX_POSITION, PADDING, Arena, Data, Node, Scratch
from rsc_spark.tuning import COLUMNS_OF_OVERHEAD, VECTORS_PER_WORK, WORK_PER_VERTICAL_SIEVE

# The vote reads this many columns at once.
_COLUMNS_AT_ONCE = 4
HIGHEST_CELL = 2**31 - 1


@inline_kernel
def pitch_of(height: int) -> int:
    """Return the cells from one column to the next. They fill an odd number of cache lines, which spreads them out."""
    return 2 * height + WIDTH


@inline_kernel
def utilities_of(cells: vectors.Vector) -> vectors.Vector:
    """This also works on a sum of one suffix's cells, since the utility of a whole sequence fits in a cell."""
    return vectors.bitwise_and(cells, filled(EXACT_MASK))


@inline_kernel
def suits(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena) -> bool:
    """Return whether the node may take the vertical form, gains by it, and has room for all the nodes below it.

    This form has no bounds for targets or for a length limit, so neither may rule out anything below the node.
    """
    height, items = padded(row.end_occurrence - row.first_occurrence), node.items
    if not (
        height <= data.max_vertical_height
        and items <= MAX_POSITION
        and items * (items + COLUMNS_OF_OVERHEAD) * height <= data.cell_pairs_per_event * (node.end - node.start)
        and node.remaining_length >= items - 1
        and 3 * height <= len(scratch.matrix)
    ):
        return False
    for index in range(items):
        if not data.is_target[scratch.items[unsigned(index)]]:
            return False
    columns_below = items * (items + 3) // 2 + _COLUMNS_AT_ONCE
    return bool(row.first_cell + columns_below * pitch_of(height) + PADDING <= len(arena.table))


@inline_kernel
def from_events(node: Node, row: Record, scratch: Scratch, arena: Arena) -> None:
    """Give the node the vertical form of its events."""
    table, height = arena.table, padded(row.end_occurrence - row.first_occurrence)
    for at in range(0, height, WIDTH):
        store(filled(0), table, row.first_cell + at)
    for column in range(node.items):
        item, start = scratch.items[unsigned(column)], row.first_cell + height + column * pitch_of(height)
        for at in range(0, height, WIDTH):
            store(filled(0), table, start + at)
        table[unsigned(start + 2 * height)], scratch.item_sums[item].seen = item, start
    first_cell, suffix, last_seq, position = row.first_cell, -1, -1, 0
    for index in range(node.start, node.end):
        event = arena.events[unsigned(index)]
        is_first, last_seq = event.seq != last_seq, event.seq
        suffix, position = suffix + is_first, position * (not is_first) + 1
        table[unsigned(first_cell + suffix)] = event.base
        table[unsigned(scratch.item_sums[event.item].seen + suffix)] = position << EXACT_BITS | event.utility
    row.height, row.columns = height, node.items


@inline_kernel
def from_parent(
    row: Record, parent: Record, min_bound: int, min_support: int, table: IndexArray, scratch: Scratch, state: Record
) -> None:
    """Give a child of a vertical node the columns that pass the sieve. It may be left with none."""
    count = _vote(row.first_occurrence, parent, min_bound, table, scratch)
    state.work += WORK_PER_VERTICAL_SIEVE + parent.columns * parent.height // (2 * WIDTH * VECTORS_PER_WORK)
    while count:
        state.work += 2 * count * parent.height // (WIDTH * VECTORS_PER_WORK)
        before, count = count, _refine(row.first_occurrence, count, parent, min_bound, min_support, table, scratch)
        if count * 8 > before * 7:
            _copy(row, count, parent, table, scratch)
            state.work += count * row.height // WIDTH
            return


@inline_kernel
def _vote(own: int, parent: Record, min_bound: int, table: IndexArray, scratch: Scratch) -> int:
    """List where the columns start that pass the vote of `sieve`, and return how many there are.

    The child's column starts at `own`. Its bound is 0 in the suffixes that lack it. The last group may read beyond the
    last column, for which `suits` has left room, and those votes are not used.
    """
    height, pitch, count = parent.height, pitch_of(parent.height), 0
    first = parent.first_cell + height
    end = first + parent.columns * pitch
    while first < end:
        one = two = three = four = filled(0)
        for at in range(0, height, WIDTH):
            limit, bound = load(table, own + at), load(table, own + height + at)
            one = add(one, where_above(load(table, first + at), limit, bound))
            two = add(two, where_above(load(table, first + pitch + at), limit, bound))
            three = add(three, where_above(load(table, first + 2 * pitch + at), limit, bound))
            four = add(four, where_above(load(table, first + 3 * pitch + at), limit, bound))
        for votes in (total(one), total(two), total(three), total(four)):
            scratch.column_starts[unsigned(count)] = first
            count, first = count + ((votes >= min_bound) & (first < end)), first + pitch
    return count


@inline_kernel
def _refine(
    own: int, count: int, parent: Record, min_bound: int, min_support: int, table: IndexArray, scratch: Scratch
) -> int:
    """Keep the listed columns that pass the support and the bound by suffix of `fine_sieve`, and return their number.

    This leaves three columns in `scratch.matrix`: the cell that an item must exceed to follow the child, the bound of
    the suffix, and a value that is 0 if no listed item follows there.
    """
    height, starts, matrix, kept = parent.height, scratch.column_starts, scratch.matrix, 0
    for at in range(0, height, WIDTH):
        cells = load(table, own + at)
        limit = add(cells, where_above(filled(1), cells, filled(HIGHEST_CELL)))
        later = followed = filled(0)
        for nth in range(count):
            other = load(table, starts[unsigned(nth)] + at)
            other = where_above(other, limit, other)
            later, followed = add(later, other), vectors.maximum(followed, other)
        bound = add(load(table, parent.first_cell + at), utilities_of(add(cells, later)))
        store(limit, matrix, at)
        store(bound, matrix, height + at)
        store(followed, matrix, 2 * height + at)
    for nth in range(count):
        starts[unsigned(kept)] = start = starts[unsigned(nth)]
        kept += column_passes(start, height, min_bound, min_support, table, matrix)
    return kept


@inline_kernel
def column_passes(
    start: int, height: int, min_bound: int, min_support: int, table: IndexArray, matrix: Int32Array
) -> bool:
    """Test the suffixes where the column's cell exceeds the matrix's first column. Its second has their bounds."""
    bound = support = filled(0)
    for at in range(0, height, WIDTH):
        cells, limit = load(table, start + at), load(matrix, at)
        bound = add(bound, where_above(cells, limit, load(matrix, height + at)))
        support = add(support, where_above(cells, limit, filled(1)))
    return bool((total(bound) >= min_bound) & (total(support) >= min_support))


@inline_kernel
def _copy(row: Record, count: int, parent: Record, table: IndexArray, scratch: Scratch) -> None:
    """Copy the listed columns without the cells that do not follow the child, and without the empty suffixes."""
    matrix, old_height = scratch.matrix, parent.height
    # The list of the suffixes that stay replaces the bounds of `_refine`. An empty suffix fills up the last vector.
    suffixes, used, empty_suffix = matrix[old_height:], 0, 0
    # A prefix that was handed to a task has its support in all of the data, which may exceed that in this part.
    height = min(padded(row.support), old_height)
    if height < old_height:
        for suffix in range(old_height):
            suffixes[unsigned(used)] = suffix
            is_used = matrix[unsigned(2 * old_height + suffix)] != 0
            used, empty_suffix = used + is_used, max(empty_suffix, suffix * (not is_used))
        height = padded(used)
        for index in range(used, height):
            suffixes[unsigned(index)] = empty_suffix
    row.first_cell, row.height, row.columns = parent.end_cell, height, count
    for at in range(0, height, WIDTH):
        start = row.first_cell + height + at
        if height < old_height:
            limit = vectors.gather(matrix, 0, suffixes, at)
            base = vectors.gather(table, parent.first_cell, suffixes, at)
            for nth in range(count):
                other = vectors.gather(table, scratch.column_starts[unsigned(nth)], suffixes, at)
                store(where_above(other, limit, other), table, start + nth * pitch_of(height))
        else:
            limit, base = load(matrix, at), load(table, parent.first_cell + at)
            for nth in range(count):
                other = load(table, scratch.column_starts[unsigned(nth)] + at)
                store(where_above(other, limit, other), table, start + nth * pitch_of(height))
        # Where the child is absent, this base is wrong but no cell is left to use it.
        store(add(base, utilities_of(limit)), table, row.first_cell + at)
    for nth in range(count):
        item = table[unsigned(scratch.column_starts[unsigned(nth)] + 2 * old_height)]
        table[unsigned(row.first_cell + 3 * height + nth * pitch_of(height))] = item
