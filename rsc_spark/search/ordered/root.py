"""The root of the search: a ULT in the kernel's layout, pruned and indexed by first item (Algorithm 1)."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import BoolArray, IndexArray, Int64Array, Records
from rsc_spark.data.rules import JOINS_SET
from rsc_spark.data.ult import MAX_TOTAL_UTILITY, OPEN_ENDED, Ult
from rsc_spark.errors import InputError
from rsc_spark.jit.vectors import WIDTH
from rsc_spark.search.branches import CHILD
from rsc_spark.search.ordered.buffers import aligned, new_arena, size_class
from rsc_spark.search.ordered.layout import (
    END,
    EXACT_MASK,
    ITEM_SUMS,
    LOW_BITS,
    PADDING,
    SCALED_TOTAL,
    SRT_ROW,
    STATE,
    STRIDE,
    Data,
    Extensions,
    Scratch,
    Spans,
)
from rsc_spark.search.ordered.root_events import last_steps_within, lay_out_events
from rsc_spark.search.ordered.srt_growth import srt_growth
from rsc_spark.search.pattern_tree import FOUND
from rsc_spark.search.query import TIGHTEST, Query


class Root:
    """The expanded empty prefix. It is read-only once built, so threads share it.

    To keep tables small, it numbers the symbols that occur from 0, and the kernel calls those its items. `items[n]` is
    the symbol that has the number n. Without itemsets, that is the ULT's number of the item.
    """

    def __init__(
        self,
        ult: Ult,
        query: Query,
        also_items: Collection[int] = (),
        *,
        only_first: Collection[int] | None = None,
        expand: bool = True,
    ) -> None:
        """`also_items` are the symbols named by the branches to be searched, which a part of the data may lack.

        With `only_first`, patterns may start only with those symbols. Without `expand`, the events are only laid out:
        nothing is pruned, and there are no `children`.
        """
        self.query, shift = query, query.symbol_shift
        ult = ult.without_empty_sequences()
        self.events, self.longest = ult.events, int(np.diff(ult.offsets).max(initial=0))
        named = np.fromiter(also_items, np.int64) >> shift
        is_present = np.zeros(max(ult.items.max(initial=0), named.max(initial=0)) + 1, bool)
        is_present[ult.items] = is_present[named] = True
        self.items = np.flatnonzero(np.repeat(is_present, 1 << shift)).astype(np.int32)
        # These are the same symbols in the form that `Rules` has.
        self.rule_items = (self.items >> shift) + (self.items & shift) * JOINS_SET

        arena = new_arena((ult.events << shift) + STRIDE + 1)
        numbers = np.cumsum(is_present, dtype=np.int32) - 1
        is_plain = lay_out_events(ult, numbers, shift, np.full(len(self.items), -1, np.int64), arena.events)
        reach, self.extensions = self._distances(ult, is_plain)
        if is_plain and not shift:
            # A suffix is then its own item list, and one array stays in the cache better than two.
            arena = arena._replace(suffix_items=arena.items)
        count_bits = ult.sequences.bit_length()
        bound_bits = (int(ult.utilities.sum()) + ult.sequences).bit_length() + 1 + shift
        event_bits = int(ult.utilities.max(initial=0)).bit_length() + 1
        spare_bits = min(SCALED_TOTAL.bit_length() - 1 - bound_bits, LOW_BITS - event_bits)
        # Rounding adds up to 1 for each event, and up to one unit of a vote for each sequence.
        can_scale = ult.events << shift < SCALED_TOTAL // 4 and 2 * count_bits < 60
        allows_vertical = (
            is_plain and self.extensions is None and not len(reach) and query.limits.remaining_bound == TIGHTEST
        )
        is_target = self._mask_of(query.targets)
        self.data = Data(
            arena,
            reach,
            is_target,
            self._first_symbols(only_first),
            not is_target.all(),
            is_plain and self.extensions is None,
            count_bits,
            max(0, bound_bits + count_bits - 63),
            max(spare_bits, 0),
            max(-spare_bits, 0),
            tuning.ITEMS_SCANNED_PER_EVENT,
            tuning.MIN_EVENTS_TO_REFINE if can_scale else MAX_TOTAL_UTILITY,
            _max_vertical_height(ult) if allows_vertical else 0,
            tuning.CELL_PAIRS_PER_EVENT,
            _is_short(reach, ult.offsets << shift),
            tuning.OVERWRITE_PARENT_ABOVE,
        )
        if expand:
            self.children = self._expand(ult)

    def first_items(self) -> Records:
        return self.exported(self.children)

    def exported(self, children: Records) -> Records:
        """Return a copy of the children with their symbols in place of the root's numbers."""
        children = children.copy()
        children["item"] = self.items[children["item"]]
        return children

    def new_scratch(self, events: int) -> Scratch:
        items = len(self.items)
        return Scratch(
            positions=np.empty(events + PADDING, np.uint32),
            gains=np.empty(events, np.int64),
            items=np.arange(items + WIDTH, dtype=np.uint32),
            roles=np.zeros(items, np.uint8),
            votes=aligned(items + WIDTH, np.int64, np.zeros),
            column_votes=aligned(items + 2 * WIDTH, np.int64),
            matrix=aligned(tuning.MATRIX_CELLS * size_class(self.events), np.int32),
            column_starts=np.empty(items + WIDTH, np.int32),
            item_sums=aligned(items, ITEM_SUMS),
            window=np.empty(3 * self.longest, np.int64),
        )

    def with_room(self, extensions: Extensions | None) -> Extensions | None:
        """Return the extensions that a search passes to the kernel, given what it passed so far.

        Under max_span each search needs a working space of its own, and a larger one whenever that is full.
        """
        if extensions is None or not len(extensions.span) or extensions.spans.unfinished[0] < 0:
            return extensions
        earlier = extensions.spans
        if earlier.unfinished[0] > max(tuning.MAX_SPAN_ENDS, 16 * len(extensions.span)):
            raise InputError(
                "Under max_span (--max-span), too many occurrences of one pattern must be kept. That happens when an "
                "item is repeated hundreds of times in a span, at an ever lower utility. Shorten the span, "
                "or cut long sequences with session_gap (--session-gap)."
            )
        spans = _new_spans(max(2 * len(earlier.ends), tuning.FIRST_SPAN_ENDS), self.longest + 2)
        spans.ends[: len(earlier.ends)], spans.levels[: len(earlier.levels)] = earlier.ends, earlier.levels
        return extensions._replace(spans=spans)

    def _distances(self, ult: Ult, is_plain: bool) -> tuple[IndexArray, Extensions | None]:
        """Return `Data.reach` and the extensions. A limit that binds nowhere in this data is left out."""
        query, shift, absent = self.query, self.query.symbol_shift, np.empty(0, np.uint32)
        has_gaps, has_span = (
            len(limit) > 0 and (limit[ult.offsets[:-1]] < ult.steps[ult.offsets[1:] - 1]).any()
            for limit in (ult.reach, ult.span)
        )
        items_repeat = not query.distinct_items and not is_plain
        if not (shift or items_repeat or has_span or len(ult.earliest)):
            return (last_steps_within(ult, ult.reach, shift) if has_gaps else absent), None
        reach = ult.reach if has_gaps else np.full(ult.events, OPEN_ENDED, np.int32)
        basket_end = last_steps_within(ult, ult.steps, shift) + np.uint32(1)
        extensions = Extensions(
            last_steps_within(ult, ult.earliest - 1, shift) + np.uint32(1) if len(ult.earliest) else basket_end.copy(),
            basket_end,
            last_steps_within(ult, ult.span, shift) if has_span else absent,
            _new_spans(0, 0),
            shift,
            items_repeat,
            self._mask_of(query.starts) if shift and query.starts is not None else np.empty(0, bool),
        )
        # Two consecutive matches are within the span too, which lets the root's bounds use it.
        return last_steps_within(ult, np.minimum(reach, ult.span) if has_span else reach, shift), extensions

    def _mask_of(self, mask: BoolArray | None) -> BoolArray:
        """Turn a mask by the ULT's items into one by the root's numbers. None selects every item."""
        return np.ones(len(self.items), bool) if mask is None else mask[self.items >> self.query.symbol_shift]

    def _first_symbols(self, only_first: Collection[int] | None) -> BoolArray:
        """A first set can start with any item that is not after every one of `starts`."""
        allowed = self._mask_of(self.query.starts)
        if self.query.symbol_shift:
            allowed = np.logical_or.accumulate(allowed[::-1])[::-1].copy()
        return allowed if only_first is None else allowed & np.isin(self.items, np.fromiter(only_first, np.int64))

    def _expand(self, ult: Ult) -> Records:
        """Have the kernel expand the root alone, and return its children. A zero `pause_at` stops it there."""
        scratch = self.new_scratch(events := ult.events << self.query.symbol_shift)
        srt, children = np.zeros(1, SRT_ROW), np.empty(len(self.items) + 1, CHILD)
        srt["end"], srt["end_occurrence"], srt["bound"] = events, ult.sequences, self.query.limits.min_bound
        state, found = np.zeros(1, STATE), np.empty(0, FOUND)
        srt_growth(self.data, self.query.limits, self.extensions, scratch, self.data.root, children, srt, state, found)
        self.work, self.columns = int(state["work"][0]), int(srt["columns"][0])
        return children[: srt["end_child"][0]]


def _new_spans(ends: int, depth: int) -> Spans:
    return Spans(
        np.empty(ends, END), np.zeros(depth, np.int64), np.empty(2 * ends, np.int64), np.array([-1 if ends else 0])
    )


def _max_vertical_height(ult: Ult) -> int:
    heaviest = int(np.add.reduceat(ult.utilities, ult.offsets[:-1]).max(initial=1)) if ult.events else 1
    return (2**31 - 1) // heaviest if heaviest <= EXACT_MASK else 0


def _is_short(reach: IndexArray, offsets: Int64Array) -> bool:
    in_reach = int(reach.sum(dtype=np.int64)) - len(reach) * (len(reach) - 1) // 2
    return len(reach) > 0 and bool(in_reach < tuning.SHORT_REACH * (np.diff(offsets) ** 2.0).sum() / 2)
