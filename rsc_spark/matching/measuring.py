"""Measures the supports and utilities of given rules, and finds the best occurrences behind them."""

from __future__ import annotations

import numpy as np

from rsc_spark.matching.occurrences import Scratch, clear_sequence, match, scratch_for
from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, prefix_tree
from rsc_spark.search.jit import kernel
from rsc_spark.search.ult import Int32Array, Int64Array, Ult


class RuleMeasurer:
    """Measures rules on any number of ULTs, which must use the same item numbers as the rules."""

    def __init__(self, antecedents: Paths, consequents: Paths, item_count: int) -> None:
        patterns = antecedents.followed_by(consequents)
        self._item_count = item_count
        self._tree, nodes = prefix_tree(patterns.concat(consequents))
        self._patterns = nodes[patterns.offsets[1:] - 1]
        self._antecedents = nodes[patterns.offsets[:-1] + np.diff(antecedents.offsets) - 1]
        self._consequents = nodes[len(patterns.items) + consequents.offsets[1:] - 1]

    def empty_totals(self) -> Int64Array:
        """Return the totals of an empty database."""
        return np.zeros((len(self._tree.items), 2), np.int64)

    def measure(self, ult: Ult) -> Int64Array:
        """Return the utility and support of each prefix in the tree. The totals of several ULTs can be added."""
        totals = self.empty_totals()
        _add_totals(self._tree, ult, scratch_for(self._tree, ult, self._item_count), totals)
        return totals

    def rule_measures(self, totals: Int64Array) -> list[Int64Array]:
        """Return each rule's utility, support, antecedent support and consequent support."""
        utility, support = totals.T
        return [
            utility[self._patterns],
            *(support[nodes] for nodes in (self._patterns, self._antecedents, self._consequents)),
        ]


@kernel
def _add_totals(tree: Tree, ult: Ult, scratch: Scratch, totals: Int64Array) -> None:
    for seq in range(len(ult.offsets) - 1):
        for index in range(match(tree, ult, seq, scratch)):
            totals[scratch.found[index], 0] += scratch.utilities[index]
            totals[scratch.found[index], 1] += 1
        clear_sequence(ult, seq, scratch)


def best_occurrences(pattern: Int32Array, ult: Ult, item_count: int) -> tuple[Int64Array, Int64Array]:
    """Return the sequences that hold the pattern, and for each one a row with the events of its best occurrence.

    Among occurrences of equal utility, the one whose last event is earliest wins. If that ties too, the event before it
    decides, and so on.
    """
    tree, _ = prefix_tree(Paths(np.array([0, len(pattern)], np.int64), pattern))
    events = np.empty((ult.sequences, len(pattern)), np.int64)
    holds = np.zeros(ult.sequences, np.int64)
    _trace(tree, ult, scratch_for(tree, ult, item_count), holds, events)
    sequences = np.flatnonzero(holds)
    return sequences, events[sequences]


@kernel
def _trace(tree: Tree, ult: Ult, scratch: Scratch, holds: Int64Array, events: Int64Array) -> None:
    """Find where each sequence's best occurrence ends, and follow `scratch.previous` back to its start."""
    length = events.shape[1]
    for seq in range(len(ult.offsets) - 1):
        if match(tree, ult, seq, scratch) == length:
            holds[seq] = 1
            event, position = scratch.first[tree.items[length]], length - 1
            while scratch.best[event] != scratch.utilities[position]:
                event = scratch.next[event]
            while event != NONE:
                events[seq, position] = event
                event, position = scratch.previous[event], position - 1
        clear_sequence(ult, seq, scratch)
