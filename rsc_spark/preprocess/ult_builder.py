"""Valid events in any order, arranged into the ULT."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.preprocess.numbers import Integers, extremes
from rsc_spark.search.ult import BoolArray, Int32Array, Int64Array, Ult


class Events(NamedTuple):
    sequences: Int32Array  # numbered from 0 with no holes
    orders: Sequence[NDArray[Any]]
    items: Int32Array
    utilities: Int64Array


class Shaping(NamedTuple):
    repeats: str
    max_gap: int | None  # in the units of the first order
    max_step_gap: int | None


def arrange(events: Events, shaping: Shaping, labels: Sequence[Int32Array]) -> tuple[Ult, list[Int32Array]]:
    """The ULT, and for each column of labels by row, the least label among each event's rows."""
    moments = _combined([events.sequences, *events.orders])
    places = _combined([moments, events.items])
    rows, utilities = np.arange(len(places)), events.utilities
    if not (places[1:] > places[:-1]).all():
        rows = np.argsort(places)
        firsts = np.flatnonzero(_starts(places[rows]))
        utilities = np.add.reduceat(utilities[rows], firsts)
        labels = [np.minimum.reduceat(column[rows], firsts) for column in labels]
        rows = rows[firsts]
    del places
    sequences, opens_step = events.sequences[rows], _starts(moments[rows])
    offsets = np.append(np.flatnonzero(_starts(sequences)), len(rows))
    running_steps = np.cumsum(opens_step, dtype=np.int32) - np.int32(1)
    first_steps = running_steps[offsets[:-1]][sequences]
    reach = np.empty(0, np.int32)
    if shaping.max_gap is not None or shaping.max_step_gap is not None:
        furthest = _furthest_steps(sequences[opens_step], events.orders[0][rows[opens_step]], shaping)
        reach = furthest[running_steps] - first_steps
    ult = Ult(offsets, events.items[rows], running_steps - first_steps, utilities, reach)
    if shaping.repeats == "keep" or not ult.events:
        return ult, list(labels)
    chosen = _one_event_an_item(sequences, ult, shaping.repeats)
    return ult.keep_events(chosen), [column[chosen] for column in labels]


def _starts(values: NDArray[Any]) -> BoolArray:
    """Where each run of equal values starts."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def _combined(columns: Sequence[NDArray[Any]]) -> Int64Array:
    """One integer a row that sorts as the columns do together: one sort is far quicker than several."""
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
    """New integers in the same order, from 0, and a number that they are all below."""
    least, most = extremes(values)
    if values.dtype.kind != "i" or int(most) - int(least) >= 2**62:
        return _ranks(values)
    return np.subtract(values, least, dtype=np.int64), int(most) - int(least) + 1


def _ranks(values: NDArray[Any]) -> tuple[Int64Array, int]:
    distinct, ranks = np.unique(values, return_inverse=True)
    return ranks.astype(np.int64, copy=False), max(len(distinct), 1)


def _furthest_steps(sequences: Int32Array, times: Integers, shaping: Shaping) -> Int32Array:
    """For each step, counted through all sequences, the last step of its sequence that is near enough."""
    furthest = np.cumsum(np.bincount(sequences))[sequences] - 1
    if shaping.max_step_gap is not None:
        furthest = np.minimum(furthest, np.arange(len(times)) + min(shaping.max_step_gap, len(times)))
    least, most = map(int, extremes(times))
    if shaping.max_gap is not None and shaping.max_gap < most - least:
        distinct, ranks = np.unique(times, return_inverse=True)
        if most + shaping.max_gap >= 2**63 or shaping.max_gap >= 2**63:
            distinct = distinct.astype(object)
        last_ranks = np.searchsorted(distinct, distinct + shaping.max_gap, "right") - 1
        bases = sequences.astype(np.int64) * len(distinct)
        furthest = np.minimum(furthest, np.searchsorted(bases + ranks, bases + last_ranks[ranks], "right") - 1)
    return furthest.astype(np.int32)


def _one_event_an_item(sequences: Int32Array, ult: Ult, repeats: str) -> BoolArray:
    groups = _combined([sequences, ult.items])
    preference = _combined([groups, -ult.utilities]) if repeats == "max" else groups
    preferred = np.argsort(preference, kind="stable")  # so the earliest of equals comes first
    chosen = np.zeros(ult.events, bool)
    chosen[preferred[_starts(groups[preferred])]] = True
    return chosen
