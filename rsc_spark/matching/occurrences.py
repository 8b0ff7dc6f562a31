"""The matcher: which prefixes of a tree occur in a sequence, and what their best occurrences are worth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.matching.prefix_tree import NONE, Tree, child_of
from rsc_spark.search.jit import inline_kernel, kernel
from rsc_spark.search.ult import Int32Array, Int64Array, Ult


class Scratch(NamedTuple):
    """Working space. No path repeats an item, so one `best` for each event serves a whole branch."""

    first: Int64Array  # by item: its first event in the current sequence
    next: Int64Array  # by event: the next event of the same item
    best: Int64Array  # by event: the best utility of the current prefix that ends there
    previous: Int64Array  # by event: the match before it in that best occurrence
    window: Int64Array  # the events in reach, falling in `best`
    pending: Int32Array  # nodes still to try
    found: Int32Array  # the nodes that occur
    worth: Int64Array  # the best utility of each of those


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
    """Fill `found` and `worth`, parents before children, and return their length. `forget` must follow."""
    start, end = ult.offsets[seq], ult.offsets[seq + 1]
    for event in range(end - 1, start - 1, -1):
        scratch.next[event] = scratch.first[ult.items[event]]
        scratch.first[ult.items[event]] = event
    found = node = waiting = 0
    while True:
        waiting = _push_children(tree, node, ult, seq, waiting, scratch)
        worth = NONE
        while waiting and worth == NONE:
            waiting -= 1
            node = scratch.pending[waiting]
            if tree.parents[node] == 0:
                worth = _begin(ult, tree.items[node], scratch)
            else:
                worth = _extend(ult, tree.items[tree.parents[node]], tree.items[node], scratch)
        if worth == NONE:
            return found
        scratch.found[found], scratch.worth[found] = node, worth
        found += 1


@inline_kernel
def forget(ult: Ult, seq: int, scratch: Scratch) -> None:
    for event in range(ult.offsets[seq], ult.offsets[seq + 1]):
        scratch.first[ult.items[event]] = NONE


@inline_kernel
def _push_children(tree: Tree, node: int, ult: Ult, seq: int, waiting: int, scratch: Scratch) -> int:
    """Queue the children whose item the sequence holds, going through the shorter of the two lists."""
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
    worth, event = NONE, scratch.first[item]
    while event != NONE:
        scratch.best[event], scratch.previous[event] = ult.utilities[event], NONE
        worth = max(worth, ult.utilities[event])
        event = scratch.next[event]
    return worth


@inline_kernel
def _extend(ult: Ult, last_item: int, item: int, scratch: Scratch) -> int:
    """Add `item` to the prefix that ends in `last_item`; return the best utility, or NONE if it does not occur.

    `reach` never falls, so earlier matches go out of reach in the order in which they came: a sliding maximum.
    Of equally good matches the earliest stays in front.
    """
    best, window = scratch.best, scratch.window
    worth, front, back = NONE, 0, 0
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
            worth = max(worth, best[event])
        event = scratch.next[event]
    return worth
