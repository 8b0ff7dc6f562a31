"""The two models of chance: groups of peers, and shuffled copies of each sequence."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rsc_spark.data.arrays import Int64Array, concat_ranges, mix, offsets_of
from rsc_spark.data.rules import ITEM_MASK
from rsc_spark.data.ult import Ult
from rsc_spark.discovery.splitting import Sample
from rsc_spark.matching import chance_counts
from rsc_spark.matching.chance_counts import Stretches
from rsc_spark.matching.prefix_tree import Paths

GROUP_SIZE = 33
SHUFFLES = 16
# `evaluate` has no option `seed`, so it always uses this one.
EVALUATION_SEED = 0
# A large table is divided by hash into panels, and peers are sought within a panel, which one task can hold.
PANEL_EVENTS, MIN_PANEL_SEQUENCES = 2_000_000, 1000
_EVENTS_PER_CHUNK = 50_000
_PHASES = 2**16

# Applies a function to each chunk, as `map` does. It may use threads.
ChunkMap = Callable[[Callable[[Sample], Int64Array], Iterable[Sample]], Iterable[Int64Array]]


@dataclass(frozen=True)
class ChanceCounter:
    """Counts for given rules under one baseline. The columns are those of `matching/chance_counts.py`."""

    baseline: str
    antecedents: Paths
    consequents: Paths
    item_count: int

    def empty_counts(self) -> Int64Array:
        return np.zeros((len(self.antecedents.offsets) - 1, chance_counts.COUNT_COLUMNS), np.int64)

    def count(self, panel: Sample, map_chunks: ChunkMap = map) -> Int64Array:
        """The counts of several panels can be added."""
        return sum(map_chunks(self._count_chunk, _chunks(panel, self.baseline == "peers")), self.empty_counts())

    def _count_chunk(self, chunk: Sample) -> Int64Array:
        # The extra entry is for the item -1.
        is_used = np.zeros(self.item_count + 1, bool)
        is_used[self.antecedents.items & ITEM_MASK] = is_used[self.consequents.items & ITEM_MASK] = True
        kept, rules = is_used[chunk.ult.items], (self.antecedents, self.consequents, self.item_count)
        if self.baseline == "order":
            copies = shuffled(chunk, np.arange(SHUFFLES + 1))
            return chance_counts.count_among_copies(copies.keep_events(is_used[copies.items]), SHUFFLES + 1, *rules)
        stretches = Stretches(*(array[kept] for array in _stretches(chunk)))
        groups = _group_offsets(np.diff(chunk.ult.offsets))
        return chance_counts.count_among_peers(chunk.ult.keep_events(kept), stretches, groups, *rules)


def panel_count(sequences: int, events: int) -> int:
    return max(min(-(-events // PANEL_EVENTS), sequences // MIN_PANEL_SEQUENCES), 1)


def panels_of(sample: Sample, count: int) -> Iterator[tuple[int, Sample]]:
    """Yield the number and the sequences of each panel that has any."""
    panels = (mix(sample.hashes) % np.uint64(count)).astype(np.int64)
    by_panel = np.split(np.argsort(panels, kind="stable"), np.cumsum(np.bincount(panels))[:-1])
    return ((panel, sample.take(sequences)) for panel, sequences in enumerate(by_panel) if len(sequences))


def shuffled(sample: Sample, shuffles: Int64Array) -> Ult:
    """Return each sequence once for each of these shuffles, of which number 0 changes nothing.

    The steps trade their items, and the times stay. So the arrays of the distance limits stay with their steps.
    """
    ult = sample.ult
    step_firsts = np.flatnonzero(ult.step_starts())
    step_sizes, first_steps = np.diff(step_firsts, append=ult.events), np.searchsorted(step_firsts, ult.offsets)
    originals = np.repeat(np.arange(ult.sequences), len(shuffles))
    steps_per_copy = np.diff(first_steps)[originals]
    copies, places = np.repeat(np.arange(len(originals)), steps_per_copy), concat_ranges(0 * originals, steps_per_copy)
    steps, numbers = first_steps[originals][copies] + places, shuffles[copies % len(shuffles)]
    draws = mix(sample.hashes[originals][copies] ^ mix((numbers << 32 | places).astype(np.uint64))) >> np.uint64(33)
    sources = steps[np.argsort(copies << 31 | np.where(numbers == 0, 0, draws.astype(np.int64)), kind="stable")]
    events = concat_ranges(step_firsts[sources], step_sizes[sources])
    timed = ult.of_events(
        np.repeat(step_firsts[steps], step_sizes[sources]), offsets_of(np.diff(ult.offsets)[originals])
    )
    return timed._replace(items=ult.items[events], utilities=ult.utilities[events])


def _chunks(panel: Sample, has_groups: bool) -> Iterator[Sample]:
    """Sort the sequences by length, and yield them in pieces that `_group_offsets` divides into the panel's groups."""
    lengths = np.diff(panel.ult.offsets)
    order = np.lexsort((panel.hashes, lengths))
    groups = _group_offsets(lengths[order]) if has_groups else np.arange(len(order) + 1)
    pieces = offsets_of(lengths[order])[groups[:-1]] // _EVENTS_PER_CHUNK
    cuts = [*groups[:-1][np.diff(pieces, prepend=-1) > 0], len(order)]
    return (panel.take(order[first:end]) for first, end in itertools.pairwise(cuts))


def _group_offsets(lengths: Int64Array) -> Int64Array:
    """Divide ascending lengths into groups, in which none is twice another, however few sequences that leaves.

    The lengths between two powers of two are cut after every GROUP_SIZE, and the remainder joins the last group.
    """
    bounds = np.unique(np.searchsorted(lengths, 2 ** np.arange(41)))
    starts = (range(first, max(end - GROUP_SIZE, first) + 1, GROUP_SIZE) for first, end in itertools.pairwise(bounds))
    return np.array([*itertools.chain.from_iterable(starts), len(lengths)], np.int64)


def _stretches(sample: Sample) -> Stretches:
    """The sequence's hash says where in a step its point is. Always taking the middle would favour some stretches."""
    ult, lengths = sample.ult, np.diff(sample.ult.offsets)
    owners = np.repeat(np.arange(ult.sequences), lengths)
    keys, firsts, totals = owners << 32 | ult.steps, ult.offsets[owners], lengths[owners]

    def events_before(steps: Int64Array) -> Int64Array:
        return np.searchsorted(keys, owners << 32 | steps) - firsts

    def share_up_to(last_steps: Int64Array) -> Int64Array:
        return events_before(last_steps.astype(np.int64) + 1) / totals if len(last_steps) else np.ones(ult.events)

    starts, ends = events_before(ult.steps), events_before(ult.steps + 1)
    phases = ((sample.hashes % np.uint64(_PHASES)) + 0.5) / _PHASES
    opens = events_before(ult.earliest) if len(ult.earliest) else ends
    points = (starts + (ends - starts) * phases[owners]) / totals
    return Stretches(points, opens / totals, share_up_to(ult.reach), share_up_to(ult.span))
