"""The upper bounds that prune a node's children and items (the paper's Section 4.1).

The paper bounds the utility that can follow an event in two ways. The remaining utility (RU) adds up all later events.
The reduced remaining utility (RRU) adds up only the best later event of each item. The RRS of a child is the sum, over
the sequences, of the largest value of the prefix's utility plus the RRU at one of the child's events. No pattern that
starts with the child has a higher utility.

These scans work on any data, and `plain_bounds` has a quicker special case. `constrained` is a constant at each call,
so a run without gaps, targets or a length limit gets loops that do not test for them.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Record, Records, unsigned
from rsc_spark.jit.branchless import larger, select, smaller
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered.layout import EXTENDS, NONE, UNUSABLE, Data, Node, Scratch
from rsc_spark.search.query import RRU, TIGHTEST, Limits


@inline_kernel
def bound_children(
    node: Node, events: Records, data: Data, limits: Limits, constrained: bool, items_repeat: bool, scratch: Scratch
) -> None:
    """Give each event its gain and each item its RRS, in one backward scan.

    An event's gain is its utility plus a bound on what can follow it in a pattern. That bound is the smallest of three,
    and each of them is safe:
    - RRU, the sum of each other item's best later event, because a pattern repeats no item;
    - the best gain in a later step, because the next match is one of those events;
    - the remaining length times the highest utility of an event in a later step.

    With targets, a pattern has rules only if it ends in a target. So the chain of gains, which is built backward, can
    start only at a target.

    If items may repeat, RRU is no bound and is left out. The other two do not depend on items being distinct: a pattern
    still takes at most one event from each step, and at most `remaining_length` more events.
    """
    has_gaps = constrained and len(data.reach) > 0
    no_chain = NONE if constrained and data.has_targets else 0
    last_seq = last_step = -1
    # `chain` is the best gain so far, and `max_utility` is the best utility so far. Their `later_` forms leave out the
    # current step, because a pattern takes at most one event from a step.
    rru = ru = max_utility = later_max_utility = chain = later_chain = 0
    for index in range(node.end - 1, node.start - 1, -1):
        event = events[unsigned(index)]
        item, seq, step, utility = event.item, event.seq, event.step, event.utility
        restarts = seq != last_seq
        rru = select(restarts, 0, rru)
        if has_gaps:
            # If this step cannot reach the next event, then no earlier step can reach that or any later one.
            restarts |= data.reach[step] < last_step
        if constrained:
            ru, max_utility = select(restarts, 0, ru), select(restarts, 0, max_utility)
            later_max_utility = select(step != last_step, max_utility, later_max_utility)
            max_utility = larger(max_utility, utility)
        chain = select(restarts, no_chain, chain)
        later_chain = select(step != last_step, chain, later_chain)
        last_seq, last_step = seq, step

        sums = scratch.item_sums[item]
        own = select(sums.seen == seq, sums.best_utility, 0)
        rest = later_chain if items_repeat else smaller(rru - own, later_chain)
        if constrained:
            rest = smaller(rest, smaller(later_max_utility, node.utility_cap) * node.remaining_length)
            rest = larger(rest, select(data.is_target[item], 0, NONE))
            if limits.remaining_bound != TIGHTEST:
                rest = rru - own if limits.remaining_bound == RRU and not items_repeat else ru
            ru += utility
        scratch.gains[unsigned(index)] = gain = utility + rest
        chain = larger(chain, gain)
        sums.best_utility = best = larger(own, utility)
        rru += best - own
        sums.events += 1
        _add_best(event.base + gain, seq, constrained, sums)


@inline_kernel
def bound_items(node: Node, events: Records, data: Data, constrained: bool, scratch: Scratch) -> None:
    """Give each item an upper bound on the patterns below this node that hold it anywhere, in one forward scan.

    Such a pattern extends the prefix at an event of a child. So its utility is at most the best bound of a child's
    event so far (`cap`). It is also at most the best utility of a run of steps from a child's event to this event
    (`run`), plus this event's gain. An event that no such run reaches is marked UNUSABLE.
    """
    has_gaps = constrained and len(data.reach) > 0
    last_seq = last_step = last_reachable = -1
    run = earlier_run = cap = earlier_cap = NONE
    for index in range(node.start, node.end):
        event = events[unsigned(index)]
        item, seq, step, gain = event.item, event.seq, event.step, scratch.gains[unsigned(index)]
        restarts = step > last_reachable if has_gaps else seq != last_seq
        run, cap = select(restarts, NONE, run), select(restarts, NONE, cap)
        earlier_run = select(step != last_step, run, earlier_run)
        earlier_cap = select(step != last_step, cap, earlier_cap)
        last_seq, last_step = seq, step

        as_child = select(scratch.roles[item] == EXTENDS, event.base, NONE)
        before = larger(earlier_run, as_child)
        bound = smaller(before + gain, larger(earlier_cap, as_child + gain))
        run, cap = larger(run, before + event.utility), larger(cap, as_child + gain)
        if has_gaps:
            last_reachable = select(before >= 0, data.reach[step], last_reachable)
        scratch.gains[unsigned(index)] = select(before >= 0, gain, UNUSABLE)
        sums = scratch.item_sums[item]
        sums.events += before >= 0
        _add_best(bound, seq, True, sums)


@inline_kernel
def _add_best(bound: int, seq: int, may_be_none: bool, sums: Record) -> None:
    """Update an item's sums with the bound of one of its events.

    `sums.bound` stays the sum of each sequence's best bound, and `sums.support` the number of those sequences. If
    `may_be_none` is set, negative bounds can occur, and they count for neither.
    """
    is_new = sums.seen != seq
    sums.seen = seq
    if may_be_none:
        previous = select(is_new, -1, sums.best_bound)
        sums.best_bound = best = larger(previous, bound)
        is_first = (previous < 0) & (best >= 0)
        sums.bound += best - previous - is_first
        sums.support += is_first
    else:
        previous = select(is_new, 0, sums.best_bound)
        sums.best_bound = best = larger(previous, bound)
        sums.bound += best - previous
        sums.support += is_new
