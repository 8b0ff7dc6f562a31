"""Projects a node under max_span, where it matters at which event an occurrence started.

Each node on the path keeps the `skyline` of its prefix's occurrences at each event where some end. Those of a child
follow from its parent's. They give each event of the projection its exact base, so every other scan needs no change.
All ends lie in the order of their steps, one level of the path after another.
"""

from __future__ import annotations

from rsc_spark.data.arrays import Record, Records, unsigned
from rsc_spark.jit.branchless import copy_record
from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered.layout import DELETED, NONE, Arena, Data, Extensions, Scratch
from rsc_spark.search.skyline import take_in


@inline_kernel
def list_ends(
    child: int, depth: int, count: int, parent: Arena, data: Data, extensions: Extensions, scratch: Scratch
) -> bool:
    """Fill the level of this depth, from the child's events among the chosen ones. Return False if there is no room."""
    ends, active, levels = extensions.spans.ends, extensions.spans.active, extensions.spans.levels
    earlier, earlier_end = levels[max(depth - 2, 0)], levels[depth - 1]
    written, size, last_seq = earlier_end, 0, -1
    for index in range(count):
        position = scratch.positions[unsigned(index)]
        source = parent.events[position]
        if parent.items[position] != child or source.base < 0:
            continue
        step, reach = source.step, data.reach[source.step]
        if source.seq != last_seq:
            last_seq, size, earlier = source.seq, 0, _first_in_sequence(ends, earlier, earlier_end, source.seq)
        if child & extensions.symbol_shift:
            while earlier < earlier_end and extensions.basket_end[ends[earlier].step] <= step:
                earlier += 1
            size = take_in(ends, earlier, _end_of_event(ends, earlier, earlier_end), 0, active, 0)
        else:
            while earlier < earlier_end and extensions.earliest[ends[earlier].step] <= step:
                first, earlier = earlier, _end_of_event(ends, earlier, earlier_end)
                if ends[first].expires >= step:
                    size = take_in(ends, first, earlier, step, active, size)
            size = take_in(ends, 0, 0, step, active, size)
        if written + size >= len(ends):
            extensions.spans.unfinished[0] = written - earlier_end
            return False
        if depth == 1:
            _set_end(ends[written], source, source.utility, extensions.span[step], reach)
            written += 1
        best = -1
        for nth in range(size):
            continued = ends[active[nth]]
            if continued.utility > best:
                best = continued.utility
                _set_end(ends[written], source, best + source.utility, continued.last_step, reach)
                written += 1
    levels[depth] = written
    return True


@inline_kernel
def project_within_spans(
    row: Record, depth: int, count: int, parent: Arena, extensions: Extensions, scratch: Scratch, events: Records
) -> int:
    """Do the work of `projection.project` from the ends of this depth. Events beyond every span are left out."""
    ends, active, levels = extensions.spans.ends, extensions.spans.active, extensions.spans.levels
    # The ends before `passed` lie in earlier steps, and those before `waiting` are old enough to be continued.
    passed = waiting = levels[depth - 1]
    level_end, written, keeps_child = levels[depth], row.start, scratch.roles[row.item] != DELETED
    size, base, next_change = 0, NONE, 0
    # The latest passed end's span and set last until these steps. A symbol that joins the set continues `basket_base`.
    last_step, basket_end, basket_base = -1, 0, NONE
    for index in range(count):
        position = scratch.positions[unsigned(index)]
        source, item = parent.events[position], parent.items[position]
        step = source.step
        while passed < level_end and ends[passed].step < step:
            last_step, basket_end = max(last_step, ends[passed].last_step), extensions.basket_end[ends[passed].step]
            basket_base, passed = ends[passed].utility, passed + 1
        if step > last_step:
            continue
        if step >= next_change:
            while waiting < level_end and extensions.earliest[ends[waiting].step] <= step:
                first, waiting = waiting, _end_of_event(ends, waiting, level_end)
                size = take_in(ends, first, waiting, step, active, size)
            size, base, next_change = take_in(ends, 0, 0, step, active, size), NONE, -NONE
            for nth in range(size):
                continued = ends[active[nth]]
                if continued.utility > base:
                    base, next_change = continued.utility, continued.expires + 1
            if waiting < level_end:
                next_change = min(next_change, extensions.earliest[ends[waiting].step])
        own_base = (basket_base if step < basket_end else NONE) if item & extensions.symbol_shift else base
        copy_record(source, events[unsigned(written)])
        events[unsigned(written)].base = own_base
        written += (item != row.item) | keeps_child
    return written


@inline_kernel
def _set_end(end: Record, event: Record, utility: int, last_step: int, reach: int) -> None:
    end.seq, end.step, end.utility = event.seq, event.step, utility
    end.last_step, end.expires = last_step, min(last_step, reach)


@inline_kernel
def _first_in_sequence(ends: Records, low: int, high: int, seq: int) -> int:
    """Return the first index of low:high whose end is in this sequence or a later one. It is usually near `low`."""
    stride = 1
    while low + stride <= high and ends[low + stride - 1].seq < seq:
        low, stride = low + stride, 2 * stride
    while stride > 1:
        stride >>= 1
        if low + stride <= high and ends[low + stride - 1].seq < seq:
            low += stride
    return low


@inline_kernel
def _end_of_event(ends: Records, first: int, level_end: int) -> int:
    end = first
    while end < level_end and ends[end].step == ends[first].step:
        end += 1
    return end
