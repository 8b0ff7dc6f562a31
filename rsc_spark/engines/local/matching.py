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
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.prepare import prepare
from rsc_spark.preprocess.sequence_database import SequenceDatabase
from rsc_spark.search.ult import Ult

_T = TypeVar("_T")
_EVENTS_A_PIECE = 50_000  # short enough for Ctrl-C, long enough to pay for a piece's working space


def evaluate(rules: pa.Table, table: pa.Table, options: InputOptions, threads: int | None) -> pa.Table:
    database, facts = prepare(table, options)
    encoded = EncodedRules(rules)
    measurer = encoded.measurer()
    totals = measurer.zero()
    for tally in _on_pieces(lambda piece: measurer.measure(encoded.ult_of(piece)), database, threads):
        totals += tally
    return evaluation_table(rules, measurer.rule_measures(totals), database.ult.sequences, facts.scale)


def recommend(recommender: RuleRecommender, table: pa.Table, options: InputOptions, threads: int | None) -> pa.Table:
    database, _ = prepare(table, options)
    return pa.concat_tables(_on_pieces(lambda piece: recommender.recommend(piece)[0], database, threads))


def explain(pattern: Sequence[str | int], table: pa.Table, options: InputOptions) -> pa.Table:
    database, facts = prepare(table, options, orders=True)
    return explanation_table(pattern, database, facts.scale).sort_by(
        [("utility", "descending"), ("sequence", "ascending")]
    )


def _on_pieces(
    function: Callable[[SequenceDatabase], _T], database: SequenceDatabase, threads: int | None
) -> Iterator[_T]:
    """`function` of one or more runs of whole sequences, in order."""
    threads = threads or os.cpu_count() or 1
    ult = database.ult
    pieces = max(4 * threads, ult.events // _EVENTS_A_PIECE)
    cuts = np.unique(np.searchsorted(ult.offsets, np.linspace(0, ult.events, pieces + 1)))
    with ThreadPoolExecutor(threads) as pool:
        bounds = itertools.pairwise([0, *cuts[1:-1], ult.sequences])
        yield from pool.map(lambda bound: function(_piece(database, *bound)), bounds)


def _piece(database: SequenceDatabase, first: int, end: int) -> SequenceDatabase:
    offsets = database.ult.offsets[first : end + 1]
    ult = Ult(offsets - offsets[0], *(array[offsets[0] : offsets[-1]] for array in database.ult[1:]))
    return SequenceDatabase(ult, database.vocabulary, database.keys[first:end])
