"""The occurrences that are worth continuing under max_span. The search and matching both keep them this way.

How far an occurrence may go on depends on where it started, so the most valuable one is not always the best to
continue: one that started later may last longer. Those that no other beats on both counts are the *skyline*, which
nearly always has only a few. That keeps the cost of a sequence in proportion to its length, however the spans overlap.

An *end* is a record of an occurrence, with its `utility`, the `last_step` of its span, and the step after which it
`expires`, which a gap limit may bring forward. The ends of one event are a skyline, in the order of falling last steps.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Int64Array, Records
from rsc_spark.jit.decorators import inline_kernel


@inline_kernel
def take_in(ends: Records, first: int, end: int, step: int, active: Int64Array, size: int) -> int:
    """Add ends[first:end], which are those of a later event, to the active ends. Return how many are active then.

    active[:size] are the indices of the ends that an event of this step or a later one may continue, in the order of
    falling last steps. Some may be beaten by others that expire sooner. `active` needs room for twice the ends.
    """
    reach = ends[first].expires if first < end else 0
    old, written = 0, size
    # These are the best utilities so far of the new ends, and of the old ones that expire no sooner than those.
    best_new = best_lasting = -1
    while old < size or first < end:
        is_new = old == size
        if first < end and not is_new:
            own, other = ends[first], ends[active[old]]
            is_new = own.last_step > other.last_step or (
                own.last_step == other.last_step and own.utility >= other.utility
            )
        index = first if is_new else active[old]
        taken = ends[index]
        if taken.expires >= step and taken.utility > (best_lasting if is_new else best_new):
            active[written] = index
            written += 1
        if is_new:
            first, best_new = first + 1, max(best_new, taken.utility)
        else:
            old += 1
            if taken.expires >= min(reach, taken.last_step):
                best_lasting = max(best_lasting, taken.utility)
    for nth in range(written - size):
        active[nth] = active[size + nth]
    return written - size
