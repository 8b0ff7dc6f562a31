"""Builds a child's projected database from its parent's."""

from __future__ import annotations

from rsc_spark.data.arrays import Record, Records, unsigned
from rsc_spark.jit.branchless import copy_record, larger, prefetch, select, smaller
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.jit.vectors import WIDTH, first_equal
from rsc_spark.search.ordered import spans
from rsc_spark.search.ordered.bit_masks import append_chosen
from rsc_spark.search.ordered.layout import DELETED, KEPT, NONE, STRIDE, Arena, Data, Extensions, Scratch
from rsc_spark.tuning import EVENTS_AHEAD, SUFFIXES_AHEAD


@inline_kernel
def choose_events(
    row: Record, depth: int, parent: Arena, data: Data, extensions: Extensions | None, scratch: Scratch
) -> int:
    """List the parent's events that the projection reads in `scratch.positions`, and return how many there are.

    They are the child's own events, and the later events of the items that the sieve kept.
    """
    own_role, scratch.roles[row.item] = scratch.roles[row.item], KEPT
    if data.has_short_reach:
        only_from_child = False
        if extensions is not None:
            only_from_child = depth == 1 and len(extensions.span) > 0
        count = _choose_reachable_events(row, parent, only_from_child, scratch)
    else:
        count = _choose_all_events(row, parent, scratch)
    scratch.roles[row.item] = own_role
    return count


@inline_kernel
def _choose_reachable_events(row: Record, parent: Arena, only_from_child: bool, scratch: Scratch) -> int:
    """Leave out the events that no chain of chosen events can reach from one of the child's.

    With `only_from_child`, an event must be within the reach of one of the child's own.
    """
    positions, count = scratch.positions, 0
    for index in range(row.first_occurrence, row.end_occurrence):
        _prefetch_suffix(index, row, parent)
        occurrence = parent.occurrences[unsigned(index)]
        # `own` is an event of the child, and the events before `unread` have been dealt with.
        own = unread = occurrence.event + 0
        while own < occurrence.end:
            if own >= unread:
                positions[unsigned(count)] = own
                count, unread = count + 1, max(own + 1, occurrence.start + 0)
            end = parent.reach_ends[unsigned(own)] + 0
            while unread < end:
                count, unread = _choose_between(unread, end, count, parent, scratch), end
                end = end if only_from_child else parent.reach_ends[positions[unsigned(count - 1)]] + 0
            own, skipped = own + 1 if only_from_child else unread, WIDTH
            while skipped == WIDTH and own < occurrence.end:
                skipped = first_equal(parent.items, own, row.item)
                own += skipped
    return count


@inline_kernel
def _choose_all_events(row: Record, parent: Arena, scratch: Scratch) -> int:
    count = 0
    for index in range(row.first_occurrence, row.end_occurrence):
        _prefetch_suffix(index, row, parent)
        occurrence = parent.occurrences[unsigned(index)]
        scratch.positions[unsigned(count)] = occurrence.event
        count = _choose_between(occurrence.start + 0, occurrence.end + 0, count + 1, parent, scratch)
    return count


@inline_kernel
def _prefetch_suffix(index: int, row: Record, parent: Arena) -> None:
    """The suffixes lie far apart in a large parent, so loading a later one starts early."""
    later = parent.occurrences[unsigned(min(index + SUFFIXES_AHEAD, row.end_occurrence - 1))]
    prefetch(parent.items, later.start)
    prefetch(parent.events, later.event)


@inline_kernel
def _choose_between(start: int, end: int, count: int, parent: Arena, scratch: Scratch) -> int:
    """Append the kept events of start:end to the first `count` positions, and return the new count.

    Before a node is pruned, each role is DELETED or KEPT, and so serves as one bit of a mask.
    """
    # The processor mispredicts the end of a loop whose length keeps changing. The number of whole strides changes
    # less often than the number of events.
    while start < end:
        mask = 0
        for ahead in range(STRIDE - 1, -1, -1):
            mask = 2 * mask + scratch.roles[parent.items[unsigned(start + ahead)]]
        mask &= (1 << smaller(end - start, STRIDE)) - 1
        count, start = append_chosen(mask, start, scratch.positions, count), start + STRIDE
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
        prefetch(parent.events, scratch.positions[unsigned(index + EVENTS_AHEAD)])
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
        prefetch(parent.events, scratch.positions[unsigned(index + EVENTS_AHEAD)])
        source, is_copied = parent.events[position], parent.items[position] != child
        base = select(is_copied, base, source.base + source.utility)
        copy_record(source, events[unsigned(written)])
        events[unsigned(written)].base = base
        written += is_copied
    return written


@inline_kernel
def project_within_reach(
    row: Record, count: int, parent: Arena, data: Data, extensions: Extensions | None, scratch: Scratch, events: Records
) -> int:
    """Do the work of `project` under gap limits and all `Extensions` but max_span.

    An event's base is the best of the child's occurrences that can reach it, which is a sliding-window maximum.
    """
    child, written = row.item, row.start
    window, last_seq = scratch.window, -1
    # The sieve keeps the child's own item only if items may repeat.
    keeps_child = scratch.roles[child] != DELETED
    # `window` holds (utility, reach, earliest) triples. Those in head:tail can reach the current step, and have falling
    # utilities. Those in waiting:waiting_end are too recent. The base stays the same until the step `next_change`.
    head = tail = waiting = waiting_end = 0
    base, next_change = NONE, -NONE
    # A symbol that joins the child's set can use the child's last occurrence, in the steps between these two.
    basket_base, basket_start, basket_end = NONE, 0, 0
    for index in range(count):
        position = scratch.positions[unsigned(index)]
        prefetch(parent.events, scratch.positions[unsigned(index + EVENTS_AHEAD)])
        source, item = parent.events[position], parent.items[position]
        step = source.step
        if source.seq != last_seq:
            last_seq, head, tail, waiting, waiting_end = source.seq, 0, 0, 0, 0
            base, next_change = NONE, -NONE
        elif step >= next_change:
            while waiting < waiting_end and window[unsigned(waiting + 2)] <= step:
                while tail > head and window[unsigned(tail - 3)] <= window[unsigned(waiting)]:
                    tail -= 3
                window[unsigned(tail)], window[unsigned(tail + 1)] = (
                    window[unsigned(waiting)],
                    window[unsigned(waiting + 1)],
                )
                tail, waiting = tail + 3, waiting + 3
            while head < tail and window[unsigned(head + 1)] < step:
                head += 3
            base, next_change = (
                (window[unsigned(head)], window[unsigned(head + 1)] + 1) if head < tail else (NONE, -NONE)
            )
            if waiting < waiting_end:
                next_change = min(next_change, window[unsigned(waiting + 2)])
            elif head == tail:
                head = tail = waiting = waiting_end = 0
        own_base, earliest = base, step + 1
        if extensions is not None:
            in_basket = select((basket_start < step) & (step < basket_end), basket_base, NONE)
            own_base = select((item & extensions.symbol_shift) != 0, in_basket, base)
        if item == child and source.base >= 0:
            if extensions is not None:
                earliest = extensions.earliest[step]
                basket_base, basket_start, basket_end = source.base + source.utility, step, extensions.basket_end[step]
            window[unsigned(waiting_end)] = source.base + source.utility
            window[unsigned(waiting_end + 1)], window[unsigned(waiting_end + 2)] = data.reach[step], earliest
            waiting_end, next_change = waiting_end + 3, min(next_change, earliest)
        copy_record(source, events[unsigned(written)])
        events[unsigned(written)].base = own_base
        written += (item != child) | keeps_child
    return written


@inline_kernel
def project_extended(
    row: Record,
    depth: int,
    count: int,
    parent: Arena,
    data: Data,
    extensions: Extensions,
    scratch: Scratch,
    arena: Arena,
) -> int:
    """Project under `Extensions`, and return where the events end, or -1 if `Spans.ends` must grow first."""
    if len(extensions.span) == 0:
        return project_within_reach(row, count, parent, data, extensions, scratch, arena.events)
    if not spans.list_ends(row.item, depth, count, parent, data, extensions, scratch):
        return -1
    return spans.project_within_spans(row, depth, count, parent, extensions, scratch, arena.events)
