"""Counts how often rules hold, and how often they would by chance, in sequences that are divided into groups.

Both baselines give each sequence a set of outcomes that are equally likely by chance, one of which is the real one.
With `peers` they are the consequents of the sequences in its group. With `order` a group is one sequence followed by
shuffled copies of it. All counts are integers, so they add up to the same however the groups are shared out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET
from rsc_spark.data.ult import Ult
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.matching.item_index import ItemIndex, find, index_items, look_up, rarest_entries
from rsc_spark.matching.matches import Matches, first_step_after, last_step_after
from rsc_spark.matching.prefix_tree import NONE, Paths

# These are the columns of the counts, which have a row for each rule. EXPECTED adds up the share of a sequence's other
# outcomes in which the rule holds. A *trial* is a sequence whose outcomes are not all alike, a *hit* is a trial that
# really holds the rule, and CHANCE adds up the trials' shares of all outcomes, the real one included.
SUPPORT, ANTECEDENT_SUPPORT, EXPECTED, TRIALS, HITS, CHANCE = range(6)
COUNT_COLUMNS = 6
# EXPECTED and CHANCE are in fixed point, where this stands for 1.
ONE = 2**30


class Stretches(NamedTuple):
    """Places in a sequence, as shares of its events from 0 to 1. Each array has an entry for each event."""

    # This is a point inside the event's step.
    points: NDArray[np.float64]
    # The next set of a pattern may be between these two.
    opens: NDArray[np.float64]
    closes: NDArray[np.float64]
    # An occurrence that starts at the event must end before this.
    span_closes: NDArray[np.float64]


class _Consequents(NamedTuple):
    """Working space for the occurrences of one consequent in one group."""

    # The n-th sequence that holds it has the occurrences offsets[n]:offsets[n + 1].
    sequences: Int64Array
    offsets: Int64Array
    # These are the points at which an occurrence starts, and at which it can end soonest.
    starts: NDArray[np.float64]
    ends: NDArray[np.float64]
    # This says which of these sequences would complete the current antecedent.
    completes: NDArray[np.bool_]


def count_among_peers(
    ult: Ult, stretches: Stretches, group_offsets: Int64Array, antecedents: Paths, consequents: Paths, item_count: int
) -> Int64Array:
    """Group g is the sequences group_offsets[g]:group_offsets[g + 1]."""
    counts = np.zeros((len(antecedents.offsets) - 1, COUNT_COLUMNS), np.int64)
    sizes = np.diff(group_offsets)
    size, groups = int(sizes.max(initial=0)), np.repeat(np.arange(len(sizes)), sizes)
    starts, ends = np.empty((2, ult.events))
    sequences, offsets = np.zeros((2, size + 1), np.int64)
    found = _Consequents(sequences, offsets, starts, ends, np.empty(size, bool))
    index = index_items(ult, item_count, _longest(antecedents, consequents))
    _count_among_peers(ult, index, stretches, groups, group_offsets, antecedents, consequents, found, counts)
    return counts


def count_among_copies(ult: Ult, copies: int, antecedents: Paths, consequents: Paths, item_count: int) -> Int64Array:
    """Each group has `copies` sequences, of which the first is the real one."""
    counts = np.zeros((len(antecedents.offsets) - 1, COUNT_COLUMNS), np.int64)
    patterns = antecedents.followed_by(consequents)
    _count_among_copies(ult, index_items(ult, item_count, _longest(patterns)), copies, antecedents, patterns, counts)
    return counts


def _longest(*paths: Paths) -> int:
    return max(int(np.diff(each.offsets).max(initial=1)) for each in paths)


@inline_kernel
def _add_sequence(counts: Int64Array, holds: int, outcomes_that_hold: int, outcomes: int) -> None:
    counts[SUPPORT] += holds
    counts[EXPECTED] += (outcomes_that_hold - holds) * ONE // (outcomes - 1) if outcomes > 1 else holds * ONE
    if 0 < outcomes_that_hold < outcomes:
        counts[TRIALS] += 1
        counts[HITS] += holds
        counts[CHANCE] += outcomes_that_hold * ONE // outcomes


@kernel
def _count_among_peers(
    ult: Ult,
    index: ItemIndex,
    stretches: Stretches,
    groups: Int64Array,
    group_offsets: Int64Array,
    antecedents: Paths,
    consequents: Paths,
    found: _Consequents,
    counts: Int64Array,
) -> None:
    for rule in range(len(counts)):
        antecedent = antecedents.items[antecedents.offsets[rule] : antecedents.offsets[rule + 1]]
        consequent = consequents.items[consequents.offsets[rule] : consequents.offsets[rule + 1]]
        first_entry, end_entry = rarest_entries(index, antecedent)
        entry, last_entry = rarest_entries(index, consequent)
        group, peers = NONE, 0
        for seq in index.sequences[first_entry:end_entry]:
            if groups[seq] != group:
                group, peers = groups[seq], 0
                while entry < last_entry and groups[index.sequences[entry]] <= group:
                    if groups[index.sequences[entry]] == group:
                        peers += _list_consequent(ult, index, stretches, consequent, entry, peers, found)
                    entry += 1
            if _mark_completing_peers(ult, index, stretches, antecedent, seq, peers, found):
                holds = completing = 0
                for peer in range(peers):
                    completing += found.completes[peer]
                    holds += found.completes[peer] and found.sequences[peer] == seq
                counts[rule, ANTECEDENT_SUPPORT] += 1
                _add_sequence(counts[rule], holds, completing, group_offsets[group + 1] - group_offsets[group])


@inline_kernel
def _list_consequent(
    ult: Ult, index: ItemIndex, stretches: Stretches, consequent: Int32Array, entry: int, peer: int, found: _Consequents
) -> bool:
    """List the consequent's occurrences in an entry's sequence, as those of `peer`. Return whether there are any."""
    matches, written, seq = index.matches, found.offsets[peer], index.sequences[entry]
    if look_up(index, consequent, seq) != NONE:
        first, end = _soonest_ends(ult, consequent, matches)
        for nth in range(first, end):
            start, last = matches.records[nth].event, matches.records[nth].previous
            if len(ult.span) == 0 or ult.steps[last] <= ult.span[start]:
                found.starts[written], found.ends[written] = stretches.points[start], stretches.points[last]
                written += 1
    found.sequences[peer], found.offsets[peer + 1] = seq, written
    return written > found.offsets[peer]


@inline_kernel
def _soonest_ends(ult: Ult, pattern: Int32Array, matches: Matches) -> tuple[int, int]:
    """Return a range of records: the events at which the pattern starts, each with its soonest end as `previous`.

    It works back from the last item. A later start never ends sooner, so each event takes the first that may follow it.
    """
    records, later, written = matches.records, 0, 0
    for position in range(len(pattern) - 1, -1, -1):
        event, later_end = matches.first[pattern[position] & ITEM_MASK], written
        while event != NONE:
            last = event
            if position + 1 < len(pattern):
                first_step, last_step = first_step_after(ult, event), last_step_after(ult, event)
                if pattern[position + 1] >= JOINS_SET:
                    first_step = last_step = ult.steps[event]
                while later < later_end and ult.steps[records[later].event] < first_step:
                    later += 1
                is_followed = later < later_end and ult.steps[records[later].event] <= last_step
                last = records[later].previous if is_followed else NONE
            if last != NONE:
                records[written].event, records[written].previous = event, last
                written += 1
            event = matches.next[event]
        later = later_end
    return later, written


@inline_kernel
def _mark_completing_peers(
    ult: Ult, index: ItemIndex, stretches: Stretches, antecedent: Int32Array, seq: int, peers: int, found: _Consequents
) -> bool:
    """Fill `found.completes` for one sequence, and return whether it holds the antecedent."""
    first, end = find(ult, index, antecedent, seq)
    for peer in range(peers if first < end else 0):
        place, nth, found.completes[peer] = first, found.offsets[peer], False
        # Both lists ascend, so they are merged.
        while not found.completes[peer] and place < end and nth < found.offsets[peer + 1]:
            match = index.matches.records[place]
            span_closes = stretches.span_closes[match.previous] if len(ult.span) else 1.0
            if found.starts[nth] < stretches.opens[match.event]:
                nth += 1
            elif found.starts[nth] >= stretches.closes[match.event] or found.ends[nth] >= span_closes:
                place += 1
            else:
                found.completes[peer] = True
    return first < end


@kernel
def _count_among_copies(
    ult: Ult, index: ItemIndex, copies: int, antecedents: Paths, patterns: Paths, counts: Int64Array
) -> None:
    for rule in range(len(counts)):
        antecedent = antecedents.items[antecedents.offsets[rule] : antecedents.offsets[rule + 1]]
        pattern = patterns.items[patterns.offsets[rule] : patterns.offsets[rule + 1]]
        # All copies have the same items, so every `copies`-th entry is a real sequence.
        first_entry, end_entry = rarest_entries(index, antecedent)
        for entry in range(first_entry, end_entry, copies):
            seq = index.sequences[entry]
            counts[rule, ANTECEDENT_SUPPORT] += _holds(ult, index, antecedent, seq)
            if look_up(index, pattern, seq) != NONE:
                holds = holding = 0
                for copy in range(copies - 1, -1, -1):
                    holds = 1 if _holds(ult, index, pattern, seq + copy) else 0
                    holding += holds
                _add_sequence(counts[rule], holds, holding, copies)


@inline_kernel
def _holds(ult: Ult, index: ItemIndex, pattern: Int32Array, seq: int) -> bool:
    first, end = find(ult, index, pattern, seq)
    return first < end
