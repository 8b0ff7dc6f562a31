"""What the kernel reads and writes.

A node is a pattern together with its projection: in each sequence that holds the pattern, the suffix
after its first occurrence. The nodes on the current path lie one after another in an `Arena`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.search.ult import MAX_TOTAL_UTILITY, BoolArray, Int64Array

Records = NDArray[Any]
Record = Any
IndexArray = NDArray[np.uint32]

# An unsigned index spares Numba's test for a negative one.
at = np.uintp

# "No occurrence". It stays negative whatever utilities are added.
NONE = -MAX_TOTAL_UTILITY
# The gain of an event that no pattern below its node can use.
UNUSABLE = 2 * NONE


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


EVENT = _record(
    item="u4",
    seq="u4",
    step="u4",  # the ULT index of the step's first event
    utility="i8",
    base="i8",  # the best utility of the pattern ending in an earlier step within reach, or NONE
)
# Where a child first occurs in one suffix.
OCCURRENCE = _record(
    event="u4",
    start="u4",  # start:end are the events of later steps
    end="u4",
    # The items that follow are those whose cells exceed `limit` in the table's row at `place`; or marks[place:limit].
    place="u4",
    limit="u4",
    utility="i8",  # of the child's best occurrence in this suffix
    vote="i8",  # its bound here and a count of one; 0 if it is of no use here
)
_CHILD_FIELDS = {
    "item": "i8",
    "support": "i8",
    "utility": "i8",
    "bound": "i8",  # RRS: no pattern that starts with this one is worth more
    "size": "i8",  # events in its projection; at 0 it yields its rules and is not expanded
    "first_occurrence": "i8",
    "end_occurrence": "i8",
}
CHILD = _record(**_CHILD_FIELDS)
# A row of the sequence record table (SRT). Row d is the path's pattern of d items; row 0 is the root.
SRT_ROW = _record(
    **_CHILD_FIELDS,
    least_cut="i8",  # the place of the last item that is no target
    found="i8",  # its index among the found patterns, or -1
    expanded="i8",
    start="i8",  # it owns start:end of the arena's events, marks and occurrences
    end="i8",
    first_cell="i8",  # and first_cell:end_cell of its table
    end_cell="i8",
    columns="i8",  # 0 if it has marks in place of a table
    next_child="i8",  # the children still to visit
    end_child="i8",
)
# A pattern that has rules, or a prefix of one. It is cut after first_cut to last_cut items.
FOUND = _record(parent="i4", item="i4", support="i4", length="i4", first_cut="i4", last_cut="i4", utility="i8")
# One item's sums during a pass over a node.
SLOT = _record(
    seen="i8",  # the last sequence that held it
    best_utility="i8",  # in that sequence
    best_bound="i8",
    bound="i8",  # these three are summed over sequences
    support="i8",
    events="i8",
    occurrence="i8",  # the last one written
    stride="i8",  # 1 for a child, and 0 for another item
)
STATE = _record(depth="i8", top="i8", found="i8", nodes="i8", work="i8", pause_at="i8")

# Events are read in strides, so up to this many past the end of a suffix must hold some item.
STRIDE = 8
# An item's role in the node being expanded.
DELETED, KEPT, EXTENDS = 0, 1, 2
# What bounds the utility still to come after an event.
TIGHTEST, RRU, RU = 0, 1, 2
# Why the kernel returned.
DONE, PAUSED, FULL, NEEDS_ROOM = 0, 1, 2, 3


class Limits(NamedTuple):
    """The thresholds, in integers, and the pruning to use."""

    min_utility: int  # of a rule
    min_bound: int  # of a pattern worth visiting; above min_utility only while top_k looks for its threshold
    min_support: int
    confidence_numerator: int
    confidence_denominator: int
    max_length: int
    max_antecedent: int
    max_consequent: int
    rest: int  # TIGHTEST also turns on the item pruning at every node
    tests_children: bool


class Arena(NamedTuple):
    events: Records
    items: IndexArray  # of the events, apart, since they are read the most
    marks: IndexArray
    occurrences: Records
    table: IndexArray
    bests: Int64Array  # beside each cell of the table that is filled, the best utility


class Data(NamedTuple):
    """What all threads share and none writes."""

    root: Arena
    reach: IndexArray  # by step, the last step within its reach; empty without gap limits
    is_target: BoolArray
    is_start: BoolArray
    has_targets: bool
    is_plain: bool  # one event a step, and no item twice in a sequence
    count_bits: int  # a vote is (bound >> bound_shift, rounded up) << count_bits | 1
    bound_shift: int
    crowded: int  # past this many events on the path, a last child takes its parent's place


class Scratch(NamedTuple):
    """Valid while one node is expanded. Between nodes, `roles` and `votes` are all zero."""

    places: IndexArray  # the parent's events that make the projection; then what `index_suffixes` leaves
    gains: Int64Array  # by event, the most that it and what follows can add; negative if no target can
    items: IndexArray  # those not deleted
    roles: NDArray[np.uint8]
    votes: Int64Array
    sums: Int64Array
    slots: Records
    window: Int64Array  # (utility, reach) pairs of the occurrences that later events may follow


class Node(NamedTuple):
    """The node being expanded."""

    start: int  # it owns events[start:end]
    end: int
    items: int
    min_support: int
    free_slots: int  # items that may follow a child
    highest_peak: int  # this times `free_slots` is above any utility, and does not overflow
    is_root: bool
