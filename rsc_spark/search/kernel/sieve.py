"""The sieve: it chooses the items to copy into a child's projected database, before any event is copied.

Take a pattern that starts with the child and holds some further item. It can occur only in the suffixes where that item
follows the child, and in each of them its utility is at most the child's bound there.

So every occurrence of the child casts a vote for each item that follows it. A vote is one integer that packs the
occurrence's bound and a count of one. The sum of an item's votes then bounds both the utility and the support of such
patterns. Most children end here, because no item is left. The paper has no such step.
"""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel import lanes
from rsc_spark.search.kernel.branchless import select, smaller
from rsc_spark.search.kernel.layout import KEPT, TIGHTEST, Arena, Data, Extensions, Limits, Record, Scratch, unsigned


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
    only_targets: bool,
    extensions: Extensions | None,
    scratch: Scratch,
) -> int:
    """List the items that pass in `scratch.items`, mark them KEPT, and return how many there are."""
    prunes, items = limits.remaining_bound == TIGHTEST, scratch.items
    min_vote, min_count = 0, 1
    items_repeat, shift = False, 0
    if extensions is not None:
        items_repeat, shift = extensions.items_repeat, extensions.symbol_shift
    if prunes:
        min_vote = min(limits.min_bound >> data.bound_shift, (1 << (63 - data.count_bits)) - 1) << data.count_bits
        min_count = min_support
    if parent_row.columns:
        count = _vote_by_table(row, parent_row.columns, parent, min_vote, min_count, data, scratch)
        # Vote again with tighter bounds, as long as that is cheaper than projecting and removes 30% of the items.
        # Those bounds count each item once, so they do not hold if items may repeat.
        while prunes and not items_repeat and 0 < 2 * count * row.support < row.size:
            before, count = count, _vote_again(row, count, parent, data, limits, scratch)
            if count * 10 > before * 7:
                break
        for index in range(count):
            items[unsigned(index)] = parent.table[unsigned(parent_row.first_cell + items[unsigned(index)])]
    else:
        count = _vote_by_item_lists(row, parent, min_vote, min_count, data, scratch)
    kept = 0
    for index in range(count):
        items[unsigned(kept)] = item = items[unsigned(index)]
        if (items_repeat or item >> shift != row.item >> shift) and (data.is_target[item] or not only_targets):
            scratch.roles[item] = KEPT
            kept += 1
    return kept


@inline_kernel
def _is_enough(votes: int, min_vote: int, min_count: int, data: Data) -> bool:
    """Return whether a sum of votes meets the thresholds of both utility and support."""
    return (votes >= min_vote) & (votes & ((1 << data.count_bits) - 1) >= min_count)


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
        occurrence = parent.occurrences[unsigned(index)]
        vote = occurrence.vote
        for position in range(occurrence.position, occurrence.limit if vote else 0):
            item = parent.suffix_items[unsigned(position)]
            before = votes[item]
            votes[item], items[unsigned(touched)] = before + vote, item
            touched += before == 0
    return touched


@inline_kernel
def _vote_by_table(
    row: Record, columns: int, parent: Arena, min_vote: int, min_count: int, data: Data, scratch: Scratch
) -> int:
    """List the table's columns with enough votes in `scratch.items`, and return how many there are."""
    kept = 0
    for first in range(0, columns, lanes.LANES):
        sums = lanes.zeros()
        for index in range(row.first_occurrence, row.end_occurrence):
            occurrence = parent.occurrences[unsigned(index)]
            sums = lanes.add_where_above(
                sums, occurrence.vote, parent.table, occurrence.position + first, occurrence.limit
            )
        lanes.store(sums, scratch.column_votes, first)
    for column in range(columns):
        scratch.items[unsigned(kept)] = column
        kept += _is_enough(scratch.column_votes[unsigned(column)], min_vote, min_count, data)
    return kept


@inline_kernel
def _vote_again(row: Record, count: int, parent: Arena, data: Data, limits: Limits, scratch: Scratch) -> int:
    """Test the remaining columns against a tighter bound, keep those that pass, and return how many there are.

    A suffix can now give at most the child's utility there plus the best event of each remaining column.
    """
    columns, bounds, kept = scratch.items, scratch.gains, 0
    occurrences = parent.occurrences[row.first_occurrence : row.end_occurrence]
    for index in range(len(occurrences)):
        bounds[unsigned(index)] = occurrences[unsigned(index)].utility
    for nth in range(count):
        column = columns[unsigned(nth)]
        for index in range(len(occurrences)):
            occurrence = occurrences[unsigned(index)]
            cell = unsigned(occurrence.position + column)
            bounds[unsigned(index)] += select(parent.table[cell] > occurrence.limit, parent.best_utilities[cell], 0)
    for index in range(len(occurrences)):
        bounds[unsigned(index)] = smaller(
            bounds[unsigned(index)], occurrences[unsigned(index)].vote >> data.count_bits << data.bound_shift
        )
    for nth in range(count):
        columns[unsigned(kept)] = column = columns[unsigned(nth)]
        total = 0
        for index in range(len(occurrences)):
            occurrence = occurrences[unsigned(index)]
            total += select(
                parent.table[unsigned(occurrence.position + column)] > occurrence.limit, bounds[unsigned(index)], 0
            )
        kept += total >= limits.min_bound
    return kept
