"""The scans of `bounds` for plain data, which has one event in each step and no item twice in a sequence.

In such data every event is its item's best in its sequence, and RRU is simply the sum of the later events. So these
scans have much less to track.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Records, unsigned
from rsc_spark.jit.branchless import larger, select, smaller
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered.layout import EXTENDS, NONE, UNUSABLE, Data, Node, Scratch


@inline_kernel
def bound_children(node: Node, events: Records, data: Data, constrained: bool, scratch: Scratch) -> None:
    """Give each event its gain and each item its RRS, as `bounds.bound_children` does."""
    has_gaps = constrained and len(data.reach) > 0
    no_chain = NONE if constrained and data.has_targets else 0
    last_seq = last_step = -1
    chain = max_utility = 0
    for index in range(node.end - 1, node.start - 1, -1):
        event = events[unsigned(index)]
        item, utility, restarts = event.item, event.utility, event.seq != last_seq
        if has_gaps:
            restarts |= data.reach[event.step] < last_step
        last_seq, last_step = event.seq, event.step
        rest = chain = select(restarts, no_chain, chain)
        if constrained:
            chain, max_utility = larger(chain, select(data.is_target[item], 0, NONE)), select(restarts, 0, max_utility)
            rest = smaller(chain, smaller(max_utility, node.utility_cap) * node.remaining_length)
            max_utility = larger(max_utility, utility)
        chain += utility
        scratch.gains[unsigned(index)] = utility + rest
        sums, bound = scratch.item_sums[item], event.base + utility + rest
        sums.bound += larger(bound, 0) if constrained else bound
        sums.support += bound >= 0 or not constrained
        sums.events += 1


@inline_kernel
def bound_items(node: Node, events: Records, data: Data, constrained: bool, scratch: Scratch) -> None:
    """Bound the patterns that hold each item by the best bound of a child's event so far, as in `bounds`."""
    has_gaps = constrained and len(data.reach) > 0
    last_seq = last_reachable = -1
    reached = cap = 0
    for index in range(node.start, node.end):
        event = events[unsigned(index)]
        item, gain = event.item, scratch.gains[unsigned(index)]
        restarts = event.step > last_reachable if has_gaps else event.seq != last_seq
        last_seq, is_child = event.seq, scratch.roles[item] == EXTENDS
        if has_gaps:
            is_child &= event.base >= 0
        reached = select(is_child, 1, select(restarts, 0, reached))
        cap = larger(select(restarts, 0, cap), select(is_child, event.base + gain, 0))
        if has_gaps:
            last_reachable = select(reached != 0, data.reach[event.step], last_reachable)
        scratch.gains[unsigned(index)] = select(reached != 0, gain, UNUSABLE)
        sums, is_useful = scratch.item_sums[item], gain >= 0 or not constrained
        sums.bound += select(is_useful, cap, 0)
        sums.support += select(is_useful, reached, 0)
        sums.events += reached
