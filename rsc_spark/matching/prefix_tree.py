"""A prefix tree of item lists, as flat arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import Int32Array, Int64Array, offsets_of
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.time_checks import check_time

# This stands for no node, no event or no rule.
NONE = -1


class Paths(NamedTuple):
    """Path p is items[offsets[p]:offsets[p + 1]]. No path is empty. Items are numbered as in `Rules`."""

    offsets: Int64Array
    items: Int32Array

    def followed_by(self, tails: Paths) -> Paths:
        """Return each path with the corresponding path of `tails` appended to it."""
        lengths = np.column_stack([np.diff(self.offsets), np.diff(tails.offsets)])
        in_tail = np.repeat(np.tile([False, True], len(lengths)), lengths.ravel())
        items = np.empty(len(in_tail), np.int32)
        items[~in_tail], items[in_tail] = self.items, tails.items
        return Paths(self.offsets + tails.offsets, items)

    def concat(self, others: Paths) -> Paths:
        """Return these paths and then the others, as one list."""
        offsets = np.concatenate([self.offsets, others.offsets[1:] + len(self.items)])
        return Paths(offsets, np.concatenate([self.items, others.items]))


class Tree(NamedTuple):
    """A prefix tree. Its nodes are numbered level by level, roots first, and siblings are sorted by item."""

    # This is the last item of each node's prefix.
    items: Int32Array
    parents: Int32Array
    # The children of node n are the nodes children[n]:children[n + 1].
    children: Int64Array
    # This is the length of each node's prefix.
    depths: Int32Array


def prefix_tree(paths: Paths, roots: Int64Array | None = None) -> tuple[Tree, Int32Array]:
    """Return the tree of the paths, and the node that each entry of `paths.items` leads to.

    Path p starts at the root roots[p], or at root 0 if no roots are given.
    """
    positions, end = paths.offsets[:-1], paths.offsets[1:]
    parent_nodes = np.zeros(len(positions), np.int64) if roots is None else roots
    size = root_count = int(parent_nodes.max(initial=0)) + 1
    nodes = np.empty(len(paths.items), np.int32)
    levels = [np.full(root_count, NONE, np.int64)]
    while len(positions):
        check_time()
        edges = parent_nodes << 32 | paths.items[positions]
        # The paths are already sorted by their parent nodes, so the merge sort has little left to do.
        order = np.argsort(edges, kind="stable")
        edges, positions, end = edges[order], positions[order], end[order]
        is_new = np.diff(edges, prepend=NONE) != 0
        nodes[positions] = reached = np.cumsum(is_new) + (size - 1)
        levels.append(edges[is_new])
        size += len(levels[-1])
        going_on = positions + 1 < end
        parent_nodes, positions, end = reached[going_on], positions[going_on] + 1, end[going_on]
    edges = np.concatenate(levels)
    parents = (edges >> 32).astype(np.int32)
    children = offsets_of(np.bincount(parents[root_count:], minlength=size)) + root_count
    depths = np.repeat(np.arange(len(levels), dtype=np.int32), list(map(len, levels)))
    return Tree(edges.astype(np.int32), parents, children, depths), nodes


@inline_kernel
def child_of(tree: Tree, node: int, item: int) -> int:
    """Return the node's child with this item, or NONE, by binary search."""
    low, high = tree.children[node], tree.children[node + 1]
    while low < high:
        middle = (low + high) >> 1
        if tree.items[middle] == item:
            return middle
        if tree.items[middle] < item:
            low = middle + 1
        else:
            high = middle
    return NONE
