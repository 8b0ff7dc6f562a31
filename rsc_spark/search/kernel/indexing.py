"""Which items follow each event of a pruned node, in the form that the sieve reads.

If the node has few items for the length of its suffixes, a table has a row a suffix and a column an item, and holds
the item's last step there. Otherwise each suffix lists its distinct items as marks, the latest first.
"""

from __future__ import annotations

from rsc_spark.search.jit import inline_kernel
from rsc_spark.search.kernel.branchless import larger, pick
from rsc_spark.search.kernel.lanes import LANES
from rsc_spark.search.kernel.layout import Arena, Node, Record, Scratch, at

# Past this, a table costs more to fill than it saves.
MOST_CELLS_AN_EVENT = 8


@inline_kernel
def index_suffixes(node: Node, row: Record, scratch: Scratch, arena: Arena) -> None:
    """Leave in `scratch.places` each event's row of the table, or else where the marks of later steps end."""
    rows = 1 + min(row.end_occurrence - row.first_occurrence, node.end - node.start)
    room = len(arena.table) - LANES - row.first_cell
    if rows * node.items <= min(MOST_CELLS_AN_EVENT * (node.end - node.start), room):
        row.columns, row.end_cell = node.items, row.first_cell + rows * node.items
        _fill_table(node, row, scratch, arena)
    else:
        _fill_marks(node, scratch, arena)


@inline_kernel
def _fill_table(node: Node, row: Record, scratch: Scratch, arena: Arena) -> None:
    """The first row names the columns."""
    table, place, last_seq = arena.table, row.first_cell, -1
    for index in range(place, row.end_cell):
        table[at(index)] = 0
    for column in range(node.items):
        table[at(place + column)] = item = scratch.items[at(column)]
        scratch.slots[item].seen = column
    for index in range(node.start, node.end):
        event = arena.events[at(index)]
        place, last_seq = place + pick(event.seq != last_seq, node.items, 0), event.seq
        cell = at(place + scratch.slots[event.item].seen)
        arena.bests[cell] = larger(event.utility, pick(table[cell] > 0, arena.bests[cell], 0))
        table[cell], scratch.places[at(index)] = event.step, place


@inline_kernel
def _fill_marks(node: Node, scratch: Scratch, arena: Arena) -> None:
    for index in range(node.items):
        scratch.slots[scratch.items[at(index)]].seen = -1
    marks, later_marks, last_step = node.start, node.start, -1
    for index in range(node.end - 1, node.start - 1, -1):
        event = arena.events[at(index)]
        item, seq, slot = event.item, event.seq, scratch.slots[event.item]
        later_marks, last_step = pick(event.step != last_step, marks, later_marks), event.step
        is_new, slot.seen = slot.seen != seq, seq
        arena.marks[at(marks)], scratch.places[at(index)] = item, later_marks
        marks += is_new
