"""When to move a subtree's data to one task in place of more rounds of sums, and how to pack the data that moves.

Costs are counted in events shipped. Shipping one event covers selecting it, shuffling it and laying it out again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array, Records, runs_within
from rsc_spark.search.branches import Branch
from rsc_spark.search.counting.frontier import PendingNode
from rsc_spark.search.counting.frontier_scan import SELECT
from rsc_spark.search.planning.planner import PlanSettings, estimated_costs
from rsc_spark.search.planning.tasks import Task
from rsc_spark.search.query import Limits

# The `database` of branches whose children are not expanded, and so need no data.
NO_DATABASE = -1


class Spread(NamedTuple):
    """The database as the blocks hold it."""

    blocks: int
    events: int
    # One task may hold this many events.
    capacity: int

    @property
    def level_cost(self) -> float:
        return tuning.LEVEL_COST + tuning.LEVEL_COST_PER_EVENT * self.events


class MeasuredNode(NamedTuple):
    """Some children of a prefix, with the items that are alive at the prefix and the number of their events."""

    branch: Branch
    items: Int32Array
    events: int

    def with_children(self, children: Records) -> MeasuredNode:
        return self._replace(branch=self.branch._replace(children=children))

    def pending(self, action: int) -> PendingNode:
        children, is_child = self.branch.children, np.zeros(len(self.items), bool)
        is_child[np.searchsorted(self.items, children["item"])] = True
        return PendingNode(action, self.branch.prefix, self.branch.supports, self.items, is_child)

    def events_by_child(self) -> Int64Array:
        """Return what a task must hold for each child: its suffixes, and the matches of the child and the prefix."""
        return self.branch.children["size"] + self.branch.children["support"] * (len(self.branch.prefix) + 1)

    def events_to_ship(self) -> int:
        """The children's suffixes overlap, so together they are no larger than the prefix's own."""
        own = self.events + len(self.branch.prefix) * (self.branch.supports[-1] if self.branch.prefix else 0)
        return min(own, int(self.events_by_child().sum()))


def children_to_ship(node: MeasuredNode, limits: Limits, spread: Spread, level_share: float) -> BoolArray:
    """Mark the children whose data costs less than their sums. `level_share` is the node's part of a level's cost."""
    children, events = node.branch.children, node.events_to_ship()
    cost_of_votes = spread.blocks * len(node.items) / tuning.VOTE_CELLS_PER_EVENT + tuning.CHILD_COST
    # Bounds and supports roughly halve from one level to the next, so the margin tells how many levels are left.
    margin = np.minimum(children["bound"] / max(limits.min_bound, 1), children["support"] / limits.min_support).max()
    levels = min(1 + math.log2(max(margin, 1)), most_levels := limits.max_length - len(node.branch.prefix) - 1)
    if most_levels <= tuning.ROUNDS_TO_SHIP:
        level_share = -level_share  # Shipping then saves no round, and adds some.
    cost_of_sums = levels * (len(children) * cost_of_votes + tuning.REPROJECTION_COST * events + level_share)
    if events <= min(spread.capacity, cost_of_sums):
        return np.ones(len(children), bool)
    # Most children end at the vote, so one child's data is weighed against that round alone. A child that occurs in
    # one sequence is shipped whatever its size, because the blocks could not share its work.
    is_cheap = node.events_by_child() <= min(spread.capacity, cost_of_votes + level_share / len(children))
    return is_cheap | (children["support"] == 1)


def pack(
    nodes: list[MeasuredNode], limits: Limits, capacity: int, settings: PlanSettings
) -> tuple[list[list[PendingNode]], list[Task]]:
    """Group the nodes into projected databases. Return the SELECT nodes of each database, and a task for each.

    Neighbours in the search order stay together, so a task gets a sequence that they share only once.
    """
    pieces = sorted((piece for node in nodes for piece in _within(node, capacity)), key=lambda node: node.branch.prefix)
    costs = [float(estimated_costs(piece.branch.children, limits).sum()) for piece in pieces]
    max_cost = max(sum(costs) / settings.partitions, settings.min_task_cost)
    databases: list[list[MeasuredNode]] = []
    events, cost = 0, 0.0
    for piece, piece_cost in zip(pieces, costs, strict=True):
        piece_events = piece.events_to_ship()
        if not databases or events + piece_events > capacity or cost + piece_cost / 2 > max_cost:
            databases.append([])
            events, cost = 0, 0.0
        databases[-1].append(piece)
        events, cost = events + piece_events, cost + piece_cost
    tasks = [[piece.branch._replace(database=number) for piece in each] for number, each in enumerate(databases)]
    return [[piece.pending(SELECT) for piece in each] for each in databases], tasks


def _within(node: MeasuredNode, capacity: int) -> Iterator[MeasuredNode]:
    """Cut a node's children into runs that each fit the capacity, or are a single child."""
    if node.events_to_ship() <= capacity:
        yield node
        return
    for first, end in runs_within(node.events_by_child(), capacity):
        yield node.with_children(node.branch.children[first:end])
