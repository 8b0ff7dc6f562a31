"""Finds which prefixes of a tree occur in a sequence, and the utility of the best occurrence of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.matching.prefix_tree import NONE, Tree, child_of
from rsc_spark.search.jit import inline_kernel, kernel
from rsc_spark.search.ult import Int32Array, Int64Array, Ult


class Scratch(NamedTuple):
    """Working space for matching one sequence at a time.

    No path repeats an item, so the prefixes along a path end at different events, and can share the one array `best`.
    """

    # For each item, this is its first event in the current sequence, or NONE. Between sequences it is all NONE.
    first: Int64Array
    # For each event, this is the next event of the same item in the sequence, or NONE.
    next: Int64Array
    # For each event, this is the best utility of an occurrence of the current prefix that ends there, or NONE.
    best: Int64Array
    # For each event, this is the event before it in that best occurrence.
    previous: Int64Array
    # This is a queue of the earlier events that are still within reach. Their `best` never rises along it.
    window: Int64Array
    # This is a stack of the nodes that are still to be tried.
    pending: Int32Array
    # These are the nodes that occur in the sequence.
    found: Int32Array
    # utilities[i] is the utility of the best occurrence of found[i].
    utilities: Int64Array


def scratch_for(tree: Tree, ult: Ult, item_count: int) -> Scratch:
    events, nodes = ult.events, len(tree.items)
    return Scratch(
        np.full(item_count, NONE, np.int64),
        np.empty(events, np.int64),
        np.empty(events, np.int64),
        np.empty(events, np.int64),
        np.empty(events, np.int64),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int64),
    )


@kernel
def match(tree: Tree, ult: Ult, seq: int, scratch: Scratch) -> int:
    """Fill `scratch.found` and `scratch.utilities`, parents before children, and return the number of entries.

    The caller must call `clear_sequence` before it matches the next sequence.
    """
    start, end = ult.offsets[seq], ult.offsets[seq + 1]
    for event in range(end - 1, start - 1, -1):
        scratch.next[event] = scratch.first[ult.items[event]]
        scratch.first[ult.items[event]] = event
    found = node = waiting = 0
    while True:
        waiting = _push_children(tree, node, ult, seq, waiting, scratch)
        utility = NONE
        while waiting and utility == NONE:
            waiting -= 1
            node = scratch.pending[waiting]
            if tree.parents[node] == 0:
                utility = _begin(ult, tree.items[node], scratch)
            else:
                utility = _extend(ult, tree.items[tree.parents[node]], tree.items[node], scratch)
        if utility == NONE:
            return found
        scratch.found[found], scratch.utilities[found] = node, utility
        found += 1


@inline_kernel
def clear_sequence(ult: Ult, seq: int, scratch: Scratch) -> None:
    for event in range(ult.offsets[seq], ult.offsets[seq + 1]):
        scratch.first[ult.items[event]] = NONE


@inline_kernel
def _push_children(tree: Tree, node: int, ult: Ult, seq: int, waiting: int, scratch: Scratch) -> int:
    """Push the node's children whose item is in the sequence, and return the new height of the stack.

    It goes through either the children or the sequence's events, whichever is cheaper.
    """
    start, end = ult.offsets[seq], ult.offsets[seq + 1]
    if tree.children[node + 1] - tree.children[node] <= 4 * (end - start):
        for child in range(tree.children[node], tree.children[node + 1]):
            if scratch.first[tree.items[child]] != NONE:
                scratch.pending[waiting] = child
                waiting += 1
        return waiting
    for event in range(start, end):
        if scratch.next[event] == NONE:
            child = child_of(tree, node, ult.items[event])
            if child != NONE:
                scratch.pending[waiting] = child
                waiting += 1
    return waiting


@inline_kernel
def _begin(ult: Ult, item: int, scratch: Scratch) -> int:
    """Start a prefix with `item`, and return the utility of its best event."""
    utility, event = NONE, scratch.first[item]
    while event != NONE:
        scratch.best[event], scratch.previous[event] = ult.utilities[event], NONE
        utility = max(utility, ult.utilities[event])
        event = scratch.next[event]
    return utility


@inline_kernel
def _extend(ult: Ult, last_item: int, item: int, scratch: Scratch) -> int:
    """Add `item` to the prefix that ends in `last_item`. Return the best utility, or NONE if it does not occur.

    `reach` never falls, so earlier matches go out of reach in the order in which they came. The best one is therefore a
    sliding-window maximum. Among equally good matches, the earliest stays at the front of the window.
    """
    best, window = scratch.best, scratch.window
    utility, front, back = NONE, 0, 0
    earlier, event = scratch.first[last_item], scratch.first[item]
    while event != NONE:
        step = ult.steps[event]
        while earlier != NONE and ult.steps[earlier] < step:
            if best[earlier] != NONE:
                while back > front and best[window[back - 1]] < best[earlier]:
                    back -= 1
                window[back] = earlier
                back += 1
            earlier = scratch.next[earlier]
        while len(ult.reach) and front < back and ult.reach[window[front]] < step:
            front += 1
        best[event] = NONE
        if front < back:
            best[event], scratch.previous[event] = best[window[front]] + ult.utilities[event], window[front]
            utility = max(utility, best[event])
        event = scratch.next[event]
    return utility
