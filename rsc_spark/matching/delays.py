"""Finds the two events between which a rule's delay is measured, in one sequence.

They are the last matches of the antecedent and of the consequent, in the occurrence that ends earliest. Among such
occurrences, it is the one whose antecedent ends latest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array, offsets_of
from rsc_spark.data.rules import JOINS_SET
from rsc_spark.data.ult import Ult
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.matching.matches import Matches, first_step_after, last_step_after
from rsc_spark.matching.prefix_tree import Tree


class DelayIndex(NamedTuple):
    # The rules whose pattern is node n are rules[offsets[n]:offsets[n + 1]].
    offsets: Int64Array
    rules: Int64Array
    # These three are by rule. The last two are the answer, and are valid for the rules of the nodes that occur.
    antecedent_lengths: Int64Array
    antecedent_ends: Int64Array
    ends: Int64Array
    # This is working space, with an entry for each match. It marks those that lead on to the earliest end.
    leads_on: BoolArray


def new_delay_index(tree: Tree, nodes: Int32Array, antecedent_lengths: Int64Array, matches: Matches) -> DelayIndex:
    """Rule r's pattern is the node nodes[r]."""
    return DelayIndex(
        offsets_of(np.bincount(nodes, minlength=len(tree.items))),
        np.argsort(nodes, kind="stable"),
        antecedent_lengths,
        np.empty(len(nodes), np.int64),
        np.empty(len(nodes), np.int64),
        np.empty(len(matches.records), bool),
    )


@inline_kernel
def note_delays(tree: Tree, node: int, is_new: bool, ult: Ult, matches: Matches, index: DelayIndex) -> None:
    """Update the answer for the rules of a node that has just been matched. `is_new` says that it is the first time."""
    for position in range(index.offsets[node], index.offsets[node + 1]):
        rule = index.rules[position]
        end = matches.records[matches.ends[tree.depths[node] - 1]].event
        if is_new or end <= index.ends[rule]:
            antecedent_end = _latest_way_back(tree, node, index.antecedent_lengths[rule], ult, matches, index.leads_on)
            if is_new or end < index.ends[rule] or antecedent_end > index.antecedent_ends[rule]:
                index.antecedent_ends[rule], index.ends[rule] = antecedent_end, end


@inline_kernel
def _latest_way_back(tree: Tree, node: int, length: int, ult: Ult, matches: Matches, leads_on: BoolArray) -> int:
    """Return the latest event of the level of this length from which the node's first match can be reached."""
    records, ends, latest = matches.records, matches.ends, 0
    later_end = ends[tree.depths[node] - 1] + 1
    leads_on[later_end - 1], end_step = True, ult.steps[records[later_end - 1].event]
    for level in range(tree.depths[node] - 1, length - 1, -1):
        later = ends[level]
        for index in range(ends[level - 1], ends[level]):
            event = records[index].event
            first, last = first_step_after(ult, event), last_step_after(ult, event)
            if tree.items[node] >= JOINS_SET:
                first = last = ult.steps[event]
            while later < later_end and not (leads_on[later] and ult.steps[records[later].event] >= first):
                later += 1
            leads_on[index] = later < later_end and ult.steps[records[later].event] <= last
            leads_on[index] &= records[index].last_step >= end_step
            latest = event if leads_on[index] else latest
        node, later_end = tree.parents[node], ends[level]
    return latest
