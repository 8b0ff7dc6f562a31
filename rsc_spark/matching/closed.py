"""The `closed` option: drop a rule when a longer one says as much.

One rule covers another when it holds the other's antecedent and consequent as subsequences of its own, with
equal support and no lower confidence or utility. Limits and `top_k` leave holes in a result, so a rule's cover
may be any number of items longer. Each rule therefore visits those of its subsequences that are in a prefix
tree of the rules, skipping branches that are settled, too long or too valuable.
"""

from __future__ import annotations

import numpy as np

from rsc_spark.matching.covering import Side, standing_of, strike
from rsc_spark.matching.prefix_tree import Paths, prefix_tree
from rsc_spark.search.rules import Rules
from rsc_spark.search.ult import BoolArray, Int64Array

_RULES_PER_CALL = 20_000  # compiled code does not notice Ctrl-C


def closed_mask(rules: Rules) -> BoolArray:
    """Which of these distinct rules no other one covers."""
    candidates = ClosedCandidates(rules)
    candidates.mark_covered_by_each_other()
    return candidates.uncovered()


class ClosedCandidates:
    """Rules that are closed until a cover is found."""

    def __init__(self, rules: Rules) -> None:
        self._supports = np.unique(rules.support)
        self._held = self._side(rules)
        self._tree, nodes = prefix_tree(self._held.paths, self._held.roots)
        self._ends = nodes[self._held.paths.offsets[1:] - 1]
        self._standing = standing_of(self._tree, self._ends, self._held.utility)

    def uncovered(self) -> BoolArray:
        return ~self._standing.covered[self._ends]

    def mark_covered_by_each_other(self) -> None:
        """Longest first. Covering is transitive, so a covered rule need not be tried as a cover."""
        lengths = np.diff(self._held.paths.offsets)
        for length in np.unique(lengths)[:0:-1]:
            which = np.flatnonzero(lengths == length)
            self._strike(self._held, which[~self._standing.covered[self._ends[which]]])

    def mark_covered_by(self, others: Rules) -> None:
        self._strike(self._side(others), np.flatnonzero(np.isin(others.support, self._supports)))

    def _strike(self, others: Side, which: Int64Array) -> None:
        offsets = others.paths.offsets
        stack = np.empty(((offsets[which + 1] - offsets[which]).max(initial=1), 2), np.int64)
        for first in range(0, len(which), _RULES_PER_CALL):
            strike(self._tree, self._held, others, which[first : first + _RULES_PER_CALL], stack, self._standing)

    def _side(self, rules: Rules) -> Side:
        """Item i is 2i before the arrow and 2i + 1 after it, so one subsequence test serves both sides."""
        antecedents = Paths(rules.antecedent_offsets, rules.antecedent_items * 2)
        consequents = Paths(rules.consequent_offsets, rules.consequent_items * 2 + 1)
        roots = np.searchsorted(self._supports, rules.support).astype(np.int64)
        # Copies, since Numba would compile again for Arrow's read-only arrays.
        return Side(antecedents.followed_by(consequents), roots, rules.utility.copy(), rules.antecedent_support.copy())
