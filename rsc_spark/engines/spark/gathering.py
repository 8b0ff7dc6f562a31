"""From the waves of the final pass to the frame of rules that the user gets."""

from __future__ import annotations

import functools

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import Rules
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.closed_filter import keep_closed
from rsc_spark.engines.spark.database import detach_vocabulary, upload_vocabulary
from rsc_spark.engines.spark.output.output_table import EXACT_UTILITY, MAX_LIMIT, best_first_columns
from rsc_spark.engines.spark.round_store import check_rule_count
from rsc_spark.engines.spark.task_rounds import SparkPass
from rsc_spark.engines.spark.workspace import Workspace, attach, short_plan, warn_of_recomputing
from rsc_spark.matching.closed import closed_mask
from rsc_spark.options.definitions import DEFAULT_TASK_MEMORY
from rsc_spark.output import rule_table
from rsc_spark.output.rule_table import Decoding
from rsc_spark.pipeline.run import Outcome

# Up to this many rules are finished on the driver. That takes fewer jobs, and their frame depends on nothing else.
MAX_SMALL_RESULT = 50_000
RULES_PER_PARTITION = 1_000_000
_ROWS_PER_BATCH = 2**16


def gather_rules(final: SparkPass, vocabulary: pa.Array, workspace: Workspace) -> Outcome[DataFrame]:
    """The rules are in no order, and have the hidden column EXACT_UTILITY."""
    k, rows = final.query.top_k, sum(wave.rows for wave in final.waves)
    count = min(k or rows, rows)
    final.run.monitor.check_rules(count)
    tables = [wave.rules for wave in final.waves if wave.rows and isinstance(wave.rules, pa.Table)]
    frames = [wave.rules for wave in final.waves if wave.rows and not isinstance(wave.rules, pa.Table)]
    if not frames:
        return _on_driver(final, Rules.concat(list(map(rule_table.from_encoded, tables))), count, vocabulary)
    encoded = _union([*frames, *(workspace.reference(jobs.to_frame(final.spark, table)) for table in tables)])
    if k:
        encoded = encoded.orderBy(*best_first_columns()).limit(min(k, MAX_LIMIT))
    if count <= MAX_SMALL_RESULT:
        return _on_driver(final, rule_table.from_encoded(jobs.collect(encoded)), count, vocabulary)
    return _on_executors(final, encoded, count, vocabulary, workspace)


def _union(frames: list[DataFrame]) -> DataFrame:
    """Join the frames in pairs, because a chain of many unions makes a plan too deep for Spark Connect."""
    while len(frames) > 1:
        frames = [functools.reduce(lambda a, b: a.union(b), frames[at : at + 2]) for at in range(0, len(frames), 2)]
    return frames[0]


def _on_driver(final: SparkPass, rules: Rules, count: int, vocabulary: pa.Array) -> Outcome[DataFrame]:
    rules = rules.take(best_first_order(rules)[: final.query.top_k])
    check_rule_count(rules.size, count)
    kth_utility = int(rules.utility[-1]) if rules.size == final.query.top_k else 0
    if final.run.options.closed:
        rules = rules.take(np.flatnonzero(closed_mask(rules)))
    batches = [_decode(batch, vocabulary, final.run.decoding) for batch in rules.batches(_ROWS_PER_BATCH)]
    frame = jobs.to_frame(final.spark, pa.Table.from_batches(batches, _schema(vocabulary, final.run.decoding)))
    # A single partition is sorted without a shuffle.
    frame = frame.coalesce(1) if rules.size <= MAX_SMALL_RESULT else short_plan(frame)[0]
    return Outcome(frame, rules.size, kth_utility, final.plan, final.events)


def _on_executors(
    final: SparkPass, encoded: DataFrame, count: int, vocabulary: pa.Array, workspace: Workspace
) -> Outcome[DataFrame]:
    options, kth_utility = final.run.options, 0
    if final.query.top_k:
        encoded = workspace.persist(encoded)
        kth_utility = encoded.selectExpr("min(utility)").collect()[0][0] if count == final.query.top_k else 0
    elif final.store.keeps_rules:  # Otherwise the search itself would run in these few partitions.
        encoded = encoded.coalesce(max(final.store.cores, count // RULES_PER_PARTITION))
    if options.closed:
        check_rule_count(encoded.count(), count)
        encoded = keep_closed(encoded, options.task_memory or DEFAULT_TASK_MEMORY)
    decode = functools.partial(_decode_batches, final.run.decoding)
    attached = attach(encoded, upload_vocabulary(vocabulary, workspace))
    rules = jobs.persist(
        short_plan(jobs.map_batches(attached, decode, from_arrow_schema(_schema(vocabulary, final.run.decoding))))[0]
    )
    if not jobs.is_persisted(rules) and (options.closed or options.top_k):
        warn_of_recomputing("The choice of the best or the closed rules is")
    if options.closed:
        count = jobs.materialize(rules)
    elif jobs.is_persisted(rules):
        check_rule_count(jobs.materialize(rules), count)
    return Outcome(rules, count, kth_utility, final.plan, final.events)


def _schema(vocabulary: pa.Array, decoding: Decoding) -> pa.Schema:
    return decoding.schema(vocabulary.type).append(pa.field(EXACT_UTILITY, pa.int64()))


def _decode(rules: Rules, vocabulary: pa.Array, decoding: Decoding) -> pa.RecordBatch:
    columns = rule_table.decode(rules, vocabulary, decoding).columns
    return pa.record_batch([*columns, pa.array(rules.utility)], schema=_schema(vocabulary, decoding))


def _decode_batches(decoding: Decoding, batches: jobs.Batches) -> jobs.Batches:
    vocabulary, batches = detach_vocabulary(batches)
    return (_decode(rule_table.from_encoded(batch), vocabulary, decoding) for batch in batches)
