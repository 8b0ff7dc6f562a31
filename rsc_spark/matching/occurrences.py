"""Finds which prefixes of a tree occur in a sequence, and what their occurrences are like."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import Int32Array, Records, record_type
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET
from rsc_spark.data.ult import OPEN_ENDED, Ult
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.matching.delays import DelayIndex, note_delays
from rsc_spark.matching.matches import (
    Matches,
    begin,
    best_match,
    extend,
    index_sequence,
    last_step_after,
    new_matches,
    next_start,
)
from rsc_spark.matching.prefix_tree import NONE, Tree, child_of

# A prefix that occurs in the current sequence.
OCCURRING = record_type(
    node="i8",
    # This is the utility of its best occurrence.
    utility="i8",
    # This is the earliest event at which an occurrence ends.
    first_end="i8",
    # This is true if the gap and span of some occurrence have not run out, so that a new step could continue it.
    is_live="i8",
)


class Scratch(NamedTuple):
    """Working space for matching a tree against one sequence at a time."""

    matches: Matches
    # This is a stack of the nodes that are still to be tried.
    pending: Int32Array
    found: Records
    # If node n is among the prefixes found in the current sequence, it is found[slots[n]]. Otherwise that is any index.
    slots: Int32Array
    has_sets: bool


def scratch_for(tree: Tree, ult: Ult, item_count: int) -> Scratch:
    nodes, has_sets = len(tree.items), bool((tree.items >= JOINS_SET).any())
    matches = new_matches(ult, item_count, int(tree.depths[-1]))
    return Scratch(matches, np.empty(nodes, np.int32), np.empty(nodes, OCCURRING), np.zeros(nodes, np.int32), has_sets)


@kernel
def match(tree: Tree, ult: Ult, seq: int, scratch: Scratch, delays: DelayIndex | None) -> int:
    """Fill `scratch.found`, parents before children, and return the number of entries.

    The caller must call `matches.clear_sequence` before it matches the next sequence.
    """
    matches, found = scratch.matches, 0
    index_sequence(ult, seq, matches)
    for first in range(_push_children(tree, 0, ult, seq, 0, scratch) - 1, -1, -1):
        top = scratch.pending[first]
        start = matches.first[tree.items[top]]
        while start != NONE:
            begin(ult, start, True, matches)
            node, waiting = top, first
            while node != NONE:
                is_new = not occurs(node, found, scratch)
                _note_occurrence(node, tree.depths[node], found, is_new, ult, scratch)
                if delays is not None:
                    note_delays(tree, node, is_new, ult, matches, delays)
                found += is_new
                node, waiting = NONE, _push_children(tree, node, ult, seq, waiting, scratch)
                while waiting > first and node == NONE:
                    waiting -= 1
                    child = scratch.pending[waiting]
                    node = child if extend(ult, tree.items[child], tree.depths[child], True, matches) else NONE
            start = next_start(matches)
    return found


@inline_kernel
def occurs(node: int, found: int, scratch: Scratch) -> bool:
    """Return whether the node is among the first `found` entries of `scratch.found`."""
    return scratch.slots[node] < found and scratch.found[scratch.slots[node]].node == node


@inline_kernel
def _note_occurrence(node: int, length: int, found: int, is_new: bool, ult: Ult, scratch: Scratch) -> None:
    """Add the node's level of matches to its entry. Under max_span, a node may be matched more than once."""
    records, ends = scratch.matches.records, scratch.matches.ends
    earliest, latest = records[ends[length - 1]], ends[length] - 1
    while latest > ends[length - 1] and records[latest - 1].event == records[latest].event:
        latest -= 1  # The first match of an event has the latest span.
    if is_new:
        scratch.slots[node], entry = found, scratch.found[found]
        entry.node, entry.utility, entry.first_end, entry.is_live = node, 0, earliest.event, False
    entry = scratch.found[scratch.slots[node]]
    entry.utility = max(entry.utility, records[best_match(length, scratch.matches)].utility)
    entry.first_end = min(entry.first_end, earliest.event)
    entry.is_live |= min(records[latest].last_step, last_step_after(ult, records[latest].event)) == OPEN_ENDED


@inline_kernel
def _push_children(tree: Tree, node: int, ult: Ult, seq: int, waiting: int, scratch: Scratch) -> int:
    """Push the node's children whose item is in the sequence, and return the new height of the stack.

    It goes through either the children or the sequence's events, whichever is cheaper.
    """
    start, end = ult.offsets[seq], ult.offsets[seq + 1]
    if tree.children[node + 1] - tree.children[node] <= 4 * (end - start):
        for child in range(tree.children[node], tree.children[node + 1]):
            if scratch.matches.first[tree.items[child] & ITEM_MASK] != NONE:
                scratch.pending[waiting] = child
                waiting += 1
        return waiting
    for event in range(start, end):
        if scratch.matches.next[event] == NONE:
            for joins in range(1 + scratch.has_sets):
                child = child_of(tree, node, ult.items[event] + joins * JOINS_SET)
                if child != NONE:
                    scratch.pending[waiting] = child
                    waiting += 1
    return waiting
