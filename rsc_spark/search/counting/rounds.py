"""What each round of count distribution does.

A node is measured, which finds its children and deletes the items that no rule below it can use. It is also voted on,
which finds the items alive below each child, and so makes the child a node for the next round. These are the steps of
`ordered.expansion`. A node of few items gets both in one round. Any other is first only measured, for as long as that
shrinks it. After each round, a child may instead be shipped to a task.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Int32Array, Records, runs_within
from rsc_spark.search.branches import CHILD, Branch, Prefix
from rsc_spark.search.counting.frontier import PendingNode, Round, build_round, min_support_below
from rsc_spark.search.counting.frontier_scan import MEASURE, VOTE, Frontier
from rsc_spark.search.counting.partial_sums import ENOUGH, Measured, Voted
from rsc_spark.search.counting.shipping import NO_DATABASE, MeasuredNode, Spread, children_to_ship
from rsc_spark.search.query import Query

# Scans every block, adds up the sums, and returns the cells that pass.
Count = Callable[[Frontier, Round], tuple[Measured, Voted]]
# For each child, these are the items that are alive below it. A child that has none is absent.
_Followers = dict[int, Int32Array]
# A round's cells are numbered in 31 bits, which this and `tuning.MAX_VOTE_CELLS` leave room for.
_MAX_CELLS_PER_VOTE = 60


class CountDistribution:
    """The nodes that wait for a round, and the branches that wait for tasks. The caller takes the latter away."""

    def __init__(self, query: Query, items: Int32Array, spread: Spread) -> None:
        """The blocks have only these items, in ascending order."""
        self._query, self._spread = query, spread
        self.pending: list[PendingNode] = []
        self.to_ship: list[MeasuredNode] = []
        # These children need no further search, but their own rules have still to be produced.
        self.finished: list[Branch] = []
        # These count the children and alive items of those two lists.
        self._shipped_size = self._finished_size = 0
        # This is true until anything has been decided about the root's children.
        self.is_at_root = True
        symbols = ((items[:, None] << query.symbol_shift) + np.arange(1 << query.symbol_shift)).ravel().astype(np.int32)
        # With itemsets, any item of the first set may be the start, which the tasks check.
        may_start = np.ones(len(symbols), bool) if query.starts is None or query.symbol_shift else query.starts[symbols]
        self._queue(PendingNode(MEASURE, (), (), symbols, may_start), spread.events)

    @property
    def waiting(self) -> int:
        return self._shipped_size + self._finished_size

    def take_shipped(self) -> list[MeasuredNode]:
        taken, self.to_ship, self._shipped_size = self.to_ship, [], 0
        return taken

    def take_finished(self) -> list[Branch]:
        taken, self.finished, self._finished_size = self.finished, [], 0
        return taken

    def run_round(self, query: Query, count: Count) -> list[MeasuredNode]:
        """Return the nodes that were measured. `query` may have higher thresholds than in the round before."""
        self._query, nodes = query, self._next_nodes()
        frontier, current = build_round(nodes, query.limits, self._spread.blocks)
        measured, voted = count(frontier, current)
        results = [
            _measured_node(node, measured, start) for node, start in zip(nodes, current.measured.starts, strict=False)
        ]
        level_share = self._spread.level_cost / max(sum(len(result.items) > 0 for result in results), 1)
        runs = iter(range(len(current.voted.starts)))
        for node, result in zip(nodes, results, strict=True):
            if node.action == VOTE:
                self._dispatch(result, level_share, self._followers(node, result, voted, current, next(runs)))
            elif self._has_shrunk(node, result) and result.events > level_share:
                self._queue(result.pending(MEASURE), result.events)
            else:
                self._dispatch(result, level_share, None)
        return results

    def _queue(self, node: PendingNode, events: int) -> None:
        """Queue a node of about this many events. It is voted on at once if that beats projecting it again."""
        has_grandchildren = len(node.prefix) + 1 < self._query.limits.max_length
        max_cells = min(tuning.EAGER_VOTE_CELLS_PER_EVENT * events / self._spread.blocks, tuning.MAX_VOTE_CELLS)
        if has_grandchildren and node.vote_cells <= max_cells:
            node = node._replace(action=VOTE, expected_votes=node.vote_cells)
        self.pending.append(node)

    def _queue_for_votes(self, node: MeasuredNode) -> None:
        """Divide the children among nodes that each fit a round. Blocks report only the items that follow a child."""
        children, limits, items = node.branch.children, self._query.limits, len(node.items)
        # An item passes a child's vote only if it follows the child in about this many sequences.
        sequences = np.maximum(
            limits.min_support, limits.min_bound / np.maximum(children["bound"], 1) * children["support"]
        )
        votes = np.clip(
            children["size"] / np.minimum(sequences, self._spread.blocks), items / _MAX_CELLS_PER_VOTE, items
        )
        votes = np.ceil(votes).astype(np.int64)
        for first, end in runs_within(votes, tuning.MAX_VOTE_CELLS):
            part = node.with_children(children[first:end]).pending(VOTE)
            self.pending.append(part._replace(expected_votes=int(votes[first:end].sum())))

    def _next_nodes(self) -> list[PendingNode]:
        nodes: list[PendingNode] = []
        items = cells = 0
        while self.pending and len(nodes) < tuning.MAX_NODES_PER_ROUND:
            node = self.pending[-1]
            items, cells = items + len(node.items), cells + node.expected_votes
            if nodes and (items > tuning.MAX_ITEMS_PER_ROUND or cells > tuning.MAX_VOTE_CELLS):
                break
            nodes.append(self.pending.pop())
        return sorted(nodes, key=lambda node: node.prefix)

    def _has_shrunk(self, before: PendingNode, after: MeasuredNode) -> bool:
        if not len(after.items) or len(before.prefix) + 1 >= self._query.limits.max_length:
            return False
        shares = (len(after.items) / len(before.items), len(after.branch.children) / before.is_child.sum())
        return bool(min(shares) <= tuning.SHARE_WORTH_MEASURING_AGAIN)

    def _followers(self, node: PendingNode, result: MeasuredNode, voted: Voted, current: Round, run: int) -> _Followers:
        """Apply the tests that need the node's measures to the cells that passed its vote, all children at once."""
        query, shift, children = self._query, self._query.symbol_shift, result.branch.children
        own = slice(*np.searchsorted(voted.cell, current.voted.starts[run : run + 2]))
        rows, columns = np.divmod(voted.cell[own] - current.voted.starts[run], len(node.items))
        child, item, limits = (
            node.items[node.is_child][rows],
            node.items[columns],
            voted.limits[:, own].astype(np.int64),
        )
        keep = np.isin(child, children["item"]) & np.isin(item, result.items)
        if query.distinct_items:
            keep &= item >> shift != child >> shift
        if query.targets is not None and len(node.prefix) + 1 >= query.limits.max_antecedent:
            keep &= query.targets[item >> shift]
        child, item, limits = child[keep], item[keep], limits[:, keep]
        supports = children["support"][np.searchsorted(children["item"], child)]
        needed = min_support_below((*node.supports, supports), query.limits)
        keep = limits[0] > np.minimum(needed >> current.voted.support_shifts[run], ENOUGH)
        child, item, limits = child[keep], item[keep], limits[:, keep]
        if len(limits) > 1 and len(child):
            others = query.limits.max_length - len(node.prefix) - 2
            bounds = limits[1] + _highest_of_others(child, limits[2], others, query.distinct_items)
            keep = bounds > min(current.min_bound >> current.column_shift, ENOUGH)
            child, item = child[keep], item[keep]
        parents, firsts = np.unique(child, return_index=True)
        return dict(zip(parents.tolist(), np.split(item, firsts[1:]), strict=False))

    def _dispatch(self, node: MeasuredNode, level_share: float, followers: _Followers | None) -> None:
        """Decide for each child whether it is finished or shipped, or goes on to another round."""
        limits, children, self.is_at_root = self._query.limits, node.branch.children, False
        is_deep = (children["size"] > 0) & (len(node.branch.prefix) + 1 < limits.max_length)
        if followers is not None:
            is_deep &= np.isin(children["item"], list(followers))
        is_shipped = np.zeros(len(children), bool)
        if is_deep.any():
            deep = node.with_children(children[is_deep])
            is_shipped[is_deep] = children_to_ship(deep, limits, self._spread, level_share)
        if is_shipped.any():
            self.to_ship.append(node.with_children(children[is_shipped]))
            self._shipped_size += int(is_shipped.sum()) + len(node.items)
        counted = children[is_deep & ~is_shipped]
        if followers is None:
            # These children are measured once more with their votes, and their own rules are produced then.
            self._finish(node.branch, children[~is_deep])
            self._queue_for_votes(node.with_children(counted))
            return
        self._finish(node.branch, children[~is_shipped])
        for item, support, size in counted[["item", "support", "size"]].tolist():
            prefix: Prefix = (*node.branch.prefix, item)
            below = PendingNode(
                MEASURE, prefix, (*node.branch.supports, support), followers[item], np.ones(len(followers[item]), bool)
            )
            self._queue(below, size * len(below.items) // len(node.items))

    def _finish(self, branch: Branch, children: Records) -> None:
        children = children[children["utility"] >= self._query.limits.min_utility]
        if branch.prefix and len(children):
            children["size"] = 0
            self.finished.append(branch._replace(children=children, database=NO_DATABASE))
            self._finished_size += len(children)


def _measured_node(node: PendingNode, measured: Measured, first_cell: int) -> MeasuredNode:
    own = slice(*np.searchsorted(measured.cell, [first_cell, first_cell + len(node.items)]))
    items, is_child = node.items[measured.cell[own] - first_cell], measured.support[own] > 0
    children = np.zeros(np.count_nonzero(is_child), CHILD)
    branch = Branch(node.prefix, node.supports, children)
    if not len(children):
        return MeasuredNode(branch, items[:0], 0)
    children["item"] = items[is_child]
    for name in ("support", "utility", "bound", "size"):
        children[name] = getattr(measured, name)[own][is_child]
    return MeasuredNode(branch, items, int(measured.events[own].sum()))


def _highest_of_others(groups: Int32Array, values: np.ndarray, count: int, distinct_items: bool) -> np.ndarray:
    """For each entry, return the most that `count` other entries of its group add up to. `groups` is ascending.

    If items may repeat, the highest entry of the group counts each time, even for itself.
    """
    is_first = np.diff(groups, prepend=-1) != 0
    firsts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    if not distinct_items:
        return count * np.maximum.reduceat(values, firsts)[group]
    ranks = np.empty(len(values), np.int64)
    ranks[np.lexsort((-values, groups))] = np.arange(len(values)) - firsts[group]
    highest, with_one_more = (np.add.reduceat(values * (ranks < n), firsts)[group] for n in (count, count + 1))
    return np.where(ranks < count, with_one_more - values, highest)
