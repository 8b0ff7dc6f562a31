"""Lists the children of a pruned node, with their exact supports and utilities and where each one occurs."""

from __future__ import annotations

from rsc_spark.data.arrays import Record, Records, unsigned
from rsc_spark.jit.branchless import copy_record, larger, prefetch, select
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered.layout import BEST_FIRST, EXTENDS, GREEDY, NONE, Arena, Data, Node, Scratch
from rsc_spark.search.ordered.sieve import vote_of
from rsc_spark.tuning import OCCURRENCES_AHEAD, SORTED_CHILDREN


@inline_kernel
def list_children(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena, children: Records) -> None:
    """Write the node's children from `children[row.next_child]` on, and their occurrences into the arena.

    The children keep the order of `scratch.items`. Each gets as many occurrence records as it has events, and fills
    them from the end, one for each sequence.
    """
    count, end = row.next_child, node.start
    for index in range(node.items):
        item = scratch.items[unsigned(index)]
        sums, is_child = scratch.item_sums[item], scratch.roles[item] == EXTENDS
        end += select(is_child, sums.events, 0)
        # The scan treats all items alike. For an item that is not a child, it writes to a spare record at `node.end`.
        sums.seen, sums.occurrence, sums.stride = -1, select(is_child, end, node.end), is_child
        children[unsigned(count)].item, children[unsigned(count)].end_occurrence = item, end
        count += is_child
    row.end_child = count
    if data.is_plain and len(data.reach) == 0:
        _find_plain_occurrences(node, scratch, arena)
    else:
        _find_occurrences(node, scratch, arena)
    for index in range(row.next_child, count):
        child = children[unsigned(index)]
        first, end = scratch.item_sums[unsigned(child.item)].occurrence, child.end_occurrence
        utility = bound = size = 0
        for position in range(first, end):
            occurrence = arena.occurrences[unsigned(position)]
            utility += occurrence.utility
            bound += max(occurrence.vote, 0)
            # Until here, `vote` held the plain bound.
            occurrence.vote = vote_of(occurrence.vote, data)
            size += occurrence.end - occurrence.start
        child.support, child.utility, child.bound, child.size = end - first, utility, bound, size
        child.first_occurrence = first


@inline_kernel
def list_leaves(node: Node, row: Record, scratch: Scratch, children: Records) -> None:
    """List children that nothing can follow. Their bounds are then their exact utilities, so no scan is needed."""
    count = row.next_child
    for index in range(node.items):
        item = scratch.items[unsigned(index)]
        child, sums = children[unsigned(count)], scratch.item_sums[item]
        child.item, child.support, child.utility, child.bound = item, sums.support, sums.bound, sums.bound
        child.size = child.first_occurrence = child.end_occurrence = 0
        count += scratch.roles[item] == EXTENDS
    row.end_child = count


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
def _find_occurrences(node: Node, scratch: Scratch, arena: Arena) -> None:
    """Write one occurrence for each child and each sequence that holds it, and fill `arena.items`.

    The scan runs backward, so the last write for an item and a sequence describes its first event there.
    """
    last_seq = last_step = start = end = -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[unsigned(index)]
        seq, sums = event.seq, scratch.item_sums[event.item]
        end, last_seq = select(seq != last_seq, index + 1, end), seq
        start, last_step = select(event.step != last_step, index + 1, start), event.step
        arena.items[unsigned(index)] = event.item
        if event.base >= 0:
            is_new, sums.seen = sums.seen != seq, seq
            utility = larger(select(is_new, 0, sums.best_utility), event.base + event.utility)
            bound = larger(select(is_new, NONE, sums.best_bound), event.base + scratch.gains[unsigned(index)])
            sums.best_utility, sums.best_bound = utility, bound
            sums.occurrence = position = sums.occurrence - (sums.stride & is_new)
            prefetch(arena.occurrences, position - OCCURRENCES_AHEAD)
            occurrence = arena.occurrences[unsigned(position)]
            occurrence.event, occurrence.start, occurrence.end = index, start, end
            occurrence.followers, occurrence.utility, occurrence.vote = (
                scratch.positions[unsigned(index)],
                utility,
                bound,
            )


@inline_kernel
def _find_plain_occurrences(node: Node, scratch: Scratch, arena: Arena) -> None:
    """Do the work of `_find_occurrences` on plain data without gap limits, where every event is an occurrence."""
    last_seq = end = -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[unsigned(index)]
        end, last_seq = select(event.seq != last_seq, index + 1, end), event.seq
        utility, bound = event.base + event.utility, event.base + scratch.gains[unsigned(index)]
        sums, arena.items[unsigned(index)] = scratch.item_sums[event.item], event.item
        sums.occurrence = position = sums.occurrence - sums.stride
        prefetch(arena.occurrences, position - OCCURRENCES_AHEAD)
        occurrence = arena.occurrences[unsigned(position)]
        occurrence.event, occurrence.start, occurrence.end = index, index + 1, end
        occurrence.followers, occurrence.utility, occurrence.vote = scratch.positions[unsigned(index)], utility, bound
