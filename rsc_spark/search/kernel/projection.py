"""From a parent's projection to its child's."""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import copy_record, larger, pick
from rsc_spark.search.kernel.layout import DELETED, KEPT, NONE, STRIDE, Arena, Data, Record, Records, Scratch, at


@inline_kernel
def choose_events(row: Record, parent: Arena, scratch: Scratch) -> int:
    """List the child's events and the kept ones of later steps, and return how many there are."""
    roles, places, count = scratch.roles, scratch.places, 0
    roles[row.item] = KEPT
    for index in range(row.first_occurrence, row.end_occurrence):
        occurrence = parent.occurrences[at(index)]
        places[at(count)] = occurrence.event
        count += 1
        start, end = occurrence.start + 0, occurrence.end + 0
        # A loop that ends after a different count each time is mispredicted each time. Whole strides vary less.
        while start < end:
            for ahead in range(STRIDE):
                places[at(count)] = start + ahead
                count += roles[parent.items[at(start + ahead)]] & (ahead < end - start)
            start += STRIDE
    roles[row.item] = DELETED
    return count


@inline_kernel
def project(row: Record, count: int, parent: Arena, scratch: Scratch, events: Records) -> int:
    """Copy the chosen events to `row.start`, each with its base, and return where they end.

    It never writes ahead of where it reads, so the copy may overwrite the parent.
    """
    child, written = row.item, row.start
    last_seq, last_step, base, best = -1, -1, NONE, NONE
    for index in range(count):
        place = scratch.places[at(index)]
        source, is_copied = parent.events[place], parent.items[place] != child
        best = pick(source.seq != last_seq, NONE, best)
        base = pick(source.step != last_step, best, base)
        best = larger(best, pick(is_copied, NONE, source.base + source.utility))
        last_seq, last_step = source.seq, source.step
        copy_record(source, events[at(written)])
        events[at(written)].base = base
        written += is_copied
    return written


@inline_kernel
def project_plain(row: Record, count: int, parent: Arena, scratch: Scratch, events: Records) -> int:
    """As `project`, where the child occurs once in a suffix, at its start."""
    child, written, base = row.item, row.start, NONE
    for index in range(count):
        place = scratch.places[at(index)]
        source, is_copied = parent.events[place], parent.items[place] != child
        base = pick(is_copied, base, source.base + source.utility)
        copy_record(source, events[at(written)])
        events[at(written)].base = base
        written += is_copied
    return written


@inline_kernel
def project_within_reach(row: Record, count: int, parent: Arena, data: Data, scratch: Scratch, events: Records) -> int:
    """As `project`, under gap limits: an event's base is the best of a sliding window of occurrences."""
    child, written, window = row.item, row.start, scratch.window
    last_seq = last_step = -1
    # The window holds falling utilities with rising reaches, as pairs in window[head:tail].
    head = tail = 0
    base, waiting, valid_until = NONE, NONE, -NONE
    for index in range(count):
        place = scratch.places[at(index)]
        source, is_copied = parent.events[place], parent.items[place] != child
        step = source.step
        if source.seq != last_seq:
            last_seq, head, tail = source.seq, 0, 0
            base, waiting, valid_until = NONE, NONE, -NONE
        elif ((waiting >= 0) | (step > valid_until)) & (step != last_step):
            if waiting >= 0:
                while tail > head and window[at(tail - 2)] <= waiting:
                    tail -= 2
                window[at(tail)], window[at(tail + 1)] = waiting, data.reach[last_step]
                tail += 2
            while head < tail and window[at(head + 1)] < step:
                head += 2
            base, valid_until = (window[at(head)], window[at(head + 1)]) if head < tail else (NONE, -NONE)
            waiting = NONE
        last_step, waiting = step, larger(waiting, pick(is_copied, NONE, source.base + source.utility))
        copy_record(source, events[at(written)])
        events[at(written)].base = base
        written += is_copied
    return written
