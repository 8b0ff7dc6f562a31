"""Helpers that preprocess a table and return the result as plain Python values."""

import math
from fractions import Fraction
from itertools import groupby, pairwise

import numpy as np

from rsc_spark.engines.local.workers import ThreadWorkers
from rsc_spark.ingest.readers.dataframes import to_arrow
from rsc_spark.options.definitions import InputOptions, Options
from rsc_spark.pipeline.cleaning import clean_input
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.numbering import number_items
from rsc_spark.pipeline.pruning import prune
from rsc_spark.pipeline.run import Run
from rsc_spark.search.ordered.root import Root


def prepare(table, options, **kept):
    """Clean a table in process, and return its one block and the facts about it."""
    data = clean_input(ThreadWorkers(1), lambda: table, options, **kept)
    (block,) = data.blocks.collect()
    return block, data.facts


def prepared(table, **options):
    return prepare(to_arrow(table), InputOptions(**options))


def root_of(table, **given):
    """Clean and prune a table as a run without top_k does, and return the root of its search."""
    options, workers = Options(**given), ThreadWorkers(1)
    run = Run(options, data := clean_input(workers, lambda: table, options))
    numbered = number_items(data, options, run.query, workers, math.inf)
    query = run.query_for(numbered.vocabulary)
    return Root(prune(numbered.database, query, SearchContext.aside(workers)).whole(), query)


def as_lists(database, facts):
    """Map each sequence id to its events, as (step, item, utility, reach)."""
    ult, vocabulary = database.ult, database.vocabulary.to_pylist()
    assert vocabulary == sorted(set(vocabulary))
    assert database.vocabulary.type == facts.item_type
    assert [array.dtype.name for array in ult] == ["int64", "int32", "int32", "int64", *["int32"] * 3]
    last_steps = np.repeat(ult.steps[ult.offsets[1:] - 1], np.diff(ult.offsets))
    events = list(
        zip(
            ult.steps.tolist(),
            [vocabulary[item] for item in ult.items],
            [Fraction(utility, 10**facts.scale) for utility in ult.utilities.tolist()],
            np.minimum(ult.reach, last_steps).tolist() if len(ult.reach) else [None] * ult.events,
            strict=True,
        )
    )
    spans = pairwise(ult.offsets)
    return {key: events[start:end] for key, (start, end) in zip(database.keys.to_pylist(), spans, strict=True)}


def reaches(table, **options):
    """Preprocess a table, and return the last step of its sequence that each event reaches."""
    return [event[3] for events in as_lists(*prepared(table, **options)).values() for event in events]


def read(table, **options):
    """Preprocess a table, and map each sequence id to its events, as (step, item, utility)."""
    return {key: [e[:3] for e in events] for key, events in as_lists(*prepared(table, **options)).items()}


def steps(table, **options):
    """Preprocess a table without utilities, and map each sequence id to the items of each of its steps."""
    return {
        key: [[event[1] for event in step] for _, step in groupby(events, lambda event: event[0])]
        for key, events in read(table, utility_col=None, **options).items()
    }
