"""Prunes a node of the `vertical` form and lists its children, by the bounds of `plain_bounds`."""

from __future__ import annotations

from rsc_spark.data.arrays import IndexArray, Record, Records, unsigned
from rsc_spark.jit import vectors
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.jit.vectors import WIDTH, add, filled, load, maximum, minimum, store, total, where, where_above
from rsc_spark.search.ordered.layout import Scratch
from rsc_spark.search.ordered.vertical import HIGHEST_CELL, column_passes, pitch_of, utilities_of
from rsc_spark.tuning import VECTORS_PER_WORK, WORK_PER_VERTICAL_NODE


@inline_kernel
def prune_and_list(
    row: Record,
    min_bound: int,
    min_support: int,
    table: IndexArray,
    scratch: Scratch,
    children: Records,
    state: Record,
) -> None:
    """List the children. A child's `first_occurrence` is where its column starts, and its `size` is an estimate."""
    while True:
        columns = row.columns
        state.work += WORK_PER_VERTICAL_NODE + columns * (columns + 8) * row.height // (WIDTH * VECTORS_PER_WORK)
        _bound_cells(row, table)
        _list_children(row, min_bound, min_support, table, children)
        if row.end_child == row.next_child or row.end_child - row.next_child == columns:
            break
        _delete_items(row, min_bound, min_support, table, scratch, children)
        if row.columns == columns:
            break
    row.end_cell = row.first_cell + row.height + row.columns * pitch_of(row.height)


@inline_kernel
def _bound_cells(row: Record, table: IndexArray) -> None:
    """Give each cell the prefix's utility plus its gain."""
    pitch, height, columns = pitch_of(row.height), row.height, row.columns
    for at in range(0, height, WIDTH):
        base, first = load(table, row.first_cell + at), row.first_cell + height + at
        for column in range(columns):
            cells = load(table, first + column * pitch)
            later = filled(0)
            for other in range(columns):
                others = load(table, first + other * pitch)
                later = add(later, where_above(others, cells, others))
            store(where(cells, add(base, utilities_of(add(cells, later)))), table, first + column * pitch + height)


@inline_kernel
def _list_children(row: Record, min_bound: int, min_support: int, table: IndexArray, children: Records) -> None:
    height, columns, count = row.height, row.columns, row.next_child
    for column in range(columns):
        start = row.first_cell + height + column * pitch_of(height)
        supports = utilities = bounds = filled(0)
        for at in range(0, height, WIDTH):
            cells = load(table, start + at)
            supports, bounds = add(supports, where(cells, filled(1))), add(bounds, load(table, start + height + at))
            utilities = add(utilities, where(cells, add(load(table, row.first_cell + at), utilities_of(cells))))
        support, bound, child = total(supports), total(bounds), children[unsigned(count)]
        child.item, child.support, child.bound = table[unsigned(start + 2 * height)], support, bound
        child.utility, child.size = total(utilities), (support * (columns - 1) + 3) // 4
        child.first_occurrence = child.end_occurrence = start
        count += (bound >= min_bound) & (support >= min_support)
    row.end_child = count


@inline_kernel
def _delete_items(
    row: Record, min_bound: int, min_support: int, table: IndexArray, scratch: Scratch, children: Records
) -> None:
    """Delete the columns that no pattern through a child can hold, and move the others together.

    In a suffix, such a pattern uses no event before the first child's, and is worth at most the best bound of a child.
    """
    height, matrix, kept = row.height, scratch.matrix, 0
    for at in range(0, height, WIDTH):
        earliest, cap = filled(HIGHEST_CELL), filled(0)
        for index in range(row.next_child, row.end_child):
            start = children[unsigned(index)].first_occurrence + at
            # One less than an empty cell is -1, which this turns into the highest cell.
            earliest = minimum(earliest, vectors.bitwise_and(add(load(table, start), filled(-1)), filled(HIGHEST_CELL)))
            cap = maximum(cap, load(table, start + height))
        store(earliest, matrix, at)
        store(cap, matrix, height + at)
    first, pitch = row.first_cell + height, pitch_of(height)
    for column in range(row.columns):
        start, target = first + column * pitch, first + kept * pitch
        for at in range(0, height, WIDTH):
            store(load(table, start + at), table, target + at)
        table[unsigned(target + 2 * height)] = table[unsigned(start + 2 * height)]
        kept += column_passes(target, height, min_bound, min_support, table, matrix)
    row.columns = kept
