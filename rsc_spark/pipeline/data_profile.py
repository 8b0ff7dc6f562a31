"""The statistics that `inspect` reports. They can be computed for each part of an input and then merged."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.data.ult import Ult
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
    """Everything that `inspect` learns from the cleaned input, on either engine."""

    facts: InputMetadata
    statistics: SequenceStatistics
    items: int
    heaviest_items: pa.Table  # The rows of `item_statistics` that have the highest utility.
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


def item_statistics(database: SequenceDatabase) -> pa.RecordBatch:
    """Return the total utility and the support of each item."""
    utilities = np.zeros(len(database.vocabulary), np.int64)
    np.add.at(utilities, database.ult.items, database.ult.utilities)
    return pa.record_batch([database.vocabulary, utilities, _supports(database)], ["item", "utility", "support"])


def profile_database(database: SequenceDatabase, facts: InputMetadata) -> DataProfile:
    items = pa.Table.from_batches([item_statistics(database)]).sort_by(
        [("utility", "descending"), ("item", "ascending")]
    )
    sample = replace(database, ult=_sample_sequences(database.ult))
    return DataProfile(facts, sequence_statistics(database), len(items), items.slice(0, TOP_COUNT), sample)


def _sample_sequences(ult: Ult) -> Ult:
    """Keep every n-th sequence, with n chosen so that about `SAMPLE_EVENTS` events remain at most."""
    every = ult.events // SAMPLE_EVENTS + 1
    chosen = np.arange(ult.sequences) % every == 0
    return ult if every == 1 else ult.keep_events(np.repeat(chosen, np.diff(ult.offsets))).without_empty_sequences()


def _supports(database: SequenceDatabase) -> np.ndarray:
    return seu.item_totals(database.ult, np.ones(len(database.vocabulary), bool)).support
