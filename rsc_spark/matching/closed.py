"""The `closed` option, which keeps only the rules that no longer rule covers.

One rule covers another when the other's antecedent and consequent are subsequences of its own, and it has equal support
and at least the same confidence and utility. With itemsets, each of its sets is contained in a set of the longer rule.

Limits and `top_k` leave rules out of a result, so the only cover of a rule may be any number of items longer. Each rule
therefore visits all of its subsequences that are in a prefix tree of the rules. It skips a subtree whose rules are all
covered already, are too long, or have too high a utility.
"""

from __future__ import annotations

import numpy as np

from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.rules import Rules
from rsc_spark.matching.covering import RulePaths, initial_state, mark_covered
from rsc_spark.matching.prefix_tree import NONE, Paths, prefix_tree
from rsc_spark.time_checks import check_time

# Compiled code does not notice Ctrl-C, so it returns to Python after this many rules.
_RULES_PER_CALL = 20_000


class ClosedCandidates:
    """A set of rules, each of which counts as closed until a rule that covers it is found."""

    def __init__(self, rules: Rules) -> None:
        self._supports = np.unique(rules.support)
        self._candidates = self._paths_of(rules)
        self._tree, nodes = prefix_tree(self._candidates.paths, self._candidates.roots)
        self._ends = nodes[self._candidates.paths.offsets[1:] - 1]
        self._state = initial_state(self._tree, self._ends, self._candidates.utility)

    def uncovered(self) -> Int64Array:
        return np.flatnonzero(~self._state.covered[self._ends])

    def closed(self) -> Int64Array:
        """Return the indices of the candidates that no other one covers. They must be distinct.

        The longest are tried as covers first. Covering is transitive, so one that is already covered is not tried.
        """
        lengths = np.diff(self._candidates.paths.offsets)
        for length in np.unique(lengths)[:0:-1]:
            which = np.flatnonzero(lengths == length)
            self._mark_covered(self._candidates, which[~self._state.covered[self._ends[which]]])
        return self.uncovered()

    def mark_covered_by(self, others: Rules) -> None:
        """Try other rules as covers. Only those with the support of some candidate can be one."""
        self._mark_covered(self._paths_of(others), np.flatnonzero(np.isin(others.support, self._supports)))

    def _mark_covered(self, others: RulePaths, which: Int64Array) -> None:
        offsets = others.paths.offsets
        stack = np.empty(((offsets[which + 1] - offsets[which]).max(initial=1), 4), np.int64)
        self._state.reached_at[:] = NONE
        for first in range(0, len(which), _RULES_PER_CALL):
            check_time()
            mark_covered(
                self._tree, self._candidates, others, which[first : first + _RULES_PER_CALL], stack, self._state
            )

    def _paths_of(self, rules: Rules) -> RulePaths:
        """Encode each rule as one path, in which item i is 2i in the antecedent and 2i + 1 in the consequent.

        A single subsequence test on the paths then tests both parts of the rule.
        """
        antecedents = Paths(rules.antecedent_offsets, rules.antecedent_items * 2)
        consequents = Paths(rules.consequent_offsets, rules.consequent_items * 2 + 1)
        roots = np.searchsorted(self._supports, rules.support).astype(np.int64)
        # The arrays are copied, because Numba would compile again for Arrow's read-only arrays.
        return RulePaths(
            antecedents.followed_by(consequents), roots, rules.utility.copy(), rules.antecedent_support.copy()
        )
