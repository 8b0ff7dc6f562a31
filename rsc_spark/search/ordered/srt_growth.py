"""SRTGrowth and ruleProduce (the paper's Algorithms 2 and 3).

The SRT is an explicit stack here, because recursive Numba functions can crash when they are loaded from a cache.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Record, Records
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.search.ordered.expansion import expand
from rsc_spark.search.ordered.layout import DONE, FULL, NEEDS_ROOM, PAUSED, STRIDE, Arena, Data, Extensions, Scratch
from rsc_spark.search.query import Limits


@kernel
def srt_growth(
    data: Data,
    limits: Limits,
    extensions: Extensions | None,
    scratch: Scratch,
    arena: Arena,
    children: Records,
    srt: Records,
    states: Records,
    found: Records,
) -> int:
    """Search depth first below row `state.top` of the SRT, and return why the search stopped.

    After any status other than DONE, another call continues where this one stopped.
    """
    state = states[0]
    while True:
        row = srt[state.depth]
        if not row.expanded:
            lacks_events = row.start + row.size + row.support + STRIDE >= len(arena.events)
            if lacks_events or row.end_child + len(scratch.roles) >= len(children):
                return NEEDS_ROOM
            if not expand(srt, data, limits, extensions, scratch, arena, children, state):
                return NEEDS_ROOM
            row.expanded = True
            if not limits.prunes_by_rrs and row.bound < limits.min_bound:
                row.end_child = row.next_child
        if state.work >= state.pause_at:
            return PAUSED
        if row.next_child == row.end_child:
            if state.depth == state.top:
                return DONE
            state.depth -= 1
        elif state.found + state.depth >= len(found):
            return FULL
        else:
            child = children[row.next_child]
            row.next_child += 1
            # top_k may have raised the threshold since this child was listed.
            if child.bound >= limits.min_bound or not limits.prunes_by_rrs:
                push(child, data, limits, srt, state)
                if extensions is None:
                    rule_produce(limits, 0, srt, state, found)
                elif _may_start_so(extensions, srt, state.depth):
                    rule_produce(limits, extensions.symbol_shift, srt, state, found)
                else:
                    srt[state.depth].expanded = True


@inline_kernel
def _may_start_so(extensions: Extensions, srt: Records, length: int) -> bool:
    """Return False if the pattern's first set is complete, and has none of the items that `starts` asks for."""
    if len(extensions.first_set_needs) == 0:
        return True
    for depth in range(1, length + 1):
        if depth > 1 and not srt[depth].item & 1:
            return False
        if extensions.first_set_needs[srt[depth].item]:
            return True
    return True


@inline_kernel
def push(child: Record, data: Data, limits: Limits, srt: Records, state: Record) -> None:
    """Add a row for the child to the SRT. The row has no projected database until it is expanded."""
    parent, row = srt[state.depth], srt[state.depth + 1]
    row.item, row.support, row.utility, row.bound = child.item, child.support, child.utility, child.bound
    row.size, row.first_occurrence, row.end_occurrence = (
        child.size,
        child.first_occurrence,
        child.end_occurrence,
    )
    # A parent is not needed after its last child, so on a long path that child overwrites it to save memory.
    is_last = (
        parent.next_child == parent.end_child and state.depth > state.top and parent.end > data.overwrite_parent_above
    )
    row.start = row.end = parent.start if is_last else parent.end
    row.first_cell = row.end_cell = parent.first_cell if is_last else parent.end_cell
    row.next_child = row.end_child = parent.end_child
    state.depth += 1
    state.nodes += 1
    state.work += 1
    row.min_cut = parent.min_cut if data.is_target[child.item] else state.depth
    row.found, row.columns, row.height = -1, 0, 0
    row.expanded = child.size == 0 or state.depth == limits.max_length


@inline_kernel
def rule_produce(limits: Limits, symbol_shift: int, srt: Records, state: Record, found: Records) -> None:
    """Record the rules of the SRT's pattern (the paper's Algorithm 3).

    A cut after k items splits the pattern into antecedent and consequent, and all cuts share the pattern's utility. The
    confidence can only fall as the cut moves toward the start, so the cut moves back from the end until the confidence
    fails (Theorem 2). With itemsets, a cut before a symbol that joins a set is no rule.
    """
    length = state.depth
    row = srt[length]
    if row.utility < limits.min_utility or row.support < limits.min_support or length < limits.min_length:
        return
    last_cut = min(length - 1, limits.max_antecedent)
    min_cut = max(1, row.min_cut, length - limits.max_consequent)
    first_cut, cuts = last_cut + 1, 0
    while (
        first_cut > min_cut
        and row.support * limits.confidence_denominator >= srt[first_cut - 1].support * limits.confidence_numerator
    ):
        cuts += not srt[first_cut].item & symbol_shift
        first_cut -= 1
    if cuts:
        record_path(srt, state, found)
        found[row.found].cuts, found[row.found].last_cut = cuts, last_cut


@inline_kernel
def record_path(srt: Records, state: Record, found: Records) -> None:
    """Add to the tree of found patterns those rows of the SRT that are not yet in it."""
    first = state.depth
    while first > 1 and srt[first - 1].found < 0:
        first -= 1
    for length in range(first, state.depth + 1):
        row, pattern = srt[length], found[state.found]
        pattern.parent, pattern.item, pattern.support = srt[length - 1].found, row.item, row.support
        pattern.length, pattern.utility, pattern.cuts, pattern.last_cut = length, row.utility, 0, 0
        row.found = state.found
        state.found += 1
