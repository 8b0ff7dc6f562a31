"""Measures the supports, utilities and delays of given rules, and finds the best occurrences behind them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array
from rsc_spark.data.rules import ITEM_MASK
from rsc_spark.data.ult import Ult
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.matching.delays import DelayIndex, new_delay_index
from rsc_spark.matching.matches import (
    Matches,
    begin,
    best_match,
    clear_sequence,
    extend,
    extend_until,
    index_sequence,
    new_matches,
    next_start,
)
from rsc_spark.matching.occurrences import Scratch, match, scratch_for
from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, prefix_tree

_DELAYS_PER_BATCH = 2**20


class PatternMeasurer:
    """Measures patterns on any number of ULTs, which must use the same item numbers as the patterns."""

    def __init__(self, patterns: Paths, item_count: int) -> None:
        self._item_count = item_count
        self._tree, self._nodes = prefix_tree(patterns)
        self._ends = self._nodes[patterns.offsets[1:] - 1]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the totals."""
        return len(self._tree.items), 2

    def used_items(self, item_count: int) -> BoolArray:
        used = np.zeros(item_count, bool)
        used[self._tree.items[1:] & ITEM_MASK] = True
        return used

    def measure(self, ult: Ult) -> Int64Array:
        """Return the utility and support of each prefix in the tree. The totals of several ULTs can be added."""
        totals = np.zeros(self.shape, np.int64)
        _add_totals(self._tree, ult, scratch_for(self._tree, ult, self._item_count), totals)
        return totals

    def supports(self, totals: Int64Array) -> Int64Array:
        return totals[self._ends, 1]


class RuleMeasurer(PatternMeasurer):
    def __init__(self, antecedents: Paths, consequents: Paths, item_count: int) -> None:
        patterns = antecedents.followed_by(consequents)
        super().__init__(patterns.concat(consequents), item_count)
        self._antecedent_lengths = np.diff(antecedents.offsets)
        self._patterns, self._consequents = np.split(self._ends, 2)
        self._antecedents = self._nodes[patterns.offsets[:-1] + self._antecedent_lengths - 1]

    def rule_measures(self, totals: Int64Array) -> list[Int64Array]:
        """Return each rule's utility, support, antecedent support and consequent support."""
        utility, support = totals.T
        return [
            utility[self._patterns],
            *(support[nodes] for nodes in (self._patterns, self._antecedents, self._consequents)),
        ]

    def delays(self, ult: Ult, positions: NDArray[np.float64]) -> Iterator[tuple[Int64Array, NDArray[np.float64]]]:
        """Yield batches of rule indices and delays, one pair for each rule and each sequence that contains it.

        `positions` says where each event is, in the unit of the delays.
        """
        scratch = scratch_for(self._tree, ult, self._item_count)
        index = new_delay_index(self._tree, self._patterns, self._antecedent_lengths, scratch.matches)
        found, seq = np.empty((len(self._patterns) + _DELAYS_PER_BATCH, 3), np.int64), 0
        while seq < ult.sequences:
            seq, count = _list_delays(self._tree, ult, seq, scratch, index, found)
            rules, antecedent_ends, ends = found[:count].T
            yield rules.copy(), positions[ends] - positions[antecedent_ends]


@kernel
def _add_totals(tree: Tree, ult: Ult, scratch: Scratch, totals: Int64Array) -> None:
    for seq in range(len(ult.offsets) - 1):
        for index in range(match(tree, ult, seq, scratch, None)):
            entry = scratch.found[index]
            totals[entry.node, 0] += entry.utility
            totals[entry.node, 1] += 1
        clear_sequence(ult, seq, scratch.matches)


@kernel
def _list_delays(
    tree: Tree, ult: Ult, seq: int, scratch: Scratch, index: DelayIndex, found: Int64Array
) -> tuple[int, int]:
    """Fill rows of rule, antecedent end and end, from this sequence on. Return the next sequence and the row count."""
    count = 0
    while seq < len(ult.offsets) - 1 and count + len(index.rules) <= len(found):
        for nth in range(match(tree, ult, seq, scratch, index)):
            node = scratch.found[nth].node
            for rule in index.rules[index.offsets[node] : index.offsets[node + 1]]:
                found[count, 0], found[count, 1], found[count, 2] = rule, index.antecedent_ends[rule], index.ends[rule]
                count += 1
        clear_sequence(ult, seq, scratch.matches)
        seq += 1
    return seq, count


def best_occurrences(pattern: Int32Array, ult: Ult, item_count: int) -> tuple[Int64Array, Int64Array]:
    """Return the sequences that hold the pattern, and for each one a row with the events of its best occurrence.

    Among occurrences of equal utility, the one whose last event is earliest wins. If that ties too, the event before it
    decides, and so on.
    """
    events = np.empty((ult.sequences, len(pattern)), np.int64)
    utilities = np.full(ult.sequences, NONE, np.int64)
    _trace(pattern, ult, new_matches(ult, item_count, len(pattern)), utilities, events)
    sequences = np.flatnonzero(utilities != NONE)
    return sequences, events[sequences]


@kernel
def _trace(pattern: Int32Array, ult: Ult, matches: Matches, utilities: Int64Array, events: Int64Array) -> None:
    """Find where each sequence's best occurrence ends, and follow `previous` back to its start."""
    for seq in range(len(ult.offsets) - 1):
        index_sequence(ult, seq, matches)
        start, last = matches.first[pattern[0]], NONE
        while start != NONE:
            begin(ult, start, True, matches)
            length = 1
            while length < len(pattern) and extend(ult, pattern[length], length + 1, True, matches):
                length += 1
            if length == len(pattern):
                best = matches.records[best_match(length, matches)]
                if best.utility > utilities[seq] or (best.utility == utilities[seq] and best.event < last):
                    utilities[seq], last = best.utility, best.event
            start = next_start(matches)
        if last != NONE:
            if len(ult.span):
                _match_up_to(pattern, ult, ult.steps[last], matches)
            index = best_match(len(pattern), matches)
            for position in range(len(pattern) - 1, -1, -1):
                events[seq, position], index = matches.records[index].event, matches.records[index].previous
        clear_sequence(ult, seq, matches)


@inline_kernel
def _match_up_to(pattern: Int32Array, ult: Ult, last_step: int, matches: Matches) -> None:
    """Match the pattern between this step and the first start whose span reaches it. No span binds there."""
    start = matches.first[pattern[0]]
    while ult.span[start] < last_step:
        start = matches.next[start]
    begin(ult, start, True, matches)
    for length in range(2, len(pattern) + 1):
        extend_until(ult, pattern[length - 1], length, last_step, matches)
