"""Lists the children of a pruned node, with their exact supports and utilities and where each one occurs."""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import copy_record, larger, select
from rsc_spark.search.kernel.layout import (
    BEST_FIRST,
    EXTENDS,
    GREEDY,
    NONE,
    Arena,
    Data,
    IndexArray,
    Node,
    Record,
    Records,
    Scratch,
    unsigned,
)
from rsc_spark.search.kernel.sieve import vote_of

SORTED_CHILDREN = 8


@inline_kernel
def list_children(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena, children: Records) -> None:
    """Write the node's children from `children[row.next_child]` on, and their occurrences into the arena.

    Each child gets as many occurrence records as it has events, and fills them from the end, one for each sequence.
    """
    count, end = _children_first(node, scratch), node.start
    for index in range(node.items):
        sums = scratch.item_sums[scratch.items[unsigned(index)]]
        end += sums.events
        # The pass treats all items alike. For an item that is not a child, it writes to a spare record at `node.end`.
        sums.seen, sums.occurrence, sums.stride = (-1, end, 1) if index < count else (-1, node.end, 0)
    if data.is_plain and len(data.reach) == 0:
        _find_plain_occurrences(node, row.columns > 0, scratch, arena)
    else:
        _find_occurrences(node, row.columns > 0, scratch, arena)
    row.end_child, end = row.next_child + count, node.start
    for index in range(count):
        child = children[unsigned(row.next_child + index)]
        child.item = item = scratch.items[unsigned(index)]
        first, end = scratch.item_sums[item].occurrence, end + scratch.item_sums[item].events
        utility = bound = size = 0
        for position in range(first, end):
            occurrence = arena.occurrences[unsigned(position)]
            utility += occurrence.utility
            bound += max(occurrence.vote, 0)
            # Until here, `vote` held the plain bound.
            occurrence.vote = vote_of(occurrence.vote, data)
            size += occurrence.end - occurrence.start
        child.support, child.utility, child.bound, child.size = end - first, utility, bound, size
        child.first_occurrence, child.end_occurrence = first, end


@inline_kernel
def order_children(row: Record, order: int, children: Records) -> None:
    """Under top_k, the sooner the best rules are met, the higher is the threshold for the rest of the search."""
    first, end = row.next_child, row.end_child
    if order == GREEDY:
        for index in range(first + 1, end):
            if children[index].bound > children[first].bound:
                copy_record(children[index], children[first])
        row.end_child = min(end, first + 1)
    elif order == BEST_FIRST:
        # This is a selection sort of the first few places. The record after the children is free.
        for place in range(first, min(first + SORTED_CHILDREN, end - 1)):
            best = place
            for index in range(place + 1, end):
                best = select(children[unsigned(index)].utility > children[unsigned(best)].utility, index, best)
            copy_record(children[place], children[end])
            copy_record(children[best], children[place])
            copy_record(children[end], children[best])


@inline_kernel
def _children_first(node: Node, scratch: Scratch) -> int:
    """Move the children to the front of `scratch.items`, sort them, and return how many there are.

    Because they are sorted, a task hands back the same unfinished work whatever the order of its sequences. That makes
    it safe to retry the task.
    """
    items, count = scratch.items, 0
    for index in range(node.items):
        item = items[unsigned(index)]
        if scratch.roles[item] == EXTENDS:
            items[unsigned(index)], items[unsigned(count)] = items[unsigned(count)], item
            count += 1
    _shell_sort(count, items)
    return count


@inline_kernel
def _shell_sort(count: int, values: IndexArray) -> None:
    """Sort values[:count] in place. Numba's own sort cannot be used, because it allocates."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, count):
            value, position = values[unsigned(index)], index
            while position >= gap and values[unsigned(position - gap)] > value:
                values[unsigned(position)] = values[unsigned(position - gap)]
                position -= gap
            values[unsigned(position)] = value


@inline_kernel
def _find_occurrences(node: Node, has_table: bool, scratch: Scratch, arena: Arena) -> None:
    """Write one occurrence for each child and each sequence that holds it, and fill `arena.items`.

    The pass runs backward, so the last write for an item and a sequence describes its first event there.
    """
    last_seq = last_step = start = end = first_position = -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[unsigned(index)]
        seq, sums, position = event.seq, scratch.item_sums[event.item], scratch.positions[unsigned(index)]
        end, first_position, last_seq = (
            select(seq != last_seq, index + 1, end),
            select(seq != last_seq, position, first_position),
            seq,
        )
        start, last_step = select(event.step != last_step, index + 1, start), event.step
        arena.items[unsigned(index)] = event.item
        if event.base >= 0:
            is_new, sums.seen = sums.seen != seq, seq
            utility = larger(select(is_new, 0, sums.best_utility), event.base + event.utility)
            bound = larger(select(is_new, NONE, sums.best_bound), event.base + scratch.gains[unsigned(index)])
            sums.best_utility, sums.best_bound = utility, bound
            sums.occurrence -= sums.stride & is_new
            occurrence = arena.occurrences[unsigned(sums.occurrence)]
            occurrence.event, occurrence.end, occurrence.utility, occurrence.vote = index, end, utility, bound
            occurrence.start = start
            occurrence.position, occurrence.limit = first_position, event.step if has_table else position


@inline_kernel
def _find_plain_occurrences(node: Node, has_table: bool, scratch: Scratch, arena: Arena) -> None:
    """Do the work of `_find_occurrences` on plain data without gap limits, where every event is an occurrence."""
    last_seq = end = first_position = -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[unsigned(index)]
        item, position, base, is_last = (
            event.item,
            scratch.positions[unsigned(index)],
            event.base,
            event.seq != last_seq,
        )
        end, first_position, last_seq = (
            select(is_last, index + 1, end),
            select(is_last, position, first_position),
            event.seq,
        )
        utility, bound, limit = (
            base + event.utility,
            base + scratch.gains[unsigned(index)],
            select(has_table, event.step, position),
        )
        sums, arena.items[unsigned(index)] = scratch.item_sums[item], item
        sums.occurrence -= sums.stride
        occurrence = arena.occurrences[unsigned(sums.occurrence)]
        occurrence.event, occurrence.start, occurrence.end = index, index + 1, end
        occurrence.position, occurrence.limit, occurrence.utility, occurrence.vote = (
            first_position,
            limit,
            utility,
            bound,
        )
