"""Figures of some sequences, which add up to those of the whole input on either engine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.preprocess.sequence_database import InputFacts, SequenceDatabase
from rsc_spark.search import seu
from rsc_spark.search.ult import Ult

HEAVIEST = 5
SAMPLE_EVENTS = 2_000_000


class SequenceStatistics(NamedTuple):
    lengths: Counter[int]  # sequences by their number of events
    steps: int
    baskets: int  # steps of several items
    repeats: int  # events of an item that their sequence had before
    utility: int
    heaviest: list[tuple[int, int, Any]]  # a sequence's utility, events and id


class DataProfile(NamedTuple):
    facts: InputFacts
    profile: SequenceStatistics
    items: int
    heaviest_items: pa.Table  # as `item_statistics` has them
    sample: SequenceDatabase | None  # some of the sequences, or all, to try options on


def sequence_statistics(database: SequenceDatabase) -> SequenceStatistics:
    ult = database.ult
    if not ult.events:
        return merge_statistics([])
    lengths, worths = np.diff(ult.offsets), np.add.reduceat(ult.utilities, ult.offsets[:-1])
    step_sizes = np.diff(np.flatnonzero(ult.step_starts()), append=ult.events)
    heaviest = np.argsort(-worths, kind="stable")[:HEAVIEST].tolist()
    return SequenceStatistics(
        Counter(dict(zip(*(each.tolist() for each in np.unique(lengths, return_counts=True)), strict=True))),
        len(step_sizes),
        int((step_sizes > 1).sum()),
        ult.events - int(_supports(database).sum()),
        int(worths.sum()),
        [(int(worths[seq]), int(lengths[seq]), database.keys[seq].as_py()) for seq in heaviest],
    )


def merge_statistics(profiles: Iterable[SequenceStatistics]) -> SequenceStatistics:
    parts = list(profiles)
    heaviest = sorted((each for part in parts for each in part.heaviest), key=lambda each: (-each[0], each[2]))
    steps, baskets, repeats, utility = (
        sum(getattr(part, name) for part in parts) for name in SequenceStatistics._fields[1:5]
    )
    lengths: Counter[int] = sum((part.lengths for part in parts), Counter())
    return SequenceStatistics(lengths, steps, baskets, repeats, utility, heaviest[:HEAVIEST])


def item_statistics(database: SequenceDatabase) -> pa.RecordBatch:
    utilities = np.zeros(len(database.vocabulary), np.int64)
    np.add.at(utilities, database.ult.items, database.ult.utilities)
    return pa.record_batch([database.vocabulary, utilities, _supports(database)], ["item", "utility", "support"])


def profile_database(database: SequenceDatabase, facts: InputFacts) -> DataProfile:
    items = pa.Table.from_batches([item_statistics(database)]).sort_by(
        [("utility", "descending"), ("item", "ascending")]
    )
    sample = replace(database, ult=_thinned(database.ult))
    return DataProfile(facts, sequence_statistics(database), len(items), items.slice(0, HEAVIEST), sample)


def _thinned(ult: Ult) -> Ult:
    """Every n-th sequence."""
    every = ult.events // SAMPLE_EVENTS + 1
    chosen = np.arange(ult.sequences) % every == 0
    return ult if every == 1 else ult.keep_events(np.repeat(chosen, np.diff(ult.offsets))).without_empty_sequences()


def _supports(database: SequenceDatabase) -> np.ndarray:
    return seu.item_totals(database.ult, np.ones(len(database.vocabulary), bool)).support
