"""A prefix tree of item lists, as flat arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.ult import Int32Array, Int64Array, offsets_of

NONE = -1  # no node, event or rule


class Paths(NamedTuple):
    """Path p is items[offsets[p]:offsets[p + 1]]. None is empty, and none repeats an item."""

    offsets: Int64Array
    items: Int32Array

    def followed_by(self, tails: Paths) -> Paths:
        """Each path with its tail added."""
        lengths = np.column_stack([np.diff(self.offsets), np.diff(tails.offsets)])
        in_tail = np.repeat(np.tile([False, True], len(lengths)), lengths.ravel())
        items = np.empty(len(in_tail), np.int32)
        items[~in_tail], items[in_tail] = self.items, tails.items
        return Paths(self.offsets + tails.offsets, items)

    def concat(self, others: Paths) -> Paths:
        """These paths, and then the others."""
        offsets = np.concatenate([self.offsets, others.offsets[1:] + len(self.items)])
        return Paths(offsets, np.concatenate([self.items, others.items]))


class Tree(NamedTuple):
    """Nodes are numbered level by level, roots first, and siblings ascend by item."""

    items: Int32Array  # the last item of each node's prefix
    parents: Int32Array
    children: Int64Array  # node n's children are the nodes children[n]:children[n + 1]


def prefix_tree(paths: Paths, roots: Int64Array | None = None) -> tuple[Tree, Int32Array]:
    """The tree, and the node that each of `paths.items` leads to. Path p hangs from roots[p], or from 0."""
    at, end = paths.offsets[:-1], paths.offsets[1:]
    above = np.zeros(len(at), np.int64) if roots is None else roots
    size = root_count = int(above.max(initial=0)) + 1
    nodes = np.empty(len(paths.items), np.int32)
    levels = [np.full(root_count, NONE, np.int64)]
    while len(at):
        edges = above << 32 | paths.items[at]
        # The paths stay sorted by the node above, which leaves a merge sort little to do.
        order = np.argsort(edges, kind="stable")
        edges, at, end = edges[order], at[order], end[order]
        is_new = np.diff(edges, prepend=NONE) != 0
        nodes[at] = reached = np.cumsum(is_new) + (size - 1)
        levels.append(edges[is_new])
        size += len(levels[-1])
        going_on = at + 1 < end
        above, at, end = reached[going_on], at[going_on] + 1, end[going_on]
    edges = np.concatenate(levels)
    parents = (edges >> 32).astype(np.int32)
    children = offsets_of(np.bincount(parents[root_count:], minlength=size)) + root_count
    return Tree(edges.astype(np.int32), parents, children), nodes


@inline_kernel
def child_of(tree: Tree, node: int, item: int) -> int:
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
