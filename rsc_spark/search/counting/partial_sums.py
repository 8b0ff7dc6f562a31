"""Adding up the blocks' sums and testing them. The cells are cut into chunks, so that reducers share this work."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark import tuning
from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.search.counting.frontier import Cells, Round
from rsc_spark.search.counting.frontier_scan import MEASURES, VOTE_BITS, ScanOutput, add_reported_votes

# This many units of votes pass any test.
ENOUGH = 2**29

Arrays = Sequence[NDArray[Any]]


class Measured(NamedTuple):
    """The cells of measures that passed, in ascending order. The support is 0 for an item that is not a child."""

    cell: Int64Array
    support: Int64Array
    utility: Int64Array
    bound: Int64Array
    size: Int64Array
    events: Int64Array


class Voted(NamedTuple):
    """The cells of votes that passed, in ascending order."""

    cell: Int32Array
    # This has a row for each of the round's VOTES after the first. Each exact sum is below that many units.
    limits: Int32Array


class Chunk(NamedTuple):
    is_votes: bool
    start: int
    end: int


def chunks_of(current: Round) -> list[Chunk]:
    kinds = ((False, current.measured, tuning.MEASURES_PER_CHUNK), (True, current.voted, tuning.VOTES_PER_CHUNK))
    return [
        Chunk(is_votes, start, min(start + size, int(cells.starts[-1])))
        for is_votes, cells, size in kinds
        for start in range(0, cells.starts[-1], size)
    ]


def split_into_chunks(sums: ScanOutput, chunks: Sequence[Chunk]) -> Iterator[Arrays]:
    """Yield one block's sums for each chunk in turn."""
    for is_votes, start, end in chunks:
        if is_votes:
            votes = sums.votes[slice(*np.searchsorted(sums.votes, [start << VOTE_BITS, end << VOTE_BITS]))]
            steps = np.diff(votes >> VOTE_BITS, prepend=start).astype(np.int32)
            yield steps, *((votes >> shift).astype(np.uint8) for shift in range(0, sums.wanted_votes.bit_length(), 8))
        else:
            cells, *values = sums.measures[slice(*np.searchsorted(sums.measures[:, 0], [start, end]))].T
            yield np.diff(cells, prepend=start), *values


def reduce_chunk(chunk: Chunk, parts: Iterable[Arrays], current: Round) -> Measured | Voted:
    """Add up every block's sums for one chunk, and return what passes."""
    return (_reduce_votes if chunk.is_votes else _reduce_measures)(parts, chunk, current)


def join_chunks(reduced: Sequence[Measured | Voted], current: Round) -> tuple[Measured, Voted]:
    measured = [Measured(*np.empty((len(Measured._fields), 0), np.int64))]
    voted = [Voted(np.empty(0, np.int32), np.empty((current.vote_sums - 1, 0), np.int32))]
    measured += [each for each in reduced if isinstance(each, Measured)]
    voted += [each for each in reduced if isinstance(each, Voted)]
    return Measured(*map(np.hstack, zip(*measured, strict=True))), Voted(*map(np.hstack, zip(*voted, strict=True)))


def _by_cell(values: Int64Array, cells: Cells, chunk: Chunk) -> Int64Array:
    """Repeat each run's value for those of its cells that are in the chunk."""
    return np.repeat(values, np.diff(np.clip(cells.starts, chunk.start, chunk.end)))


def _reduce_measures(parts: Iterable[Arrays], chunk: Chunk, current: Round) -> Measured:
    totals = np.zeros((len(MEASURES) - 1, chunk.end - chunk.start), np.int64)
    for steps, *values in parts:
        totals[:, np.cumsum(steps)] += np.array(values)
    support, utility, bound, size, item_support, item_bound, events = totals
    min_support = _by_cell(current.measured.min_supports, current.measured, chunk)
    is_child = (bound >= current.min_bound) & (support >= min_support)
    kept = np.flatnonzero(is_child | ((item_bound >= current.min_bound) & (item_support >= min_support)))
    of_children = [(column * is_child)[kept] for column in (support, utility, bound, size)]
    return Measured._make([chunk.start + kept, *of_children, events[kept]])


def _reduce_votes(parts: Iterable[Arrays], chunk: Chunk, current: Round) -> Voted:
    totals, blocks = np.zeros((current.vote_sums, chunk.end - chunk.start), np.int32), 0
    for steps, *reported in parts:
        blocks += 1
        for votes, total in zip(reported, totals, strict=True):
            add_reported_votes(steps, votes, total, ENOUGH)

    def units_needed(threshold: Any, shift: Any) -> Any:
        """Each block rounded its votes down by less than one unit, so the test allows for that much."""
        unit = 1 << shift
        return np.minimum(-((blocks * (unit - 1) - threshold) // unit), ENOUGH)

    supports = units_needed(current.voted.min_supports, current.voted.support_shifts).astype(np.int32)
    passes = totals[0] >= int(units_needed(current.min_bound, current.bound_shift))
    kept = np.flatnonzero(passes & (totals[1] >= _by_cell(supports, current.voted, chunk)))
    return Voted((chunk.start + kept).astype(np.int32), totals[1:, kept] + np.int32(blocks))
