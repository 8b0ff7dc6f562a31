"""The steps of `evaluate`, which measures given rules on a table, and of `explain`, which lists one's occurrences."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array
from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.discovery import baselines
from rsc_spark.discovery.baselines import ChanceCounter, ChunkMap
from rsc_spark.discovery.significance import with_significance
from rsc_spark.discovery.splitting import Sample, sample_of
from rsc_spark.engines.protocol import Dataset, Engine, OutputTable, Table, Workers
from rsc_spark.errors import InputError
from rsc_spark.ingest.encode.renumbering import renumbered
from rsc_spark.kinds import RuleKind
from rsc_spark.matching.measuring import PatternMeasurer
from rsc_spark.matching.requests import EvaluateSettings, Pattern
from rsc_spark.options.definitions import MatchOptions
from rsc_spark.pipeline.applying.encoded_rules import (
    DELAY_PERCENTILES,
    EncodedRules,
    delay_percentiles,
    evaluation_table,
    explanation_table,
)
from rsc_spark.pipeline.applying.item_matching import clean_for_rules
from rsc_spark.pipeline.applying.rule_batches import bytes_by_rule, items_and_batches
from rsc_spark.pipeline.cleaning import CleanedInput
from rsc_spark.pipeline.context import task_memory_of


class Evaluation(NamedTuple):
    """Rules as measured on a table, with what was found out about that table."""

    rows: OutputTable
    facts: InputMetadata
    sequences: int

    @property
    def counts(self) -> dict[str, Any]:
        return {
            "sequences": self.sequences,
            "dropped_rows": self.facts.dropped_rows,
            "zeroed_rows": self.facts.zeroed_rows,
        }


def evaluate(
    engine: Engine, kind: RuleKind, rules: OutputTable, table: Table, options: MatchOptions, settings: EvaluateSettings
) -> Evaluation:
    with engine.workers(options.threads) as workers, workers.doing("evaluate rules"):
        items, batches = items_and_batches(kind, rules, memory := task_memory_of(workers, options))
        data = clean_for_rules(workers, table, options, items, positions=settings.timing)
        parts: list[Dataset[pa.Table]] = []
        for batch, is_last in batches:
            if settings.baseline and not is_last:
                size = sum(
                    int(bytes_by_rule(kind, each).sum()) for each, _ in itertools.chain([(batch, False)], batches)
                )
                raise InputError(
                    f"With baseline, rules are tested together and must fit task_memory, but they take {size:,} "
                    f"bytes and it is {memory:,}. Raise task_memory (--task-memory), or test fewer rules."
                )
            measured = _evaluate_batch(kind, batch, data, settings)
            if is_last and not parts:
                return Evaluation(workers.output(measured), data.facts, data.sequences)
            parts.append(workers.spread([measured]))
        return Evaluation(parts[0].union(parts[1:]).to_output(measured.schema), data.facts, data.sequences)


def explain(engine: Engine, pattern: Pattern, table: Table, options: MatchOptions) -> OutputTable:
    with engine.workers(options.threads) as workers, workers.doing("explain a rule"):
        items = pa.array(sorted({str(item) for step in pattern for item in step}))
        data = clean_for_rules(workers, table, options, items, orders=True, needs_all=True)
        schema = pa.schema(
            {"sequence": data.roles.key_type, "order": pa.list_(data.roles.order_type), "utility": pa.float64()}
        )
        found = data.blocks.map(partial(explanation_table, pattern))
        return found.to_output(schema, order=[("utility", "descending"), ("sequence", "ascending")])


def totals_on(data: CleanedInput, vocabulary: pa.Array, measurer: PatternMeasurer) -> Int64Array:
    """Return the measurer's totals on the input. `vocabulary` numbers the items of its patterns."""
    measure = data.for_matching().map(_measure, data.workers.share((vocabulary, measurer)))
    return measure.sum(measurer.shape)


def delays_on(data: CleanedInput, encoded: EncodedRules, supports: Int64Array) -> pa.Table:
    """Return the columns DELAY_PERCENTILES. A reducer gets all the delays of a run of the rules."""
    per_reducer = math.inf if data.workers.shares_memory else tuning.DELAYS_PER_PARTITION
    firsts = np.flatnonzero(np.diff(np.floor((np.cumsum(supports) - supports) / per_reducer), prepend=-1))
    delays = data.for_matching().flat_map(
        partial(_delays_by_reducer, firsts), data.workers.share((encoded, encoded.measurer()))
    )
    percentiles = np.full((len(DELAY_PERCENTILES), len(supports)), np.nan)
    for rules, values in delays.reduce_by_key(
        lambda _, parts: delay_percentiles(parts), len(firsts), 16 * supports.sum()
    ):
        percentiles[:, rules] = values
    return pa.table([pa.array(values, mask=np.isnan(values)) for values in percentiles], list(DELAY_PERCENTILES))


def chunk_map(workers: Workers) -> ChunkMap:
    """Return a `map` that runs on these workers. On a cluster a task has a cost, so it takes several chunks."""
    partitions = None if workers.shares_memory else tuning.DISCOVERY_TASKS_PER_CORE * workers.cores
    return lambda function, chunks: workers.spread(list(chunks), partitions).map(function).collect()


def _evaluate_batch(kind: RuleKind, rules: pa.Table, data: CleanedInput, settings: EvaluateSettings) -> pa.Table:
    encoded = EncodedRules(kind, rules)
    measurer = encoded.measurer()
    measures = measurer.rule_measures(totals_on(data, encoded.vocabulary, measurer))
    measured = evaluation_table(rules, measures, data.sequences, data.facts.scale)
    if settings.baseline:
        data.warn_if_ids_are_unstable()
        counter = ChanceCounter(settings.baseline, encoded.antecedents, encoded.consequents, len(encoded.vocabulary))
        measured = with_significance(measured, _chance_counts(data, encoded.vocabulary, counter))
    if settings.timing:
        delays = delays_on(data, encoded, measures[1])
        measured = pa.table([*measured.columns, *delays.columns], [*measured.column_names, *delays.column_names])
    return measured


def _measure(shared: tuple[pa.Array, PatternMeasurer], block: SequenceDatabase) -> Int64Array:
    vocabulary, measurer = shared
    return measurer.measure(renumbered(block, vocabulary))


def _delays_by_reducer(
    firsts: Int64Array, shared: tuple[EncodedRules, Any], block: SequenceDatabase
) -> Iterator[tuple[int, Any]]:
    encoded, measurer = shared
    for rules, delays in encoded.delays(measurer, block):
        reducers = np.searchsorted(firsts, rules, "right") - 1
        order = np.argsort(reducers, kind="stable")
        distinct, starts = np.unique(reducers[order], return_index=True)
        for reducer, own in zip(distinct.tolist(), np.split(order, starts[1:]), strict=False):
            yield reducer, (rules[own], delays[own])


def _chance_counts(data: CleanedInput, vocabulary: pa.Array, counter: ChanceCounter) -> Int64Array:
    """Count on panels of sequences that each fit a task. In process they take turns, and threads share each one."""
    panels, is_local = baselines.panel_count(data.sequences, data.events), data.workers.shares_memory
    partitions, map_chunks = (1, chunk_map(data.workers)) if is_local else (panels, map)

    def divide(block: SequenceDatabase) -> Iterator[tuple[int, int, Sample]]:
        sample = sample_of(block, vocabulary, baselines.EVALUATION_SEED)
        return ((panel % partitions, panel, piece) for panel, piece in baselines.panels_of(sample, panels))

    def count(pieces: Iterator[tuple[int, Sample]]) -> Iterator[Int64Array]:
        for _, own in itertools.groupby(pieces, itemgetter(0)):
            yield counter.count(Sample.concat([piece for _, piece in own]), map_chunks)

    return data.blocks.flat_map(divide).exchange(partitions).map_partitions(count).sum(counter.empty_counts().shape)
