"""Finds the items that rules recommend for a sequence.

A rule whose antecedent occurs in the sequence recommends the first item of its consequent that is not matched yet. In
the prefix tree, that item is on an edge whose upper node occurs and whose lower node does not. So each edge needs to
know only the best rule whose consequent crosses it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.matching.occurrences import Scratch, clear_sequence, match, scratch_for
from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, prefix_tree
from rsc_spark.search.jit import inline_kernel, kernel
from rsc_spark.search.ult import Int32Array, Int64Array, Ult

# This position comes after that of every rule.
_NO_RULE = 2**31 - 1


class Recommendations(NamedTuple):
    """One row for each recommended item, sorted by sequence and then by rank."""

    sequences: Int64Array
    # Ranks start at 1.
    ranks: Int64Array
    items: Int32Array
    rules: Int64Array


class _RuleIndex(NamedTuple):
    """The best rule of each edge. A rule is identified by its position when the rules are sorted by falling score."""

    # For each node, this is the best rule that recommends the node's item, or _NO_RULE.
    best_rules: Int32Array
    # This is the score of the rule at each position.
    scores: NDArray[np.float64]
    include_seen: bool


class _Candidates(NamedTuple):
    """The items that could be recommended for the current sequence."""

    # For each node, this is the last sequence that it occurred in.
    occurs_in: Int64Array
    # For each item, this is the best rule that has recommended it. Between sequences it is all _NO_RULE.
    best_rules: Int32Array
    # This lists the items that have such a rule.
    items: Int32Array


class Recommender:
    """Ranks items by the score of their best rule. Ties go to the earlier rule, and to the lower item number."""

    def __init__(self, antecedents: Paths, consequents: Paths, scores: NDArray[np.float64], item_count: int) -> None:
        patterns = antecedents.followed_by(consequents)
        self._item_count = item_count
        self._tree, nodes = prefix_tree(patterns)
        self._by_score = np.argsort(-scores, kind="stable")
        self._scores = scores[self._by_score]
        self._best_rules = np.full(len(self._tree.items), _NO_RULE, np.int32)
        consequent_starts = patterns.offsets[:-1] + np.diff(antecedents.offsets)
        _index_best_rules(
            nodes, consequent_starts[self._by_score], patterns.offsets[1:][self._by_score], self._best_rules
        )

    def recommend(self, ult: Ult, k: int, include_seen: bool) -> Recommendations:
        """Return up to k items for each sequence. Items that it already holds count only with `include_seen`."""
        shape = (ult.sequences, min(k, self._item_count))
        items, best_rules = np.full(shape, NONE, np.int32), np.empty(shape, np.int32)
        candidates = _Candidates(
            np.full(len(self._tree.items), NONE, np.int64),
            np.full(self._item_count, _NO_RULE, np.int32),
            np.empty(self._item_count, np.int32),
        )
        rule_index = _RuleIndex(self._best_rules, self._scores, include_seen)
        _recommend(
            self._tree, rule_index, ult, scratch_for(self._tree, ult, self._item_count), candidates, items, best_rules
        )
        filled = sequences, ranks = np.nonzero(items != NONE)
        return Recommendations(sequences, ranks + 1, items[filled], self._by_score[best_rules[filled]])


@kernel
def _index_best_rules(
    nodes: Int32Array, consequent_starts: Int64Array, ends: Int64Array, best_rules: Int32Array
) -> None:
    """Give each node of a consequent its best rule. The rules are written worst first, so the best one stays."""
    for rule in range(len(consequent_starts) - 1, -1, -1):
        for position in range(consequent_starts[rule], ends[rule]):
            best_rules[nodes[position]] = rule


@kernel
def _recommend(
    tree: Tree,
    rule_index: _RuleIndex,
    ult: Ult,
    scratch: Scratch,
    candidates: _Candidates,
    items: Int32Array,
    best_rules: Int32Array,
) -> None:
    for seq in range(len(ult.offsets) - 1):
        found = match(tree, ult, seq, scratch)
        for index in range(found):
            candidates.occurs_in[scratch.found[index]] = seq
        ranked = 0
        for index in range(_gather(tree, rule_index, seq, found, scratch, candidates)):
            item = candidates.items[index]
            if rule_index.include_seen or scratch.first[item] == NONE:
                ranked = _insert(rule_index, item, candidates.best_rules[item], ranked, items[seq], best_rules[seq])
            candidates.best_rules[item] = _NO_RULE
        clear_sequence(ult, seq, scratch)


@inline_kernel
def _gather(tree: Tree, rule_index: _RuleIndex, seq: int, found: int, scratch: Scratch, candidates: _Candidates) -> int:
    """Record the best rule of each candidate item, and return the number of candidates."""
    count = 0
    for index in range(found):
        node = scratch.found[index]
        for child in range(tree.children[node], tree.children[node + 1]):
            item = tree.items[child]
            if rule_index.best_rules[child] < candidates.best_rules[item] and candidates.occurs_in[child] != seq:
                if candidates.best_rules[item] == _NO_RULE:
                    candidates.items[count] = item
                    count += 1
                candidates.best_rules[item] = rule_index.best_rules[child]
    return count


@inline_kernel
def _insert(
    rule_index: _RuleIndex, item: int, rule: int, ranked: int, items: Int32Array, best_rules: Int32Array
) -> int:
    """Insert an item into the sorted list of the best items so far, and return the list's new length."""
    score, rank = rule_index.scores[rule], ranked
    while rank > 0:
        rival = rule_index.scores[best_rules[rank - 1]]
        if rival > score or (rival == score and items[rank - 1] < item):
            break
        if rank < len(items):
            items[rank], best_rules[rank] = items[rank - 1], best_rules[rank - 1]
        rank -= 1
    if rank < len(items):
        items[rank], best_rules[rank] = item, rule
    return min(ranked + 1, len(items))
