"""Counts, for one antecedent, the support of every rule that has it and a consequent of one item."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.data.ult import Ult
from rsc_spark.jit.decorators import kernel
from rsc_spark.matching.item_index import ItemIndex, find, index_items, look_up, rarest_entries
from rsc_spark.matching.matches import first_step_after, last_step_after
from rsc_spark.matching.prefix_tree import NONE


class Followers(NamedTuple):
    # For each item, this is the number of sequences in which it follows the antecedent.
    supports: Int64Array
    # For each sequence that holds the antecedent, this is the number of distinct items that follow it.
    variety: Int64Array
    # These count the events that follow the antecedent, and all events that were looked at.
    events: int
    work: int


class FollowerCounter:
    def __init__(self, ult: Ult, item_count: int, max_length: int) -> None:
        self._ult, self._item_count, self._index = ult, item_count, index_items(ult, item_count, max_length)

    def for_another_thread(self) -> FollowerCounter:
        """Return a counter that shares the index, and has a working space of its own."""
        other, matches = copy.copy(self), self._index.matches
        own = {name: getattr(matches, name).copy() for name in matches._fields if name != "next"}
        other._index = self._index._replace(matches=matches._replace(**own))
        return other

    def count(self, antecedent: Int32Array) -> Followers:
        supports, seen_in = np.zeros(self._item_count, np.int64), np.full(self._item_count, NONE, np.int64)
        variety = np.empty(self._ult.sequences, np.int64)
        holders, events, work = _count_followers(self._ult, self._index, antecedent, supports, seen_in, variety)
        return Followers(supports, variety[:holders], events, work)


@kernel
def _count_followers(
    ult: Ult, index: ItemIndex, antecedent: Int32Array, supports: Int64Array, seen_in: Int64Array, variety: Int64Array
) -> tuple[int, int, int]:
    matches, holders, events, work = index.matches, 0, 0, 0
    first_entry, end_entry = rarest_entries(index, antecedent)
    for seq in index.sequences[first_entry:end_entry]:
        event, end, distinct = ult.offsets[seq], ult.offsets[seq + 1], 0
        work += 1 if look_up(index, antecedent, seq) == NONE else end - event
        first_match, end_match = find(ult, index, antecedent, seq)
        # Later matches reach later steps, so `event` never has to go back.
        for nth in range(first_match, end_match):
            match = matches.records[nth]
            earliest, latest = (
                first_step_after(ult, match.event),
                min(last_step_after(ult, match.event), match.last_step),
            )
            event = max(event, match.event)
            while event < end and ult.steps[event] < earliest <= latest:
                event += 1
            while event < end and earliest <= ult.steps[event] <= latest:
                item = ult.items[event]
                is_new = seen_in[item] != seq
                seen_in[item] = seq
                supports[item] += is_new
                distinct, events, event = distinct + is_new, events + 1, event + 1
        if first_match < end_match:
            variety[holders] = distinct
            holders += 1
    return holders, events, work
