"""Expands one node: builds its projected database, prunes it, and lists its children.

This is the part of SRTGrowth (the paper's Algorithm 2) that scans for extensions and tests their RRS.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Record, Records, unsigned
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered import vertical, vertical_pruning
from rsc_spark.search.ordered.children import list_children, list_leaves, order_children
from rsc_spark.search.ordered.indexing import fill_reach_ends, index_suffixes, sort_items
from rsc_spark.search.ordered.layout import DELETED, NONE, Arena, Data, Extensions, Node, Scratch
from rsc_spark.search.ordered.projection import (
    choose_events,
    project,
    project_extended,
    project_plain,
    project_within_reach,
)
from rsc_spark.search.ordered.pruning import prune_node
from rsc_spark.search.ordered.sieve import sieve
from rsc_spark.search.query import TIGHTEST, Limits


@inline_kernel
def new_node(start: int, end: int, items: int, min_support: int, depth: int, limits: Limits) -> Node:
    remaining_length = limits.max_length - depth - 1
    return Node(start, end, items, min_support, remaining_length, -NONE // max(remaining_length, 1) + 1, depth == 0)


@inline_kernel
def expand(
    srt: Records,
    data: Data,
    limits: Limits,
    extensions: Extensions | None,
    scratch: Scratch,
    arena: Arena,
    children: Records,
    state: Record,
) -> bool:
    """Give the SRT's last row its projected database and its children. Return False if a buffer must grow first."""
    depth = state.depth
    row = srt[depth]
    min_support = limits.min_support
    if depth >= limits.max_antecedent:
        # The longest antecedent has the lowest support, and so gives the highest confidence. A pattern that fails the
        # confidence at that cut fails at every cut, so the confidence becomes a minimum support.
        needed = srt[limits.max_antecedent].support * limits.confidence_numerator
        min_support = max(min_support, -(-needed // limits.confidence_denominator))

    # The tests of `extensions` let Numba leave the vertical form out of the kernel that can never use it.
    if extensions is None and depth > 0 and srt[depth - 1].height:
        vertical.from_parent(row, srt[depth - 1], limits.min_bound, min_support, arena.table, scratch, state)
        if depth + row.columns < limits.min_length:
            row.height = row.columns = 0
    elif not _expand_events(srt, min_support, data, limits, extensions, scratch, arena, children, state):
        return False
    if extensions is None and row.height:
        vertical_pruning.prune_and_list(row, limits.min_bound, min_support, arena.table, scratch, children, state)
    order_children(row, state.child_order, children)
    return True


@inline_kernel
def _expand_events(
    srt: Records,
    min_support: int,
    data: Data,
    limits: Limits,
    extensions: Extensions | None,
    scratch: Scratch,
    arena: Arena,
    children: Records,
    state: Record,
) -> bool:
    """Do the work of `expand` below a parent that has events. A row that turns vertical gets no children yet."""
    depth, row, items_repeat = state.depth, srt[state.depth], False
    if extensions is not None:
        items_repeat = extensions.items_repeat
    end, items, work_before = row.end, len(scratch.roles), state.work
    if depth > 0:
        parent = data.root if depth == 1 else arena
        rest, in_consequent = limits.max_length - depth, depth >= limits.max_antecedent
        items = sieve(
            row, srt[depth - 1], parent, data, limits, min_support, rest, in_consequent, extensions, scratch, state
        )
        state.work += row.size
        if items == 0 or (depth + items < limits.min_length and not items_repeat):
            _delete_items(items, scratch)
            return True
        count = choose_events(row, depth, parent, data, extensions, scratch)
        if extensions is not None:
            end = project_extended(row, depth, count, parent, data, extensions, scratch, arena)
            if end < 0:
                state.work = work_before
                _delete_items(items, scratch)
                return False
            if extensions.symbol_shift and _lacks_second_set(srt, depth, end, min_support, arena.events):
                _delete_items(items, scratch)
                return True
        elif len(data.reach):
            end = project_within_reach(row, count, parent, data, None, scratch, arena.events)
        elif data.is_plain:
            end = project_plain(row, count, parent, scratch, arena.events)
        else:
            end = project(row, count, parent, scratch, arena.events)
        state.work += row.size

    node = new_node(row.start, end, items, min_support, depth, limits)
    node, has_children = prune_node(node, row, data, limits, extensions, scratch, arena.events, state)
    is_last_level = node.remaining_length == 0 or (node.items == 1 and not items_repeat)
    if has_children and depth > 0 and not srt[depth - 1].columns:
        sort_items(node.items, scratch)
    if has_children and is_last_level and depth > 0 and limits.remaining_bound == TIGHTEST:
        list_leaves(node, row, scratch, children)
    elif extensions is None and has_children and depth > 0 and vertical.suits(node, row, data, scratch, arena):
        vertical.from_events(node, row, scratch, arena)
        state.work += node.end - node.start
    elif has_children:
        row.end = node.end
        index_suffixes(node, row, data, scratch, arena)
        fill_reach_ends(node, data, extensions, arena)
        list_children(node, row, data, scratch, arena, children)
        state.work += node.end - node.start
    _delete_items(node.items, scratch)
    return True


@inline_kernel
def _lacks_second_set(srt: Records, depth: int, end: int, min_support: int, events: Records) -> bool:
    """Return whether the prefix is one set that too few sequences follow with another. Then no rule starts with it.

    The bounds cannot see that, and would let the search list every subset of a large basket.
    """
    for level in range(2, depth + 1):
        if not srt[level].item & 1:
            return False
    last_seq, support = -1, 0
    for index in range(srt[depth].start, end):
        event = events[unsigned(index)]
        if event.base >= 0 and not event.item & 1 and event.seq != last_seq:
            last_seq, support = event.seq, support + 1
            if support >= min_support:
                return False
    return True


@inline_kernel
def _delete_items(count: int, scratch: Scratch) -> None:
    for index in range(count):
        scratch.roles[scratch.items[unsigned(index)]] = DELETED
