"""Builds a child's projected database from its parent's."""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import copy_record, larger, select
from rsc_spark.search.kernel.layout import DELETED, KEPT, NONE, STRIDE, Arena, Data, Record, Records, Scratch, unsigned


@inline_kernel
def choose_events(row: Record, parent: Arena, scratch: Scratch) -> int:
    """List the parent's events that the projection reads in `scratch.positions`, and return how many there are.

    They are the child's own events, and the later events of the items that the sieve kept.
    """
    roles, positions, count = scratch.roles, scratch.positions, 0
    roles[row.item] = KEPT
    for index in range(row.first_occurrence, row.end_occurrence):
        occurrence = parent.occurrences[unsigned(index)]
        positions[unsigned(count)] = occurrence.event
        count += 1
        start, end = occurrence.start + 0, occurrence.end + 0
        # The processor mispredicts the end of a loop whose length keeps changing. The number of whole strides changes
        # less often than the number of events.
        while start < end:
            for ahead in range(STRIDE):
                positions[unsigned(count)] = start + ahead
                count += roles[parent.items[unsigned(start + ahead)]] & (ahead < end - start)
            start += STRIDE
    roles[row.item] = DELETED
    return count


@inline_kernel
def project(row: Record, count: int, parent: Arena, scratch: Scratch, events: Records) -> int:
    """Copy the chosen events to `events[row.start:]`, each with its base, and return where they end.

    The child's own events only set the bases, and are left out. The copy never writes ahead of where it reads, so it
    may overwrite the parent.
    """
    child, written = row.item, row.start
    last_seq, last_step, base, best = -1, -1, NONE, NONE
    for index in range(count):
        position = scratch.positions[unsigned(index)]
        source, is_copied = parent.events[position], parent.items[position] != child
        best = select(source.seq != last_seq, NONE, best)
        base = select(source.step != last_step, best, base)
        best = larger(best, select(is_copied, NONE, source.base + source.utility))
        last_seq, last_step = source.seq, source.step
        copy_record(source, events[unsigned(written)])
        events[unsigned(written)].base = base
        written += is_copied
    return written


@inline_kernel
def project_plain(row: Record, count: int, parent: Arena, scratch: Scratch, events: Records) -> int:
    """Do the work of `project` on plain data, where the child occurs once in a suffix, at its start."""
    child, written, base = row.item, row.start, NONE
    for index in range(count):
        position = scratch.positions[unsigned(index)]
        source, is_copied = parent.events[position], parent.items[position] != child
        base = select(is_copied, base, source.base + source.utility)
        copy_record(source, events[unsigned(written)])
        events[unsigned(written)].base = base
        written += is_copied
    return written


@inline_kernel
def project_within_reach(row: Record, count: int, parent: Arena, data: Data, scratch: Scratch, events: Records) -> int:
    """Do the work of `project` under gap limits.

    An event's base is then the best of the child's occurrences that can reach it, which is a sliding-window maximum.
    """
    child, written, window = row.item, row.start, scratch.window
    last_seq = last_step = -1
    # window[head:tail] holds (utility, reach) pairs, with falling utilities and rising reaches. `waiting` is the best
    # occurrence in the current step, which enters the window when the next step begins.
    head = tail = 0
    base, waiting, valid_until = NONE, NONE, -NONE
    for index in range(count):
        position = scratch.positions[unsigned(index)]
        source, is_copied = parent.events[position], parent.items[position] != child
        step = source.step
        if source.seq != last_seq:
            last_seq, head, tail = source.seq, 0, 0
            base, waiting, valid_until = NONE, NONE, -NONE
        elif ((waiting >= 0) | (step > valid_until)) & (step != last_step):
            if waiting >= 0:
                while tail > head and window[unsigned(tail - 2)] <= waiting:
                    tail -= 2
                window[unsigned(tail)], window[unsigned(tail + 1)] = waiting, data.reach[last_step]
                tail += 2
            while head < tail and window[unsigned(head + 1)] < step:
                head += 2
            base, valid_until = (window[unsigned(head)], window[unsigned(head + 1)]) if head < tail else (NONE, -NONE)
            waiting = NONE
        last_step, waiting = step, larger(waiting, select(is_copied, NONE, source.base + source.utility))
        copy_record(source, events[unsigned(written)])
        events[unsigned(written)].base = base
        written += is_copied
    return written
