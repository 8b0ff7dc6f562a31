"""The nodes of one round, and their flat form that every block scans."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array
from rsc_spark.search.branches import Prefix
from rsc_spark.search.counting.frontier_scan import FRONTIER_NODE, MEASURE, OPEN, VOTE, VOTES, Frontier
from rsc_spark.search.query import Limits


class PendingNode(NamedTuple):
    """A prefix, what is known about it from the whole database, and what to do with it next."""

    action: int
    prefix: Prefix
    # These are the supports of prefix[:1], prefix[:2] and so on.
    supports: tuple[int, ...]
    # Only these items, in ascending order, can occur in a rule below the prefix.
    items: Int32Array
    # This marks the items that may be children, or those of them that this node is about.
    is_child: BoolArray
    # Under VOTE, a block is expected to report at most this many cells, and no more are expected to pass.
    expected_votes: int = 0

    @property
    def vote_cells(self) -> int:
        return len(self.items) * int(np.count_nonzero(self.is_child))


class Cells(NamedTuple):
    """What the cells of one kind are tested against. Each node has a run of them, which starts at starts[run]."""

    # The last entry is the number of cells.
    starts: Int64Array
    min_supports: Int64Array
    support_shifts: Int64Array


class Round(NamedTuple):
    """What the sums of one round are. Its size is bounded, whatever the size of the search."""

    measured: Cells
    voted: Cells
    min_bound: int
    bound_shift: int
    column_shift: int
    # A cell of votes has this many of the sums VOTES.
    vote_sums: int


def min_support_below(supports: tuple[Any, ...], limits: Limits) -> Any:
    """Return the support that a pattern below this prefix needs, as in `ordered.expansion`. It works on arrays too."""
    if len(supports) < limits.max_antecedent:
        return limits.min_support
    needed = supports[limits.max_antecedent - 1] * limits.confidence_numerator
    return np.maximum(limits.min_support, -(-needed // limits.confidence_denominator))


def build_round(nodes: Sequence[PendingNode], limits: Limits, blocks: int) -> tuple[Frontier, Round]:
    """Flatten nodes that are sorted by prefix. Their cells are numbered in that order."""
    bound_shift = _shift(limits.min_bound, tuning.VOTE_RESOLUTION * blocks)
    column_shift = _shift(limits.min_bound, tuning.COLUMN_RESOLUTION * blocks)
    measured, voted = _CellRuns(), _CellRuns()
    flat = list(_with_ancestors(nodes))
    records, first_entry = np.zeros(len(flat), FRONTIER_NODE), 0
    for index, node in enumerate(flat):
        min_support = int(min_support_below(node.supports, limits))
        shifts = (bound_shift, _shift(min_support, tuning.VOTE_RESOLUTION * blocks), column_shift)
        first_cell = measured.add(len(node.items), min_support, 0) if node.action in (MEASURE, VOTE) else 0
        first_vote = voted.add(node.vote_cells, min_support, shifts[1]) if node.action == VOTE else 0
        item, entries = node.prefix[-1] if node.prefix else -1, (first_entry, first_entry + len(node.items))
        records[index] = (len(node.prefix), item, node.action, *entries, first_cell, first_vote, *shifts)
        first_entry = entries[1]
    items = np.concatenate([np.empty(0, np.int32), *(node.items for node in flat)], dtype=np.int32)
    is_child = np.concatenate([np.empty(0, bool), *(node.is_child for node in flat)])
    vote_sums = len(VOTES) if limits.max_length <= tuning.MAX_LENGTH_FOR_PAIRS else 2
    sums = Round(measured.cells(), voted.cells(), limits.min_bound, bound_shift, column_shift, vote_sums)
    return Frontier(records, items, is_child), sums


def _shift(threshold: int, parts: int) -> int:
    return max((threshold // parts).bit_length() - 1, 0)


def _with_ancestors(nodes: Sequence[PendingNode]) -> Iterator[PendingNode]:
    """Yield the nodes, each group after an OPEN node for its parent that keeps only the items that the group uses."""
    groups = [(0, list(nodes))]
    while groups:
        depth, group = groups.pop()
        yield from (node for node in group if len(node.prefix) == depth)
        if deeper := [node for node in group if len(node.prefix) > depth]:
            in_prefixes = np.array([item for node in deeper for item in node.prefix[depth:]], np.int32)
            items = np.unique(np.concatenate([in_prefixes, *(node.items for node in deeper)]))
            by_child = defaultdict(list)
            for node in deeper:
                by_child[node.prefix[depth]].append(node)
            yield PendingNode(OPEN, deeper[0].prefix[:depth], (), items, np.isin(items, list(by_child)))
            groups += [(depth + 1, below) for below in reversed(by_child.values())]


class _CellRuns:
    def __init__(self) -> None:
        self._starts, self._min_supports, self._shifts = [0], list[int](), list[int]()

    def add(self, cells: int, min_support: int, shift: int) -> int:
        """Add a run, and return its first cell."""
        self._starts.append(self._starts[-1] + cells)
        self._min_supports.append(min_support)
        self._shifts.append(shift)
        return self._starts[-2]

    def cells(self) -> Cells:
        return Cells(*(np.array(values, np.int64) for values in (self._starts, self._min_supports, self._shifts)))
