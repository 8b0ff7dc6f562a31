"""The nodes of one round, and their flat form that every block scans."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array
from rsc_spark.search.counting.frontier_scan import FRONTIER_NODE, MEASURE, OPEN, VOTE, Frontier
from rsc_spark.search.ordered.depth_first import Prefix
from rsc_spark.search.ordered.layout import Limits

# Votes are rounded so coarsely that all blocks together can lose one part in this many of a threshold. Nearly all of
# them then round to zero, and take no room once compressed. The test makes up for the loss, so no rule is lost.
VOTE_RESOLUTION = 8


class PendingNode(NamedTuple):
    """A prefix, what is known about it from the whole database, and what to do with it next."""

    action: int
    prefix: Prefix
    # These are the supports of prefix[:1], prefix[:2] and so on.
    supports: tuple[int, ...]
    # Only these items, in ascending order, can occur in a rule below the prefix.
    items: Int32Array
    # This marks the items that may be children. Under VOTE and SELECT, it marks the children that are meant.
    is_child: BoolArray
    # Under VOTE, these are the supports of the marked children.
    child_supports: Int64Array = np.empty(0, np.int64)

    @property
    def vote_cells(self) -> int:
        return len(self.items) * len(self.child_supports)


class Cells(NamedTuple):
    """What the cells of one kind are tested against. Run r of the cells starts at starts[r]."""

    # The last entry is the number of cells.
    starts: Int64Array
    min_supports: Int64Array
    support_shifts: Int64Array


class Round(NamedTuple):
    """All that the blocks and the reducers need for one round. Its size is bounded, whatever the size of the search."""

    frontier: Frontier
    # There is a run of cells for each MEASURE node, and one for each child of a VOTE node.
    measured: Cells
    voted: Cells
    bound_shift: int


def min_support_below(supports: tuple[int, ...], limits: Limits) -> int:
    """Return the support that a pattern below this prefix needs. It is the same as in `kernel.expansion`."""
    if len(supports) < limits.max_antecedent:
        return limits.min_support
    needed = supports[limits.max_antecedent - 1] * limits.confidence_numerator
    return max(limits.min_support, -(-needed // limits.confidence_denominator))


def build_round(nodes: Sequence[PendingNode], limits: Limits, blocks: int) -> Round:
    """Flatten nodes that are sorted by prefix. Their cells are numbered in that order."""
    bound_shift = _shift(limits.min_bound, blocks)
    measured, voted = _CellRuns(), _CellRuns()
    flat = list(_with_ancestors(nodes))
    records, first_entry = np.zeros(len(flat), FRONTIER_NODE), 0
    for index, node in enumerate(flat):
        first_cell = support_shift = 0
        if node.action == MEASURE:
            first_cell = measured.add(len(node.items), [min_support_below(node.supports, limits)], 0)
        elif node.action == VOTE:
            needed = [min_support_below((*node.supports, each), limits) for each in node.child_supports.tolist()]
            support_shift = _shift(min(needed), blocks)
            first_cell = voted.add(len(node.items), needed, support_shift)
        item, entries = node.prefix[-1] if node.prefix else -1, (first_entry, first_entry + len(node.items))
        records[index] = (len(node.prefix), item, node.action, *entries, first_cell, bound_shift, support_shift)
        first_entry = entries[1]
    items = np.concatenate([np.empty(0, np.int32), *(node.items for node in flat)], dtype=np.int32)
    is_child = np.concatenate([np.empty(0, bool), *(node.is_child for node in flat)])
    return Round(Frontier(records, items, is_child), measured.cells(), voted.cells(), bound_shift)


def _shift(threshold: int, blocks: int) -> int:
    return max((threshold // (VOTE_RESOLUTION * blocks)).bit_length() - 1, 0)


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

    def add(self, width: int, min_supports: list[int], shift: int) -> int:
        """Add a run of `width` cells for each minimum support, and return the first cell."""
        first = self._starts[-1]
        self._starts += [first + width * run for run in range(1, len(min_supports) + 1)]
        self._min_supports += min_supports
        self._shifts += [shift] * len(min_supports)
        return first

    def cells(self) -> Cells:
        return Cells(*(np.array(values, np.int64) for values in (self._starts, self._min_supports, self._shifts)))
