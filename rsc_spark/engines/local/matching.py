"""Evaluating, recommending and explaining in process, on threads."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import pyarrow as pa

from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.discovery import baselines
from rsc_spark.discovery.baselines import ChanceCounter
from rsc_spark.discovery.significance import with_significance
from rsc_spark.discovery.splitting import sample_of
from rsc_spark.engines.local.threads import usable_cores
from rsc_spark.ingest.encode.prepare import prepare
from rsc_spark.matching.encoded_rules import (
    EncodedRules,
    RuleRecommender,
    evaluation_table,
    explanation_table,
    with_delays,
)
from rsc_spark.matching.requests import EvaluateSettings, Pattern, RecommendSettings
from rsc_spark.options.definitions import MatchOptions

_P = TypeVar("_P")
_T = TypeVar("_T")
# A chunk is small enough for Ctrl-C to be noticed soon, and large enough to be worth its working arrays.
_EVENTS_PER_CHUNK = 50_000


def evaluate(
    rules: pa.Table, table: pa.Table, options: MatchOptions, settings: EvaluateSettings
) -> tuple[pa.Table, InputMetadata, int]:
    """Return the measured rules, what was found out about the input, and its number of sequences."""
    database, facts = prepare(table, options, positions=settings.timing)
    encoded = EncodedRules(rules)
    measurer = encoded.measurer()
    totals = measurer.empty_totals()
    for chunk_totals in map_chunks(lambda chunk: measurer.measure(encoded.ult_of(chunk)), database, options.threads):
        totals += chunk_totals
    measured = evaluation_table(rules, measurer.rule_measures(totals), database.ult.sequences, facts.scale)
    if settings.baseline:
        counter = ChanceCounter(settings.baseline, encoded.antecedents, encoded.consequents, len(encoded.vocabulary))
        sample = sample_of(database, encoded.vocabulary, baselines.EVALUATION_SEED)
        panels = baselines.panels_of(sample, baselines.panel_count(database.ult.sequences, database.ult.events))
        on_threads = functools.partial(map_on_threads, threads=options.threads)
        measured = with_significance(
            measured, sum((counter.count(panel, on_threads) for _, panel in panels), counter.empty_counts())
        )
    if settings.timing:
        delays = map_chunks(lambda chunk: list(encoded.delays(measurer, chunk)), database, options.threads)
        measured = with_delays(measured, itertools.chain.from_iterable(delays))
    return measured, facts, database.ult.sequences


def recommend(rules: pa.Table, table: pa.Table, options: MatchOptions, settings: RecommendSettings) -> pa.Table:
    recommender = RuleRecommender(rules, settings)
    database, _ = prepare(table, options)
    return pa.concat_tables(map_chunks(lambda chunk: recommender.recommend(chunk)[0], database, options.threads))


def explain(pattern: Pattern, table: pa.Table, options: MatchOptions) -> pa.Table:
    database, facts = prepare(table, options, orders=True)
    return explanation_table(pattern, database, facts.scale).sort_by(
        [("utility", "descending"), ("sequence", "ascending")]
    )


def map_chunks(
    function: Callable[[SequenceDatabase], _T], database: SequenceDatabase, threads: int | None
) -> Iterator[_T]:
    """Split the database into one or more chunks of whole sequences, and yield `function` of each in order."""
    threads = threads or usable_cores()
    ult = database.ult
    chunks = max(4 * threads, ult.events // _EVENTS_PER_CHUNK)
    cuts = np.unique(np.searchsorted(ult.offsets, np.linspace(0, ult.events, chunks + 1)))
    bounds = itertools.pairwise([0, *cuts[1:-1], ult.sequences])
    return map_on_threads(lambda bound: function(_chunk(database, *bound)), bounds, threads)


def map_on_threads(function: Callable[[_P], _T], parts: Iterable[_P], threads: int | None) -> Iterator[_T]:
    with ThreadPoolExecutor(threads or usable_cores()) as pool:
        yield from pool.map(function, parts)


def _chunk(database: SequenceDatabase, first: int, end: int) -> SequenceDatabase:
    events = slice(database.ult.offsets[first], database.ult.offsets[end])
    positions = None if database.positions is None else database.positions[events]
    return SequenceDatabase(
        database.ult.slice(first, end), database.vocabulary, database.keys[first:end], None, positions
    )
