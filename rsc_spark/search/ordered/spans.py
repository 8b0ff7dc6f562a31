"""The windows of max_span.

Which events may come after a match depends on where the occurrence started. So a first item is projected once for each
of its events, cut at that event's span. These *windows* lie one after another in the projected database, with new step
numbers, and no step reaches beyond its own window. Below the first item, max_span is then an ordinary gap limit. All
windows of a sequence keep its `seq`, so supports and utilities still count each sequence once.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Records
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered.layout import Arena, Data, Extensions, Scratch


@inline_kernel
def next_window(
    child: int, first: int, count: int, parent: Arena, extensions: Extensions, scratch: Scratch
) -> tuple[int, int, int]:
    """Describe the window of the child's event at positions[first], where the chosen events are positions[:count].

    Later events of the child share the window if their spans take in no further event. Return the end of those that
    share it, the end of the window, and the index of the next window's first event, or `count` if there is none.
    """
    positions, last_step = scratch.positions, extensions.span[parent.events[scratch.positions[first]].step]
    end = first + 1
    while end < count and parent.events[positions[end]].step <= last_step:
        end += 1
    for index in range(first + 1, count):
        if parent.items[positions[index]] == child:
            own_last_step = extensions.span[parent.events[positions[index]].step]
            if index >= end or (end < count and parent.events[positions[end]].step <= own_last_step):
                return min(index, end), end, index
    return end, end, count


@inline_kernel
def events_in_windows(child: int, count: int, parent: Arena, extensions: Extensions, scratch: Scratch) -> int:
    events = first = 0
    while first < count:
        _, end, next_first = next_window(child, first, count, parent, extensions, scratch)
        events, first = events + end - first, next_first
    return events


@inline_kernel
def renumber_steps(start: int, end: int, data: Data, extensions: Extensions, events: Records) -> None:
    """Give the window events[start:end] steps of its own, and fill in the arrays that are indexed by those steps."""
    offset = extensions.first_window_step
    reached = earliest = basket_end = start
    for index in range(start, end):
        step = events[index].step
        while reached < end and events[reached].step <= data.reach[step]:
            reached += 1
        while earliest < end and events[earliest].step < extensions.earliest[step]:
            earliest += 1
        while basket_end < end and events[basket_end].step < extensions.basket_end[step]:
            basket_end += 1
        data.reach[offset + index] = offset + reached - 1
        extensions.earliest[offset + index], extensions.basket_end[offset + index] = (
            offset + earliest,
            offset + basket_end,
        )
    last_step = new_step = -1
    for index in range(start, end):
        if events[index].step != last_step:
            last_step, new_step = events[index].step, offset + index
        events[index].step = new_step
