"""Pruning at a node: bound, delete what is hopeless, and repeat while it pays."""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel import bounds, plain_bounds
from rsc_spark.search.kernel.branchless import copy_record, pick
from rsc_spark.search.kernel.layout import (
    DELETED,
    EXTENDS,
    KEPT,
    TIGHTEST,
    UNUSABLE,
    Data,
    Limits,
    Node,
    Record,
    Records,
    Scratch,
    at,
)


@inline_kernel
def tighten(
    node: Node, data: Data, limits: Limits, scratch: Scratch, events: Records, state: Record
) -> tuple[Node, bool]:
    """What is left of the node, and whether it has children.

    Deleting items lowers the bounds, which may delete more: repeat while a tenth of the events goes.
    """
    constrained = len(data.reach) > 0 or data.has_targets or limits.rest != TIGHTEST or node.free_slots < node.items - 1
    is_plain = data.is_plain and limits.rest == TIGHTEST
    while True:
        size = node.end - node.start
        state.work += size
        clear_slots(node, scratch)
        if is_plain and constrained:
            plain_bounds.bound_children(node, events, data, True, scratch)
        elif is_plain:
            plain_bounds.bound_children(node, events, data, False, scratch)
        elif constrained:
            bounds.bound_children(node, events, data, limits, True, scratch)
        else:
            bounds.bound_children(node, events, data, limits, False, scratch)
        safe = choose_children(node, data, limits, scratch)
        if safe == 0:
            return node, False
        # A child's events are never deleted, so where they are most of the node there is little to gain.
        if limits.rest != TIGHTEST or node.free_slots == 0 or safe * 10 > size * 8:
            return node, True

        state.work += 2 * size
        clear_slots(node, scratch)
        if is_plain and (len(data.reach) > 0 or data.has_targets):
            plain_bounds.bound_items(node, events, data, True, scratch)
        elif is_plain:
            plain_bounds.bound_items(node, events, data, False, scratch)
        else:
            bounds.bound_items(node, events, data, constrained, scratch)
        items, remaining = choose_items(node, limits, scratch)
        if remaining < size:
            compact(node, scratch, events)
        node = Node(
            node.start,
            node.start + remaining,
            items,
            node.min_support,
            node.free_slots,
            node.highest_peak,
            node.is_root,
        )
        if remaining * 10 > size * 9:
            return node, True


@inline_kernel
def clear_slots(node: Node, scratch: Scratch) -> None:
    for index in range(node.items):
        slot = scratch.slots[scratch.items[at(index)]]
        slot.seen, slot.bound, slot.support, slot.events = -1, 0, 0, 0


@inline_kernel
def choose_children(node: Node, data: Data, limits: Limits, scratch: Scratch) -> int:
    """Mark the items whose RRS and support suffice, and return how many events they have."""
    least = limits.min_bound if limits.tests_children or node.is_root else 0
    events = 0
    for index in range(node.items):
        item = scratch.items[at(index)]
        slot = scratch.slots[item]
        extends = (
            (slot.bound >= least) & (slot.support >= node.min_support) & (data.is_start[item] | (not node.is_root))
        )
        scratch.roles[item] = KEPT + (EXTENDS - KEPT) * extends
        events += pick(extends, slot.events, 0)
    return events


@inline_kernel
def choose_items(node: Node, limits: Limits, scratch: Scratch) -> tuple[int, int]:
    """Delete the items that no rule below this node can hold; return the items and events that remain."""
    kept = events = 0
    for index in range(node.items):
        item = scratch.items[at(index)]
        slot = scratch.slots[item]
        keep = (slot.bound >= limits.min_bound) & (slot.support >= node.min_support)
        scratch.roles[item] = pick(keep, scratch.roles[item], DELETED)
        scratch.items[at(kept)] = item
        kept += keep
        events += pick(keep, slot.events, 0)
    return kept, events


@inline_kernel
def compact(node: Node, scratch: Scratch, events: Records) -> None:
    """Close up over deleted items and unusable events."""
    written = node.start
    for index in range(node.start, node.end):
        gain = scratch.gains[at(index)]
        stays = (scratch.roles[events[at(index)].item] != DELETED) & (gain != UNUSABLE)
        copy_record(events[at(index)], events[at(written)])
        scratch.gains[at(written)] = gain
        written += stays
