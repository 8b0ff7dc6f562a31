"""Striking out the rules that a longer rule covers, by walking it through a prefix tree of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, child_of
from rsc_spark.search.jit import inline_kernel, kernel
from rsc_spark.search.ult import BoolArray, Int32Array, Int64Array


class Side(NamedTuple):
    """Rules to strike out, or rules to strike with. Those of one support share a root."""

    paths: Paths
    roots: Int64Array
    utility: Int64Array
    antecedent_support: Int64Array


class Standing(NamedTuple):
    """What is known of the rules in the tree, by node."""

    rule: Int32Array  # the rule that ends here
    covered: BoolArray
    open: Int32Array  # how many rules at or below this node are not covered
    shortest: Int32Array  # the fewest items that lead from here to a rule
    cheapest: Int64Array  # the least utility at or below this node


def standing_of(tree: Tree, ends: Int32Array, utility: Int64Array) -> Standing:
    size = len(tree.items)
    standing = Standing(
        np.full(size, NONE, np.int32),
        np.zeros(size, np.bool_),
        np.zeros(size, np.int32),
        np.full(size, 2**30, np.int32),
        np.full(size, np.iinfo(np.int64).max),
    )
    standing.rule[ends] = np.arange(len(ends))
    standing.open[ends], standing.shortest[ends], standing.cheapest[ends] = 1, 0, utility
    _sum_up(tree, standing)
    return standing


@kernel
def _sum_up(tree: Tree, standing: Standing) -> None:
    for node in range(len(tree.items) - 1, tree.children[0] - 1, -1):
        parent = tree.parents[node]
        standing.open[parent] += standing.open[node]
        standing.shortest[parent] = min(standing.shortest[parent], standing.shortest[node] + 1)
        standing.cheapest[parent] = min(standing.cheapest[parent], standing.cheapest[node])


@kernel
def strike(tree: Tree, held: Side, others: Side, which: Int64Array, stack: Int64Array, standing: Standing) -> None:
    """Mark each held rule that one of others[which] covers. `stack` has a row of two for each item of a rule."""
    for big in which:
        start, end = others.paths.offsets[big], others.paths.offsets[big + 1]
        depth, stack[0, 0], stack[0, 1] = 0, others.roots[big], start
        while depth >= 0:
            parent, at = stack[depth, 0], stack[depth, 1]
            if at == end:
                depth -= 1
                continue
            stack[depth, 1] = at + 1
            node = child_of(tree, parent, others.paths.items[at])
            # A covered rule fits in the items that are left, and skips at least one item in all.
            room = min(end - at - 1, end - start - depth - 2)
            if node == NONE or not _worth_a_visit(standing, node, room, others.utility[big]):
                continue
            small = standing.rule[node]
            if small != NONE and not standing.covered[node] and _says_no_more(held, small, others, big):
                _cover(tree, node, standing)
            depth += 1
            stack[depth, 0], stack[depth, 1] = node, at + 1


@inline_kernel
def _worth_a_visit(standing: Standing, node: int, room: int, utility: int) -> bool:
    return standing.open[node] > 0 and standing.shortest[node] <= room and standing.cheapest[node] <= utility


@inline_kernel
def _says_no_more(held: Side, small: int, others: Side, big: int) -> bool:
    """The supports are equal, so the confidences compare as the antecedents' supports do, reversed."""
    return (
        held.utility[small] <= others.utility[big] and held.antecedent_support[small] >= others.antecedent_support[big]
    )


@inline_kernel
def _cover(tree: Tree, node: int, standing: Standing) -> None:
    standing.covered[node] = True
    while node != NONE:
        standing.open[node] -= 1
        node = tree.parents[node]
