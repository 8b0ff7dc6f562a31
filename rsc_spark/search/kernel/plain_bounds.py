"""The passes of `bounds` for plain data: one event a step, and no item twice in a sequence.

There an event is its item's best in its sequence, and RRU is the sum of what follows, so little is left to track.
"""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import larger, pick, smaller
from rsc_spark.search.kernel.layout import EXTENDS, NONE, UNUSABLE, Data, Node, Records, Scratch, at


@inline_kernel
def bound_children(node: Node, events: Records, data: Data, constrained: bool, scratch: Scratch) -> None:
    has_gaps = constrained and len(data.reach) > 0
    no_chain = NONE if constrained and data.has_targets else 0
    last_seq = last_step = -1
    chain = peak = 0
    for index in range(node.end - 1, node.start - 1, -1):
        event = events[at(index)]
        item, utility, breaks = event.item, event.utility, event.seq != last_seq
        if has_gaps:
            breaks |= data.reach[event.step] < last_step
        last_seq, last_step = event.seq, event.step
        rest = chain = pick(breaks, no_chain, chain)
        if constrained:
            chain, peak = larger(chain, pick(data.is_target[item], 0, NONE)), pick(breaks, 0, peak)
            rest = smaller(chain, smaller(peak, node.highest_peak) * node.free_slots)
            peak = larger(peak, utility)
        chain += utility
        scratch.gains[at(index)] = utility + rest
        slot, bound = scratch.slots[item], event.base + utility + rest
        slot.bound += larger(bound, 0) if constrained else bound
        slot.support += bound >= 0 or not constrained
        slot.events += 1


@inline_kernel
def bound_items(node: Node, events: Records, data: Data, constrained: bool, scratch: Scratch) -> None:
    has_gaps = constrained and len(data.reach) > 0
    last_seq = horizon = -1
    reached = cap = 0
    for index in range(node.start, node.end):
        event = events[at(index)]
        item, gain = event.item, scratch.gains[at(index)]
        breaks = event.step > horizon if has_gaps else event.seq != last_seq
        last_seq, is_child = event.seq, scratch.roles[item] == EXTENDS
        if has_gaps:
            is_child &= event.base >= 0
        reached = pick(is_child, 1, pick(breaks, 0, reached))
        cap = larger(pick(breaks, 0, cap), pick(is_child, event.base + gain, 0))
        if has_gaps:
            horizon = pick(reached != 0, data.reach[event.step], horizon)
        scratch.gains[at(index)] = pick(reached != 0, gain, UNUSABLE)
        slot, is_useful = scratch.slots[item], gain >= 0 or not constrained
        slot.bound += pick(is_useful, cap, 0)
        slot.support += pick(is_useful, reached, 0)
        slot.events += reached
