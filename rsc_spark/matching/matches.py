"""Matches a pattern against one sequence, one item after another. Every kind of matching is built from these steps.

A *match* of a prefix is an event at which some occurrence of the prefix ends. The matches of the prefixes along one
path lie one after another, a *level* for each length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import Int64Array, Records, record_type
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET
from rsc_spark.data.ult import OPEN_ENDED, Ult
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.matching.prefix_tree import NONE

MATCH = record_type(
    event="i8",
    # This is the utility of the best occurrence that ends at the event. `previous` is its match one level up.
    utility="i8",
    previous="i8",
)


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
    window: Int64Array


def new_matches(ult: Ult, item_count: int, max_length: int) -> Matches:
    # A level has at most one match in each step. Memory that is never written to costs nothing.
    steps = min(int(ult.steps.max(initial=0)) + 1, int(np.diff(ult.offsets).max(initial=0)))
    return Matches(
        np.full(item_count, NONE, np.int64),
        np.empty(ult.events, np.int64),
        np.empty(steps * max_length, MATCH),
        np.zeros(max_length + 1, np.int64),
        np.empty(steps, np.int64),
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
def begin(ult: Ult, event: int, matches: Matches) -> tuple[int, int]:
    """Fill level 1 with this event and the later ones of its item. Return the last usable step, and the next start.

    Under max_span, events whose spans differ must be followed separately. So it takes only those with this event's
    span, and the caller begins again at the event that it returns, until that is NONE.
    """
    last_step, count = ult.span[event] if len(ult.span) else OPEN_ENDED, 0
    while event != NONE and (len(ult.span) == 0 or ult.span[event] == last_step):
        match = matches.records[count]
        match.event, match.utility, match.previous = event, ult.utilities[event], NONE
        event, count = matches.next[event], count + 1
    matches.ends[1] = count
    return last_step, event


@inline_kernel
def extend(ult: Ult, item: int, length: int, last_step: int, matches: Matches) -> bool:
    """Fill the level of this length, by adding `item` to the level before. Return whether it has any match.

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
            match.previous = best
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
