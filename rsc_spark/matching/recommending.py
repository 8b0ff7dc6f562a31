"""Finds the items that rules recommend for a sequence.

A rule whose antecedent occurs in the sequence recommends the first set of its consequent that is not matched yet.
Without itemsets, that set is one item. In the prefix tree, the set is a stretch from a node that occurs down to a node
that does not. So each such stretch needs to know only the best rule whose consequent has it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int32Array, Int64Array, concat_ranges, offsets_of
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET
from rsc_spark.data.ult import Ult
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.matching.matches import Matches, clear_sequence
from rsc_spark.matching.occurrences import Scratch, match, occurs, scratch_for
from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, prefix_tree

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
    """The best rule of each set. A rule is identified by its position when the rules are sorted by falling score."""

    # The sets of consequents that follow node n end at the nodes set_ends[offsets[n]:offsets[n + 1]].
    offsets: Int64Array
    set_ends: Int32Array
    # For each of those, this is the best rule.
    best_rules: Int32Array
    # This is the score of the rule at each position.
    scores: NDArray[np.float64]
    include_seen: bool
    only_live: bool


class _Candidates(NamedTuple):
    """The items that could be recommended for the current sequence."""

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
        lengths = np.diff(consequents.offsets)[self._by_score]
        # These are the places of all consequents' items in `patterns`, the best rule's first.
        places = concat_ranges(patterns.offsets[1:][self._by_score] - lengths, lengths)
        opens = np.flatnonzero(patterns.items[places] < JOINS_SET)
        set_ends, firsts = np.unique(
            nodes[places[np.append(opens[1:], len(places))[: len(opens)] - 1]], return_index=True
        )
        before = nodes[places[opens[firsts]] - 1]
        rules, order = np.repeat(np.arange(len(scores), dtype=np.int32), lengths)[opens[firsts]], np.argsort(before)
        offsets = offsets_of(np.bincount(before, minlength=len(self._tree.items)))
        self._index = _RuleIndex(offsets, set_ends[order], rules[order], scores[self._by_score], False, False)

    def recommend(self, ult: Ult, k: int, include_seen: bool, live: bool) -> Recommendations:
        """Return up to k items for each sequence. Items that it already holds count only with `include_seen`."""
        shape = (ult.sequences, min(k, self._item_count))
        items, best_rules = np.full(shape, NONE, np.int32), np.empty(shape, np.int32)
        candidates = _Candidates(np.full(self._item_count, _NO_RULE, np.int32), np.empty(self._item_count, np.int32))
        rule_index = self._index._replace(include_seen=include_seen, only_live=live)
        scratch = scratch_for(self._tree, ult, self._item_count)
        _recommend(self._tree, rule_index, ult, scratch, candidates, items, best_rules)
        filled = sequences, ranks = np.nonzero(items != NONE)
        return Recommendations(sequences, ranks + 1, items[filled], self._by_score[best_rules[filled]])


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
        found, ranked = match(tree, ult, seq, scratch, None), 0
        for index in range(_gather(tree, rule_index, ult, seq, found, scratch, candidates)):
            item = candidates.items[index]
            if rule_index.include_seen or scratch.matches.first[item] == NONE:
                ranked = _insert(rule_index, item, candidates.best_rules[item], ranked, items[seq], best_rules[seq])
            candidates.best_rules[item] = _NO_RULE
        clear_sequence(ult, seq, scratch.matches)


@inline_kernel
def _gather(
    tree: Tree, rule_index: _RuleIndex, ult: Ult, seq: int, found: int, scratch: Scratch, candidates: _Candidates
) -> int:
    """Record the best rule of each candidate item, and return the number of candidates."""
    count = 0
    for index in range(found):
        prefix = scratch.found[index]
        if rule_index.only_live and not prefix.is_live:
            continue
        for position in range(rule_index.offsets[prefix.node], rule_index.offsets[prefix.node + 1]):
            node, rule = rule_index.set_ends[position], rule_index.best_rules[position]
            if occurs(node, found, scratch):
                continue
            # Without `include_seen`, the items of a partly matched set are left out anyway.
            partly_matched = NONE
            if rule_index.include_seen and tree.items[node] >= JOINS_SET:
                partly_matched = _fullest_step(
                    tree, prefix.node, node, ult.steps[prefix.first_end], ult, seq, scratch.matches
                )
            while node != prefix.node:
                item, node = tree.items[node] & ITEM_MASK, tree.parents[node]
                if rule < candidates.best_rules[item] and not _is_beside(item, partly_matched, ult, seq):
                    if candidates.best_rules[item] == _NO_RULE:
                        candidates.items[count] = item
                        count += 1
                    candidates.best_rules[item] = rule
    return count


@inline_kernel
def _fullest_step(tree: Tree, before: int, set_end: int, after_step: int, ult: Ult, seq: int, matches: Matches) -> int:
    """Return an event of the latest step after `after_step` that has the most items of a set, but not all, or NONE."""
    best, best_count, node = NONE, 0, set_end
    while node != before:
        event = matches.first[tree.items[node] & ITEM_MASK]
        while event != NONE:
            count, other = 0, set_end
            while ult.steps[event] > after_step and other != before:
                count += _is_beside(tree.items[other] & ITEM_MASK, event, ult, seq)
                other = tree.parents[other]
            is_better = count > best_count or (count == best_count and count > 0 and event > best)
            if is_better and count < tree.depths[set_end] - tree.depths[before]:
                best, best_count = event, count
            event = matches.next[event]
        node = tree.parents[node]
    return best


@inline_kernel
def _is_beside(item: int, event: int, ult: Ult, seq: int) -> bool:
    """Return whether the item is in the step of this event, which may be NONE."""
    if event == NONE:
        return False
    step = ult.steps[event]
    while event > ult.offsets[seq] and ult.steps[event - 1] == step:
        event -= 1
    while event < ult.offsets[seq + 1] and ult.steps[event] == step:
        if ult.items[event] == item:
            return True
        event += 1
    return False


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
