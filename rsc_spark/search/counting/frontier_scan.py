"""Runs the scans of SRTGrowth over one block of the database, for nodes that the caller chooses.

A block cannot prune, because it sees only its own part of every sum. So the caller says which items are alive at each
node, and the kernel reports the block's sums. `rounds` adds them up and makes the decisions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray, IndexArray, Int32Array, Int64Array, Record, Records, record_type, unsigned
from rsc_spark.jit.branchless import copy_record, select
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.search.ordered.bounds import bound_children, bound_items
from rsc_spark.search.ordered.children import list_children
from rsc_spark.search.ordered.expansion import new_node
from rsc_spark.search.ordered.fine_sieve import row_width, scaled
from rsc_spark.search.ordered.indexing import fill_reach_ends, index_suffixes
from rsc_spark.search.ordered.layout import (
    DELETED,
    DONE,
    EXTENDS,
    KEPT,
    LOW_MASK,
    NEEDS_ROOM,
    NONE,
    STRIDE,
    UNUSABLE,
    Arena,
    Data,
    Extensions,
    Node,
    Scratch,
)
from rsc_spark.search.ordered.projection import choose_events, project, project_extended, project_within_reach
from rsc_spark.search.ordered.pruning import clear_item_sums
from rsc_spark.search.ordered.sieve import add_votes
from rsc_spark.search.query import Limits

# What to do at a node. OPEN only projects it, for the nodes below. MEASURE reports the sums of each alive item. VOTE
# reports those too, and the sieve's votes of each child for each alive item. SELECT lists the events that the search
# below the children needs.
OPEN, MEASURE, VOTE, SELECT = 0, 1, 2, 3

FRONTIER_NODE = record_type(
    # The node's parent is the latest OPEN node of the depth above, and `item` is the last item of its prefix.
    depth="i8",
    item="i8",
    action="i8",
    # The node's alive items are entries first_entry:end_entry of `Frontier.items`, in ascending order.
    first_entry="i8",
    end_entry="i8",
    # A MEASURE or VOTE node has a cell of measures for each alive item. A VOTE node also has a row of votes for each
    # child, with a cell for each alive item. The two kinds of cell are numbered separately, through the whole frontier.
    first_cell="i8",
    first_vote="i8",
    # Votes are reported in units of 2 ** shift, rounded down.
    bound_shift="i8",
    support_shift="i8",
    column_shift="i8",
)
# The sums of one cell of measures. The four after `cell` are the item's as a child, as in CHILD. The last three
# are those of `bound_items`, for the patterns that contain the item anywhere.
MEASURES = ("cell", "support", "utility", "bound", "size", "item_support", "item_bound", "events")
# The sums of one cell of votes, over the suffixes in which the item follows the child. They are the child's bound, the
# number of the suffixes, the utility of the child and the item together, and the item's utility. The last two make the
# bound by column of `fine_sieve`, and are left out unless rules are short.
VOTES = ("bound", "support", "with_child", "column")
# A vote of this many units stands for any larger one too.
SATURATED = 255
_LOW_HALF = 2**32 - 1
# A reported cell of votes is one integer: the cell's number above this many bits, and in them a byte for each of VOTES.
VOTE_BITS = 32
SCAN_STATE = record_type(node="i8", measured="i8", voted="i8", room_for_votes="i8", selected="i8", work="i8")


class Frontier(NamedTuple):
    """Nodes of the search together with their ancestors, in depth-first order."""

    nodes: Records
    # An item that the block lacks is -1, here and in `nodes`.
    items: Int32Array
    is_child: BoolArray


class ScanOutput(NamedTuple):
    # The first `state.measured` rows are filled, one for each cell whose item the block has at that node.
    measures: Int64Array
    # The first `state.voted` entries are the cells of votes that are not all zero, in no order.
    votes: Int64Array
    # This masks the bytes of those VOTES that are wanted.
    wanted_votes: int
    # This is working space, with an entry for each item.
    column_sums: Int64Array
    # selected[:state.selected] are the indices in the root's arena of the events that `is_selected` marks, in no order.
    selected: IndexArray
    is_selected: BoolArray


@kernel
def scan_frontier(
    data: Data,
    offsets: Int64Array,
    limits: Limits,
    extensions: Extensions | None,
    scratch: Scratch,
    arena: Arena,
    children: Records,
    srt: Records,
    frontier: Frontier,
    end_node: int,
    output: ScanOutput,
    states: Records,
) -> int:
    """Scan the nodes from `state.node` up to `end_node`. After NEEDS_ROOM, another call continues at that node.

    It then needs either `state.room_for_votes` entries of votes, more room for `Spans`, or else a larger arena.
    """
    state, items_repeat = states[0], False
    if extensions is not None:
        items_repeat = extensions.items_repeat
    while state.node < end_node:
        spec = frontier.nodes[state.node]
        row = srt[spec.depth]
        _fill_row(spec, srt, children, offsets)
        if row.start + row.size + row.support + STRIDE >= len(arena.events):
            return NEEDS_ROOM
        if row.size == 0:
            state.node += 1
            continue
        items = _set_roles(spec, frontier, KEPT, scratch)
        row.end = _project(spec, row, data, extensions, scratch, arena)
        if row.end < 0:
            _set_roles(spec, frontier, DELETED, scratch)
            return NEEDS_ROOM
        _set_roles(spec, frontier, EXTENDS, scratch)
        node = new_node(row.start, row.end, items, 1, spec.depth, limits)
        state.work += row.size + 3 * (node.end - node.start)
        clear_item_sums(node, scratch)
        bound_children(node, arena.events, data, limits, True, items_repeat, scratch)
        if spec.action == VOTE:
            # As a root it would sort its columns, and `_find_child` needs the children in ascending order.
            index_suffixes(new_node(node.start, node.end, items, 1, 1, limits), row, data, scratch, arena)
        if spec.action == OPEN:
            fill_reach_ends(node, data, extensions, arena)
        if spec.action != SELECT:
            list_children(node, row, data, scratch, arena, children)
        if spec.action == VOTE:
            state.room_for_votes = state.voted + _most_votes(row, children, items)
            if state.room_for_votes > len(output.votes):
                _set_roles(spec, frontier, DELETED, scratch)
                return NEEDS_ROOM
        state.node += 1
        if spec.action != OPEN:
            clear_item_sums(node, scratch)
            bound_items(node, arena.events, data, True, scratch)
        if spec.action == MEASURE or spec.action == VOTE:
            _report_measures(spec, row, frontier, children, scratch, output, state)
        if spec.action == VOTE:
            _report_votes(spec, row, frontier, children, data, scratch, arena, output, state)
        elif spec.action == SELECT:
            _select_events(node, spec.depth, srt, offsets, data, scratch, arena, output, state)
        _set_roles(spec, frontier, DELETED, scratch)
    return DONE


@inline_kernel
def _fill_row(spec: Record, srt: Records, children: Records, offsets: Int64Array) -> None:
    """Fill the node's row of the SRT. Its size is 0 if the block has nothing after the prefix."""
    row = srt[spec.depth]
    row.item, row.support, row.size, row.start, row.next_child = spec.item, 0, offsets[len(offsets) - 1], 0, 0
    row.first_occurrence, row.end_occurrence, row.columns = 0, len(offsets) - 1, 0
    if spec.depth > 0:
        parent = srt[spec.depth - 1]
        row.size, row.start, row.next_child = 0, parent.end, parent.end_child
        index = _find_child(parent, children, spec.item)
        if index >= 0:
            child = children[index]
            row.support, row.size = child.support, child.size
            row.first_occurrence, row.end_occurrence = child.first_occurrence, child.end_occurrence
    row.end, row.end_child = row.start, row.next_child


@inline_kernel
def _find_child(row: Record, children: Records, item: int) -> int:
    """Return the index of the row's child with this item, or -1. The children are sorted by item."""
    low, high = row.next_child, row.end_child
    while low < high:
        middle = (low + high) >> 1
        if children[middle].item < item:
            low = middle + 1
        else:
            high = middle
    return low if low < row.end_child and children[low].item == item else -1


@inline_kernel
def _set_roles(spec: Record, frontier: Frontier, role: int, scratch: Scratch) -> int:
    """List the node's items in `scratch.items` and give them the role. Only children get the role EXTENDS."""
    count = 0
    for entry in range(spec.first_entry, spec.end_entry):
        item = frontier.items[entry]
        if item >= 0:
            scratch.items[count] = item
            count += 1
            if role != EXTENDS or frontier.is_child[entry]:
                scratch.roles[item] = role
    return count


@inline_kernel
def _project(
    spec: Record, row: Record, data: Data, extensions: Extensions | None, scratch: Scratch, arena: Arena
) -> int:
    """Copy the alive items' events to the arena. Return where they end, or a negative number if `Spans` is full."""
    if spec.depth == 0:
        written = 0
        for index in range(row.size):
            event = data.root.events[unsigned(index)]
            copy_record(event, arena.events[unsigned(written)])
            written += scratch.roles[event.item]
        return written
    count = choose_events(row, spec.depth, arena, data, extensions, scratch)
    if extensions is not None:
        return project_extended(row, spec.depth, count, arena, data, extensions, scratch, arena)
    if len(data.reach):
        return project_within_reach(row, count, arena, data, None, scratch, arena.events)
    return project(row, count, arena, scratch, arena.events)


@inline_kernel
def _report_measures(
    spec: Record,
    row: Record,
    frontier: Frontier,
    children: Records,
    scratch: Scratch,
    output: ScanOutput,
    state: Record,
) -> None:
    for entry in range(spec.first_entry, spec.end_entry):
        item = frontier.items[entry]
        if item < 0 or scratch.item_sums[item].events == 0:
            continue
        sums, out = scratch.item_sums[item], output.measures[state.measured]
        state.measured += 1
        out[0], out[1], out[2], out[3], out[4] = spec.first_cell + entry - spec.first_entry, 0, 0, 0, 0
        out[5], out[6], out[7] = sums.support, sums.bound, sums.events
        index = _find_child(row, children, item)
        if index >= 0:
            child = children[index]
            out[1], out[2], out[3], out[4] = child.support, child.utility, child.bound, child.size


@inline_kernel
def _most_votes(row: Record, children: Records, items: int) -> int:
    total = 0
    for index in range(row.next_child, row.end_child):
        total += row.columns if row.columns else min(children[index].size, items)
    return total


@inline_kernel
def _report_votes(
    spec: Record,
    row: Record,
    frontier: Frontier,
    children: Records,
    data: Data,
    scratch: Scratch,
    arena: Arena,
    output: ScanOutput,
    state: Record,
) -> None:
    # The node's scans are over, so `seen` is free to hold each item's place in a row of votes.
    for entry in range(spec.first_entry, spec.end_entry):
        if frontier.items[entry] >= 0:
            scratch.item_sums[frontier.items[entry]].seen = entry - spec.first_entry
    first_cell = spec.first_vote
    for entry in range(spec.first_entry, spec.end_entry):
        if not frontier.is_child[entry]:
            continue
        index = _find_child(row, children, frontier.items[entry])
        if index >= 0:
            child = children[index]
            state.work += child.size
            if row.columns:
                _add_columns(child, row.columns, data, arena, scratch.column_votes, output.column_sums)
                for column in range(row.columns):
                    cell, sums = first_cell + scratch.item_sums[arena.table[column]].seen, output.column_sums[column]
                    own = _unscaled(sums & _LOW_HALF, data)
                    with_child = own + _unscaled(sums >> 32, data)
                    _report(spec, cell, scratch.column_votes[column], with_child, own, data, output, state)
            else:
                for nth in range(add_votes(child.first_occurrence, child.end_occurrence, arena, scratch)):
                    item = scratch.items[unsigned(nth)]
                    votes, scratch.votes[item] = scratch.votes[item], 0
                    # Without a table, the child's bound stands for the whole pattern's utility in this block.
                    _report(spec, first_cell + scratch.item_sums[item].seen, votes, -NONE, 0, data, output, state)
        first_cell += spec.end_entry - spec.first_entry


@inline_kernel
def _add_columns(child: Record, columns: int, data: Data, arena: Arena, votes: Int64Array, sums: Int64Array) -> None:
    """Add up by column the child's votes, and `child's utility << 32 | item's utility`, both `scaled`."""
    for column in range(columns):
        votes[unsigned(column)] = sums[unsigned(column)] = 0
    for index in range(child.first_occurrence, child.end_occurrence):
        occurrence = arena.occurrences[unsigned(index)]
        cells, limit = (
            arena.table[(occurrence.followers & LOW_MASK) * row_width(columns) :],
            occurrence.followers | LOW_MASK,
        )
        vote, utility = occurrence.vote, scaled(occurrence.utility, data) << 32
        for column in range(columns):
            cell = cells[unsigned(column)]
            votes[unsigned(column)] += select(cell > limit, vote, 0)
            sums[unsigned(column)] += select(cell > limit, utility | (cell & LOW_MASK), 0)


@inline_kernel
def _unscaled(total: int, data: Data) -> int:
    """Return an upper bound on the utilities whose `scaled` values have this total. None can be above -NONE."""
    return min(total >> data.scale_up, (-NONE >> data.scale_down) + 1) << data.scale_down


@inline_kernel
def _report(
    spec: Record, cell: int, votes: int, with_child: int, own: int, data: Data, output: ScanOutput, state: Record
) -> None:
    bound, support = votes >> data.count_bits << data.bound_shift, votes & ((1 << data.count_bits) - 1)
    reported = min(bound >> spec.bound_shift, SATURATED) | min(support >> spec.support_shift, SATURATED) << 8
    reported |= min(min(with_child, bound) >> spec.column_shift, SATURATED) << 16
    reported = (reported | min(own >> spec.column_shift, SATURATED) << 24) & output.wanted_votes
    output.votes[unsigned(state.voted)] = cell << VOTE_BITS | reported
    state.voted += reported != 0


@inline_kernel
def _select_events(
    node: Node,
    depth: int,
    srt: Records,
    offsets: Int64Array,
    data: Data,
    scratch: Scratch,
    arena: Arena,
    output: ScanOutput,
    state: Record,
) -> None:
    """Select the events that a pattern through a child can use, and in their sequences those of the prefix's items."""
    block, last_seq, position = data.root.events, -1, 0
    # `votes` is otherwise unused at this node, so it marks the prefix's items.
    for level in range(1, depth + 1):
        scratch.votes[srt[level].item] = 1
    for index in range(node.start, node.end):
        event = arena.events[unsigned(index)]
        if scratch.gains[unsigned(index)] == UNUSABLE:
            continue
        if event.seq != last_seq:
            last_seq = event.seq
            position = offsets[last_seq]
        while position < event.origin:
            if scratch.votes[block[position].item]:
                _select(position, output, state)
            position += 1
        _select(event.origin, output, state)
    for level in range(1, depth + 1):
        scratch.votes[srt[level].item] = 0


@inline_kernel
def _select(event: int, output: ScanOutput, state: Record) -> None:
    if not output.is_selected[event]:
        output.is_selected[event], output.selected[state.selected] = True, event
        state.selected += 1


@kernel
def add_reported_votes(steps: Int32Array, reported: NDArray[np.uint8], totals: Int32Array, enough: int) -> None:
    """Add one block's votes to the totals. A saturated vote counts as `enough`, and no total grows beyond that.

    Each vote's cell is so many `steps` after the one before.
    """
    cell = 0
    for nth in range(len(steps)):
        cell += steps[nth]
        totals[cell] = min(totals[cell] + (enough if reported[nth] == SATURATED else reported[nth]), enough)
