"""Running rounds of search tasks as Spark jobs. This is the planner's `RoundRunner` on Spark."""

from __future__ import annotations

import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from rsc_spark.data.arrays import Int32Array
from rsc_spark.data.rules import Rules
from rsc_spark.engines.spark import jobs, search_task
from rsc_spark.engines.spark.partitioning import partition_routes
from rsc_spark.engines.spark.round_store import RoundStore, Wave, check_rule_count
from rsc_spark.engines.spark.search_task import TASK_OUTPUT, TaskSpec
from rsc_spark.engines.spark.workspace import attach
from rsc_spark.output.rule_table import from_encoded, to_encoded
from rsc_spark.pipeline.run import Run
from rsc_spark.search.ordered.depth_first import Branch
from rsc_spark.search.ordered.layout import Records
from rsc_spark.search.planning.tasks import Budget, RuleFilter, Task, TaskResult
from rsc_spark.search.planning.top_k import TopKThreshold
from rsc_spark.search.query import Query

# A task hands back after its share of `max_rules`, so that the driver can stop a runaway search.
# The share is never below this.
MIN_RULE_ALLOWANCE = 100_000
# Tasks that may hold fewer events than this share Spark's partitions, since Spark spends some 50 ms on each.
PARTITION_EVENTS = 1_000_000
# Where the driver filters the rules, a wave's tasks hand back after about this many in all.
UNFILTERED_RULES, RULES_MEASURED_AT_ONCE = 2**20, 2**17

# Makes the frame that runs these tasks, from their spec and their encoded branches.
JobBuilder = Callable[[TaskSpec, list[Task], list[bytes]], DataFrame]


class SparkPass:
    """One pass of the search. Without top_k there is only one. Its rules are in `waves`."""

    def __init__(self, spark: SparkSession, query: Query, run: Run, store: RoundStore, partitions: int) -> None:
        self.spark, self.run, self.store, self.partitions, self._query = spark, run, store, partitions, query
        self.threshold = TopKThreshold(query.top_k, query.limits.min_utility) if query.top_k else None
        self.waves: list[Wave] = []
        self.plan, self.events, self.work, self.gave_up = "broadcast", 0, 0, False
        # Tasks that lack the whole database cannot measure their rules. The driver then does, with this filter.
        self.driver_filter: RuleFilter | None = None

    @property
    def query(self) -> Query:
        """The query, with its thresholds raised by the rules found so far under top_k."""
        return self._query.with_thresholds(self.threshold.value) if self.threshold else self._query

    def add_round(self, results: list[TaskResult]) -> None:
        self.run.add_round(results)
        self.work += sum(result.work for result in results)


class TaskRounds:
    """Runs tasks on the data that `build_job` gives them."""

    def __init__(self, current: SparkPass, build_job: JobBuilder, first_items: Records | None = None) -> None:
        self._pass, self._build_job, self._first_items = current, build_job, first_items

    def first_items(self) -> Records:
        assert self._first_items is not None
        return self._first_items

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        results = [report.result for report in self._run_wave(tasks, None).reports]
        self._pass.add_round(results)
        return [branch for result in results for branch in result.unfinished]

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]:
        current, results = self._pass, []
        # Each wave has a cost of its own, so a round of very many tasks gets larger waves, and not more of them.
        monitor = current.run.monitor
        size = int(min(current.store.wave_size(max(current.partitions, len(tasks) // 2)), len(tasks)))
        monitor.start_round(len(tasks))
        for start in range(0, len(tasks), size):
            part, left = tasks[start : start + size], monitor.rules_left()
            allowance = min(left + 1, max(left / len(part), MIN_RULE_ALLOWANCE))
            allowance = min(allowance, max(current.store.rule_allowance() / len(part), MIN_RULE_ALLOWANCE / 10))
            if current.driver_filter:
                wave = self._filtered(self._run_wave(part, Budget(work, UNFILTERED_RULES / len(part))))
            else:
                wave = self._run_wave(part, Budget(work) if current.threshold else Budget(work, allowance))
            # The unfinished branches go on to the planner, and are not kept here as well.
            current.waves.append(
                wave._replace(
                    reports=[each._replace(result=each.result._replace(unfinished=[])) for each in wave.reports]
                )
            )
            for report in wave.reports:
                results.append(report.result)
                if current.threshold:
                    current.threshold.add(*report.sketch)
                monitor.advance(tasks=1, nodes=report.result.nodes)
            monitor.advance(rules=0 if current.threshold else wave.rows)
        current.add_round(results)
        return results

    def _filtered(self, wave: Wave) -> Wave:
        """Keep the wave's rules that pass. The best go first, so that under top_k the others may need no measuring."""
        current, kept = self._pass, []
        assert current.driver_filter
        rules = from_encoded(wave.rules if isinstance(wave.rules, pa.Table) else jobs.collect(wave.rules))
        check_rule_count(rules.size, wave.rows)
        for batch in rules.take(np.argsort(-rules.utility, kind="stable")).batches(RULES_MEASURED_AT_ONCE):
            wanted = batch.take(np.flatnonzero(batch.utility >= current.query.limits.min_utility))
            with jobs.job_description(current.spark, "measure lift and improvement"):
                kept.append(current.driver_filter(wanted))
            if current.threshold:
                current.threshold.add(kept[-1].utility, np.ones(kept[-1].size, np.int64))
        return wave._replace(rules=pa.Table.from_batches([to_encoded(Rules.concat(kept))]))

    def _run_wave(self, tasks: list[Task], budget: Budget | None) -> Wave:
        query = self._pass.query._replace(top_k=None, interest=None) if self._pass.driver_filter else self._pass.query
        spec, encoded = TaskSpec(query, budget), list(map(search_task.encode_task, tasks))
        key = request_key(spec.query, [b"search" if budget else b"split", *encoded])
        doing = "search" if budget else "split costly prefixes"
        with jobs.job_description(self._pass.spark, f"{doing}, {len(tasks)} tasks, plan {self._pass.plan}"):
            return self._pass.store.wave(key, len(tasks), lambda: self._build_job(spec, tasks, encoded))


def request_key(query: Query, parts: Iterable[bytes]) -> str:
    """A digest of a request, under which a checkpoint keeps its answer."""
    digest = hashlib.sha256(json.dumps(query.limits).encode())
    for part in parts:
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:24]


def broadcast_job(
    database: DataFrame, database_id: str, spec: TaskSpec, tasks: list[Task], encoded: list[bytes]
) -> DataFrame:
    """Every task gets all of the uploaded database."""
    rows = _task_rows(database.sparkSession, encoded, _routes(len(tasks), len(tasks)))
    placed = attach(rows.repartition(len(tasks), "route").drop("route"), database)
    return jobs.map_batches(placed, functools.partial(search_task.run_on_attached, database_id, spec), TASK_OUTPUT)


def projected_job(
    spark: SparkSession,
    parts: DataFrame | None,
    capacity: int,
    partitions: int,
    spec: TaskSpec,
    tasks: list[Task],
    encoded: list[bytes],
) -> DataFrame:
    """Every task gets the rows of `parts` that make up its projected database."""
    # That database is complete only for patterns that can reach the bound. The figures of others may be too low, so
    # no rule below the bound is taken, though top_k would otherwise use such rules to raise its threshold.
    spec = spec._replace(query=spec.query.with_thresholds(spec.query.limits.min_bound))
    count = min(len(tasks), max(partitions, math.ceil(len(tasks) * capacity / PARTITION_EVENTS)))
    routes = _routes(len(tasks), count)
    rows = _task_rows(spark, encoded, routes)
    if parts is not None:
        by_task = {"route": routes, "task": np.arange(len(tasks)), "database": [task[0].database for task in tasks]}
        routed = parts.join(F.broadcast(jobs.small_frame(spark, pa.table(by_task))), "database").drop("database")
        rows = rows.unionByName(routed, allowMissingColumns=True)
    placed = rows.repartition(count, "route").drop("route")
    return jobs.map_batches(placed, functools.partial(search_task.run_on_projected, spec), TASK_OUTPUT)


def _routes(tasks: int, partitions: int) -> Int32Array:
    """Deal the tasks out to the partitions in turn."""
    return np.array(partition_routes(partitions), np.int32)[np.arange(tasks) % partitions]


def _task_rows(spark: SparkSession, encoded: list[bytes], routes: Int32Array) -> DataFrame:
    columns = {"route": routes, "task": np.arange(len(encoded)), "branches": pa.array(encoded, pa.binary())}
    return jobs.small_frame(spark, pa.table(columns))
