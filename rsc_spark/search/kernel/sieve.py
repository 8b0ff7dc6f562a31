"""Choosing the items worth copying into a child's projection, before any is copied.

A pattern below the child that holds an item occurs only in suffixes where the item follows the child, and in each
is worth at most the child's bound there. So every occurrence of the child votes for the items that follow it, with
that bound and a count of one packed into an integer. Most children end here, with no item left.
"""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel import lanes
from rsc_spark.search.kernel.branchless import pick, smaller
from rsc_spark.search.kernel.layout import KEPT, TIGHTEST, Arena, Data, Limits, Record, Scratch, at


@inline_kernel
def vote_of(bound: int, data: Data) -> int:
    rounded_up = (bound + (1 << data.bound_shift) - 1) >> data.bound_shift
    return pick(bound >= 0, (rounded_up << data.count_bits) | 1, 0)


@inline_kernel
def sieve(
    row: Record,
    above: Record,
    parent: Arena,
    data: Data,
    limits: Limits,
    min_support: int,
    only_targets: bool,
    scratch: Scratch,
) -> int:
    """List the items that stay, and return how many there are. `above` is the parent's row."""
    prunes, items = limits.rest == TIGHTEST, scratch.items
    least_vote, least_count = 0, 1
    if prunes:
        least_vote = min(limits.min_bound >> data.bound_shift, (1 << (63 - data.count_bits)) - 1) << data.count_bits
        least_count = min_support
    if above.columns:
        count = _vote_by_table(row, above.columns, parent, least_vote, least_count, data, scratch)
        # Again, while that is cheaper than projecting and still takes out a good share.
        while prunes and 0 < 2 * count * row.support < row.size:
            before, count = count, _vote_again(row, count, parent, data, limits, scratch)
            if count * 10 > before * 7:
                break
        for index in range(count):
            items[at(index)] = parent.table[at(above.first_cell + items[at(index)])]
    else:
        count = _vote_by_marks(row, parent, least_vote, least_count, data, scratch)
    kept = 0
    for index in range(count):
        items[at(kept)] = item = items[at(index)]
        if item != row.item and (data.is_target[item] or not only_targets):
            scratch.roles[item] = KEPT
            kept += 1
    return kept


@inline_kernel
def _is_enough(votes: int, least_vote: int, least_count: int, data: Data) -> bool:
    return (votes >= least_vote) & (votes & ((1 << data.count_bits) - 1) >= least_count)


@inline_kernel
def _vote_by_marks(row: Record, parent: Arena, least_vote: int, least_count: int, data: Data, scratch: Scratch) -> int:
    """List the items with enough votes."""
    items, votes = scratch.items, scratch.votes
    touched = kept = 0
    for index in range(row.first_occurrence, row.end_occurrence):
        occurrence = parent.occurrences[at(index)]
        vote = occurrence.vote
        for mark in range(occurrence.place, occurrence.limit if vote else 0):
            item = parent.marks[at(mark)]
            before = votes[item]
            votes[item], items[at(touched)] = before + vote, item
            touched += before == 0
    for index in range(touched):
        items[at(kept)] = item = items[at(index)]
        kept += _is_enough(votes[item], least_vote, least_count, data)
        votes[item] = 0
    return kept


@inline_kernel
def _vote_by_table(
    row: Record, columns: int, parent: Arena, least_vote: int, least_count: int, data: Data, scratch: Scratch
) -> int:
    """List the columns with enough votes."""
    kept = 0
    for first in range(0, columns, lanes.LANES):
        sums = lanes.zeros()
        for index in range(row.first_occurrence, row.end_occurrence):
            occurrence = parent.occurrences[at(index)]
            sums = lanes.add_where_above(
                sums, occurrence.vote, parent.table, occurrence.place + first, occurrence.limit
            )
        lanes.store(sums, scratch.sums, first)
    for column in range(columns):
        scratch.items[at(kept)] = column
        kept += _is_enough(scratch.sums[at(column)], least_vote, least_count, data)
    return kept


@inline_kernel
def _vote_again(row: Record, count: int, parent: Arena, data: Data, limits: Limits, scratch: Scratch) -> int:
    """With few columns left, a suffix is worth only the child's utility and their best events. List those that stay."""
    columns, bounds, kept = scratch.items, scratch.gains, 0
    occurrences = parent.occurrences[row.first_occurrence : row.end_occurrence]
    for index in range(len(occurrences)):
        bounds[at(index)] = occurrences[at(index)].utility
    for nth in range(count):
        column = columns[at(nth)]
        for index in range(len(occurrences)):
            occurrence = occurrences[at(index)]
            cell = at(occurrence.place + column)
            bounds[at(index)] += pick(parent.table[cell] > occurrence.limit, parent.bests[cell], 0)
    for index in range(len(occurrences)):
        bounds[at(index)] = smaller(
            bounds[at(index)], occurrences[at(index)].vote >> data.count_bits << data.bound_shift
        )
    for nth in range(count):
        columns[at(kept)] = column = columns[at(nth)]
        total = 0
        for index in range(len(occurrences)):
            occurrence = occurrences[at(index)]
            total += pick(parent.table[at(occurrence.place + column)] > occurrence.limit, bounds[at(index)], 0)
        kept += total >= limits.min_bound
    return kept
