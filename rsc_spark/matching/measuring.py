"""Supports and utilities of given rules, and the best occurrences behind them."""

from __future__ import annotations

import numpy as np

from rsc_spark.matching.occurrences import Scratch, forget, match, scratch_for
from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, prefix_tree
from rsc_spark.search.jit import kernel
from rsc_spark.search.ult import Int32Array, Int64Array, Ult


class RuleMeasurer:
    """Measures rules on any number of ULTs, whose items are numbered as the rules' are."""

    def __init__(self, antecedents: Paths, consequents: Paths, item_count: int) -> None:
        patterns = antecedents.followed_by(consequents)
        self._item_count = item_count
        self._tree, nodes = prefix_tree(patterns.concat(consequents))
        self._patterns = nodes[patterns.offsets[1:] - 1]
        self._antecedents = nodes[patterns.offsets[:-1] + np.diff(antecedents.offsets) - 1]
        self._consequents = nodes[len(patterns.items) + consequents.offsets[1:] - 1]

    def zero(self) -> Int64Array:
        return np.zeros((len(self._tree.items), 2), np.int64)

    def measure(self, ult: Ult) -> Int64Array:
        """Each prefix's utility and support. Tallies add up."""
        totals = self.zero()
        _tally(self._tree, ult, scratch_for(self._tree, ult, self._item_count), totals)
        return totals

    def rule_measures(self, totals: Int64Array) -> list[Int64Array]:
        """Each rule's utility, support, antecedent support and consequent support."""
        utility, support = totals.T
        return [
            utility[self._patterns],
            *(support[nodes] for nodes in (self._patterns, self._antecedents, self._consequents)),
        ]


@kernel
def _tally(tree: Tree, ult: Ult, scratch: Scratch, totals: Int64Array) -> None:
    for seq in range(len(ult.offsets) - 1):
        for index in range(match(tree, ult, seq, scratch)):
            totals[scratch.found[index], 0] += scratch.worth[index]
            totals[scratch.found[index], 1] += 1
        forget(ult, seq, scratch)


def best_occurrences(pattern: Int32Array, ult: Ult, item_count: int) -> tuple[Int64Array, Int64Array]:
    """The sequences that hold the pattern, and a row of matched events for each.

    Of equally good occurrences it is the one that ends first, and so on backwards.
    """
    tree, _ = prefix_tree(Paths(np.array([0, len(pattern)], np.int64), pattern))
    events = np.empty((ult.sequences, len(pattern)), np.int64)
    holds = np.zeros(ult.sequences, np.int64)
    _trace(tree, ult, scratch_for(tree, ult, item_count), holds, events)
    sequences = np.flatnonzero(holds)
    return sequences, events[sequences]


@kernel
def _trace(tree: Tree, ult: Ult, scratch: Scratch, holds: Int64Array, events: Int64Array) -> None:
    length = events.shape[1]
    for seq in range(len(ult.offsets) - 1):
        if match(tree, ult, seq, scratch) == length:
            holds[seq] = 1
            event, position = scratch.first[tree.items[length]], length - 1
            while scratch.best[event] != scratch.worth[position]:
                event = scratch.next[event]
            while event != NONE:
                events[seq, position] = event
                event, position = scratch.previous[event], position - 1
        forget(ult, seq, scratch)
