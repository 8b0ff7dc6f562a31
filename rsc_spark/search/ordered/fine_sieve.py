"""The sieve's second stage: it tests the items that passed the vote against tighter bounds, until none fails.

It works on a small matrix with a column for each such item and a row for each suffix of the child. A cell holds the
item's best utility in the suffix, or 0 if the item does not follow the child there. Take a pattern that adds at most r
items to the child, one of them item j. It has two upper bounds:

- By suffix. In each suffix that has j, it is worth at most the child's utility plus the row's sum. It is also worth at
  most the child's utility, plus j's cell, plus r - 1 of the row's highest cells.
- By column. It takes the same items in every suffix. So it is worth at most the child's utility in the suffixes that
  have j, plus j's column sum, plus the r - 1 highest column sums. This is the tighter one on real purchases, where each
  customer's dearest items are different ones.

If items may repeat, the row's sum is no bound, and the highest cell or column counts r - 1 times.

Utilities are scaled to 32 bits and rounded up (see `scaled`), so that a vector holds 16 of them.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Int32Array, Record, unsigned
from rsc_spark.jit import vectors
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.jit.vectors import WIDTH, add, filled, load, maximum, minimum
from rsc_spark.search.ordered.layout import LOW_MASK, SCALED_TOTAL, Arena, Data, Scratch
from rsc_spark.tuning import MAX_LENGTH_BY_COLUMN, MAX_MATRIX_CELLS_PER_EVENT

# The matrix starts with five columns of its own. They hold the child's utility, the child's bound, the bound from the
# row's sum, and the child's utility plus r - 1 of the highest cells. The last takes the columns that are not wanted.
_UTILITY, _BOUND, _WITH_SUM, _WITH_HIGHEST, _UNUSED, _OWN_COLUMNS = range(6)


@inline_kernel
def scaled(utility: int, data: Data) -> int:
    """Return a utility in the matrix's units. It is rounded up, and is never 0."""
    return (utility << data.scale_up >> data.scale_down) + 1


@inline_kernel
def row_width(columns: int) -> int:
    """Return the cells from one row of a table to the next. Unless they are very short, rows start on cache lines."""
    return columns if 2 * columns <= WIDTH else vectors.padded(columns)


@inline_kernel
def is_worth_refining(row: Record, count: int, data: Data, scratch: Scratch) -> bool:
    height = row.end_occurrence - row.first_occurrence + WIDTH
    fits = (count + _OWN_COLUMNS + 1) * height <= len(scratch.matrix)
    return (
        fits
        and row.size >= data.min_events_to_refine
        and 0 < count * (height - WIDTH) <= MAX_MATRIX_CELLS_PER_EVENT * row.size
    )


@inline_kernel
def refine(
    row: Record,
    parent_row: Record,
    count: int,
    remaining: int,
    items_repeat: bool,
    min_bound: int,
    parent: Arena,
    data: Data,
    scratch: Scratch,
) -> int:
    """Keep those of the table's columns `scratch.items[:count]` that pass, and return how many there are.

    At most `remaining` items may follow the child.
    """
    height = _fill_matrix(row, parent_row, count, parent, data, scratch)
    matrix, starts = scratch.matrix, scratch.column_starts
    needed = min(min_bound >> data.scale_down, SCALED_TOTAL >> data.scale_up) << data.scale_up
    # A length limit that is longer than the average suffix is not worth the time that it takes here.
    is_short = remaining <= MAX_LENGTH_BY_COLUMN or remaining * (row.end_occurrence - row.first_occurrence) < row.size
    while True:
        before, count = count, 0
        is_limited = (remaining < before and is_short) or items_repeat
        _bound_rows(before, height, remaining if is_limited else 0, items_repeat, starts, matrix)
        others = 2 * SCALED_TOTAL
        if is_limited and remaining <= MAX_LENGTH_BY_COLUMN:
            others = _highest_column_sums(before, height, remaining - 1, items_repeat, scratch)
        for nth in range(before):
            start = starts[unsigned(nth)]
            if is_limited:
                by_suffix = by_column = filled(0)
                for at in range(0, height, WIDTH):
                    cells = load(matrix, start + at)
                    bound = add(load(matrix, _WITH_HIGHEST * height + at), cells)
                    bound = minimum(bound, load(matrix, _WITH_SUM * height + at))
                    by_suffix = add(by_suffix, vectors.where(cells, bound))
                    by_column = add(by_column, vectors.where(cells, add(load(matrix, _UTILITY * height + at), cells)))
                passes = (vectors.total(by_suffix) >= needed) & (vectors.total(by_column) + others >= needed)
            else:
                by_suffix = filled(0)
                for at in range(0, height, WIDTH):
                    bound = load(matrix, _WITH_SUM * height + at)
                    by_suffix = add(by_suffix, vectors.where(load(matrix, start + at), bound))
                passes = vectors.total(by_suffix) >= needed
            starts[unsigned(count)], scratch.items[unsigned(count)] = start, scratch.items[unsigned(nth)]
            count += passes
        if count == 0 or count * 8 > before * 7:
            return count


@inline_kernel
def _fill_matrix(row: Record, parent_row: Record, count: int, parent: Arena, data: Data, scratch: Scratch) -> int:
    """Fill the matrix column by column, and return the height of a column, which is a multiple of WIDTH."""
    matrix, suffixes = scratch.matrix, row.end_occurrence - row.first_occurrence
    height = vectors.padded(suffixes)
    # The two columns that `_bound_rows` fills later hold each row's position and limit meanwhile.
    positions, limits = matrix[_WITH_SUM * height :], matrix[_WITH_HIGHEST * height :]
    vectors.store(filled(0), positions, height - WIDTH)
    vectors.store(filled(-1), limits, height - WIDTH)
    first, width = row.first_occurrence, row_width(parent_row.columns)
    for index in range(suffixes):
        occurrence = parent.occurrences[unsigned(first + index)]
        followers = occurrence.followers
        positions[unsigned(index)], limits[unsigned(index)] = (followers & LOW_MASK) * width, followers | LOW_MASK
        matrix[unsigned(_UTILITY * height + index)] = scaled(occurrence.utility, data)
        matrix[unsigned(_BOUND * height + index)] = scaled(occurrence.vote >> data.count_bits << data.bound_shift, data)
    nth, targets = 0, matrix[(count + _OWN_COLUMNS) * height :]
    while nth < count:
        first_column = scratch.items[unsigned(nth)] + 0
        vectors.store(filled(_UNUSED * height), targets, 0)
        while nth < count and scratch.items[unsigned(nth)] < first_column + WIDTH:
            scratch.column_starts[unsigned(nth)] = start = (nth + _OWN_COLUMNS) * height
            targets[unsigned(scratch.items[unsigned(nth)] - first_column)] = start
            nth += 1
        for at in range(0, height, WIDTH):
            first_cell = parent_row.first_cell + first_column
            vectors.copy_transposed(parent.table, positions, limits, first_cell, matrix, targets, at, LOW_MASK)
    return height


@inline_kernel
def _bound_rows(
    count: int, height: int, remaining: int, items_repeat: bool, starts: Int32Array, matrix: Int32Array
) -> None:
    """Fill the column _WITH_SUM, and unless `remaining` is 0 the column _WITH_HIGHEST."""
    for at in range(0, height, WIDTH):
        row_sum = highest = second = filled(0)
        for nth in range(count):
            cells = load(matrix, starts[unsigned(nth)] + at)
            row_sum = add(row_sum, cells)
            if remaining:
                highest, second = maximum(highest, cells), maximum(second, minimum(highest, cells))
        utility, bound = load(matrix, _UTILITY * height + at), load(matrix, _BOUND * height + at)
        vectors.store(bound if items_repeat else minimum(bound, add(utility, row_sum)), matrix, _WITH_SUM * height + at)
        if remaining > 1:
            # No pattern is worth SCALED_TOTAL, so the product may be capped there, which keeps it from overflowing.
            times = min(remaining - 2, SCALED_TOTAL)
            each = minimum(highest if items_repeat else second, filled(SCALED_TOTAL // max(times, 1) + 1))
            utility = add(add(utility, highest), vectors.multiply(each, filled(times)))
        vectors.store(utility, matrix, _WITH_HIGHEST * height + at)


@inline_kernel
def _highest_column_sums(count: int, height: int, wanted: int, items_repeat: bool, scratch: Scratch) -> int:
    """Return the most that `wanted` columns can add up to."""
    highest = scratch.column_votes
    for rank in range(wanted):
        highest[rank] = 0
    for nth in range(count if wanted else 0):
        sums = filled(0)
        for at in range(0, height, WIDTH):
            sums = add(sums, load(scratch.matrix, scratch.column_starts[unsigned(nth)] + at))
        value = vectors.total(sums)
        for rank in range(wanted):
            highest[rank], value = max(highest[rank], value), min(highest[rank], value)
    result = 0
    for rank in range(wanted):
        result += highest[0 if items_repeat else rank]
    return result
