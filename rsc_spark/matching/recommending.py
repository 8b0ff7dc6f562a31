"""The items that rules propose for a sequence.

A rule that has fired stops at an edge of the tree: the node above occurs and the node below does not. So each
edge needs to know only the best rule that crosses it after its arrow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.matching.occurrences import Scratch, forget, match, scratch_for
from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, prefix_tree
from rsc_spark.search.jit import inline_kernel, kernel
from rsc_spark.search.ult import Int32Array, Int64Array, Ult

_UNOFFERED = 2**31 - 1  # a place after that of every rule


class Proposals(NamedTuple):
    """A row for each recommended item, by sequence and then by rank."""

    sequences: Int64Array
    ranks: Int64Array  # from 1
    items: Int32Array
    rules: Int64Array


class _Offers(NamedTuple):
    """Rules are known here by their place in the order of falling score."""

    places: Int32Array  # by node: the best rule that proposes its item
    scores: NDArray[np.float64]  # by place
    include_seen: bool


class _Ballot(NamedTuple):
    """Working space for one sequence."""

    occurs_in: Int64Array  # by node: the last sequence that it occurred in
    places: Int32Array  # by item: the best rule that has proposed it
    proposed: Int32Array  # those items


class Recommender:
    """Among rules of equal score the earlier one wins, and among items of equal score the lower."""

    def __init__(self, antecedents: Paths, consequents: Paths, scores: NDArray[np.float64], item_count: int) -> None:
        patterns = antecedents.followed_by(consequents)
        self._item_count = item_count
        self._tree, nodes = prefix_tree(patterns)
        self._by_score = np.argsort(-scores, kind="stable")
        self._scores = scores[self._by_score]
        self._places = np.full(len(self._tree.items), _UNOFFERED, np.int32)
        arrows = patterns.offsets[:-1] + np.diff(antecedents.offsets)
        _offer(nodes, arrows[self._by_score], patterns.offsets[1:][self._by_score], self._places)

    def propose(self, ult: Ult, k: int, include_seen: bool) -> Proposals:
        shape = (ult.sequences, min(k, self._item_count))
        items, places = np.full(shape, NONE, np.int32), np.empty(shape, np.int32)
        ballot = _Ballot(
            np.full(len(self._tree.items), NONE, np.int64),
            np.full(self._item_count, _UNOFFERED, np.int32),
            np.empty(self._item_count, np.int32),
        )
        offers = _Offers(self._places, self._scores, include_seen)
        _propose(self._tree, offers, ult, scratch_for(self._tree, ult, self._item_count), ballot, items, places)
        filled = sequences, ranks = np.nonzero(items != NONE)
        return Proposals(sequences, ranks + 1, items[filled], self._by_score[places[filled]])


@kernel
def _offer(nodes: Int32Array, arrows: Int64Array, ends: Int64Array, places: Int32Array) -> None:
    for place in range(len(arrows) - 1, -1, -1):
        for position in range(arrows[place], ends[place]):
            places[nodes[position]] = place


@kernel
def _propose(
    tree: Tree,
    offers: _Offers,
    ult: Ult,
    scratch: Scratch,
    ballot: _Ballot,
    items: Int32Array,
    places: Int32Array,
) -> None:
    for seq in range(len(ult.offsets) - 1):
        found = match(tree, ult, seq, scratch)
        for index in range(found):
            ballot.occurs_in[scratch.found[index]] = seq
        ranked = 0
        for index in range(_gather(tree, offers, seq, found, scratch, ballot)):
            item = ballot.proposed[index]
            if offers.include_seen or scratch.first[item] == NONE:
                ranked = _insert(offers, item, ballot.places[item], ranked, items[seq], places[seq])
            ballot.places[item] = _UNOFFERED
        forget(ult, seq, scratch)


@inline_kernel
def _gather(tree: Tree, offers: _Offers, seq: int, found: int, scratch: Scratch, ballot: _Ballot) -> int:
    """Note each proposed item's best rule, and return the number of items."""
    count = 0
    for index in range(found):
        node = scratch.found[index]
        for child in range(tree.children[node], tree.children[node + 1]):
            item = tree.items[child]
            if offers.places[child] < ballot.places[item] and ballot.occurs_in[child] != seq:
                if ballot.places[item] == _UNOFFERED:
                    ballot.proposed[count] = item
                    count += 1
                ballot.places[item] = offers.places[child]
    return count


@inline_kernel
def _insert(offers: _Offers, item: int, place: int, ranked: int, items: Int32Array, places: Int32Array) -> int:
    """Put an item into a list of the best so far, and return the list's new length."""
    score, rank = offers.scores[place], ranked
    while rank > 0:
        rival = offers.scores[places[rank - 1]]
        if rival > score or (rival == score and items[rank - 1] < item):
            break
        if rank < len(items):
            items[rank], places[rank] = items[rank - 1], places[rank - 1]
        rank -= 1
    if rank < len(items):
        items[rank], places[rank] = item, place
    return min(ranked + 1, len(items))
