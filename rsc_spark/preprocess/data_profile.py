"""Figures of some sequences, which add up to those of the whole input on either engine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark.preprocess.sequence_database import Corpus, Facts
from rsc_spark.search import seu
from rsc_spark.search.ult import Ult

HEAVIEST = 5
SAMPLE_EVENTS = 2_000_000


class Profile(NamedTuple):
    lengths: Counter[int]  # sequences by their number of events
    steps: int
    baskets: int  # steps of several items
    repeats: int  # events of an item that their sequence had before
    utility: int
    heaviest: list[tuple[int, int, Any]]  # a sequence's utility, events and id


class Findings(NamedTuple):
    facts: Facts
    profile: Profile
    items: int
    heaviest_items: pa.Table  # as `item_figures` has them
    sample: Corpus | None  # some of the sequences, or all, to try options on


def profile_of(corpus: Corpus) -> Profile:
    ult = corpus.ult
    if not ult.events:
        return combined([])
    lengths, worths = np.diff(ult.offsets), np.add.reduceat(ult.utilities, ult.offsets[:-1])
    step_sizes = np.diff(np.flatnonzero(ult.step_starts()), append=ult.events)
    heaviest = np.argsort(-worths, kind="stable")[:HEAVIEST].tolist()
    return Profile(
        Counter(dict(zip(*(each.tolist() for each in np.unique(lengths, return_counts=True)), strict=True))),
        len(step_sizes),
        int((step_sizes > 1).sum()),
        ult.events - int(_supports(corpus).sum()),
        int(worths.sum()),
        [(int(worths[seq]), int(lengths[seq]), corpus.keys[seq].as_py()) for seq in heaviest],
    )


def combined(profiles: Iterable[Profile]) -> Profile:
    parts = list(profiles)
    heaviest = sorted((each for part in parts for each in part.heaviest), key=lambda each: (-each[0], each[2]))
    steps, baskets, repeats, utility = (sum(getattr(part, name) for part in parts) for name in Profile._fields[1:5])
    lengths: Counter[int] = sum((part.lengths for part in parts), Counter())
    return Profile(lengths, steps, baskets, repeats, utility, heaviest[:HEAVIEST])


def item_figures(corpus: Corpus) -> pa.RecordBatch:
    utilities = np.zeros(len(corpus.vocabulary), np.int64)
    np.add.at(utilities, corpus.ult.items, corpus.ult.utilities)
    return pa.record_batch([corpus.vocabulary, utilities, _supports(corpus)], ["item", "utility", "support"])


def findings_of(corpus: Corpus, facts: Facts) -> Findings:
    items = pa.Table.from_batches([item_figures(corpus)]).sort_by([("utility", "descending"), ("item", "ascending")])
    sample = replace(corpus, ult=_thinned(corpus.ult))
    return Findings(facts, profile_of(corpus), len(items), items.slice(0, HEAVIEST), sample)


def _thinned(ult: Ult) -> Ult:
    """Every n-th sequence."""
    every = ult.events // SAMPLE_EVENTS + 1
    chosen = np.arange(ult.sequences) % every == 0
    return ult if every == 1 else ult.keep_events(np.repeat(chosen, np.diff(ult.offsets))).without_empty_sequences()


def _supports(corpus: Corpus) -> np.ndarray:
    return seu.item_totals(corpus.ult, np.ones(len(corpus.vocabulary), bool)).support
