"""Adding up the blocks' sums and testing them. The cells are cut into chunks, so that reducers share this work."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int64Array
from rsc_spark.search.counting.frontier import Cells, Round
from rsc_spark.search.counting.frontier_scan import MEASURES, ScanOutput, add_reported_votes

MEASURED_CELLS_PER_CHUNK = 2**16
VOTED_CELLS_PER_CHUNK = 2**21
# This many units of votes pass any test.
_ENOUGH = 2**29

Arrays = Sequence[NDArray[Any]]


class Survivors(NamedTuple):
    """The cells of a round that passed, in ascending order."""

    # These describe the cells of MEASURE nodes. The support is 0 for an item that stays alive but is not a child.
    cell: Int64Array
    support: Int64Array
    utility: Int64Array
    bound: Int64Array
    size: Int64Array
    events: Int64Array
    # These are the cells of VOTE nodes.
    voted: Int64Array


def chunk_count(current: Round) -> int:
    return len(_chunks(current))


def split_into_chunks(sums: ScanOutput, current: Round) -> Iterator[Arrays]:
    """Yield one block's sums for each chunk in turn."""
    for is_votes, start, end in _chunks(current):
        if is_votes:
            yield sums.bound_votes[start:end], sums.support_votes[start:end]
        else:
            cells, *values = sums.measures[slice(*np.searchsorted(sums.measures[:, 0], [start, end]))].T
            yield np.diff(cells, prepend=start), *values


def reduce_chunk(number: int, parts: Iterable[Arrays], current: Round, min_bound: int) -> Arrays:
    """Add up every block's sums for one chunk, and return what passes, in the form that `join_chunks` takes."""
    is_votes, start, end = _chunks(current)[number]
    return (_reduce_votes if is_votes else _reduce_measures)(parts, start, end, current, min_bound)


def join_chunks(chunks: Sequence[Arrays], current: Round) -> Survivors:
    measured, voted = [np.empty((len(Survivors._fields) - 1, 0), np.int64)], [np.empty(0, np.int64)]
    for (is_votes, start, _), arrays in zip(_chunks(current), chunks, strict=True):
        if is_votes:
            voted.append(start + np.flatnonzero(np.unpackbits(arrays[0].astype(np.uint8))))
        else:
            measured.append(np.array(arrays, np.int64))
    return Survivors._make([*np.concatenate(measured, axis=1), np.concatenate(voted)])


def _chunks(current: Round) -> list[tuple[bool, int, int]]:
    """Return for each chunk whether it holds votes, and the range of its cells."""
    kinds = ((False, current.measured, MEASURED_CELLS_PER_CHUNK), (True, current.voted, VOTED_CELLS_PER_CHUNK))
    return [
        (is_votes, start, min(start + size, int(cells.starts[-1])))
        for is_votes, cells, size in kinds
        for start in range(0, cells.starts[-1], size)
    ]


def _by_cell(values: Int64Array, cells: Cells, start: int, end: int) -> Int64Array:
    """Repeat each run's value for those of its cells that are in start:end."""
    return np.repeat(values, np.diff(np.clip(cells.starts, start, end)))


def _reduce_measures(parts: Iterable[Arrays], start: int, end: int, current: Round, min_bound: int) -> Arrays:
    totals = np.zeros((len(MEASURES) - 1, end - start), np.int64)
    for steps, *values in parts:
        totals[:, np.cumsum(steps, dtype=np.int64)] += np.array(values, np.int64)
    support, utility, bound, size, item_support, item_bound, events = totals
    min_support = _by_cell(current.measured.min_supports, current.measured, start, end)
    is_child = (bound >= min_bound) & (support >= min_support)
    kept = np.flatnonzero(is_child | ((item_bound >= min_bound) & (item_support >= min_support)))
    return [start + kept, *((column * is_child)[kept] for column in (support, utility, bound, size)), events[kept]]


def _reduce_votes(parts: Iterable[Arrays], start: int, end: int, current: Round, min_bound: int) -> Arrays:
    totals, blocks = np.zeros((2, end - start), np.int32), 0
    for reported in parts:
        blocks += 1
        for votes, total in zip(reported, totals, strict=True):
            add_reported_votes(np.array(votes, np.uint8), total, _ENOUGH)

    def units_needed(threshold: Any, shift: Any) -> Any:
        """Each block rounded its votes down by less than one unit, so the test allows for that much."""
        unit = 1 << shift
        return np.minimum(-((blocks * (unit - 1) - threshold) // unit), _ENOUGH)

    supports = units_needed(current.voted.min_supports, current.voted.support_shifts).astype(np.int32)
    passes = totals[0] >= int(units_needed(min_bound, current.bound_shift))
    return [np.packbits(passes & (totals[1] >= _by_cell(supports, current.voted, start, end)))]
