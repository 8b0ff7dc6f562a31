"""The statistics that `inspect` reports. They can be computed for each part of an input and then merged."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase, merged
from rsc_spark.engines.protocol import Engine, Table
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.cleaning import clean_input
from rsc_spark.pipeline.item_sums import sum_by_item
from rsc_spark.search.bounds import seu

TOP_COUNT = 5
SAMPLE_EVENTS = 2_000_000


class SequenceStatistics(NamedTuple):
    lengths: Counter[int]  # The number of sequences of each length, in events.
    steps: int
    baskets: int  # The number of steps that have several items.
    repeats: int  # The number of events whose item occurred earlier in the same sequence.
    utility: int
    heaviest: list[tuple[int, int, Any]]  # The (utility, events, id) of the sequences of highest utility.


class DataProfile(NamedTuple):
    """Everything that `inspect` learns from the cleaned input."""

    facts: InputMetadata
    statistics: SequenceStatistics
    longest: tuple[int, Any]  # The events and the id of the longest sequence.
    items: int
    heaviest_items: pa.Table  # The items of the highest utility, with that and their support.
    sample: SequenceDatabase | None  # Some or all of the sequences, on which suggested options are tried.


def sequence_statistics(database: SequenceDatabase) -> SequenceStatistics:
    ult = database.ult
    if not ult.events:
        return merge_statistics([])
    lengths, utilities = np.diff(ult.offsets), np.add.reduceat(ult.utilities, ult.offsets[:-1])
    step_sizes = np.diff(np.flatnonzero(ult.step_starts()), append=ult.events)
    heaviest = np.argsort(-utilities, kind="stable")[:TOP_COUNT].tolist()
    return SequenceStatistics(
        Counter(dict(zip(*(each.tolist() for each in np.unique(lengths, return_counts=True)), strict=True))),
        len(step_sizes),
        int((step_sizes > 1).sum()),
        ult.events - int(_supports(database).sum()),
        int(utilities.sum()),
        [(int(utilities[seq]), int(lengths[seq]), database.keys[seq].as_py()) for seq in heaviest],
    )


def merge_statistics(profiles: Iterable[SequenceStatistics]) -> SequenceStatistics:
    parts = list(profiles)
    heaviest = sorted((each for part in parts for each in part.heaviest), key=lambda each: (-each[0], each[2]))
    steps, baskets, repeats, utility = (
        sum(getattr(part, name) for part in parts) for name in SequenceStatistics._fields[1:5]
    )
    lengths: Counter[int] = sum((part.lengths for part in parts), Counter())
    return SequenceStatistics(lengths, steps, baskets, repeats, utility, heaviest[:TOP_COUNT])


def profile(engine: Engine, table: Table, options: InputOptions) -> DataProfile:
    """Clean the table, and compute the statistics. The driver receives those, and a sample of the sequences."""
    with engine.workers(None) as workers, workers.doing("inspect the input"):
        data = clean_input(workers, lambda: table, options, preview=_statistics_and_sample)
        # The statistics of a block are in its own unit of utility.
        statistics = merge_statistics(_scaled(each, factor) for (each, _), factor in data.previews)
        parts = sum_by_item(data.blocks.map(_item_statistics), lambda items: (len(items), _heaviest(items)))
    items, heaviest = sum(count for count, _ in parts), [table for _, table in parts]
    samples = [sample.at_scale(data.facts.scale) for (_, sample), _ in data.previews]
    sample = merged(samples, data.facts.item_type) if samples else None
    return DataProfile(
        data.facts,
        statistics,
        data.longest,
        items,
        _heaviest(pa.concat_tables(heaviest)) if parts else pa.table({}),
        sample,
    )


def _statistics_and_sample(
    block: SequenceDatabase, events: int, partitions: int
) -> tuple[SequenceStatistics, SequenceDatabase]:
    """A single block keeps its whole vocabulary, in which `inspect` looks for items that are spelled alike."""
    step = events // SAMPLE_EVENTS + 1
    if partitions > 1 or step == 1:
        return sequence_statistics(block), block.sample(step)
    every_nth = block.ult.of_sequences(np.arange(0, block.ult.sequences, step))
    return sequence_statistics(block), replace(block, ult=every_nth)


def _scaled(statistics: SequenceStatistics, factor: int) -> SequenceStatistics:
    heaviest = [(utility * factor, events, key) for utility, events, key in statistics.heaviest]
    return statistics._replace(utility=statistics.utility * factor, heaviest=heaviest)


def _item_statistics(database: SequenceDatabase) -> pa.Table:
    """Return the total utility and the support of each item."""
    utilities = np.zeros(len(database.vocabulary), np.int64)
    np.add.at(utilities, database.ult.items, database.ult.utilities)
    return pa.table([database.vocabulary, utilities, _supports(database)], ["item", "utility", "support"])


def _heaviest(items: pa.Table) -> pa.Table:
    return items.sort_by([("utility", "descending"), ("item", "ascending")]).slice(0, TOP_COUNT)


def _supports(database: SequenceDatabase) -> np.ndarray:
    return seu.totals_and_lists(database.ult, len(database.vocabulary), distinct_items=True)[0].support
