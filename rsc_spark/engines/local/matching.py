"""Evaluating, recommending and explaining in process, on threads."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import pyarrow as pa

from rsc_spark.matching.encoded_rules import Adviser, RuleBook, evaluation, explanation
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.prepare import prepare
from rsc_spark.preprocess.sequence_database import Corpus
from rsc_spark.search.ult import Ult

_T = TypeVar("_T")
_EVENTS_A_PIECE = 50_000  # short enough for Ctrl-C, long enough to pay for a piece's working space


def evaluate(rules: pa.Table, table: pa.Table, options: InputOptions, threads: int | None) -> pa.Table:
    corpus, facts = prepare(table, options)
    book = RuleBook(rules)
    measurer = book.measurer()
    totals = measurer.zero()
    for tally in _on_pieces(lambda piece: measurer.tally(book.ult_of(piece)), corpus, threads):
        totals += tally
    return evaluation(rules, measurer.figures(totals), corpus.ult.sequences, facts.scale)


def recommend(adviser: Adviser, table: pa.Table, options: InputOptions, threads: int | None) -> pa.Table:
    corpus, _ = prepare(table, options)
    return pa.concat_tables(_on_pieces(lambda piece: adviser.advise(piece)[0], corpus, threads))


def explain(pattern: Sequence[str | int], table: pa.Table, options: InputOptions) -> pa.Table:
    corpus, facts = prepare(table, options, orders=True)
    return explanation(pattern, corpus, facts.scale).sort_by([("utility", "descending"), ("sequence", "ascending")])


def _on_pieces(function: Callable[[Corpus], _T], corpus: Corpus, threads: int | None) -> Iterator[_T]:
    """`function` of one or more runs of whole sequences, in order."""
    threads = threads or os.cpu_count() or 1
    ult = corpus.ult
    pieces = max(4 * threads, ult.events // _EVENTS_A_PIECE)
    cuts = np.unique(np.searchsorted(ult.offsets, np.linspace(0, ult.events, pieces + 1)))
    with ThreadPoolExecutor(threads) as pool:
        bounds = itertools.pairwise([0, *cuts[1:-1], ult.sequences])
        yield from pool.map(lambda bound: function(_piece(corpus, *bound)), bounds)


def _piece(corpus: Corpus, first: int, end: int) -> Corpus:
    offsets = corpus.ult.offsets[first : end + 1]
    ult = Ult(offsets - offsets[0], *(array[offsets[0] : offsets[-1]] for array in corpus.ult[1:]))
    return Corpus(ult, corpus.vocabulary, corpus.keys[first:end])
