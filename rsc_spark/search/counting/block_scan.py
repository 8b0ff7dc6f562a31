"""Scanning one block for the nodes of a round."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.search.branches import CHILD
from rsc_spark.search.counting.frontier import Round
from rsc_spark.search.counting.frontier_scan import MEASURES, SCAN_STATE, SELECT, Frontier, ScanOutput, scan_frontier
from rsc_spark.search.ordered.buffers import enlarged_arena, new_arena
from rsc_spark.search.ordered.layout import NEEDS_ROOM, SRT_ROW, STRIDE
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.query import TIGHTEST, Query


class BlockScan:
    """Owns the kernel's buffers for one block and one round."""

    def __init__(self, block: Ult, query: Query, frontier: Frontier, current: Round) -> None:
        self._block = block = block.without_empty_sequences()
        self._root = root = Root(block, query, expand=False)
        # The variants differ in how a task prunes. Sums that are shared always use the tightest bounds.
        self._limits = query.limits._replace(remaining_bound=TIGHTEST)
        nodes, items, is_child = frontier
        # The last entry serves the root's own item, which is -1.
        local = np.full(max(root.items.max(initial=0), items.max(initial=0)) + 2, -1, np.int32)
        local[root.items] = np.arange(len(root.items))
        self._frontier = Frontier(nodes.copy(), local[items], is_child.copy())
        self._frontier.nodes["item"] = local[nodes["item"]]
        self._offsets, events = block.offsets << query.symbol_shift, block.events << query.symbol_shift
        present = int(np.count_nonzero(self._frontier.items >= 0))
        self._arena = new_arena(2 * (events + block.sequences + STRIDE))
        self._scratch = root.new_scratch(len(self._arena.events))
        self._extensions = root.with_room(root.extensions)
        self._children, self._srt = np.empty(present + 1, CHILD), np.zeros(nodes["depth"].max() + 1, SRT_ROW)
        self._states = np.zeros(1, SCAN_STATE)
        self._output = ScanOutput(
            np.empty((min(present, current.measured.starts[-1]), len(MEASURES)), np.int64),
            np.empty(min(current.voted.starts[-1], tuning.MAX_VOTE_CELLS), np.int64),
            256**current.vote_sums - 1,
            np.empty(len(root.items), np.int64),
            np.empty(events, np.uint32),
            np.zeros(events, bool),
        )

    @property
    def work(self) -> int:
        return int(self._states["work"][0])

    def sums(self) -> ScanOutput:
        """Scan all nodes. The result has only the filled `measures` and `votes`, in the order of their cells."""
        self._scan_until(len(self._frontier.nodes))
        votes = self._output.votes[: self._states["voted"][0]]
        votes.sort()
        return self._output._replace(measures=self._output.measures[: self._states["measured"][0]], votes=votes)

    def projected_databases(self, nodes_of_each: Int64Array) -> Iterator[Ult]:
        """Yield this block's part of each projected database, which is made from the next so many SELECT nodes."""
        ends = np.flatnonzero(self._frontier.nodes["action"] == SELECT)[np.cumsum(nodes_of_each) - 1] + 1
        for end in ends.tolist():
            self._scan_until(end)
            events = np.sort(self._output.selected[: self._states["selected"][0]]).astype(np.int64)
            self._output.is_selected[events], self._states["selected"] = False, 0
            if self._root.query.symbol_shift:
                events = np.unique(events >> 1)
            starts = np.flatnonzero(np.diff(np.searchsorted(self._block.offsets, events, "right"), prepend=0))
            yield self._block.of_events(events, np.append(starts, len(events)))

    def _scan_until(self, end_node: int) -> None:
        while True:
            buffers = (self._scratch, self._arena, self._children, self._srt)
            status = scan_frontier(
                self._root.data,
                self._offsets,
                self._limits,
                self._extensions,
                *buffers,
                self._frontier,
                end_node,
                self._output,
                self._states,
            )
            if status != NEEDS_ROOM:
                return
            if (room := self._states["room_for_votes"][0]) > len(self._output.votes):
                votes, filled = np.empty(room + room // 2, np.int64), self._states["voted"][0]
                votes[:filled] = self._output.votes[:filled]
                self._output = self._output._replace(votes=votes)
            elif (extensions := self._root.with_room(self._extensions)) is not self._extensions:
                self._extensions = extensions
            else:
                self._arena = enlarged_arena(self._arena, len(self._arena.events), self._srt["end"].max())
                self._scratch = self._root.new_scratch(len(self._arena.events))
