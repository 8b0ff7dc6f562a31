"""The buffers that the kernel reads and writes, and the terms that its modules use.

- A *node* of the search is a pattern, its prefix, together with the prefix's *projected database*: in each sequence
  that holds the prefix, the *suffix* after its first occurrence.
- A *child* is an extension of the prefix by one item that has passed pruning.
- The *path* is the chain of nodes from the root to the current one. Their projected databases lie one after another
  in an `Arena`.
- The *sequence record table* (SRT, the paper's Section 4.2) is the search's stack. It has a row for each node on
  the path.
- A *scan* is one loop over a node's events or cells.
- Data is *plain* when every step has one event and no sequence holds an item twice.

`vertical` defines the other form of a projected database. `bounds` defines RU, RRU and RRS, and `sieve` defines votes.
docs/search.md shows these buffers for one node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray, IndexArray, Int32Array, Int64Array, Records, record_type
from rsc_spark.data.ult import MAX_TOTAL_UTILITY
from rsc_spark.jit.vectors import WIDTH
from rsc_spark.search.branches import CHILD_FIELDS

# This utility means that there is no occurrence. It stays negative whatever utilities are added to it.
NONE = -MAX_TOTAL_UTILITY
# This is the gain of an event that no pattern below its node can use.
UNUSABLE = 2 * NONE
# In 32 bits, there is room for a few times this.
SCALED_TOTAL = 2**28
# A cell of a table has a key of at most MAX_KEY in its high bits, and a scaled utility in its LOW_BITS.
LOW_BITS = 20
LOW_MASK, MAX_KEY = 2**LOW_BITS - 1, 2 ** (32 - LOW_BITS) - 1
# A cell of the `vertical` form has a position of at most MAX_POSITION above a utility of EXACT_BITS, and no sign.
EXACT_BITS = 23
EXACT_MASK, MAX_POSITION = 2**EXACT_BITS - 1, 2 ** (31 - EXACT_BITS) - 1


# One event of a projected database. A node's events are sorted by sequence and then by step.
EVENT = record_type(
    item="u4",
    seq="u4",
    # A step is identified by the index of its first event in the root's arena, so no two sequences share a step.
    step="u4",
    # This is the event's index in the root's arena, as it was laid out.
    origin="u4",
    utility="i8",
    # The base is the best utility of an occurrence of the node's prefix that ends in an earlier step within reach,
    # or NONE. So `base + utility` is the best utility of the prefix extended by this event.
    base="i8",
)
# Where a child occurs in one suffix of its parent. The indices refer to the parent's arena.
OCCURRENCE = record_type(
    # This is the child's first event in the suffix, and events[start:end] are those of the later steps.
    event="u4",
    start="u4",
    end="u4",
    # This gives the items that follow the child. If the parent has a table, it is `key << LOW_BITS | row`, and they
    # are the columns that have a higher key in that row. Otherwise they are suffix_items[followers:end].
    followers="u4",
    # This is the utility of the child's best occurrence in the suffix.
    utility="i8",
    # The vote packs the child's bound in the suffix and a count of one. It is 0 if no rule can use the occurrence.
    vote="i8",
)
# Under max_span, this is an occurrence of a node's prefix that ends in this step; see `skyline`.
END = record_type(seq="u4", step="u4", utility="i8", last_step="i8", expires="i8")
# One row of the SRT. Row d is the path's prefix of d items, and row 0 is the root.
SRT_ROW = record_type(
    # Below a node of the `vertical` form, a child's size is an estimate, and `first_occurrence` and `end_occurrence`
    # are both where its column starts.
    **CHILD_FIELDS,
    # An antecedent needs at least this many items, so that it includes the last item that is not a target.
    min_cut="i8",
    # This is the row's index among the found patterns, or -1 if it is not among them.
    found="i8",
    # This is true once the row's children are listed, or if it is to have none.
    expanded="i8",
    # The row owns start:end of the arena's `events`, `items`, `suffix_items` and `occurrences`.
    start="i8",
    end="i8",
    # It owns first_cell:end_cell of the arena's `table`. `columns` is 0 if it has item lists instead of a table.
    first_cell="i8",
    end_cell="i8",
    columns="i8",
    # This is 0 unless the row has the `vertical` form. It then owns no events, and its cells are that form's.
    height="i8",
    # children[next_child:end_child] are still to be visited.
    next_child="i8",
    end_child="i8",
)
# What a scan of a node adds up for one item. Each scan resets the fields that it uses.
ITEM_SUMS = record_type(
    # `seen` is the last sequence that held the item, and the next two are the item's best values in that sequence.
    # While a table is filled, `seen` is the item's column instead.
    seen="i8",
    best_utility="i8",
    best_bound="i8",
    # These three are summed over the sequences.
    bound="i8",
    support="i8",
    events="i8",
    # This is the index of the last occurrence written for the item. It moves back by `stride` for each sequence.
    # The stride is 1 for a child, and 0 for any other item.
    occurrence="i8",
    stride="i8",
)
# What the kernel keeps between calls.
STATE = record_type(
    # `depth` is the SRT's current row, and the search ends when row `top` has no children left.
    depth="i8",
    top="i8",
    # These count the patterns in the `found` buffer, the nodes visited and the events scanned.
    found="i8",
    nodes="i8",
    work="i8",
    # The kernel pauses once `work` reaches this value.
    pause_at="i8",
    # This is AS_LISTED, BEST_FIRST or GREEDY.
    child_order="i8",
)

# Events are read in strides of this many. So this many entries of `Arena.items` and `Arena.suffix_items` past the end
# of a suffix must exist, and must hold valid item numbers.
STRIDE = WIDTH // 2
# Beyond that, `Arena.items`, `Arena.table` and `Scratch.positions` end in this many entries that are read but unused.
PADDING = 16
# An item's role in the node being expanded: it is absent, it stays for longer patterns only, or it is also a child.
DELETED, KEPT, EXTENDS = 0, 1, 2
# The order in which a node's children are visited. GREEDY visits only the one with the highest bound.
AS_LISTED, BEST_FIRST, GREEDY = 0, 1, 2
# Why the kernel returned: it finished, it reached `pause_at`, `found` is full, or a buffer must grow.
DONE, PAUSED, FULL, NEEDS_ROOM = 0, 1, 2, 3


class Arena(NamedTuple):
    """The projected databases of the nodes on the path. Each row of the SRT says which part it owns."""

    # The first five arrays have an entry for each event.
    events: Records
    # Once a node's children are listed, items[i] == events[i].item. They are kept apart because they are read the most.
    items: IndexArray
    # A node without a table lists the distinct items of each suffix here; see `indexing`.
    suffix_items: IndexArray
    # Under `Data.has_short_reach`, this is the index after the last event that each event can reach.
    reach_ends: IndexArray
    occurrences: Records
    # A cell describes one item in one suffix; see `indexing`. The last PADDING cells stay unused, so that a whole
    # vector can be read from any row.
    table: IndexArray


class Data(NamedTuple):
    """What all threads share. Nothing writes to it once the root is expanded."""

    root: Arena
    # For each step, this is the last step within its reach. Without gap limits the array is empty.
    reach: IndexArray
    # These two are masks by item. They are all true when the option is not given.
    is_target: BoolArray
    is_start: BoolArray
    has_targets: bool
    is_plain: bool
    # A vote is (bound >> bound_shift, rounded up) << count_bits | 1. The two are chosen so that no sum overflows.
    count_bits: int
    bound_shift: int
    # `fine_sieve` shifts a utility left and then right by these, so that the total of all is below SCALED_TOTAL and
    # that of one event is below LOW_MASK.
    scale_up: int
    scale_down: int
    # The sieve reads the votes of all items if there are at most this many for each event of the child.
    items_scanned_per_event: int
    # A child with fewer events than this skips the fine sieve.
    min_events_to_refine: int
    # A node takes the `vertical` form if it has at most this many suffixes, so that its sums fit in 31 bits, and needs
    # at most this many comparisons for each of its events. The height is 0 where that form does not apply.
    max_vertical_height: int
    cell_pairs_per_event: int
    # This says that an event usually reaches only a small part of its suffix.
    has_short_reach: bool
    # Once the path holds more events than this, a last child overwrites its parent.
    overwrite_parent_above: int


class Spans(NamedTuple):
    """One search's working space for max_span; see `spans`. Without that option it is never used."""

    # The path's node of depth d has the ends levels[d - 1]:levels[d].
    ends: Records
    levels: Int64Array
    active: Int64Array
    # This one entry is -1 until `ends` proves too short, and then the size of the level that did not fit.
    unfinished: Int64Array


class Extensions(NamedTuple):
    """What itemsets, repeated items, min_gap and max_span need. A run that uses none of them has None in its place.

    Numba then compiles the kernel without the code for them. With any of them, the data counts as having gap limits, so
    an event's base may be NONE, and one projection serves them all.

    With itemsets, the kernel's items are symbols (see `Query.symbol_shift`). Each event is laid out twice, as the
    symbol that opens a set and as the one that joins a set, and each such pair is a step of its own. The bounds then
    let any later event follow any earlier one, which can only overstate them. Only the projection knows the real steps.
    """

    # These three are by step, like `Data.reach`. The first is the first step that may open the next set.
    earliest: IndexArray
    # This is the step after the last one of the same real step.
    basket_end: IndexArray
    # This is the last step within max_span. Without that option the array is empty.
    span: IndexArray
    spans: Spans
    symbol_shift: int
    items_repeat: bool
    # With itemsets and `starts`, this marks the symbols of which the first set must have one. Otherwise it is empty.
    first_set_needs: BoolArray


class Scratch(NamedTuple):
    """Working space that is valid while one node is expanded. Between nodes, `roles` and `votes` are all zero."""

    # This first lists the parent's events that make the projection, and later holds what `index_suffixes` leaves.
    positions: IndexArray
    # For each event, the gain is an upper bound on what the event and the items after it can add to the prefix.
    # It is negative if no pattern through the event can end in a target.
    gains: Int64Array
    # items[:node.items] are the items that have not been deleted.
    items: IndexArray
    # For each item, this is DELETED, KEPT or EXTENDS.
    roles: NDArray[np.uint8]
    # The sieve adds up votes by item if the parent has item lists, and by column if it has a table.
    votes: Int64Array
    column_votes: Int64Array
    # This is the matrix of `fine_sieve`, and where the column of each remaining item starts in it.
    matrix: Int32Array
    column_starts: Int32Array
    # There is one ITEM_SUMS record for each item.
    item_sums: Records
    # Under gap limits, this holds (utility, reach, earliest) triples of the occurrences that later events may follow.
    window: Int64Array


class Node(NamedTuple):
    """The node being expanded."""

    # The node owns events[start:end], and `items` counts its distinct items.
    start: int
    end: int
    items: int
    min_support: int
    # This many items may still follow a child.
    remaining_length: int
    # A utility is capped at this before it is multiplied by `remaining_length`. The product for the cap is above any
    # pattern's utility, and does not overflow.
    utility_cap: int
    is_root: bool
