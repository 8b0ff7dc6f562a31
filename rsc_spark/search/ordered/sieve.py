"""The sieve: it chooses the items to copy into a child's projected database, before any event is copied.

Take a pattern that starts with the child and holds some further item. It can occur only in the suffixes where that item
follows the child, and in each of them its utility is at most the child's bound there.

So every occurrence of the child casts a vote for each item that follows it. A vote is one integer that packs the
occurrence's bound and a count of one. The sum of an item's votes then bounds both the utility and the support of such
patterns. Most children end here, because no item is left. The paper has no such step. `fine_sieve`
tests the items that are left against tighter bounds.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Int64Array, Record, unsigned
from rsc_spark.jit import lanes
from rsc_spark.jit.branchless import prefetch, select
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.jit.vectors import WIDTH
from rsc_spark.search.ordered import fine_sieve
from rsc_spark.search.ordered.bit_masks import append_chosen
from rsc_spark.search.ordered.layout import KEPT, LOW_MASK, STRIDE, Arena, Data, Extensions, Scratch
from rsc_spark.search.query import TIGHTEST, Limits
from rsc_spark.tuning import CELLS_PER_WORK, SUFFIXES_AHEAD


@inline_kernel
def vote_of(bound: int, data: Data) -> int:
    """Pack a bound, rounded up, and a count of one into a vote. A negative bound gives no vote."""
    rounded_up = (bound + (1 << data.bound_shift) - 1) >> data.bound_shift
    return select(bound >= 0, (rounded_up << data.count_bits) | 1, 0)


@inline_kernel
def sieve(
    row: Record,
    parent_row: Record,
    parent: Arena,
    data: Data,
    limits: Limits,
    min_support: int,
    remaining: int,
    only_targets: bool,
    extensions: Extensions | None,
    scratch: Scratch,
    state: Record,
) -> int:
    """List the items that pass in `scratch.items`, mark them KEPT, and return how many there are.

    At most `remaining` items may follow the child.
    """
    prunes, items = limits.remaining_bound == TIGHTEST, scratch.items
    min_vote, min_count = 0, 1
    items_repeat, shift = False, 0
    if extensions is not None:
        items_repeat, shift = extensions.items_repeat, extensions.symbol_shift
    if prunes:
        min_vote = min(limits.min_bound >> data.bound_shift, (1 << (63 - data.count_bits)) - 1) << data.count_bits
        min_count = min_support
    if parent_row.columns:
        count = _vote_by_table(row, parent_row, parent, min_vote, min_count, data, scratch)
    elif len(scratch.roles) <= data.items_scanned_per_event * row.size:
        _add_votes_in_strides(row, parent, scratch.votes)
        count = _take_enough(scratch.votes, len(scratch.roles), True, min_vote, min_count, data, scratch)
    else:
        count = _vote_by_item_lists(row, parent, min_vote, min_count, data, scratch)
    # With a table, `items` holds columns until the end. The table's first row has the item of each.
    kept = 0
    for index in range(count):
        items[unsigned(kept)] = entry = items[unsigned(index)]
        item = parent.table[unsigned(parent_row.first_cell + entry)] if parent_row.columns else entry
        kept += (items_repeat | (item >> shift != row.item >> shift)) & (data.is_target[item] | (not only_targets))
    if prunes and parent_row.columns and fine_sieve.is_worth_refining(row, kept, data, scratch):
        state.work += kept * (row.end_occurrence - row.first_occurrence) // CELLS_PER_WORK
        kept = fine_sieve.refine(
            row, parent_row, kept, remaining, items_repeat, limits.min_bound, parent, data, scratch
        )
    for index in range(kept):
        if parent_row.columns:
            items[unsigned(index)] = parent.table[unsigned(parent_row.first_cell + items[unsigned(index)])]
        scratch.roles[items[unsigned(index)]] = KEPT
    return kept


@inline_kernel
def _is_enough(votes: int, min_vote: int, min_count: int, data: Data) -> bool:
    """Return whether a sum of votes meets the thresholds of both utility and support."""
    return (votes >= min_vote) & (votes & ((1 << data.count_bits) - 1) >= min_count)


@inline_kernel
def _take_enough(
    votes: Int64Array, entries: int, resets: bool, min_vote: int, min_count: int, data: Data, scratch: Scratch
) -> int:
    """List those of the first entries that have enough votes in `scratch.items`, and return how many there are."""
    kept = 0
    for first in range(0, entries, WIDTH):
        mask = lanes.enough_votes(votes, first, min_vote, (1 << data.count_bits) - 1, min_count)
        if resets:
            lanes.store(lanes.zeros(), votes, first)
        if mask or not resets:
            mask &= (1 << min(entries - first, WIDTH)) - 1
            kept = append_chosen(mask & (2**STRIDE - 1), first, scratch.items, kept)
            kept = append_chosen(mask >> STRIDE, first + STRIDE, scratch.items, kept)
    return kept


@inline_kernel
def _add_votes_in_strides(row: Record, parent: Arena, votes: Int64Array) -> None:
    """Do the work of `add_votes` without listing the items, which is quicker unless most items get no vote."""
    last = row.end_occurrence - 1
    for index in range(row.first_occurrence, last + 1):
        prefetch(parent.suffix_items, parent.occurrences[unsigned(min(index + SUFFIXES_AHEAD, last))].followers)
        occurrence = parent.occurrences[unsigned(index)]
        position, end, vote = occurrence.followers + 0, occurrence.end + 0, occurrence.vote
        while position < end:
            for ahead in range(STRIDE):
                votes[parent.suffix_items[unsigned(position + ahead)]] += select(ahead < end - position, vote, 0)
            position += STRIDE


@inline_kernel
def _vote_by_item_lists(row: Record, parent: Arena, min_vote: int, min_count: int, data: Data, scratch: Scratch) -> int:
    """List the items with enough votes in `scratch.items`, and return how many there are."""
    items, votes, kept = scratch.items, scratch.votes, 0
    for index in range(add_votes(row.first_occurrence, row.end_occurrence, parent, scratch)):
        items[unsigned(kept)] = item = items[unsigned(index)]
        kept += _is_enough(votes[item], min_vote, min_count, data)
        votes[item] = 0
    return kept


@inline_kernel
def add_votes(first_occurrence: int, end_occurrence: int, parent: Arena, scratch: Scratch) -> int:
    """Add up a child's votes in `scratch.votes`, from its parent's item lists.

    List the items that got a vote in `scratch.items`, and return how many there are. The caller resets their votes.
    """
    items, votes, touched = scratch.items, scratch.votes, 0
    for index in range(first_occurrence, end_occurrence):
        prefetch(
            parent.suffix_items, parent.occurrences[unsigned(min(index + SUFFIXES_AHEAD, end_occurrence - 1))].followers
        )
        occurrence = parent.occurrences[unsigned(index)]
        vote = occurrence.vote
        for position in range(occurrence.followers, occurrence.end if vote else 0):
            item = parent.suffix_items[unsigned(position)]
            before = votes[item]
            votes[item], items[unsigned(touched)] = before + vote, item
            touched += before == 0
    return touched


@inline_kernel
def _vote_by_table(
    row: Record, parent_row: Record, parent: Arena, min_vote: int, min_count: int, data: Data, scratch: Scratch
) -> int:
    """List the table's columns with enough votes in `scratch.items`, and return how many there are."""
    columns = parent_row.columns
    for first in range(0, columns, 2 * WIDTH):
        if columns - first > WIDTH:
            _add_column_votes(row, parent_row, first, True, parent, scratch)
        else:
            _add_column_votes(row, parent_row, first, False, parent, scratch)
    return _take_enough(scratch.column_votes, columns, False, min_vote, min_count, data, scratch)


@inline_kernel
def _add_column_votes(
    row: Record, parent_row: Record, first: int, two_vectors: bool, parent: Arena, scratch: Scratch
) -> None:
    """Fill `scratch.column_votes` for one or two vectors of columns, from the column `first` on."""
    sums = more_sums = lanes.zeros()
    first_cell, width = parent_row.first_cell + first, fine_sieve.row_width(parent_row.columns)
    for index in range(row.first_occurrence, row.end_occurrence):
        occurrence = parent.occurrences[unsigned(index)]
        cell, limit = first_cell + (occurrence.followers & LOW_MASK) * width, occurrence.followers | LOW_MASK
        sums = lanes.add_where_above(sums, occurrence.vote, parent.table, cell, limit)
        if two_vectors:
            more_sums = lanes.add_where_above(more_sums, occurrence.vote, parent.table, cell + WIDTH, limit)
    lanes.store(sums, scratch.column_votes, first)
    lanes.store(more_sums, scratch.column_votes, first + WIDTH)
