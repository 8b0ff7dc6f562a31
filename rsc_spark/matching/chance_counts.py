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
from rsc_spark.data.ult import OPEN_ENDED, Ult
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.matching.item_index import ItemIndex, complete, index_items, look_up, rarest_entries
from rsc_spark.matching.matches import begin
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
    # This is each sequence's first occurrence that is not too early for the antecedent's current start.
    cursors: Int64Array


def count_among_peers(
    ult: Ult, stretches: Stretches, group_offsets: Int64Array, antecedents: Paths, consequents: Paths, item_count: int
) -> Int64Array:
    """Group g is the sequences group_offsets[g]:group_offsets[g + 1]."""
    counts = np.zeros((len(antecedents.offsets) - 1, COUNT_COLUMNS), np.int64)
    sizes = np.diff(group_offsets)
    size, groups = int(sizes.max(initial=0)), np.repeat(np.arange(len(sizes)), sizes)
    starts, ends = np.empty((2, ult.events))
    sequences, offsets, cursors = np.zeros((3, size + 1), np.int64)
    found = _Consequents(sequences, offsets, starts, ends, np.empty(size, bool), cursors)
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
    start = look_up(index, consequent, seq)
    while start != NONE:
        matches.records[0].event, matches.ends[1] = start, 1
        first, end = complete(ult, consequent, ult.span[start] if len(ult.span) else OPEN_ENDED, matches)
        if first < end:
            found.starts[written] = stretches.points[start]
            found.ends[written] = stretches.points[matches.records[first].event]
            written += 1
        start = matches.next[start]
    found.sequences[peer], found.offsets[peer + 1] = seq, written
    return written > found.offsets[peer]


@inline_kernel
def _mark_completing_peers(
    ult: Ult, index: ItemIndex, stretches: Stretches, antecedent: Int32Array, seq: int, peers: int, found: _Consequents
) -> bool:
    """Fill `found.completes` for one sequence, and return whether it holds the antecedent."""
    matches, is_held = index.matches, False
    for peer in range(peers):
        found.completes[peer], found.cursors[peer] = False, found.offsets[peer]
    start = look_up(index, antecedent, seq)
    while start != NONE:
        opens, span_closes = stretches.opens[start], stretches.span_closes[start]
        last_step, start = begin(ult, start, matches)
        first, end = complete(ult, antecedent, last_step, matches)
        is_held |= first < end
        for peer in range(peers if first < end else 0):
            match, nth, last = first, found.cursors[peer], found.offsets[peer + 1]
            while nth < last and found.starts[nth] < opens:
                nth += 1
            found.cursors[peer] = nth
            # Both lists ascend, so they are merged.
            while not found.completes[peer] and match < end and nth < last and found.starts[nth] < span_closes:
                event = matches.records[match].event
                if found.starts[nth] < stretches.opens[event] or found.ends[nth] >= span_closes:
                    nth += 1
                elif found.starts[nth] >= stretches.closes[event]:
                    match += 1
                else:
                    found.completes[peer] = True
    return is_held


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
    start = look_up(index, pattern, seq)
    while start != NONE:
        last_step, start = begin(ult, start, index.matches)
        first, end = complete(ult, pattern, last_step, index.matches)
        if first < end:
            return True
    return False
