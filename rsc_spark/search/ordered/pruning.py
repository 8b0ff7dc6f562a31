"""Prunes one node: computes the bounds, deletes the items that fail them, and repeats while that pays."""

from __future__ import annotations

from rsc_spark.data.arrays import Record, Records, unsigned
from rsc_spark.jit.branchless import copy_record, select
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered import bounds, plain_bounds
from rsc_spark.search.ordered.layout import DELETED, EXTENDS, KEPT, UNUSABLE, Data, Extensions, Node, Scratch
from rsc_spark.search.query import TIGHTEST, Limits


@inline_kernel
def prune_node(
    node: Node,
    row: Record,
    data: Data,
    limits: Limits,
    extensions: Extensions | None,
    scratch: Scratch,
    events: Records,
    state: Record,
) -> tuple[Node, bool]:
    """Return what is left of the node after pruning, and whether it has children.

    Deleting items lowers the bounds, which may delete more items. So the scans repeat as long as they remove at least
    three tenths of the events. If the node has one item or no remaining length, the items' sums are left as
    `bound_children` made them.
    """
    # A length limit tightens the bounds only if the suffixes are longer than it.
    suffixes = row.end_occurrence - row.first_occurrence
    constrained = (
        len(data.reach) > 0
        or data.has_targets
        or limits.remaining_bound != TIGHTEST
        or (node.remaining_length < node.items - 1 and node.remaining_length * suffixes < node.end - node.start)
    )
    is_plain = data.is_plain and limits.remaining_bound == TIGHTEST
    while True:
        size = node.end - node.start
        state.work += size
        clear_item_sums(node, scratch)
        if extensions is not None:
            bounds.bound_children(node, events, data, limits, True, extensions.items_repeat, scratch)
        elif is_plain and constrained:
            plain_bounds.bound_children(node, events, data, True, scratch)
        elif is_plain:
            plain_bounds.bound_children(node, events, data, False, scratch)
        elif constrained:
            bounds.bound_children(node, events, data, limits, True, False, scratch)
        else:
            bounds.bound_children(node, events, data, limits, False, False, scratch)
        child_events = choose_children(node, data, limits, scratch)
        if child_events == 0:
            return node, False
        # A child's events are never deleted, so there is little to gain when they make up most of the node.
        if limits.remaining_bound != TIGHTEST or node.remaining_length == 0 or child_events * 10 > size * 7:
            return node, True

        state.work += 2 * size
        clear_item_sums(node, scratch)
        if extensions is not None:
            bounds.bound_items(node, events, data, True, scratch)
        elif is_plain and (len(data.reach) > 0 or data.has_targets):
            plain_bounds.bound_items(node, events, data, True, scratch)
        elif is_plain:
            plain_bounds.bound_items(node, events, data, False, scratch)
        elif len(data.reach):
            bounds.bound_items(node, events, data, True, scratch)
        else:
            bounds.bound_items(node, events, data, False, scratch)
        items, remaining = choose_items(node, limits, scratch)
        if remaining < size:
            compact(node, scratch, events)
        node = Node(
            node.start,
            node.start + remaining,
            items,
            node.min_support,
            node.remaining_length,
            node.utility_cap,
            node.is_root,
        )
        if remaining * 10 > size * 7 and items > 1:
            return node, True


@inline_kernel
def clear_item_sums(node: Node, scratch: Scratch) -> None:
    for index in range(node.items):
        sums = scratch.item_sums[scratch.items[unsigned(index)]]
        sums.seen, sums.bound, sums.support, sums.events = -1, 0, 0, 0


@inline_kernel
def choose_children(node: Node, data: Data, limits: Limits, scratch: Scratch) -> int:
    """Mark the items whose RRS and support are high enough as children, and return how many events they have.

    This is the paper's Strategy 1, except that a bound equal to the threshold passes.
    """
    min_bound = limits.min_bound if limits.prunes_by_rrs or node.is_root else 0
    events = 0
    for index in range(node.items):
        item = scratch.items[unsigned(index)]
        sums = scratch.item_sums[item]
        extends = (
            (sums.bound >= min_bound) & (sums.support >= node.min_support) & (data.is_start[item] | (not node.is_root))
        )
        scratch.roles[item] = KEPT + (EXTENDS - KEPT) * extends
        events += select(extends, sums.events, 0)
    return events


@inline_kernel
def choose_items(node: Node, limits: Limits, scratch: Scratch) -> tuple[int, int]:
    """Delete the items that no rule below this node can hold, and return how many items and events remain."""
    kept = events = 0
    for index in range(node.items):
        item = scratch.items[unsigned(index)]
        sums = scratch.item_sums[item]
        keep = (sums.bound >= limits.min_bound) & (sums.support >= node.min_support)
        scratch.roles[item] = select(keep, scratch.roles[item], DELETED)
        scratch.items[unsigned(kept)] = item
        kept += keep
        events += select(keep, sums.events, 0)
    return kept, events


@inline_kernel
def compact(node: Node, scratch: Scratch, events: Records) -> None:
    """Remove the unusable events and those of deleted items, and move the others together."""
    written = node.start
    for index in range(node.start, node.end):
        gain = scratch.gains[unsigned(index)]
        stays = (scratch.roles[events[unsigned(index)].item] != DELETED) & (gain != UNUSABLE)
        copy_record(events[unsigned(index)], events[unsigned(written)])
        scratch.gains[unsigned(written)] = gain
        written += stays
