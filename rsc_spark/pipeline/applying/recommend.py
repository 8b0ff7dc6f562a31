"""The steps of `recommend`, which proposes items for each sequence."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int64Array
from rsc_spark.engines.protocol import Engine, OutputTable, Table
from rsc_spark.ingest.encode.ult_builder import run_starts
from rsc_spark.kinds import RuleKind
from rsc_spark.matching.requests import RecommendSettings
from rsc_spark.options.definitions import MatchOptions
from rsc_spark.pipeline.applying.encoded_rules import RuleRecommender
from rsc_spark.pipeline.applying.item_matching import clean_for_rules
from rsc_spark.pipeline.applying.rule_batches import items_and_batches
from rsc_spark.pipeline.context import task_memory_of
from rsc_spark.pipeline.grouping import split_by_hash


def recommend(
    engine: Engine, kind: RuleKind, rules: OutputTable, table: Table, options: MatchOptions, settings: RecommendSettings
) -> OutputTable:
    with engine.workers(options.threads) as workers, workers.doing("recommend"):
        items, batches = items_and_batches(kind, rules, task_memory_of(workers, options))
        data = clean_for_rules(workers, table, options, items)
        blocks, parts = data.for_matching(), []
        for batch, _ in batches:
            recommender = RuleRecommender(kind, batch, settings)
            parts.append(blocks.map(RuleRecommender.recommend, workers.share(recommender)))
        proposals, partitions = parts[0], blocks.partitions
        if parts[1:]:
            routed = [part.flat_map(partial(_by_sequence, partitions, number)) for number, part in enumerate(parts)]
            proposals = routed[0].union(routed[1:]).exchange(partitions).map_partitions(partial(_merge, settings.k))
        return proposals.to_output(recommender.schema(data.roles.key_type))


def _by_sequence(partitions: int, batch: int, proposals: pa.Table) -> Iterator[tuple[int, int, pa.Table]]:
    return (
        (partition, batch, rows) for partition, _, rows in split_by_hash(proposals, proposals["sequence"], partitions)
    )


def _merge(k: int, parts: Iterator[tuple[int, pa.Table]]) -> Iterator[pa.Table]:
    """Keep each sequence's k best items. Each of them is among the k best of the batch that has its best rule.

    The batches arrive in order and the sorts are stable, so of two rules with one score the better one wins.
    """
    merged: list[pa.Table] = []
    for _, batch in itertools.groupby(parts, itemgetter(0)):
        table = pa.concat_tables([*merged, *(part for _, part in batch)])
        table = table.sort_by([("sequence", "ascending"), ("item", "ascending"), ("score", "descending")])
        table = table.filter(run_starts(_codes(table["sequence"])) | run_starts(_codes(table["item"])))
        table = table.sort_by([("sequence", "ascending"), ("score", "descending")])
        rows = np.arange(len(table))
        ranks = rows - np.maximum.accumulate(rows * run_starts(_codes(table["sequence"]))) + 1
        merged = [table.set_column(1, "rank", pa.array(ranks)).filter(ranks <= k)]
    return iter(merged)


def _codes(column: pa.ChunkedArray) -> Int64Array:
    return np.asarray(pc.dictionary_encode(column.combine_chunks()).indices)
