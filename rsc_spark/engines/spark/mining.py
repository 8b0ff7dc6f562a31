"""Mining a Spark DataFrame."""

from __future__ import annotations

import contextlib
import functools
import uuid
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from rsc_spark.engines.monitor import Monitor
from rsc_spark.engines.run import Run
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.checkpoint import Cache, Checkpoint
from rsc_spark.engines.spark.closed_filter import keep_closed
from rsc_spark.engines.spark.database import Database, statistics
from rsc_spark.engines.spark.ingest import ingest
from rsc_spark.engines.spark.output_table import EXACT_UTILITY, MAX_LIMIT, best_first_columns
from rsc_spark.engines.spark.stages import BroadcastStage, ShuffleStage, SparkStage
from rsc_spark.options.definitions import DEFAULT_TASK_MEMORY, Options
from rsc_spark.output import rule_table
from rsc_spark.output.manifest import Summary
from rsc_spark.search.planner import PlanSettings, search_all
from rsc_spark.search.query import Query
from rsc_spark.search.seu import ItemTotals
from rsc_spark.search.tasks import ThresholdPass, run_threshold_pass
from rsc_spark.search.top_k import is_complete, run_passes
from rsc_spark.search.ult import Ult, bytes_per_event

TASKS_PER_CORE = 8
RULES_A_PARTITION = 1_000_000
MIN_TASK_COST = 2**23
FIRST_BUDGET = 2**31  # some seconds
LAST_CHECKPOINTED_BUDGET = 2**35  # a few minutes
SCOUTING_BUDGET = 2**27  # less than a Spark job's overhead


def mine(frame: DataFrame, options: Options, monitor: Monitor) -> tuple[DataFrame, Summary]:
    """The rules are persisted on the executors, in no order. All else that the run kept is released."""
    spark, task_memory = frame.sparkSession, options.task_memory or DEFAULT_TASK_MEMORY
    event_bytes = bytes_per_event(options.max_gap is not None or options.max_step_gap is not None)
    with contextlib.ExitStack() as held:
        with monitor.phase("read"):
            data = ingest(frame, options)
            held.callback(data.release)
        with monitor.phase("prune"), jobs.job_description(spark, "count items and prune by SEU"):
            vocabulary, totals, sizes = statistics(data)
            run = Run(options, monitor, data.facts, sizes)
            query = run.query(vocabulary)
            keeper = Checkpoint(spark, options, data, vocabulary) if options.checkpoint_dir else Cache(spark)
            held.callback(keeper.release)
            kept = totals.promising(query)
            totals = ItemTotals(*(column[kept] for column in totals))
            database = Database(data, pc.filter(vocabulary, kept), totals, task_memory // event_bytes)
            held.callback(database.release)
        passes = _Passes(spark, database, run, keeper)
        stage = run_passes(query.for_items(kept), int(totals.seu.max(initial=0)), sizes.events, passes.run)
        assert isinstance(stage, SparkStage)
        with monitor.phase("search"), jobs.job_description(spark, "gather the rules"):
            encoded, kth_utility = _chosen(spark, stage, monitor, held)
            if options.closed:
                encoded = keep_closed(encoded, task_memory)
            rules, count = _decoded(encoded, database.vocabulary, data.facts.scale), monitor.rules
            if jobs.is_persisted(jobs.persist(rules)) or options.closed or options.top_k:
                count = jobs.materialize(rules)
    pruned_bytes = stage.events * event_bytes
    return rules, run.summary(
        engine="spark", plan=stage.plan, pruned_bytes=pruned_bytes, rules=count, kth_utility=kth_utility
    )


@contextlib.contextmanager
def cancellable(spark: SparkSession, monitor: Monitor) -> Iterator[None]:
    """The jobs within are cancelled by the timeout and by Ctrl-C, and their progress is shown."""
    monitor.live_tasks = functools.partial(jobs.stage_progress, spark)
    try:
        with jobs.cancelled_when(spark, monitor.is_timed_out):
            yield
    except Exception:
        monitor.check_time()
        raise


class _Passes:
    """Runs the search. Under top_k that takes several passes, and the first, cheap ones run on the driver."""

    def __init__(self, spark: SparkSession, database: Database, run: Run, keeper: Cache | Checkpoint) -> None:
        self._spark, self._database, self._run, self._keeper = spark, database, run, keeper
        self._scouting = True

    def run(self, query: Query, most_work: float) -> SparkStage | ThresholdPass:
        self._run.before_pass(query)
        monitor = self._run.monitor
        with monitor.phase("prune"), jobs.job_description(self._spark, "prune by SEU"):
            pruned = self._database.pruned(query)
        if query.top_k and self._scouting and isinstance(pruned, Ult):
            with monitor.phase("search"):
                scouted = run_threshold_pass(pruned, query, min(most_work, SCOUTING_BUDGET))
            self._run.add_round([scouted.result])
            self._scouting = not scouted.gave_up or most_work < SCOUTING_BUDGET
            if self._scouting and not is_complete(query, scouted):
                return scouted
            query = query.with_thresholds(scouted.threshold.value)
        self._keeper.release()
        setting = (self._spark, query, len(self._database.vocabulary), self._run, self._keeper)
        with monitor.phase("prune"):
            stage = (
                BroadcastStage(*setting).holding(pruned)
                if isinstance(pruned, Ult)
                else ShuffleStage(*setting).holding(pruned)
            )
        with monitor.phase("search"):
            stage.gave_up = not search_all(stage, query.limits, self._division(stage), most_work + FIRST_BUDGET)
        return stage

    def _division(self, stage: SparkStage) -> PlanSettings:
        options, is_whole = self._run.options, isinstance(stage, BroadcastStage)
        return PlanSettings(
            partitions=options.partitions or TASKS_PER_CORE * self._keeper.cores,
            # A task that is given the whole database should cost more than laying it out does.
            min_task_cost=0 if options.partitions else max(MIN_TASK_COST, stage.events * is_whole),
            first_budget=FIRST_BUDGET,
            last_budget=LAST_CHECKPOINTED_BUDGET if options.checkpoint_dir else float("inf"),
            capacity=float("inf") if is_whole else self._database.capacity,
        )


def _chosen(
    spark: SparkSession, stage: SparkStage, monitor: Monitor, held: contextlib.ExitStack
) -> tuple[DataFrame, int]:
    """All rules, or the k best and the utility of the k-th; 0 if there is none."""
    answers = [answer.where("report is null").drop("report") for answer in stage.answers]
    while len(answers) > 1:  # in pairs, as a chain of many unions makes a plan too deep for Spark Connect
        answers = [functools.reduce(lambda a, b: a.union(b), answers[at : at + 2]) for at in range(0, len(answers), 2)]
    rules = answers[0] if answers else spark.createDataFrame([], rule_table.ENCODED)
    if (k := stage.query.top_k) is None:
        if stage.answers and jobs.is_persisted(stage.answers[0]):  # else this would take tasks from the search itself
            rules = rules.coalesce(max(jobs.cores(spark), monitor.rules // RULES_A_PARTITION))
        return rules, 0
    best = jobs.persist(rules.orderBy(*best_first_columns()).limit(min(k, MAX_LIMIT)))
    held.callback(jobs.unpersist, best)
    count, least = best.selectExpr("count(*)", "min(utility)").collect()[0]
    monitor.check_rules(count)
    return best, least if count == k else 0


def _decoded(encoded: DataFrame, vocabulary: pa.Array, scale: int) -> DataFrame:
    # Spark finds cached frames by their plans, so without a mark a later run on changed files could get this one.
    decode = functools.partial(_decode, vocabulary, scale, uuid.uuid4())
    return jobs.map_batches(
        encoded, decode, from_arrow_schema(rule_table.schema(vocabulary.type)).add(EXACT_UTILITY, "long")
    )


def _decode(vocabulary: pa.Array, scale: int, _mark: uuid.UUID, batches: jobs.Batches) -> jobs.Batches:
    for batch in batches:
        decoded = rule_table.decode(rule_table.from_encoded(batch), vocabulary, scale)
        yield pa.record_batch([*decoded.columns, batch.column("utility")], [*decoded.schema.names, EXACT_UTILITY])
