"""Evaluating, recommending and explaining in process, on threads."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import pyarrow as pa

from rsc_spark.matching.encoded_rules import EncodedRules, RuleRecommender, evaluation_table, explanation_table
from rsc_spark.options.definitions import MatchOptions
from rsc_spark.preprocess.prepare import prepare
from rsc_spark.preprocess.sequence_database import SequenceDatabase

_T = TypeVar("_T")
# A chunk is small enough for Ctrl-C to be noticed soon, and large enough to be worth its working arrays.
_EVENTS_PER_CHUNK = 50_000


def evaluate(rules: pa.Table, table: pa.Table, options: MatchOptions) -> pa.Table:
    database, facts = prepare(table, options)
    encoded = EncodedRules(rules)
    measurer = encoded.measurer()
    totals = measurer.empty_totals()
    for chunk_totals in _map_chunks(lambda chunk: measurer.measure(encoded.ult_of(chunk)), database, options.threads):
        totals += chunk_totals
    return evaluation_table(rules, measurer.rule_measures(totals), database.ult.sequences, facts.scale)


def recommend(rules: pa.Table, table: pa.Table, options: MatchOptions, k: int, include_seen: bool) -> pa.Table:
    recommender = RuleRecommender(rules, k, include_seen)
    database, _ = prepare(table, options)
    return pa.concat_tables(_map_chunks(lambda chunk: recommender.recommend(chunk)[0], database, options.threads))


def explain(pattern: Sequence[str | int], table: pa.Table, options: MatchOptions) -> pa.Table:
    database, facts = prepare(table, options, orders=True)
    return explanation_table(pattern, database, facts.scale).sort_by(
        [("utility", "descending"), ("sequence", "ascending")]
    )


def _map_chunks(
    function: Callable[[SequenceDatabase], _T], database: SequenceDatabase, threads: int | None
) -> Iterator[_T]:
    """Split the database into one or more chunks of whole sequences, and yield `function` of each in order."""
    threads = threads or os.cpu_count() or 1
    ult = database.ult
    chunks = max(4 * threads, ult.events // _EVENTS_PER_CHUNK)
    cuts = np.unique(np.searchsorted(ult.offsets, np.linspace(0, ult.events, chunks + 1)))
    with ThreadPoolExecutor(threads) as pool:
        bounds = itertools.pairwise([0, *cuts[1:-1], ult.sequences])
        yield from pool.map(lambda bound: function(_chunk(database, *bound)), bounds)


def _chunk(database: SequenceDatabase, first: int, end: int) -> SequenceDatabase:
    return SequenceDatabase(database.ult.slice(first, end), database.vocabulary, database.keys[first:end])
