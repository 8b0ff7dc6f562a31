"""Matches a pattern against one sequence, one item after another. Every kind of matching is built from these steps.

A *match* of a prefix is an event at which some occurrence of the prefix ends. The matches of the prefixes along one
path lie one after another, a *level* for each length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array, Record, Records, record_type
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET
from rsc_spark.data.ult import OPEN_ENDED, Ult
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.matching.prefix_tree import NONE
from rsc_spark.search.skyline import take_in

MATCH = record_type(
    event="i8",
    # This is the utility of the best occurrence that ends at the event. `previous` is its match one level up.
    utility="i8",
    previous="i8",
    # The occurrence must end by this step. Under max_span, an event has a match for each end of its `skyline`, which
    # explains `expires`, and `previous` is the event at which the occurrence starts.
    last_step="i8",
    expires="i8",
)
# Under max_span, the occurrences of only so many `starts` are followed at a time, and fewer once `records` `is_full`.
BATCH = record_type(starts="i8", next_start="i8", is_full="i8")


class Matches(NamedTuple):
    """Working space for matching one sequence at a time."""

    # For each item, this is its first event in the current sequence, or NONE. Between sequences it is all NONE.
    first: Int64Array
    # For each event, this is the next event of the same item in the sequence, or NONE.
    next: Int64Array
    # The matches of the current prefix of d items are records[ends[d - 1]:ends[d]], in the order of their events.
    records: Records
    ends: Int64Array
    # This is a queue of the earlier matches that are still within reach. Their utility never rises along it.
    # Under max_span it holds the active ends instead.
    window: Int64Array
    batches: Records


def new_matches(ult: Ult, item_count: int, max_length: int, *, is_weighed: bool = True) -> Matches:
    # A level has at most one match in each step. Memory that is never written to costs nothing.
    steps = min(int(ult.steps.max(initial=0)) + 1, int(np.diff(ult.offsets).max(initial=0)))
    records = steps * max_length
    if is_weighed and len(ult.span):
        records += min(tuning.SPARE_MATCHES_PER_EVENT * records, tuning.MAX_SPARE_MATCHES)
    return Matches(
        np.full(item_count, NONE, np.int64),
        np.empty(ult.events, np.int64),
        np.empty(records, MATCH),
        np.zeros(max_length + 1, np.int64),
        np.empty(2 * records if len(ult.span) else steps, np.int64),
        np.zeros(1, BATCH),
    )


@inline_kernel
def index_sequence(ult: Ult, seq: int, matches: Matches) -> None:
    """Prepare to match this sequence. `clear_sequence` must follow before the next one."""
    for event in range(ult.offsets[seq + 1] - 1, ult.offsets[seq] - 1, -1):
        matches.next[event] = matches.first[ult.items[event]]
        matches.first[ult.items[event]] = event


@inline_kernel
def clear_sequence(ult: Ult, seq: int, matches: Matches) -> None:
    for event in range(ult.offsets[seq], ult.offsets[seq + 1]):
        matches.first[ult.items[event]] = NONE


@inline_kernel
def begin(ult: Ult, event: int, is_weighed: bool, matches: Matches) -> None:
    """Fill level 1 with this event and the later ones of its item.

    If utilities are not `is_weighed`, they count as 0 under max_span, and an event has at most one match in a level.
    Otherwise the matches may not all fit, so the caller must begin again at `next_start`, until that is NONE.
    """
    batch, count = matches.batches[0], 0
    most = batch.starts if is_weighed and len(ult.span) and batch.starts else len(matches.records)
    while event != NONE and count < most:
        last_step = ult.span[event] if len(ult.span) else OPEN_ENDED
        _set_match(ult, matches.records[count], event, ult.utilities[event] * is_weighed, event, last_step)
        event, count = matches.next[event], count + 1
    matches.ends[1], batch.next_start, batch.is_full = count, event, False


@inline_kernel
def next_start(matches: Matches) -> int:
    """Return where to `begin` next. If some matches did not fit, that is the same event, with half as many starts."""
    batch = matches.batches[0]
    if batch.is_full:
        batch.starts = (matches.ends[1] + 1) // 2
        return matches.records[0].event
    if batch.next_start == NONE:
        batch.starts = 0
    return batch.next_start


@inline_kernel
def extend(ult: Ult, item: int, length: int, is_weighed: bool, matches: Matches) -> bool:
    """Fill the level of this length, by adding `item` to the level before. Return whether it has any match."""
    if len(ult.span):
        return _extend_within_spans(ult, item, length, is_weighed, matches)
    return extend_until(ult, item, length, OPEN_ENDED, matches)


@inline_kernel
def _extend_within_spans(ult: Ult, item: int, length: int, is_weighed: bool, matches: Matches) -> bool:
    records, active, batch = matches.records, matches.window, matches.batches[0]
    earlier, earlier_end = matches.ends[length - 2], matches.ends[length - 1]
    event, written, size = matches.first[item & ITEM_MASK], earlier_end, 0
    while event != NONE and (earlier < earlier_end or size > 0) and not batch.is_full:
        step = ult.steps[event]
        if item >= JOINS_SET:
            while earlier < earlier_end and ult.steps[records[earlier].event] < step:
                earlier += 1
            size = 0
            if earlier < earlier_end and ult.steps[records[earlier].event] == step:
                size = take_in(records, earlier, _end_of_event(records, earlier, earlier_end), 0, active, 0)
        else:
            while earlier < earlier_end and first_step_after(ult, records[earlier].event) <= step:
                first, earlier = earlier, _end_of_event(records, earlier, earlier_end)
                size = take_in(records, first, earlier, step, active, size)
            size = take_in(records, 0, 0, step, active, size)
        best = -1
        for nth in range(size):
            continued = records[active[nth]]
            if continued.utility > best and written == len(records):
                batch.is_full = True
            elif continued.utility > best:
                best, gain = continued.utility, ult.utilities[event] * is_weighed
                _set_match(ult, records[written], event, best + gain, continued.previous, continued.last_step)
                written += 1
        event = matches.next[event]
    matches.ends[length] = written
    return written > earlier_end and not batch.is_full


@inline_kernel
def _set_match(ult: Ult, match: Record, event: int, utility: int, start: int, last_step: int) -> None:
    match.event, match.utility, match.previous = event, utility, start
    match.last_step, match.expires = last_step, min(last_step, last_step_after(ult, event))


@inline_kernel
def _end_of_event(records: Records, first: int, level_end: int) -> int:
    end = first
    while end < level_end and records[end].event == records[first].event:
        end += 1
    return end


@inline_kernel
def extend_until(ult: Ult, item: int, length: int, last_step: int, matches: Matches) -> bool:
    """Do the work of `extend` where all occurrences have the same last step.

    Earlier matches come within reach and go out of it in the order of their events. The best one is therefore a
    sliding-window maximum. Among equally good matches, the earliest stays at the front of the window.
    """
    records, window = matches.records, matches.window
    earlier, earlier_end = matches.ends[length - 2], matches.ends[length - 1]
    event, written, front, back = matches.first[item & ITEM_MASK], earlier_end, 0, 0
    while event != NONE and ult.steps[event] <= last_step:
        step, best = ult.steps[event], NONE
        if item >= JOINS_SET:
            while earlier < earlier_end and ult.steps[records[earlier].event] < step:
                earlier += 1
            if earlier < earlier_end and ult.steps[records[earlier].event] == step:
                best = earlier
        else:
            while earlier < earlier_end and first_step_after(ult, records[earlier].event) <= step:
                while back > front and records[window[back - 1]].utility < records[earlier].utility:
                    back -= 1
                window[back] = earlier
                back, earlier = back + 1, earlier + 1
            while front < back and last_step_after(ult, records[window[front]].event) < step:
                front += 1
            if front < back:
                best = window[front]
        if best != NONE:
            match = records[written]
            match.event, match.utility = event, records[best].utility + ult.utilities[event]
            match.previous, match.last_step = best, last_step
            written += 1
        event = matches.next[event]
    matches.ends[length] = written
    return written > earlier_end


@inline_kernel
def first_step_after(ult: Ult, event: int) -> int:
    """Return the first step that may have the next set of a pattern, after a match at this event."""
    return ult.earliest[event] if len(ult.earliest) else ult.steps[event] + 1


@inline_kernel
def last_step_after(ult: Ult, event: int) -> int:
    return ult.reach[event] if len(ult.reach) else OPEN_ENDED


@inline_kernel
def best_match(length: int, matches: Matches) -> int:
    """Return the index of the level's first match of the highest utility."""
    best = matches.ends[length - 1]
    for index in range(best + 1, matches.ends[length]):
        if matches.records[index].utility > matches.records[best].utility:
            best = index
    return best
