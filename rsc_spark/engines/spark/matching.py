"""Evaluating, recommending and explaining on Spark.

Rules that fit `task_memory` go to every task, and the sequences stay where they are. More rules than that are
split into shards; see `shard_routing`. An answer is computed at once and persisted, so that it comes from the same
rows that were validated.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StructType

from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.discovery.baselines import ChanceCounter
from rsc_spark.discovery.significance import with_significance
from rsc_spark.engines.spark import jobs, rule_shards
from rsc_spark.engines.spark.block_measuring import totals_on_input
from rsc_spark.engines.spark.chance_counting import count_on_panels
from rsc_spark.engines.spark.ingest import IngestedInput, ingested, read_blocks
from rsc_spark.engines.spark.jobs import Batches, spark_type
from rsc_spark.engines.spark.output.output_table import best_first_columns
from rsc_spark.engines.spark.shard_routing import match_shards
from rsc_spark.engines.spark.workspace import warn_of_recomputing
from rsc_spark.errors import InputError, warn
from rsc_spark.matching.encoded_rules import (
    DELAY_PERCENTILES,
    EncodedRules,
    RuleRecommender,
    evaluation_table,
    explanation_table,
    interpolated,
    with_delays,
)
from rsc_spark.matching.measuring import RuleMeasurer
from rsc_spark.matching.requests import EvaluateSettings, Pattern, RecommendSettings
from rsc_spark.options.definitions import DEFAULT_TASK_MEMORY, MatchOptions
from rsc_spark.output import rule_table
from rsc_spark.output.column_sets import SIDES

AnyRules: TypeAlias = pa.Table | DataFrame  # a table is best first, a frame in no order
_RANKING_COLUMNS = ["utility", "support", "antecedent_support"]


def evaluate(
    rules: AnyRules, frame: DataFrame, options: MatchOptions, settings: EvaluateSettings
) -> tuple[DataFrame, InputMetadata, int]:
    """Return the measured rules, what was found out about the input, and its number of sequences."""
    with ingested(frame, options, "evaluate rules", positions=settings.timing) as data:
        rules, memory = _collect_if_small(rules, frame.sparkSession, options.task_memory)
        if isinstance(rules, pa.Table):
            return jobs.to_frame(frame.sparkSession, evaluate_table(rules, data, settings)), data.facts, data.sequences
        if settings.baseline:
            raise InputError(
                f"With baseline, rules are tested together and must fit task_memory, but they take {memory.rules:,} "
                f"bytes and it is {memory.task:,}. Raise task_memory (--task-memory), or test fewer rules."
            )
        schema = StructType([*rules.schema]).add("consequent_support", "long").add("lift", "double")
        for name in DELAY_PERCENTILES if settings.timing else ():
            schema.add(name, "double")
        work = functools.partial(_evaluate_shard, data.sequences, data.facts.scale, settings.timing)
        return _persisted(match_shards(rules, data, SIDES, memory, work, schema)), data.facts, data.sequences


def evaluate_table(rules: pa.Table, data: IngestedInput, settings: EvaluateSettings) -> pa.Table:
    """Measure rules that fit a task."""
    encoded = EncodedRules(rules)
    measurer = encoded.measurer()
    totals = totals_on_input(data, encoded.vocabulary, measurer)
    measured = evaluation_table(rules, measurer.rule_measures(totals), data.sequences, data.facts.scale)
    if settings.baseline:
        warn_if_ids_are_missing(data)
        counter = ChanceCounter(settings.baseline, encoded.antecedents, encoded.consequents, len(encoded.vocabulary))
        measured = with_significance(measured, count_on_panels(data, encoded.vocabulary, counter))
    if not settings.timing:
        return measured
    delays = jobs.map_batches(
        data.blocks, functools.partial(_list_delays, encoded, measurer), "rule long, delay double"
    )
    return _with_percentiles(measured, delays)


def _with_percentiles(measured: pa.Table, delays: DataFrame) -> pa.Table:
    """Spark only picks the delays on either side of each percentile, as its own `percentile` rounds in another way."""
    rank = F.row_number().over(Window.partitionBy("rule").orderBy("delay")) - 1
    ranked = delays.select("*", rank.alias("rank"), F.count("*").over(Window.partitionBy("rule")).alias("count"))
    neighbours = (
        F.expr(f"max(if(rank = ((count - 1) * {percent} + {up}) div 100, delay, null))")
        for percent in DELAY_PERCENTILES.values()
        for up in (0, 99)
    )
    rules, *columns = jobs.collect(ranked.groupBy("rule").agg(F.max("count"), *neighbours)).columns
    rows = pc.index_in(pa.array(np.arange(len(measured))), rules.combine_chunks())
    counts, *values = (np.asarray(column.take(rows).fill_null(0)) for column in columns)
    for (name, percent), low, high in zip(DELAY_PERCENTILES.items(), values[::2], values[1::2], strict=True):
        measured = measured.append_column(name, interpolated(low, high, counts, percent))
    return measured


def warn_if_ids_are_missing(data: IngestedInput) -> None:
    if not data.has_own_ids:
        warn(
            "The sequences have no ids, so Spark numbers them by partition, and the random choices of the test change "
            "with the partitions. For repeatable results, add a column of ids and name it in sequence_col."
        )


def recommend(rules: AnyRules, frame: DataFrame, options: MatchOptions, settings: RecommendSettings) -> DataFrame:
    with ingested(frame, options, "recommend") as data:
        rules, memory = _collect_if_small(rules, frame.sparkSession, options.task_memory)
        if isinstance(rules, pa.Table):
            schema = _recommendation_schema(spark_type(data.key_type), spark_type(rules["antecedent"].type))
            recommender = RuleRecommender(rules, settings)
            return _persisted(jobs.map_batches(data.blocks, functools.partial(_recommend_blocks, recommender), schema))
        schema = _recommendation_schema(spark_type(data.key_type), rules.schema["antecedent"].dataType)
        schema = StructType([*schema, *(rules.schema[name] for name in _RANKING_COLUMNS)])
        work = functools.partial(_recommend_from_shard, settings)
        return _persisted(_merge_shards(match_shards(rules, data, ["antecedent"], memory, work, schema), settings.k))


def explain(pattern: Pattern, frame: DataFrame, options: MatchOptions) -> DataFrame:
    with ingested(frame, options, "explain a rule", orders=True) as data:
        scale = data.facts.scale

        def work(batches: Batches) -> Batches:
            for database in read_blocks(batches):
                yield from explanation_table(pattern, database, scale).to_batches()

        schema = (
            StructType().add("sequence", spark_type(data.key_type)).add("order", ArrayType(spark_type(data.order_type)))
        )
        found = jobs.map_batches(data.blocks, work, schema.add("utility", "double"))
        return _persisted(found.orderBy(F.desc("utility"), "sequence"))


def _persisted(answer: DataFrame) -> DataFrame:
    if jobs.is_persisted(jobs.persist(answer)):
        jobs.materialize(answer)
    else:
        warn_of_recomputing("The answer is")
    return answer


def _collect_if_small(
    rules: AnyRules, spark: SparkSession, task_memory: int | None
) -> tuple[AnyRules, rule_shards.RuleMemory]:
    """The rules as a table if they fit a task, and otherwise as a frame."""
    rules, is_table = rules.select(rule_table.COLUMNS), isinstance(rules, pa.Table)
    size = rule_shards.table_bytes(rules) if is_table else rule_shards.frame_bytes(rules)
    memory = rule_shards.RuleMemory(size, task_memory or DEFAULT_TASK_MEMORY)
    if is_table:
        return (_in_spark_types(rules) if memory.fits else jobs.to_frame(spark, _in_spark_types(rules))), memory
    return (rule_table.best_first(_in_spark_types(jobs.collect(rules))) if memory.fits else rules), memory


def _in_spark_types(rules: pa.Table) -> pa.Table:
    """Spark has no unsigned integers, and expects plain strings back from Python."""
    kind = rule_table.item_type(rules)
    if not pa.types.is_signed_integer(kind):
        kind = pa.int64() if pa.types.is_integer(kind) else pa.string()
    return rules.cast(rule_table.schema(kind, itemsets=rule_table.has_itemsets(rules)))


def _list_delays(encoded: EncodedRules, measurer: RuleMeasurer, batches: Batches) -> Batches:
    for database in read_blocks(batches):
        yield from (pa.record_batch(list(pair), ["rule", "delay"]) for pair in encoded.delays(measurer, database))


def _evaluate_shard(
    sequences: int, scale: int, timing: bool, rules: pa.Table, parts: Iterator[SequenceDatabase]
) -> Batches:
    encoded, delays = EncodedRules(rules), list[Any]()
    measurer = encoded.measurer()
    totals = measurer.empty_totals()
    for part in parts:
        totals += measurer.measure(encoded.ult_of(part))
        delays += encoded.delays(measurer, part) if timing else ()
    measured = evaluation_table(rules, measurer.rule_measures(totals), sequences, scale)
    yield from (with_delays(measured, delays) if timing else measured).to_batches()


def _recommendation_schema(key_type: DataType, side_type: DataType) -> StructType:
    item_type = side_type
    while isinstance(item_type, ArrayType):
        item_type = item_type.elementType
    schema = StructType().add("sequence", key_type).add("rank", "long").add("item", item_type).add("score", "double")
    return schema.add("antecedent", side_type).add("consequent", side_type)


def _recommend_blocks(recommender: RuleRecommender, batches: Batches) -> Batches:
    for database in read_blocks(batches):
        yield from recommender.recommend(database)[0].to_batches()


def _recommend_from_shard(settings: RecommendSettings, rules: pa.Table, parts: Iterator[SequenceDatabase]) -> Batches:
    rules = rule_table.best_first(rules)
    recommender = RuleRecommender(rules, settings)
    for database in parts:
        proposals, rows = recommender.recommend(database)
        for name in _RANKING_COLUMNS:
            proposals = proposals.append_column(name, rules[name].take(rows))
        yield from proposals.to_batches()


def _merge_shards(proposals: DataFrame, k: int) -> DataFrame:
    """Keep each sequence's k best items. Each of them is among the k best of the shard that has its best rule."""
    rules = Window.partitionBy("sequence", "item").orderBy(F.desc("score"), *best_first_columns())
    items = Window.partitionBy("sequence").orderBy(F.desc("score"), "item")
    return (
        proposals.repartition("sequence")
        .withColumn("rank", F.row_number().over(rules))
        .where("rank = 1")
        .withColumn("rank", F.row_number().over(items).cast("long"))
        .where(F.col("rank") <= k)
        .drop(*_RANKING_COLUMNS)
    )
