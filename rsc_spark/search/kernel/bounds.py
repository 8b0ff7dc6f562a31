"""The bounds that prune a node's children and items, for any data. `plain_bounds` has a quicker special case.

`constrained` is a constant at each call, so a run without gaps, targets or a length limit gets loops that do not
test for them.
"""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import larger, pick, smaller
from rsc_spark.search.kernel.layout import (
    EXTENDS,
    NONE,
    RRU,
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
def bound_children(
    node: Node, events: Records, data: Data, limits: Limits, constrained: bool, scratch: Scratch
) -> None:
    """Backward pass: give each event its gain, and each item its RRS.

    No rule is lost, as what follows an event in a pattern is worth no more than any of these:
    - RRU: each other item's best later event, since a pattern repeats no item;
    - the best gain in a later step, since the next match is one of those events;
    - the free slots times the best event of a later step.
    With targets, a pattern is of use only if it ends in one, so a chain starts at a target.
    """
    has_gaps = constrained and len(data.reach) > 0
    no_chain = NONE if constrained and data.has_targets else 0
    last_seq = last_step = -1
    rru = ru = peak = later_peak = chain = later_chain = 0
    for index in range(node.end - 1, node.start - 1, -1):
        event = events[at(index)]
        item, seq, step, utility = event.item, event.seq, event.step, event.utility
        breaks = seq != last_seq
        rru = pick(breaks, 0, rru)
        if constrained:
            ru, peak = pick(breaks, 0, ru), pick(breaks, 0, peak)
            later_peak = pick(step != last_step, peak, later_peak)
            peak = larger(peak, utility)
        if has_gaps:
            breaks |= data.reach[step] < last_step
        chain = pick(breaks, no_chain, chain)
        later_chain = pick(step != last_step, chain, later_chain)
        last_seq, last_step = seq, step

        slot = scratch.slots[item]
        own = pick(slot.seen == seq, slot.best_utility, 0)
        rest = smaller(rru - own, later_chain)
        if constrained:
            rest = smaller(rest, smaller(later_peak, node.highest_peak) * node.free_slots)
            rest = larger(rest, pick(data.is_target[item], 0, NONE))
            if limits.rest != TIGHTEST:
                rest = rru - own if limits.rest == RRU else ru
            ru += utility
        scratch.gains[at(index)] = gain = utility + rest
        chain = larger(chain, gain)
        slot.best_utility = best = larger(own, utility)
        rru += best - own
        slot.events += 1
        _add_best(event.base + gain, seq, constrained, slot)


@inline_kernel
def bound_items(node: Node, events: Records, data: Data, constrained: bool, scratch: Scratch) -> None:
    """Forward pass: bound the patterns below this node that hold an item anywhere.

    Such a pattern starts at a child's event. So it is worth no more than the best bound of a child's event so far,
    nor than the best run of steps from one to this event plus this event's gain.
    """
    has_gaps = constrained and len(data.reach) > 0
    last_seq = last_step = horizon = -1
    run = earlier_run = cap = earlier_cap = NONE
    for index in range(node.start, node.end):
        event = events[at(index)]
        item, seq, step, gain = event.item, event.seq, event.step, scratch.gains[at(index)]
        breaks = step > horizon if has_gaps else seq != last_seq
        run, cap = pick(breaks, NONE, run), pick(breaks, NONE, cap)
        earlier_run = pick(step != last_step, run, earlier_run)
        earlier_cap = pick(step != last_step, cap, earlier_cap)
        last_seq, last_step = seq, step

        as_child = pick(scratch.roles[item] == EXTENDS, event.base, NONE)
        before = larger(earlier_run, as_child)
        bound = smaller(before + gain, larger(earlier_cap, as_child + gain))
        run, cap = larger(run, before + event.utility), larger(cap, as_child + gain)
        if has_gaps:
            horizon = pick(before >= 0, data.reach[step], horizon)
        scratch.gains[at(index)] = pick(before >= 0, gain, UNUSABLE)
        slot = scratch.slots[item]
        slot.events += before >= 0
        _add_best(bound, seq, True, slot)


@inline_kernel
def _add_best(bound: int, seq: int, may_be_none: bool, slot: Record) -> None:
    """Keep `slot.bound` the sum of each sequence's best bound, and `slot.support` their number."""
    is_new = slot.seen != seq
    slot.seen = seq
    if may_be_none:
        had = pick(is_new, -1, slot.best_bound)
        slot.best_bound = best = larger(had, bound)
        is_first = (had < 0) & (best >= 0)
        slot.bound += best - had - is_first
        slot.support += is_first
    else:
        had = pick(is_new, 0, slot.best_bound)
        slot.best_bound = best = larger(had, bound)
        slot.bound += best - had
        slot.support += is_new
