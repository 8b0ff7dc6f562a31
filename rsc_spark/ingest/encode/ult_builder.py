"""Sorts valid events and builds the ULT from them, which is the structure that the search reads (`data/ult.py`)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import BoolArray, Int32Array, Int64Array, offsets_of
from rsc_spark.data.ult import OPEN_ENDED, Ult
from rsc_spark.ingest.values.numbers import Integers, min_max
from rsc_spark.ingest.values.slicing import sequence_groups


class Events(NamedTuple):
    """Valid events in any order, as parallel arrays."""

    sequences: Int32Array  # Numbered consecutively from 0.
    orders: Sequence[NDArray[Any]]
    items: Int32Array
    utilities: Int64Array
    coordinates: Integers  # What distances are measured on. They never fall as `orders` rise within a sequence.
    local_times: Integers | None = None  # The coordinates as the clocks of `time_zone` showed them.


class EventOptions(NamedTuple):
    """The options that decide which events are kept, and which later steps each event can reach."""

    repeats: str
    max_gap: int | None  # The distances are in the units of `Events.coordinates`.
    max_step_gap: int | None
    min_gap: int = 0
    max_span: int | None = None
    on_calendar: frozenset[str] = frozenset()  # These distances are measured on `Events.local_times`.


def build_ult(events: Events, options: EventOptions, labels: Sequence[Integers]) -> tuple[Ult, list[Integers]]:
    """Build the ULT. Rows that have the same sequence, order and item become one event, and their utilities are added.

    Each array in `labels` has one entry for each input row. It is returned with one entry for each event of the ULT,
    which is the smallest label among that event's rows.
    """
    lengths, end = [], 0
    columns: list[NDArray[Any]] = []
    for first, rows in sequence_groups(events.sequences):
        orders = [order[rows] for order in events.orders]
        coordinates = orders[0] if events.coordinates is events.orders[0] else events.coordinates[rows]
        local = None if events.local_times is None else events.local_times[rows]
        group = Events(
            events.sequences[rows] - first, orders, events.items[rows], events.utilities[rows], coordinates, local
        )
        ult, group_labels = _build_group(group, options, [column[rows] for column in labels])
        if len(group.items) == len(events.items):
            return ult, group_labels
        parts = [*ult[1:], *group_labels]
        # The system gives memory only to the part of an array that is written.
        columns = columns or [np.empty(len(events.items) if len(part) else 0, part.dtype) for part in parts]
        for column, part in zip(columns, parts, strict=True):
            column[end : end + len(part)] = part
        lengths.append(np.diff(ult.offsets))
        end += ult.events
    columns, own = [column[:end] for column in columns], len(Ult._fields) - 1
    return Ult(offsets_of(np.concatenate(lengths)), *columns[:own]), columns[own:]


def _build_group(events: Events, options: EventOptions, labels: Sequence[Integers]) -> tuple[Ult, list[Integers]]:
    step_keys = sort_key([events.sequences, *events.orders])
    event_keys = sort_key([step_keys, events.items])
    rows, utilities = np.arange(len(event_keys)), events.utilities
    if not (event_keys[1:] > event_keys[:-1]).all():
        rows = np.argsort(event_keys)
        firsts = np.flatnonzero(run_starts(event_keys[rows]))
        utilities = np.add.reduceat(utilities[rows], firsts)
        labels = [np.minimum.reduceat(column[rows], firsts) for column in labels]
        rows = rows[firsts]
    del event_keys
    sequences, opens_step = events.sequences[rows], run_starts(step_keys[rows])
    offsets = np.append(np.flatnonzero(run_starts(sequences)), len(rows))
    running_steps = np.cumsum(opens_step, dtype=np.int32) - np.int32(1)
    first_steps = running_steps[offsets[:-1]][sequences]
    ult = Ult(offsets, events.items[rows], running_steps - first_steps, utilities, np.empty(0, np.int32))
    if options.min_gap or any(limit is not None for limit in (options.max_gap, options.max_step_gap, options.max_span)):
        local = None if events.local_times is None else events.local_times[rows[opens_step]]
        steps = _Steps(sequences[opens_step], events.coordinates[rows[opens_step]], local)
        for name, by_step in steps.limits(options).items():
            limit = by_step[running_steps]
            ult = ult._replace(**{name: np.where(limit == OPEN_ENDED, limit, limit - first_steps)})
    if options.repeats == "keep" or not ult.events:
        return ult, list(labels)
    chosen = _one_event_per_item(sequences, ult, options.repeats)
    return ult.keep_events(chosen), [column[chosen] for column in labels]


def run_starts(values: NDArray[Any]) -> BoolArray:
    """Mark the first element of each run of equal values."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def sort_key(columns: Sequence[NDArray[Any]]) -> Int64Array:
    """Return one integer for each row that sorts as the columns do together. One sort is much faster than several."""
    combined, size = _from_zero(columns[0])
    for column in columns[1:]:
        values, span = _from_zero(column)
        # Ranks are below 2 ** 31, so two columns of them always fit.
        if size * span >= 2**63 and span > len(values):
            values, span = _ranks(values)
        if size * span >= 2**63:
            combined, size = _ranks(combined)
        combined *= span
        combined += values
        size *= span
    return combined


def _from_zero(values: NDArray[Any]) -> tuple[Int64Array, int]:
    """Map values to integers from 0 that have the same order, and also return an exclusive upper bound on them."""
    least, most = min_max(values)
    if values.dtype.kind != "i" or int(most) - int(least) >= 2**62:
        return _ranks(values)
    shifted, width = np.subtract(values, least, dtype=np.int64), int(most) - int(least)
    if width >= 2**31:
        # Times are often whole seconds counted in a finer unit. Dividing that unit out saves ranking them.
        unit = math.gcd(10**9, width, *shifted[:: len(shifted) // 16 + 1].tolist())
        if unit > 1 and np.array_equal((coarse := shifted // unit) * unit, shifted):
            return coarse, width // unit + 1
    return shifted, width + 1


def _ranks(values: NDArray[Any]) -> tuple[Int64Array, int]:
    distinct, ranks = np.unique(values, return_inverse=True)
    return ranks.astype(np.int64, copy=False), max(len(distinct), 1)


class _Steps:
    """The steps of all sequences, numbered consecutively, with the coordinate of each."""

    def __init__(self, sequences: Int32Array, times: Integers, local_times: Integers | None) -> None:
        self._sequences, self._times, self._local_times = sequences, times, local_times
        self._last_of_sequence = np.cumsum(np.bincount(sequences))[sequences] - 1

    def limits(self, options: EventOptions) -> dict[str, Int32Array]:
        """Return, by step, those of the ULT's arrays `reach`, `earliest` and `span` that the options need."""
        limits, reaches = {}, []

        def last_within(option: str, distance: int) -> Int64Array:
            local = self._local_times if option in options.on_calendar else None
            return self._last_within(self._times if local is None else local, distance)

        if options.max_gap is not None:
            reaches.append(self._open_ended(last_within("max_gap", options.max_gap), self._last_of_sequence))
        if options.max_step_gap is not None:
            furthest = np.arange(len(self._times)) + min(options.max_step_gap, len(self._times))
            reaches.append(self._open_ended(furthest, self._last_of_sequence + 1))
        if reaches:
            limits["reach"] = np.minimum.reduce(reaches)
        if options.min_gap:
            limits["earliest"] = last_within("min_gap", options.min_gap - 1) + 1
        if options.max_span is not None:
            limits["span"] = self._open_ended(last_within("max_span", options.max_span), self._last_of_sequence)
        return {name: limit.astype(np.int32) for name, limit in limits.items()}

    @staticmethod
    def _open_ended(limit: Int64Array, from_step: Int64Array) -> Int64Array:
        return np.where(limit >= from_step, OPEN_ENDED, limit)

    def _last_within(self, times: Integers, distance: int) -> Int64Array:
        """For each step, find the last step of its sequence that is at most this far after it."""
        least, most = map(int, min_max(times))
        if distance >= most - least:
            return self._last_of_sequence
        distinct, ranks = np.unique(times, return_inverse=True)
        if most + distance >= 2**63 or distance >= 2**63:
            distinct = distinct.astype(object)
        last_ranks = np.searchsorted(distinct, distinct + distance, "right") - 1
        bases = self._sequences.astype(np.int64) * len(distinct)
        # Where the clocks are put back, a sequence's local time stands still until they have caught up.
        keys = np.maximum.accumulate(bases + ranks)
        return np.searchsorted(keys, bases + last_ranks[keys - bases], "right") - 1


def _one_event_per_item(sequences: Int32Array, ult: Ult, repeats: str) -> BoolArray:
    """Mark one event for each item of each sequence: the first, or for `repeats="max"` the one of highest utility."""
    groups = sort_key([sequences, ult.items])
    preference = sort_key([groups, -ult.utilities]) if repeats == "max" else groups
    preferred = np.argsort(preference, kind="stable")  # A stable sort lets the earliest event win a tie.
    chosen = np.zeros(ult.events, bool)
    chosen[preferred[run_starts(groups[preferred])]] = True
    return chosen
