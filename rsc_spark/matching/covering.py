"""Marks the rules that a longer rule covers, by walking the longer rule through a prefix tree of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array
from rsc_spark.data.rules import JOINS_SET
from rsc_spark.jit.decorators import inline_kernel, kernel
from rsc_spark.matching.prefix_tree import NONE, Paths, Tree, child_of

# A path has item i as 2i in the antecedent and as 2i + 1 in the consequent, so JOINS_SET is doubled too.
JOINS_PATH_SET = 2 * JOINS_SET


class RulePaths(NamedTuple):
    """Rules as paths, either the candidates or their possible covers. Rules of equal support share a root."""

    paths: Paths
    roots: Int64Array
    utility: Int64Array
    antecedent_support: Int64Array


class CoverState(NamedTuple):
    """What is known about the candidates. Each array has one entry for each node of their prefix tree."""

    # This is the rule that ends at the node, or NONE. `covered` says whether a cover of it has been found.
    rule: Int32Array
    covered: BoolArray
    # This many rules at or below the node are not covered yet.
    uncovered: Int32Array
    # The nearest rule at or below the node is this many items away.
    min_distance: Int32Array
    # This is the lowest utility of a rule at or below the node.
    min_utility: Int64Array
    # This is the earliest position in the covers' items at which the current cover reached the node, if it has.
    reached_at: Int64Array


def initial_state(tree: Tree, ends: Int32Array, utility: Int64Array) -> CoverState:
    """Return the state in which no rule is covered. Rule r ends at the node ends[r]."""
    size = len(tree.items)
    state = CoverState(
        np.full(size, NONE, np.int32),
        np.zeros(size, np.bool_),
        np.zeros(size, np.int32),
        np.full(size, 2**30, np.int32),
        np.full(size, np.iinfo(np.int64).max),
        np.empty(size, np.int64),
    )
    state.rule[ends] = np.arange(len(ends))
    state.uncovered[ends], state.min_distance[ends], state.min_utility[ends] = 1, 0, utility
    _sum_up(tree, state)
    return state


@kernel
def _sum_up(tree: Tree, state: CoverState) -> None:
    """Pass each node's values on to its parent, from the leaves up."""
    for node in range(len(tree.items) - 1, tree.children[0] - 1, -1):
        parent = tree.parents[node]
        state.uncovered[parent] += state.uncovered[node]
        state.min_distance[parent] = min(state.min_distance[parent], state.min_distance[node] + 1)
        state.min_utility[parent] = min(state.min_utility[parent], state.min_utility[node])


@kernel
def mark_covered(
    tree: Tree, candidates: RulePaths, others: RulePaths, which: Int64Array, stack: Int64Array, state: CoverState
) -> None:
    """Mark each candidate that one of others[which] covers.

    `stack` is working space with a row for each item of the longest rule. A row holds a node of the tree, the position
    of the next item to try below it, the end of the set of the node's own item, and the end of the items to try.
    """
    items = others.paths.items
    for longer in which:
        start, end = others.paths.offsets[longer], others.paths.offsets[longer + 1]
        depth, stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, others.roots[longer], start, start, end
        while depth >= 0:
            parent, position = stack[depth, 0], stack[depth, 1]
            if position == stack[depth, 3]:
                depth -= 1
                continue
            stack[depth, 1] = position + 1
            # In the shorter rule, the item joins the set of the one before only if they share a set in the longer rule.
            joins = JOINS_PATH_SET if position < stack[depth, 2] else 0
            node = child_of(tree, parent, items[position] & (JOINS_PATH_SET - 1) | joins)
            # A covered rule must fit in the items that are left, and must be at least one item shorter than its cover.
            room = min(end - position - 1, end - start - depth - 2)
            if node == NONE or not _may_hold_covered_rule(state, node, room, others.utility[longer]):
                continue
            shorter = state.rule[node]
            if shorter != NONE and not state.covered[node] and _is_dominated(candidates, shorter, others, longer):
                _cover(tree, node, state)
            set_end = position + 1
            while set_end < end and items[set_end] >= JOINS_PATH_SET:
                set_end += 1
            # If items repeat, a node can be reached again at a later item. Then only the rest of its set is new.
            is_again = start <= state.reached_at[node] <= position
            state.reached_at[node] = state.reached_at[node] if is_again else position
            depth += 1
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = node, position + 1, set_end
            stack[depth, 3] = set_end if is_again else end


@inline_kernel
def _may_hold_covered_rule(state: CoverState, node: int, room: int, utility: int) -> bool:
    return state.uncovered[node] > 0 and state.min_distance[node] <= room and state.min_utility[node] <= utility


@inline_kernel
def _is_dominated(candidates: RulePaths, shorter: int, others: RulePaths, longer: int) -> bool:
    """Return whether the longer rule has at least the utility and the confidence of the shorter one.

    Their supports are equal, so the rule with the lower antecedent support has the higher confidence.
    """
    return (
        candidates.utility[shorter] <= others.utility[longer]
        and candidates.antecedent_support[shorter] >= others.antecedent_support[longer]
    )


@inline_kernel
def _cover(tree: Tree, node: int, state: CoverState) -> None:
    state.covered[node] = True
    while node != NONE:
        state.uncovered[node] -= 1
        node = tree.parents[node]
