"""Listing a pruned node's children: their exact figures, and where each occurs."""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import larger, pick
from rsc_spark.search.kernel.layout import EXTENDS, NONE, Arena, Data, IndexArray, Node, Record, Records, Scratch, at
from rsc_spark.search.kernel.sieve import vote_of


@inline_kernel
def list_children(node: Node, row: Record, data: Data, scratch: Scratch, arena: Arena, children: Records) -> None:
    count, end = _children_first(node, scratch), node.start
    for index in range(node.items):
        slot = scratch.slots[scratch.items[at(index)]]
        end += slot.events
        # The pass treats all items alike. What it writes for one that is no child goes to a spare place.
        slot.seen, slot.occurrence, slot.stride = (-1, end, 1) if index < count else (-1, node.end, 0)
    if data.is_plain and len(data.reach) == 0:
        _find_plain_occurrences(node, row.columns > 0, scratch, arena)
    else:
        _find_occurrences(node, row.columns > 0, scratch, arena)
    row.end_child, end = row.next_child + count, node.start
    for index in range(count):
        child = children[at(row.next_child + index)]
        child.item = item = scratch.items[at(index)]
        first, end = scratch.slots[item].occurrence, end + scratch.slots[item].events
        utility = bound = size = 0
        for place in range(first, end):
            occurrence = arena.occurrences[at(place)]
            utility += occurrence.utility
            bound += max(occurrence.vote, 0)
            occurrence.vote = vote_of(occurrence.vote, data)
            size += occurrence.end - occurrence.start
        child.support, child.utility, child.bound, child.size = end - first, utility, bound, size
        child.first_occurrence, child.end_occurrence = first, end


@inline_kernel
def _children_first(node: Node, scratch: Scratch) -> int:
    """Move the children to the front of `scratch.items`, and return how many there are.

    In item order, a task hands back the same work whatever the order of its sequences, so it can be retried.
    """
    items, count = scratch.items, 0
    for index in range(node.items):
        item = items[at(index)]
        if scratch.roles[item] == EXTENDS:
            items[at(index)], items[at(count)] = items[at(count)], item
            count += 1
    _shell_sort(count, items)
    return count


@inline_kernel
def _shell_sort(count: int, values: IndexArray) -> None:
    """Sort values[:count]. Numba's own sort allocates."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, count):
            value, place = values[at(index)], index
            while place >= gap and values[at(place - gap)] > value:
                values[at(place)] = values[at(place - gap)]
                place -= gap
            values[at(place)] = value


@inline_kernel
def _find_occurrences(node: Node, has_table: bool, scratch: Scratch, arena: Arena) -> None:
    """Backward, so that what is written last for an item and a sequence is its first event there."""
    last_seq = last_step = start = end = first_place = -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[at(index)]
        seq, slot, place = event.seq, scratch.slots[event.item], scratch.places[at(index)]
        end, first_place, last_seq = (
            pick(seq != last_seq, index + 1, end),
            pick(seq != last_seq, place, first_place),
            seq,
        )
        start, last_step = pick(event.step != last_step, index + 1, start), event.step
        arena.items[at(index)] = event.item
        if event.base >= 0:
            is_new, slot.seen = slot.seen != seq, seq
            utility = larger(pick(is_new, 0, slot.best_utility), event.base + event.utility)
            bound = larger(pick(is_new, NONE, slot.best_bound), event.base + scratch.gains[at(index)])
            slot.best_utility, slot.best_bound = utility, bound
            slot.occurrence -= slot.stride & is_new
            occurrence = arena.occurrences[at(slot.occurrence)]
            occurrence.event, occurrence.end, occurrence.utility, occurrence.vote = index, end, utility, bound
            occurrence.start = start
            occurrence.place, occurrence.limit = first_place, event.step if has_table else place


@inline_kernel
def _find_plain_occurrences(node: Node, has_table: bool, scratch: Scratch, arena: Arena) -> None:
    """Where every event is an occurrence."""
    last_seq = end = first_place = -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[at(index)]
        item, place, base, is_last = event.item, scratch.places[at(index)], event.base, event.seq != last_seq
        end, first_place, last_seq = pick(is_last, index + 1, end), pick(is_last, place, first_place), event.seq
        utility, bound, limit = (
            base + event.utility,
            base + scratch.gains[at(index)],
            pick(has_table, event.step, place),
        )
        slot, arena.items[at(index)] = scratch.slots[item], item
        slot.occurrence -= slot.stride
        occurrence = arena.occurrences[at(slot.occurrence)]
        occurrence.event, occurrence.start, occurrence.end = index, index + 1, end
        occurrence.place, occurrence.limit, occurrence.utility, occurrence.vote = first_place, limit, utility, bound
