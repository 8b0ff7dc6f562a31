"""The driver of count distribution.

A node is first measured, which finds its children and deletes the items that no rule below it can use. That is
repeated while it pays. Then each child is either shipped to a task, or voted on, which finds the items alive below the
child and makes it a node to be measured. These are the steps of `kernel.expansion`, with a round for each.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from rsc_spark.data.arrays import Int64Array
from rsc_spark.search.counting.frontier import PendingNode, Round, build_round
from rsc_spark.search.counting.frontier_scan import MEASURE, VOTE
from rsc_spark.search.counting.partial_sums import Survivors
from rsc_spark.search.counting.shipping import NO_DATABASE, MeasuredNode, Spread, children_to_ship, pack
from rsc_spark.search.ordered.depth_first import Branch
from rsc_spark.search.ordered.layout import CHILD
from rsc_spark.search.planning.planner import PlanSettings
from rsc_spark.search.planning.tasks import Task
from rsc_spark.search.query import Query

# A round has at most this many nodes, alive items and cells of votes, unless it is a single node. The deepest nodes go
# first, so these limits also bound what waits on the driver, by about one round's survivors for each level.
MAX_NODES, MAX_ITEMS, MAX_VOTE_CELLS = 2**15, 2**20, 2**25
# Tasks are run as soon as this many children and alive items wait for them.
MAX_WAITING = 2**20
# A node is measured again if the last round left at most this share of its items, or of its children.
SHARE_WORTH_REPEATING = 0.6


class BlockRunner(Protocol):
    """What count distribution needs from an engine that holds the blocks."""

    @property
    def query(self) -> Query:
        """The query, with its thresholds raised by the rules found so far under top_k."""

    @property
    def work(self) -> int: ...

    def count(self, current: Round) -> Survivors:
        """Scan every block, add up the sums, and return the cells that pass."""

    def search_projected(self, selection: Round, nodes_of_each: Int64Array, tasks: list[Task], max_work: float) -> bool:
        """Build the projected databases and run the tasks on them. Return whether they finished within `max_work`."""


class CountDistribution:
    """One pass of the search. Call `prune_root`, and then `search` unless what is left fits a single task."""

    def __init__(self, runner: BlockRunner, spread: Spread, settings: PlanSettings) -> None:
        self._runner, self._spread, self._settings = runner, spread, settings
        self._pending: list[PendingNode] = []
        self._to_ship: list[MeasuredNode] = []
        # These children need no further search, but their own rules have still to be produced.
        self._finished: list[Branch] = []
        self._waiting = 0

    def prune_root(self, items: int) -> MeasuredNode:
        """Find the first symbols, and all that any rule can use. The database has this many items."""
        query = self._runner.query
        symbols = np.arange(items << query.symbol_shift, dtype=np.int32)
        # With itemsets, any item of the first set may be the start, which the tasks check.
        may_start = np.ones(len(symbols), bool) if query.starts is None or query.itemsets else query.starts
        node = PendingNode(MEASURE, (), (), symbols, may_start)
        while True:
            ((root, has_shrunk),) = self._count([node])
            if not has_shrunk or root.events <= self._spread.capacity:
                return root
            node = root.pending(MEASURE)

    def search(self, root: MeasuredNode, max_work: float) -> bool:
        """Search everything below the root, and return whether that was done before the work reached `max_work`."""
        self._dispatch(root, self._spread.level_cost)
        while self._pending and self._runner.work < max_work:
            measured = self._count(self._next_nodes())
            level_share = self._spread.level_cost / max(sum(len(node.items) > 0 for node, _ in measured), 1)
            for node, has_shrunk in measured:
                if has_shrunk and node.events > level_share:
                    self._pending.append(node.pending(MEASURE))
                else:
                    self._dispatch(node, level_share)
            if self._waiting >= MAX_WAITING and not self._run_tasks(max_work):
                return False
        return self._run_tasks(max_work) and not self._pending

    def _next_nodes(self) -> list[PendingNode]:
        nodes: list[PendingNode] = []
        items = cells = 0
        while self._pending and len(nodes) < MAX_NODES:
            node = self._pending[-1]
            items, cells = items + len(node.items), cells + node.vote_cells * (node.action == VOTE)
            if nodes and (items > MAX_ITEMS or cells > MAX_VOTE_CELLS):
                break
            nodes.append(self._pending.pop())
        return sorted(nodes, key=lambda node: node.prefix)

    def _count(self, nodes: list[PendingNode]) -> list[tuple[MeasuredNode, bool]]:
        """Run a round. Queue the children that pass their vote, and return each measured node and whether it shrank."""
        current = build_round(nodes, self._runner.query.limits, self._spread.blocks)
        survivors = self._runner.count(current)
        self._queue_voted([node for node in nodes if node.action == VOTE], current.voted.starts, survivors.voted)
        starts, measured = current.measured.starts, []
        ends = np.searchsorted(survivors.cell, starts).tolist()
        for run, node in enumerate(node for node in nodes if node.action == MEASURE):
            own = slice(ends[run], ends[run + 1])
            items, is_child = node.items[survivors.cell[own] - starts[run]], survivors.support[own] > 0
            children = np.zeros(np.count_nonzero(is_child), CHILD)
            children["item"] = items[is_child]
            for name in ("support", "utility", "bound", "size"):
                children[name] = getattr(survivors, name)[own][is_child]
            if not len(children):
                items = items[:0]
            events = int(survivors.events[own].sum()) if len(children) else 0
            result = MeasuredNode(Branch(node.prefix, node.supports, children), items, events)
            measured.append((result, self._has_shrunk(node, result)))
        return measured

    def _has_shrunk(self, before: PendingNode, after: MeasuredNode) -> bool:
        if not len(after.items) or len(before.prefix) + 1 >= self._runner.query.limits.max_length:
            return False
        shares = (len(after.items) / len(before.items), len(after.branch.children) / before.is_child.sum())
        return bool(min(shares) <= SHARE_WORTH_REPEATING)

    def _queue_voted(self, nodes: list[PendingNode], starts: Int64Array, passed: Int64Array) -> None:
        query, ends, run = self._runner.query, np.searchsorted(passed, starts), 0
        shift = query.symbol_shift
        for node in nodes:
            children = node.items[node.is_child]
            only_targets = query.targets if len(node.prefix) + 1 >= query.limits.max_antecedent else None
            for index in np.flatnonzero(np.diff(ends[run : run + len(children) + 1])).tolist():
                items = node.items[passed[ends[run + index] : ends[run + index + 1]] - starts[run + index]]
                if query.distinct_items:
                    items = items[items >> shift != children[index] >> shift]
                items = items if only_targets is None else items[only_targets[items >> shift]]
                if len(items):
                    prefix = (*node.prefix, int(children[index]))
                    supports = (*node.supports, int(node.child_supports[index]))
                    self._pending.append(PendingNode(MEASURE, prefix, supports, items, np.ones(len(items), bool)))
            run += len(children)

    def _dispatch(self, node: MeasuredNode, level_share: float) -> None:
        """Decide for each child whether it is finished, shipped or voted on."""
        limits, children = self._runner.query.limits, node.branch.children
        is_deep = (children["size"] > 0) & (len(node.branch.prefix) + 1 < limits.max_length)
        is_shipped = np.zeros(len(children), bool)
        if is_deep.any():
            is_shipped[is_deep] = children_to_ship(
                node.with_children(children[is_deep]), limits, self._spread, level_share
            )
        if is_shipped.any():
            self._to_ship.append(node.with_children(children[is_shipped]))
            self._waiting += int(is_shipped.sum()) + len(node.items)
        voted, step = children[is_deep & ~is_shipped], max(MAX_VOTE_CELLS // max(len(node.items), 1), 1)
        self._pending += [node.with_children(voted[at : at + step]).pending(VOTE) for at in range(0, len(voted), step)]
        finished = children[~is_shipped & (children["utility"] >= limits.min_utility)]
        if node.branch.prefix and len(finished):
            finished["size"] = 0
            self._finished.append(node.branch._replace(children=finished, database=NO_DATABASE))
            self._waiting += len(finished)

    def _run_tasks(self, max_work: float) -> bool:
        limits = self._runner.query.limits
        databases, tasks = pack(self._to_ship, limits, self._spread.capacity, self._settings)
        if self._finished:
            tasks.append(sorted(self._finished, key=lambda branch: branch.prefix))
        self._to_ship, self._finished, self._waiting = [], [], 0
        if not tasks:
            return True
        selection = build_round([node for nodes in databases for node in nodes], limits, self._spread.blocks)
        nodes_of_each = np.array(list(map(len, databases)), np.int64)
        return self._runner.search_projected(selection, nodes_of_each, tasks, max(max_work - self._runner.work, 1))
